"""Proposing where the source's key points lie on the target."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..checks import checked_vertices
from ..examples import as_examples
from ..progress import stage
from ..typedefs import Floats, Progress
from .key_points import select_key_points
from .layers import LayeredMesh, lengths, prepare_layered
from .markers import check_markers, marker_sites, spans_plane
from .matching import NORMAL_REACH
from .registration import likeness, register
from .result import DOUBTFUL, UNLIKE, Matching, Proposal

# Set by hand, on the benchmarks' heads and bodies.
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
    stream = None if examples is None else as_examples(rest, examples)
    source = prepare_layered(rest, faces, "source", stream)
    target = prepare_layered(target_rest, target_faces, "target")
    keys = checked_vertices(key_points, len(source.site_of), "Key points")
    pairs = marker_sites(source, target, confirmed)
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
    sites = source.site_of[keys]
    doubt = np.maximum(doubt, source.average @ (source.average @ doubt))[sites]
    # Where the target ends, key points past its border pile up on it.
    doubt += 2 * DOUBTFUL * (target.border[found[sites]] & ~source.border[sites])
    alike = likeness(source, laid)
    doubt += 2 * DOUBTFUL * (alike < UNLIKE)
    choices = tree.query(features[sites], range(1, min(len(keys) + len(pairs), tree.n) + 1))[1]
    known, taken = dict(np.reshape(confirmed, (-1, 2)).tolist()), set(pairs[:, 1])
    markers = np.column_stack([keys, keys])
    for row in np.argsort(doubt):
        if keys[row] in known:
            markers[row, 1], doubt[row] = known[keys[row]], 0
        else:
            site = next((site for site in choices[row] if site not in taken), choices[row, 0])
            markers[row, 1] = target.vertices[site]
            taken.add(site)
    mirrors = np.array([_own_reflection(side) for side in (source, target)])
    return Proposal(markers, doubt, mirrors, alike)


def find_markers(
    rest: Floats,
    faces: ArrayLike,
    examples: Any,
    matching: Matching,
    count: int | None,
    progress: Progress,
) -> Proposal:
    """Key points and their proposals in one job. The matching's markers are the confirmed ones."""
    keys = select_key_points(rest, faces, examples, count, progress=stage(progress, 0, 0.5))
    later = stage(progress, 0.5, 1)
    return propose_markers(rest, faces, keys, *matching.arrays, examples=examples, progress=later)


def _own_reflection(mesh: LayeredMesh) -> Floats:
    """The surface's reflection (4, 4) in the caller's units."""
    to_caller = np.diag([mesh.size] * 3 + [1.0])
    to_caller[:3, 3] = mesh.centre
    return to_caller @ mesh.reflection @ np.linalg.inv(to_caller)


def _stretch(source: LayeredMesh, laid: Floats) -> Floats:
    """How unevenly (n,) each site's edges were scaled: the mean size of their log ratios."""
    heads, tails = source.edges.T
    before, after = (lengths(p[heads] - p[tails]) + 1e-9 for p in (source.points, laid))
    ratios = np.log(after / before)
    ratios = np.tile(np.abs(ratios - np.median(ratios)), 2)
    ends = np.append(heads, tails)
    return np.bincount(ends, ratios) / np.bincount(ends)
