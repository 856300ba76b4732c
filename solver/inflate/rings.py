"""A shape as a tree of rings, cut into runs from fork to fork.

Rings of equal distance from the trunk form a tree, as in Verroust and Lazarus, "Extracting Skeletal
Curves from 3D Scattered Data". It forks where a limb leaves the body.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from ..checks import diagonal_of
from ..mesh.graph import components
from ..mesh.prepared import PreparedMesh
from ..mesh.sampling import farthest_points
from ..typedefs import Floats, Indices, Mask

# Set by eye, on drawings of figures.
_LEVELS = 40
_TRUNK_SHARE = 0.08  # of the area
# These three are in levels.
_LOOK_AHEAD = 10
_SHORTEST_LIMB = 6  # but for stumps
SHORTEST_BONE = 3


@dataclass(frozen=True)
class Rings:
    """R rings, each after its parent. The first is the trunk."""

    of_site: Indices  # (n,)
    parents: Indices  # (R,)
    centres: Floats  # (R, 3)
    areas: Floats  # (R,) which sum to one
    widths: Floats  # (R,) in levels
    level: float  # the distance from one to the next


def find_rings(mesh: PreparedMesh, positions: Floats, mass: Floats) -> Rings:
    """Cut the mesh into rings: the connected pieces of each level of distance from the trunk.

    Their centres are in the space of `positions` (n, 3).
    """
    spread = csgraph.dijkstra(mesh.graph, indices=farthest_points(mesh.graph, mesh.points, 32))
    areas = np.bincount(spread.argmin(axis=0), mass, len(spread))
    order = np.argsort(areas @ spread**2)
    trunk = order[: 1 + np.searchsorted(np.cumsum(mass[order]), _TRUNK_SHARE)]
    distances, before, _ = csgraph.dijkstra(
        mesh.graph, indices=trunk, min_only=True, return_predecessors=True
    )
    levels = np.ceil(distances * _LEVELS / (distances.max() or 1)).astype(np.int64)

    # A level falls apart at a small hole or on a coarse mesh, but the next ones join its pieces.
    of_site, parents = np.where(levels > 0, -1, 0), [-1]
    low, high = np.sort(levels[mesh.edges], axis=1).T
    for level in np.unique(levels[levels > 0]):
        pieces = components(len(levels), mesh.edges[(low >= level) & (high <= level + _LOOK_AHEAD)])
        for piece in np.unique(pieces[levels == level]):
            members = np.flatnonzero(pieces == piece)
            first = members[distances[members].argmin()]
            # The sites ahead belong to this ring until their own level's turn comes.
            parents.append(int(of_site[first if of_site[first] >= 0 else before[first]]))
            of_site[members] = len(parents) - 1
    areas = np.bincount(of_site, mass)
    sums = np.column_stack([np.bincount(of_site, mass * axis) for axis in positions.T])
    centres = sums / areas[:, None]
    offsets = np.linalg.norm(positions - centres[of_site], axis=1)
    radii = np.bincount(of_site, mass * offsets) / areas
    level = (distances.max() or 1) / _LEVELS * diagonal_of(positions) / diagonal_of(mesh.points)
    return Rings(of_site, np.array(parents), centres, areas / areas.sum(), 2 * radii / level, level)


def choose_runs(rings: Rings, count: int, may_be_stump: Mask) -> list[list[int]]:
    """Choose at most `count` runs of rings, each after its parent. The first holds the trunk."""
    parents = rings.parents
    beyond, heir = np.ones(len(parents), dtype=np.int64), np.full(len(parents), -1)
    for ring in range(len(parents) - 1, 0, -1):
        if beyond[ring] + 1 > beyond[parents[ring]]:
            beyond[parents[ring]], heir[parents[ring]] = beyond[ring] + 1, ring
    starts = [r for r in range(1, len(parents)) if heir[parents[r]] != r or parents[r] == 0]
    is_stump = may_be_stump & (beyond >= SHORTEST_BONE)
    is_limb = is_stump | (beyond >= _SHORTEST_LIMB)
    starts = sorted((r for r in starts if is_limb[r]), key=lambda r: -beyond[r])

    kept, chosen = {0}, [[0]]
    for start in starts:
        ring = start
        while ring >= 0:
            kept.add(ring)
            ring = int(heir[ring])
        if len(runs := _between_forks(parents, sorted(kept))) > count:
            break
        chosen = runs
    return chosen


def run_parents(rings: Rings, runs: list[list[int]]) -> Indices:
    run_of = {ring: index for index, run in enumerate(runs) for ring in run}
    return np.array([-1] + [run_of[rings.parents[run[0]]] for run in runs[1:]])


def _between_forks(parents: Indices, rings: list[int]) -> list[list[int]]:
    """Group the rings in runs from fork to fork. A run too short for a bone joins its parent."""
    children = np.bincount(parents[rings[1:]], minlength=len(parents))
    runs, run_of = [[0]], {0: 0}
    for ring in rings[1:]:
        parent = int(parents[ring])
        # The trunk reaches to the first fork, if there is one.
        if children[parent] > 1 or (parent == 0 and children.max() == 1):
            runs.append([])
        run_of[ring] = len(runs) - 1 if not runs[-1] else run_of[parent]
        runs[run_of[ring]].append(ring)
    for run in reversed(runs[1:]):
        if len(run) < SHORTEST_BONE:
            runs[run_of[int(parents[run[0]])]].extend(run)
            run.clear()
    return [run for run in runs if run]
