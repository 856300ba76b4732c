"""The places that may become key points, in mirrored pairs, and the examples that move each."""

from dataclasses import dataclass

import numpy as np

from ..examples import NO_MOTION, Examples
from ..mesh.sampling import farthest_points
from ..mesh.symmetry import choose_mirror
from ..mesh.vectors import lengths
from ..mesh.visibility import visible_sites
from ..typedefs import Floats, Indices, Mask
from .layers import LayeredMesh
from .result import MOST_KEY_POINTS

# Set by hand, on the benchmarks' heads and bodies.
_CANDIDATES = 300
_ON_THE_CENTRE_LINE = 30
_LEAST_SPACING = 0.035  # of what moves. Closer markers cannot be told apart on the screen.
_MOVING = 0.02  # of the largest motion
_NEAR_THE_PEAK = 0.8  # Every example moves some candidate by this share of its peak.
_IN_SIGHT = 0.02  # An example that moves the skin by less of its peak has nothing to mark.
_MOST_EXAMPLES = 1000  # More are frames, which need no key point each.


@dataclass(frozen=True)
class Candidates:
    """C sites that a user can click."""

    sites: Indices  # (C,)
    twins: Indices  # (C,) the candidate at each one's mirror image; itself without one
    shares: Floats  # (M, C) how far an example moves each, over the most that it moves any
    crowding: Mask  # (C, C) which are too close to be chosen together
    activity: Floats  # for each of the proxy's sites, the largest such share


def find_candidates(
    mesh: LayeredMesh, proxy: LayeredMesh, examples: Examples, allowed: Mask
) -> Candidates:
    """Choose candidates among the `allowed` sites (n,): well-spread ones, and examples' peaks.

    They are farthest points in position and motion. All but mirror images and the centre line are
    sites of the proxy.
    """
    sites = mesh.sites_at(proxy)
    travel = _travel(examples, proxy.vertices)
    motion = travel.max(axis=0)
    moving = proxy.points[motion >= _MOVING * motion.max()]
    spacing = _LEAST_SPACING * float(lengths(np.ptp(moving, axis=0)))
    images, matched = _images(mesh, motion[proxy.sites_at(mesh)])
    is_single = images == np.arange(len(images))
    is_mirrored = not is_single.all()
    # So near its own image, a point could not be chosen with it.
    is_apart = matched & (is_single | (lengths(mesh.points - mesh.points[images]) >= spacing))
    clickable = _clickable(mesh, sites, allowed)
    usable = clickable & is_apart[sites] if (clickable & is_apart[sites]).any() else clickable
    features = np.column_stack([proxy.points, proxy.motion])
    spread = farthest_points(
        proxy.motion_graph(), features, _CANDIDATES // (1 + is_mirrored), usable
    )
    peaks = (travel * usable).max(axis=1)
    in_sight = peaks > np.maximum(_IN_SIGHT * travel.max(axis=1), NO_MOTION)
    for row in np.flatnonzero(in_sight):
        if travel[row, spread].max() < _NEAR_THE_PEAK * peaks[row]:
            spread = np.append(spread, (travel[row] * usable).argmax())

    central = is_single & matched & is_mirrored
    central[central] = _clickable(mesh, np.flatnonzero(central), allowed, least=0)
    line = farthest_points(mesh.graph, mesh.points, _ON_THE_CENTRE_LINE, central)
    twin_of: dict[int, int] = {}
    for site in [*sites[spread], *line]:
        if site not in twin_of and images[site] not in twin_of:
            twin_of |= {site: images[site], images[site]: site}
    chosen = np.array(list(twin_of))
    places = {site: place for place, site in enumerate(twin_of)}
    shares = _travel(examples, mesh.vertices[chosen])[in_sight]
    return Candidates(
        chosen,
        np.array([places[twin] for twin in twin_of.values()]),
        shares / shares.max(axis=1, keepdims=True).clip(1e-30),
        lengths(mesh.points[chosen, None] - mesh.points[chosen]) < spacing,
        (travel[in_sight] / peaks[in_sight, None]).max(axis=0, initial=0),
    )


def _travel(examples: Examples, vertices: Indices) -> Floats:
    """Return how far (M, V) the examples move some vertices."""
    kept = np.arange(len(examples)) % -(-len(examples) // _MOST_EXAMPLES) == 0
    return np.vstack(list(examples.travels(lambda rows, travel: travel[kept[rows]], vertices)))


def _images(mesh: LayeredMesh, motion: Floats) -> tuple[Indices, Mask]:
    """Return each site's mirror image (n,), or itself; and which (n,) are symmetric enough to use.

    Only what has `motion` (n,) needs to be symmetric: a face, but not its hair.
    """
    own = np.arange(len(mesh.points))
    if (mirror := choose_mirror(mesh, motion, "on")) is None:
        return own, np.ones(len(own), dtype=bool)
    return np.where(mirror.matched, mirror.images, own), mirror.matched


def _clickable(
    mesh: LayeredMesh, sites: Indices, allowed: Mask, least: int = MOST_KEY_POINTS
) -> Mask:
    """Return which sites (S,) are on the skin and in sight; all, if fewer than `least` are."""
    clickable = (allowed & (mesh.layers == 0) & ~mesh.border)[sites]
    clickable[clickable] = visible_sites(mesh, mesh.points[sites[clickable]])
    return clickable | (clickable.sum() < min(least, len(sites)))
