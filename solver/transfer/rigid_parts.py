"""Loose parts that move as one piece, such as eyeballs and teeth."""

from dataclasses import dataclass

import numpy as np

from ..mesh.rotations import fit_rigid
from ..mesh.vectors import lengths, shortened
from ..typedefs import Floats, Indices
from .layers import LayeredMesh
from .matching import Matches

# Set by hand, on the benchmarks' heads and bodies.
_ROUND = 0.12  # A ball's radius varies by less than this share.
_RIGID = 0.06  # A rigid part strays from its best fit by less than this share of its size.
_TWIN = 0.6  # Twins differ in place and size by less than this share of their size.
_SMALL = 0.15  # Larger parts, such as a body under its clothes, bend.
_LEAST_SITES = 4


@dataclass(frozen=True)
class RigidPart:
    """Some of the target's sites, and the source's sites whose rigid motion they take."""

    sites: Indices
    pivot: Floats  # (3,)
    leaders: Indices
    leader_pivot: Floats  # (3,)

    def offsets(self, target: LayeredMesh, rest: Floats, pose: Floats, extra: Floats) -> Floats:
        """Return the part's offsets (sites, 3) in a pose (n, 3) of the source's `rest` (n, 3).

        `extra` (t, 3) is what the target's proportions add to the source's offsets. It takes the
        part along with its surroundings, but no further than its leader moves: an eye turns in
        place.
        """
        rotation, shift = fit_rigid(rest[self.leaders], pose[self.leaders])
        distance = rotation @ self.leader_pivot + shift - self.leader_pivot
        turned = (target.points[self.sites] - self.pivot) @ (rotation - np.eye(3)).T
        return turned + distance + shortened(extra[self.sites].mean(axis=0), lengths(distance))


def find_rigid_parts(
    source: LayeredMesh, target: LayeredMesh, matches: Matches, rest: Floats, poses: Floats
) -> list[RigidPart]:
    """Find the target's rigid parts, judged by poses (M, n, 3) of the source's `rest` (n, 3)."""
    theirs = [sites for sites in _loose_parts(source) if len(sites) >= _LEAST_SITES]
    outlines = np.array([_outline(source, matches.laid, sites) for sites in theirs]).reshape(-1, 6)
    part_at = {source.parts[sites[0]]: sites for sites in theirs}
    found, nearest = [], matches.nearest
    for sites in _loose_parts(target):
        outline = _outline(target, target.points, sites)
        centre, is_ball = _pivot(target, target.points, sites)
        size = float(lengths(outline[3:]))
        unlike = lengths(outlines - outline) / (size + 1e-12)
        has_twin = len(theirs) and unlike.min() < (2 * _TWIN if is_ball else _TWIN)
        if has_twin:
            leaders = theirs[unlike.argmin()]
        else:
            leaders = part_at.get(np.bincount(source.parts[nearest[sites]]).argmax(), sites[:0])
        pivot, leader_pivot = target.points[sites].mean(axis=0), rest[nearest[sites]].mean(axis=0)
        if len(leaders) and _is_rigid(rest[leaders], poses[:, leaders]):
            leader_centre, leader_is_ball = _pivot(source, rest, leaders)
            if is_ball and leader_is_ball:
                pivot, leader_pivot = centre, leader_centre
        elif size > _SMALL or has_twin:
            continue
        elif is_ball and len(leaders) == 0:  # An eyeball that the source lacks stays in the skull.
            around = lengths(matches.laid - centre)
            near = np.argsort(around)[: max(np.count_nonzero(around < 4 * size), 16)]
            leaders = _steadiest(rest, poses, near)
        elif target.inside[sites[0]]:
            # A tongue's matches lie on both jaws, and it belongs to the one that moves.
            matched = nearest[sites]
            motion = lengths(poses[:, matched] - rest[matched]).sum(axis=0)
            leaders = _steadiest(rest, poses, matched[motion >= np.median(motion)])
        else:
            continue
        found.append(RigidPart(sites, pivot, leaders, leader_pivot))
    return found


def find_balls(mesh: LayeredMesh, points: Floats) -> list[tuple[Indices, Floats]]:
    """Return the sites and centre (3,) of each hidden ball, such as an eye, at `points` (n, 3)."""
    hidden = [sites for sites in _loose_parts(mesh) if mesh.inside[sites[0]]]
    pivots = [_pivot(mesh, points, sites) for sites in hidden]
    return [
        (sites, centre) for sites, (centre, is_ball) in zip(hidden, pivots, strict=True) if is_ball
    ]


def _loose_parts(mesh: LayeredMesh) -> list[Indices]:
    """Return the sites of each loose part, except the largest part and single vertices."""
    order = np.argsort(mesh.parts, kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(mesh.parts))[:-1])
    del parts[np.bincount(mesh.parts, mesh.mass).argmax()]
    return [sites for sites in parts if len(sites) > 1]


def _outline(mesh: LayeredMesh, points: Floats, sites: Indices) -> Floats:
    """Return a part's centre and its spread along each axis, (6,)."""
    share = mesh.mass[sites] / mesh.mass[sites].sum()
    centre = share @ points[sites]
    return np.append(centre, np.sqrt(share @ (points[sites] - centre) ** 2))


def _pivot(mesh: LayeredMesh, points: Floats, sites: Indices) -> tuple[Floats, bool]:
    """Return the centre (3,) of the ball that a part is, or is a cap of; or else of its area."""
    outline = _outline(mesh, points, sites)
    arms, size = points[sites] - outline[:3], lengths(outline[3:])
    terms = np.column_stack([2 * arms, np.ones(len(arms))])
    centre = np.linalg.lstsq(terms, lengths(arms) ** 2, rcond=None)[0][:3]
    radii = lengths(arms - centre)
    thinnest, _, widest = np.sqrt(np.abs(np.linalg.eigvalsh(arms.T @ arms)))
    is_ball = len(sites) > 12 and radii.std() < _ROUND * size and thinnest > 0.4 * widest
    return outline[:3] + is_ball * centre, bool(is_ball)


def _strays(rest: Floats, poses: Floats) -> Floats:
    """Return how far (M, P) points (P, 3) are from their best rigid fit in poses (M, P, 3)."""
    rotations, shifts = fit_rigid(rest, poses)
    return lengths(rest @ rotations.transpose(0, 2, 1) + shifts[:, None] - poses)


def _is_rigid(rest: Floats, poses: Floats) -> bool:
    size = lengths(rest - rest.mean(axis=0)).mean()
    return bool(_strays(rest, poses).mean(axis=1).max() < _RIGID * size)


def _steadiest(rest: Floats, poses: Floats, sites: Indices) -> Indices:
    """Return the quarter of the source's `sites` that moves most like one piece."""
    for _ in range(2):
        strays = _strays(rest[sites], poses[:, sites]).sum(axis=0)
        sites = sites[np.argsort(strays)[: max(len(sites) // 2, _LEAST_SITES)]]
    return sites
