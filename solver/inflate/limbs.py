"""A skeleton from a shape alone: named chains of bones along its limbs."""

import numpy as np

from ..checks import diagonal_of
from ..mesh.bounded import solve_bounded
from ..mesh.prepared import prepare_mesh
from ..pointcloud.cloud import MOST_SITES, prepare_cloud, spring_maker
from ..skinning.influences import limit_influences
from ..typedefs import Floats, Indices, Progress
from .body_plan import BodyPlan, Parts, plan_body
from .result import LimbFit
from .rings import SHORTEST_BONE, Rings, choose_runs, find_rings, run_parents

# Set by eye, on drawings of figures.
# A bone's length over its width. A shorter one crumples the skin as it bends.
_STOUTEST_BONE, _STOUTEST_SHIN = 0.7, 0.5
_LEAST_BEND = 0.025  # of the length of a joint's two bones
_SHORTEST_SHIN = 2.5  # in levels

_JOINTED = ("arm", "leg")
# To the viewer's right, up, and towards the viewer, in Blender's front view.
_FRONT_VIEW = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, -1.0, 0.0]])


def fit_limbs(
    rest: Floats,
    faces: Indices,
    edges: Indices,
    count: int = 16,
    max_influences: int = 4,
    laplacian: str = "learned",
    progress: Progress = lambda fraction, stage: None,
    view: Floats | None = None,
) -> LimbFit:
    """Fit up to `count` chained bones with bounded weights, to a mesh or to bare points.

    `view` (3, 3) maps to the picture's right, up and front; without one, the shape faces -Y.
    """
    view = _FRONT_VIEW if view is None else view
    progress(0.0, "Finding limbs")
    is_cloud = not (len(faces) or len(edges))
    mesh = (
        prepare_cloud(rest, spring_maker(laplacian))
        if is_cloud
        else prepare_mesh(rest, faces, edges)
    )
    proxy = mesh.coarsened(MOST_SITES)
    energy, mass = proxy.operators()
    rings = find_rings(proxy, rest[proxy.vertices], mass)
    runs, plan = _planned_runs(rings, count, rest[proxy.vertices], mass, view)
    cuts = _share_out(rings, runs, plan, count)
    chains = [np.array_split(run, parts) for run, parts in zip(runs, cuts, strict=True)]
    bones = [bone.tolist() for chain in chains for bone in chain]
    parts, firsts = np.repeat(np.arange(len(runs)), cuts), np.cumsum(cuts) - cuts

    progress(0.4, "Computing weights")
    parents = run_parents(rings, bones)
    held: list[Indices] = [np.flatnonzero(rings.of_site == 0)]
    for bone, run in enumerate(bones[1:], start=1):
        # Weights blend around the joints, and a limb's tip has none.
        margin = len(run) // 3
        middle = run[max(margin, len(run) == 2) : len(run) - margin * (bone in parents)]
        held.append(np.flatnonzero(np.isin(rings.of_site, middle)))
    weights = mesh.interpolated(proxy, solve_bounded(energy, mass, proxy.points, held))
    heads, tails = _place_bones(rings, bones, plan, parts, view)
    _, up, front = np.linalg.inv(view).T
    tails[0] = heads[0] + up / np.linalg.norm(up) * diagonal_of(rest) / 15
    return LimbFit(
        weights=limit_influences(mesh.to_vertices(weights), max_influences, fade=True),
        transforms=np.zeros((0, len(bones), 4, 4)),
        heads=heads,
        tails=tails,
        parents=parents,
        joints=heads,
        vertices=proxy.vertices[[sites[0] for sites in held]],
        sides=plan.sides[parts],
        partners=np.arange(len(bones)) + (firsts[plan.partners] - firsts)[parts],
        still_bone=None,
        error=0.0,
        example_errors=np.zeros(0),
        domain="surface",
        device="CPU (NumPy)",
        notes=mesh.notes(),
        names=plan.bone_names(
            [np.array([rings.areas[bone].mean() for bone in chain]) for chain in chains]
        ),
        is_limb=plan.is_limb[parts],
        front=front / np.linalg.norm(front),
    )


def _place_bones(
    rings: Rings, bones: list[list[int]], plan: BodyPlan, parts: Indices, view: Floats
) -> tuple[Floats, Floats]:
    """Return the heads and the tails (K, 3) of bones that belong to these parts (K,)."""
    heads, tails = (rings.centres[[run[end] for run in bones]] for end in (0, -1))
    parents = run_parents(rings, bones)
    is_first = np.diff(parts, prepend=-1) > 0
    for bone in np.flatnonzero(is_first & np.isin(plan.roles, _JOINTED)[parts]):
        # A limb's rings start at the armpit, and its joint lies about a radius further in.
        along, radius = tails[bone] - heads[bone], np.median(rings.widths[bones[bone]]) / 2
        heads[bone] -= along / (np.linalg.norm(along) or 1) * radius * rings.level
    for bone in set(parents) - {-1}:
        tails[bone] = heads[parents == bone].mean(axis=0)
    right, up, front = np.linalg.inv(view).T
    for bone in np.flatnonzero(plan.is_limb[parts] & ~is_first):
        # Knees go outwards, and elbows outwards and down.
        outwards = (plan.sides[parts[bone]] or 1) * right - up / 2
        joint = _bent(heads[bone - 1], heads[bone], tails[bone], front, outwards)
        heads[bone] = tails[bone - 1] = joint
    return heads, tails


def _bent(start: Floats, joint: Floats, end: Floats, front: Floats, outwards: Floats) -> Floats:
    """Return the joint (3,), moved aside in the picture's plane if the limb is straight there.

    Inverse kinematics cannot tell which way a straight limb folds.
    """
    across = np.cross(end - start, front)
    if not across.any():
        return joint
    across *= np.copysign(1 / np.linalg.norm(across), across @ outwards)
    bend, least = (joint - start) @ across, _LEAST_BEND * np.linalg.norm(end - start)
    return joint + (least - bend) * across if abs(bend) < least else joint


def _planned_runs(
    rings: Rings, count: int, positions: Floats, mass: Floats, view: Floats
) -> tuple[list[list[int]], BodyPlan]:
    """Choose up to `count` runs of rings, and return them with their body plan.

    A stump is a limb only if it has a twin, since any corner looks like one.
    """
    may_be_stump = np.ones(len(rings.parents), dtype=bool)
    for _ in range(2):
        runs = choose_runs(rings, count, may_be_stump)
        plan = plan_body(_parts(rings, runs, view), positions @ view[:2].T, mass / mass.sum())
        for part in np.flatnonzero(plan.partners == np.arange(len(runs))):
            may_be_stump[runs[part]] = False
        may_be_stump &= np.isin(np.arange(len(may_be_stump)), np.concatenate(runs))
    return runs, plan


def _parts(rings: Rings, runs: list[list[int]], view: Floats) -> Parts:
    places = rings.centres @ view[:2].T
    return Parts(
        parents=run_parents(rings, runs),
        bases=places[[run[0] for run in runs]],
        tips=places[[run[-1] for run in runs]],
        lengths=np.array([len(run) for run in runs], dtype=float),
        widths=np.array([np.median(rings.widths[run]) for run in runs]),
        areas=np.array([rings.areas[run].sum() for run in runs]),
    )


def _share_out(rings: Rings, runs: list[list[int]], plan: BodyPlan, count: int) -> Indices:
    """Return how many of `count` bones each run gets. Twins get as many as each other."""
    lengths = np.array([len(run) for run in runs])
    lengths = np.minimum(lengths, lengths[plan.partners])
    widths = np.array([np.median(rings.widths[run]) for run in runs])
    widths = (widths + widths[plan.partners]) / 2
    shortest_bone = np.maximum(SHORTEST_BONE, _STOUTEST_BONE * widths)
    shortest_shin = np.maximum(_SHORTEST_SHIN, _STOUTEST_SHIN * widths)
    costs = 1 + (plan.partners != np.arange(len(runs)))
    is_jointed, cuts = np.isin(plan.roles, _JOINTED), np.ones(len(runs), dtype=np.int64)
    while True:
        lacks_knee = is_jointed & (cuts == 1)
        has_room = lengths >= np.where(lacks_knee, shortest_shin, shortest_bone) * (cuts + 1)
        open_runs = np.flatnonzero(has_room & (cuts.sum() + costs <= count))
        if not (open_runs := open_runs[open_runs > 0]).size:
            return cuts
        # An arm or a leg is complete with three bones.
        urgency = is_jointed * np.where(cuts < 3, 3 - cuts, -1)
        best = max(open_runs, key=lambda run: (urgency[run], lengths[run] / (cuts[run] + 1)))
        cuts[[best, plan.partners[best]]] = cuts[best] + 1
