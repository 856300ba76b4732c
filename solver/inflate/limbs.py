"""A skeleton from a shape alone: chains of bones along its limbs.

Rings of equal distance from the trunk form a tree, as in Verroust and Lazarus, "Extracting Skeletal
Curves from 3D Scattered Data". It forks where a limb leaves the body.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from ..checks import diagonal_of
from ..mesh.bounded import solve_bounded
from ..mesh.graph import components
from ..mesh.prepared import PreparedMesh, prepare_mesh
from ..mesh.sampling import farthest_points
from ..pointcloud.cloud import MOST_SITES, prepare_cloud, spring_maker
from ..skinning.influences import limit_influences
from ..skinning.result import SkinFit
from ..typedefs import Floats, Indices, Progress

# Set by eye, on drawings of figures.
_LEVELS = 40
_TRUNK_SHARE = 0.08  # of the area
# These three are in levels.
_LOOK_AHEAD = 10
_SHORTEST_LIMB = 6
_SHORTEST_BONE = 3


@dataclass(frozen=True)
class _Rings:
    """R rings, each after its parent. The first is the trunk."""

    of_site: Indices  # (n,)
    parents: Indices  # (R,)
    centres: Floats  # (R, 3)


def fit_limbs(
    rest: Floats,
    faces: Indices,
    edges: Indices,
    count: int = 16,
    max_influences: int = 4,
    laplacian: str = "learned",
    progress: Progress = lambda fraction, stage: None,
) -> SkinFit:
    """Up to `count` chained bones with bounded weights, for a mesh or else for bare points."""
    progress(0.0, "Finding limbs")
    is_cloud = not (len(faces) or len(edges))
    mesh = (
        prepare_cloud(rest, spring_maker(laplacian))
        if is_cloud
        else prepare_mesh(rest, faces, edges)
    )
    proxy = mesh.coarsened(MOST_SITES)
    energy, mass = proxy.operators()
    rings = _find_rings(proxy, rest[proxy.vertices], mass)
    bones = _choose_bones(rings.parents, count)

    progress(0.4, "Computing weights")
    bone_of = {ring: bone for bone, run in enumerate(bones) for ring in run}
    parents = np.array([-1] + [bone_of[rings.parents[run[0]]] for run in bones[1:]])
    held: list[Indices] = []
    for bone, run in enumerate(bones):
        # Weights blend around the joints, and a limb's tip has none.
        margin = len(run) // 3 if bone else 0
        middle = run[margin : len(run) - margin * (bone in parents)] if bone else [0]
        held.append(np.flatnonzero(np.isin(rings.of_site, middle)))
    weights = mesh.interpolated(proxy, solve_bounded(energy, mass, proxy.points, held))
    heads = rings.centres[[run[0] for run in bones]]
    tails = rings.centres[[run[-1] for run in bones]]
    for bone in range(1, len(bones)):
        if len(children := np.flatnonzero(parents == bone)) == 1:
            tails[bone] = heads[children[0]]
    tails[0] = heads[0] + [0, 0, diagonal_of(rest) / 15]
    return SkinFit(
        weights=limit_influences(mesh.to_vertices(weights), max_influences, fade=True),
        transforms=np.zeros((0, len(bones), 4, 4)),
        heads=heads,
        tails=tails,
        parents=parents,
        joints=heads,
        vertices=proxy.vertices[[sites[0] for sites in held]],
        sides=np.zeros(len(bones), dtype=np.int64),
        partners=np.arange(len(bones)),
        still_bone=None,
        error=0.0,
        example_errors=np.zeros(0),
        domain="surface",
        device="CPU (NumPy)",
        notes=mesh.notes(),
    )


def _find_rings(mesh: PreparedMesh, positions: Floats, mass: Floats) -> _Rings:
    """The connected pieces of each level of distance, with their centres among positions (n, 3)."""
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
    centres = np.column_stack([np.bincount(of_site, mass * axis) for axis in positions.T])
    return _Rings(of_site, np.array(parents), centres / np.bincount(of_site, mass)[:, None])


def _choose_bones(parents: Indices, count: int) -> list[list[int]]:
    """At most `count` runs of rings, each after its parent. The first holds the trunk."""
    beyond, heir = np.ones(len(parents), dtype=np.int64), np.full(len(parents), -1)
    for ring in range(len(parents) - 1, 0, -1):
        if beyond[ring] + 1 > beyond[parents[ring]]:
            beyond[parents[ring]], heir[parents[ring]] = beyond[ring] + 1, ring
    starts = [r for r in range(1, len(parents)) if heir[parents[r]] != r or parents[r] == 0]
    starts = sorted((r for r in starts if beyond[r] >= _SHORTEST_LIMB), key=lambda r: -beyond[r])

    kept, bones = {0}, [[0]]
    for start in starts:
        ring = start
        while ring >= 0:
            kept.add(ring)
            ring = int(heir[ring])
        if len(runs := _between_forks(parents, sorted(kept))) > count:
            break
        bones = runs
    cuts = [1] * len(bones)
    while sum(cuts) < count and len(bones) > 1:
        longest = max(range(1, len(bones)), key=lambda bone: len(bones[bone]) / (cuts[bone] + 1))
        if len(bones[longest]) < _SHORTEST_BONE * (cuts[longest] + 1):
            break
        cuts[longest] += 1
    return [
        part.tolist()
        for run, parts in zip(bones, cuts, strict=True)
        for part in np.array_split(run, parts)
    ]


def _between_forks(parents: Indices, rings: list[int]) -> list[list[int]]:
    """The rings in runs from fork to fork. A run too short for a bone joins its parent."""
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
        if len(run) < _SHORTEST_BONE:
            runs[run_of[int(parents[run[0]])]].extend(run)
            run.clear()
    return [run for run in runs if run]
