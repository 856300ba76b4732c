"""Proposing where the source's key points lie on the target."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..checks import checked_rest, checked_vertices
from ..examples import as_examples
from ..typedefs import Floats, Progress
from .key_points import select_key_points
from .markers import check_markers, marker_nodes, spans_plane
from .matching import NORMAL_REACH
from .registration import register
from .result import DOUBTFUL, Proposal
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
    numbers: Sequence[int] | None = None,
    progress: Progress = lambda fraction, stage: None,
) -> Proposal:
    """A target vertex for each of the source's key points (K,), and how doubtful it is.

    `confirmed` (C, 2) are markers known to be right: they are kept, and guide the others;
    `numbers` (C,) are what messages call them.
    `examples` (M, N, 3) only keep lips that touch at rest from being taken for one surface.
    """
    progress(0.0, "Aligning the meshes")
    stream = None if examples is None else as_examples(checked_rest(rest), examples)
    source = read_surface(rest, faces, "source", stream)
    target = read_surface(target_rest, target_faces, "target")
    keys = checked_vertices(key_points, len(source.shape.node_of), "Key points")
    pairs = marker_nodes(source, target, confirmed)
    if spans_plane(source.points[pairs[:, 0]]):
        check_markers(source, target, pairs, numbers)
    laid = register(
        source, target, pairs, lambda done: progress(0.3 + 0.7 * done, "Proposing markers")
    )
    tree = KDTree(target.features(target.points, target.normals, NORMAL_REACH))
    features = source.features(laid, source.normals_at(laid), NORMAL_REACH)
    gaps, found = tree.query(features)
    gaps = (gaps - 0.5 * target.spacing[found]).clip(0)
    doubt = np.hypot(gaps / _DOUBTFUL_GAP, _stretch(source, laid) / _DOUBTFUL_STRETCH)
    nodes = source.shape.node_of[keys]
    doubt = np.maximum(doubt, source.average @ (source.average @ doubt))[nodes]
    # Where the target ends, key points past its border pile up on it.
    doubt += 2 * DOUBTFUL * (target.border[found[nodes]] & ~source.border[nodes])
    choices = tree.query(features[nodes], range(1, min(len(keys) + len(pairs), tree.n) + 1))[1]
    known, taken = dict(np.reshape(confirmed, (-1, 2)).tolist()), set(pairs[:, 1])
    markers = np.column_stack([keys, keys])
    for row in np.argsort(doubt):
        if keys[row] in known:
            markers[row, 1], doubt[row] = known[keys[row]], 0
        else:
            node = next((node for node in choices[row] if node not in taken), choices[row, 0])
            markers[row, 1] = target.shape.vertices[node]
            taken.add(node)
    return Proposal(markers, doubt, np.array([_own_reflection(side) for side in (source, target)]))


def find_markers(
    rest: ArrayLike,
    faces: ArrayLike,
    examples: Any,
    target_rest: ArrayLike,
    target_faces: ArrayLike,
    count: int | None,
    confirmed: ArrayLike,
    progress: Progress,
) -> Proposal:
    """Key points and their proposals in one job."""
    keys = select_key_points(
        rest, faces, examples, count, progress=lambda done, stage: progress(done / 2, stage)
    )
    return propose_markers(
        rest,
        faces,
        keys,
        target_rest,
        target_faces,
        confirmed,
        examples=examples,
        progress=lambda done, stage: progress((1 + done) / 2, stage),
    )


def _own_reflection(surface: Surface) -> Floats:
    """The surface's reflection (4, 4) in the caller's units."""
    to_caller = np.diag([surface.size] * 3 + [1.0])
    to_caller[:3, 3] = surface.centre
    return to_caller @ surface.reflection @ np.linalg.inv(to_caller)


def _stretch(source: Surface, laid: Floats) -> Floats:
    """How unevenly (n,) each node's edges were scaled: the mean size of their log ratios."""
    heads, tails = source.shape.edges.T
    before, after = (lengths(p[heads] - p[tails]) + 1e-9 for p in (source.points, laid))
    ratios = np.log(after / before)
    ratios = np.tile(np.abs(ratios - np.median(ratios)), 2)
    ends = np.append(heads, tails)
    return np.bincount(ends, ratios) / np.bincount(ends)
