"""Refusing markers that cannot describe a match, with a message that names them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..mesh.vectors import lengths
from ..typedefs import Floats, Indices
from .alignment import Similarity, fit_similarity
from .layers import LayeredMesh

# Set by hand, on the benchmarks' heads and bodies.
LEAST_MARKERS = 3
_THIN = 0.02  # The width of a set of markers, relative to its length, below which it is a line.
_APART = 0.03  # Source points further apart than this cannot share a target point.
_NORMAL_ARM = 0.3  # of the markers' spread
_MIRRORED = 0.6
_SWAPPED = 0.25
_SWAP_DISTANCE = 0.06
_ENOUGH_TO_OUTVOTE = 6


def marker_sites(source: LayeredMesh, target: LayeredMesh, markers: ArrayLike) -> Indices:
    """Convert markers (K, 2) from vertex indices to the two surfaces' sites, checking them."""
    pairs = np.asarray(markers)
    if pairs.size == 0:
        return np.zeros((0, 2), dtype=np.int64)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
        raise InputError("Markers must be integers of the shape (K, 2)")
    for column, role, side in ((0, "source", source), (1, "target", target)):
        missing = (pairs[:, column] < 0) | (pairs[:, column] >= len(side.site_of))
        if missing.any():
            raise InputError(f"The {role} has no vertex {pairs[missing, column][0]} for a marker")
    return np.column_stack([source.site_of[pairs[:, 0]], target.site_of[pairs[:, 1]]])


def check_markers(
    source: LayeredMesh, target: LayeredMesh, pairs: Indices, numbers: Sequence[int] | None = None
) -> None:
    """Refuse site pairs (K, 2) that are too few, coincide, lie on a line or swap sides."""
    names = range(1, len(pairs) + 1) if numbers is None else numbers
    if len(pairs) < LEAST_MARKERS:
        raise InputError(
            f"Too few markers: {len(pairs)}, and at least {LEAST_MARKERS} are needed. Add more"
        )
    points = {"source": source.points[pairs[:, 0]], "target": target.points[pairs[:, 1]]}
    apart = {role: lengths(marked[:, None] - marked) for role, marked in points.items()}
    for role, other, side in (("target", "source", source), ("source", "target", target)):
        # On a coarse mesh, near neighbours have only one vertex to go to.
        coarse = max(source.spacing.mean(), target.spacing.mean()) if side is source else 0
        clashes = np.argwhere((apart[role] < 1e-6) & (apart[other] > max(_APART, 2 * coarse)))
        if len(clashes):
            first, second = (names[index] for index in clashes[0])
            raise InputError(
                f"Markers {first} and {second} coincide on the {role}: move or skip one of them"
            )
    for role, marked in points.items():
        if apart[role].max() < 1e-6:
            raise InputError(f"All markers coincide on the {role}: spread them over it")
        if not spans_plane(marked):
            raise InputError(f"The markers lie on one line on the {role}: add one away from it")
    _check_sides(source, target, pairs, names)


def spans_plane(points: Floats) -> bool:
    """Return whether points (K, 3) are enough to fix a rotation."""
    if len(points) < LEAST_MARKERS:
        return False
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(extents[1] > _THIN * extents[0] + 1e-9)


def fit_markers(
    source: LayeredMesh, target: LayeredMesh, pairs: Indices, mirror: bool = False
) -> tuple[Similarity, float]:
    """Return the map that most markers agree on, and its mean miss; reflected with `mirror`.

    A point along each normal goes with each marker: a flat set alone fits its mirror image too.
    """
    clouds = []
    for side, sites in ((source, pairs[:, 0]), (target, pairs[:, 1])):
        marked = side.points[sites]
        arm = _NORMAL_ARM * lengths(marked - marked.mean(axis=0)).mean()
        clouds.append(np.vstack([marked, marked + arm * side.normals[sites]]))
    if mirror:
        clouds[0] = clouds[0] * (-1, 1, 1)
    weights = np.ones(2 * len(pairs))
    for _ in range(8):
        fit = fit_similarity(clouds[0], clouds[1], weights)
        misses = lengths(fit(clouds[0]) - clouds[1])
        weights = 1 / (1 + (misses / (2 * np.median(misses) + 1e-9)) ** 2)
    return fit, float(misses.mean())


def _check_sides(
    source: LayeredMesh, target: LayeredMesh, pairs: Indices, names: Sequence[int]
) -> None:
    fit, miss = fit_markers(source, target, pairs)
    if fit_markers(source, target, pairs, mirror=True)[1] < _MIRRORED * miss - 1e-3:
        raise InputError(
            "Left and right are swapped: the target's markers are a mirror image of the source's. "
            "Left is the character's left on both"
        )
    misses = lengths(fit(source.points[pairs[:, 0]])[:, None] - target.points[pairs[:, 1]])
    own = np.minimum.outer(misses.diagonal(), misses.diagonal())
    swaps = np.argwhere((np.maximum(misses, misses.T) < _SWAPPED * own) & (own > _SWAP_DISTANCE))
    if len(swaps):
        first, second = (names[index] for index in swaps[0])
        raise InputError(
            f"Markers {first} and {second} are swapped on the target: check left and right"
        )
    if len(pairs) >= _ENOUGH_TO_OUTVOTE and source.reflection.any():
        images = source.points[pairs[:, 0]] @ source.reflection[:3, :3] + source.reflection[:3, 3]
        across, direct = lengths(fit(images) - target.points[pairs[:, 1]]), misses.diagonal()
        if (wrong := (across < _SWAPPED * direct) & (direct > _SWAP_DISTANCE)).any():
            raise InputError(
                f"Left and right are swapped at marker {names[int(wrong.argmax())]}: it lies on "
                "the target's other side. Place it again"
            )
