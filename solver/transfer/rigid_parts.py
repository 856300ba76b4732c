"""Loose parts that move as one piece, such as eyeballs and teeth."""

from dataclasses import dataclass

import numpy as np

from ..mesh.rotations import fit_rigid
from ..typedefs import Floats, Indices
from .matching import Matches
from .surface import Surface, lengths, shortened

_ROUND = 0.12  # A ball's radius varies by less than this share.
_RIGID = 0.06  # A rigid part strays from its best fit by less than this share of its size.
_TWIN = 0.6  # Twins differ in place and size by less than this share of their size.
_SAME_BUILD = 0.25  # Only so alike a part can bend as its twin does, without being torn.
_SMALL = 0.15  # Larger parts, such as a body under its clothes, bend.
_LEAST_NODES = 4


@dataclass(frozen=True)
class RigidPart:
    """Some of the target's nodes, and the source's nodes whose rigid motion they take."""

    nodes: Indices
    pivot: Floats  # (3,)
    leaders: Indices
    leader_pivot: Floats  # (3,)

    def offsets(self, target: Surface, rest: Floats, pose: Floats, extra: Floats) -> Floats:
        """The part's offsets (nodes, 3) in a pose (n, 3) of the source's `rest` (n, 3).

        `extra` (t, 3) is what the target's proportions add to the source's offsets. It takes the
        part along with its host, but no further than its leader moves: an eye turns in place.
        """
        rotation, shift = fit_rigid(rest[self.leaders], pose[self.leaders])
        travel = rotation @ self.leader_pivot + shift - self.leader_pivot
        turned = (target.points[self.nodes] - self.pivot) @ (rotation - np.eye(3)).T
        return turned + travel + shortened(extra[self.nodes].mean(axis=0), lengths(travel))


def find_rigid_parts(
    source: Surface, target: Surface, matches: Matches, rest: Floats, poses: Floats
) -> list[RigidPart]:
    """The target's rigid parts, judged by some poses (M, n, 3) of the source's `rest` (n, 3)."""
    theirs = [nodes for nodes in _loose_parts(source) if len(nodes) >= _LEAST_NODES]
    outlines = np.array([_outline(source, matches.laid, nodes) for nodes in theirs]).reshape(-1, 6)
    part_at = {source.parts[nodes[0]]: nodes for nodes in theirs}
    found, nearest = [], matches.nearest
    for nodes in _loose_parts(target):
        outline = _outline(target, target.points, nodes)
        centre, is_ball = _pivot(target, target.points, nodes)
        size = float(lengths(outline[3:]))
        unlike = lengths(outlines - outline) / (size + 1e-12)
        has_twin = len(theirs) and unlike.min() < (2 * _TWIN if is_ball else _TWIN)
        if has_twin:
            leaders = theirs[unlike.argmin()]
        else:
            leaders = part_at.get(np.bincount(source.parts[nearest[nodes]]).argmax(), nodes[:0])
        pivot, leader_pivot = target.points[nodes].mean(axis=0), rest[nearest[nodes]].mean(axis=0)
        if len(leaders) and _is_rigid(rest[leaders], poses[:, leaders]):
            leader_centre, leader_is_ball = _pivot(source, rest, leaders)
            if is_ball and leader_is_ball:
                pivot, leader_pivot = centre, leader_centre
        elif size > _SMALL or (has_twin and _same_build(_outline(source, rest, leaders), outline)):
            continue
        elif is_ball and len(leaders) == 0:  # An eyeball that the source lacks stays in the skull.
            around = lengths(matches.laid - centre)
            near = np.argsort(around)[: max(np.count_nonzero(around < 4 * size), 16)]
            leaders = _steadiest(rest, poses, near)
        elif target.inside[nodes[0]]:
            # A tongue's matches lie on both jaws, and it belongs to the one that moves.
            matched = nearest[nodes]
            motion = lengths(poses[:, matched] - rest[matched]).sum(axis=0)
            leaders = _steadiest(rest, poses, matched[motion >= np.median(motion)])
        else:
            continue
        found.append(RigidPart(nodes, pivot, leaders, leader_pivot))
    return found


def _loose_parts(surface: Surface) -> list[Indices]:
    """The nodes of each part but the largest, and but single vertices."""
    order = np.argsort(surface.parts, kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(surface.parts))[:-1])
    del parts[np.bincount(surface.parts, surface.mass).argmax()]
    return [nodes for nodes in parts if len(nodes) > 1]


def _outline(surface: Surface, points: Floats, nodes: Indices) -> Floats:
    """A part's centre and its spread along each axis, (6,)."""
    share = surface.mass[nodes] / surface.mass[nodes].sum()
    centre = share @ points[nodes]
    return np.append(centre, np.sqrt(share @ (points[nodes] - centre) ** 2))


def _same_build(unbent: Floats, outline: Floats) -> bool:
    """Whether two outlines (6,) spread alike. A registration can squash gums onto a tongue."""
    return bool(lengths(unbent[3:] - outline[3:]) < _SAME_BUILD * lengths(outline[3:]))


def _pivot(surface: Surface, points: Floats, nodes: Indices) -> tuple[Floats, bool]:
    """The centre (3,) of the ball that a part is, or is a cap of; or else of its area."""
    outline = _outline(surface, points, nodes)
    arms, size = points[nodes] - outline[:3], lengths(outline[3:])
    terms = np.column_stack([2 * arms, np.ones(len(arms))])
    centre = np.linalg.lstsq(terms, lengths(arms) ** 2, rcond=None)[0][:3]
    radii = lengths(arms - centre)
    thinnest, _, widest = np.sqrt(np.abs(np.linalg.eigvalsh(arms.T @ arms)))
    is_ball = len(nodes) > 12 and radii.std() < _ROUND * size and thinnest > 0.4 * widest
    return outline[:3] + is_ball * centre, bool(is_ball)


def _strays(rest: Floats, poses: Floats) -> Floats:
    """How far (M, P) points (P, 3) end up from their best rigid fit in each pose (M, P, 3)."""
    rotations, shifts = fit_rigid(rest, poses)
    return lengths(rest @ rotations.transpose(0, 2, 1) + shifts[:, None] - poses)


def _is_rigid(rest: Floats, poses: Floats) -> bool:
    size = lengths(rest - rest.mean(axis=0)).mean()
    return bool(_strays(rest, poses).mean(axis=1).max() < _RIGID * size)


def _steadiest(rest: Floats, poses: Floats, nodes: Indices) -> Indices:
    """The quarter of the source's `nodes` that moves most like one piece."""
    for _ in range(2):
        strays = _strays(rest[nodes], poses[:, nodes]).sum(axis=0)
        nodes = nodes[np.argsort(strays)[: max(len(nodes) // 2, _LEAST_NODES)]]
    return nodes
