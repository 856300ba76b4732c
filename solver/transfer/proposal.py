"""Proposing where the source's key points lie on the target."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..checks import checked_rest, checked_vertices
from ..examples import as_examples
from ..typedefs import Floats, Progress
from .markers import marker_nodes
from .matching import NORMAL_REACH
from .registration import register
from .result import Proposal
from .surface import Surface, lengths, read_surface

_DOUBTFUL_GAP = 0.012
_DOUBTFUL_STRETCH = 0.4  # as a logarithm


def propose_markers(
    rest: ArrayLike,
    faces: ArrayLike,
    key_points: ArrayLike,
    target_rest: ArrayLike,
    target_faces: ArrayLike,
    confirmed: ArrayLike = (),
    *,
    examples: Any = None,
    progress: Progress = lambda fraction, stage: None,
) -> Proposal:
    """A target vertex for each of the source's key points (K,), and how doubtful it is.

    `confirmed` (C, 2) are markers known to be right: they are kept, and guide the others.
    `examples` (M, N, 3) only keep lips that touch at rest from being taken for one surface.
    """
    progress(0.0, "Aligning the meshes")
    stream = None if examples is None else as_examples(checked_rest(rest), examples)
    source = read_surface(rest, faces, "source", stream)
    target = read_surface(target_rest, target_faces, "target")
    keys = checked_vertices(key_points, len(source.shape.node_of), "Key points")
    pairs = marker_nodes(source, target, confirmed)
    laid = register(
        source, target, pairs, lambda done: progress(0.3 + 0.7 * done, "Proposing markers")
    )
    tree = KDTree(target.features(target.points, target.normals, NORMAL_REACH))
    gaps, found = tree.query(source.features(laid, source.normals_at(laid), NORMAL_REACH))
    gaps = (gaps - 0.5 * target.spacing[found]).clip(0)
    doubt = np.hypot(gaps / _DOUBTFUL_GAP, _stretch(source, laid) / _DOUBTFUL_STRETCH)
    nodes = source.shape.node_of[keys]
    doubt = np.maximum(doubt, source.average @ (source.average @ doubt))[nodes]
    markers = np.column_stack([keys, target.shape.vertices[found[nodes]]])
    # Where the target ends, key points past its border would pile up on it.
    doubt += 2 * (target.border[found[nodes]] & ~source.border[nodes])
    for key, vertex in np.reshape(confirmed, (-1, 2)):
        markers[keys == key, 1], doubt[keys == key] = vertex, 0
    return Proposal(markers, doubt)


def _stretch(source: Surface, laid: Floats) -> Floats:
    """How unevenly (n,) each node's edges were scaled: the mean size of their log ratios."""
    heads, tails = source.shape.edges.T
    before, after = (lengths(p[heads] - p[tails]) + 1e-9 for p in (source.points, laid))
    ratios = np.log(after / before)
    ratios = np.tile(np.abs(ratios - np.median(ratios)), 2)
    ends = np.append(heads, tails)
    return np.bincount(ends, ratios) / np.bincount(ends)
