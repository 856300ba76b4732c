"""The poses of a body rig's controls in which its DEF- bones move as asked, in IK and in FK alike.

A move is a rigid map (4, 4) from rest to posed, in the space of the root bone.
"""

import numpy as np

from ....solver.mesh.vectors import unit
from ....solver.typedefs import Floats
from ..poses import Pose
from .joints import bone_axes
from .layout import ROOT, Layout, Reach

# Of a limb's shorter bone. A knee that is nearer than this to a straight line says little about
# which way it points, so the thigh's own axis decides.
_NEARLY_STRAIGHT = 0.2


def control_poses(layout: Layout, moves: Floats, tweak_offsets: Floats) -> Pose:
    """Return the poses (F, C) of the layout's controls for the DEF- bones' moves (F, K, 4, 4) and
    the tweak handles' offsets (F, T, 3). The curl controls are at rest in them."""
    rest = np.broadcast_to(np.eye(4), (len(moves), 4, 4))
    moved = {role: moves[:, bone] for role, bone in layout.moves_as.items()} | {ROOT: rest}
    for reach in layout.reaches:
        moved |= _solved_moves(layout, reach, moves)
    own = np.tile(np.eye(4), (len(moves), len(layout.controls), 1, 1))
    for index, control in enumerate(layout.controls):
        if control.kind == "tweak":
            own[:, index, :3, 3] = tweak_offsets[:, control.bone]
        elif control.role in moved:
            change = np.linalg.inv(moved[control.parent]) @ moved[control.role]
            own[:, index] = np.linalg.inv(control.frame) @ change @ control.frame
    return Pose.from_matrices(own)


def _solved_moves(layout: Layout, reach: Reach, moves: Floats) -> dict[str, Floats]:
    """Return the moves (F, 4, 4) of a limb's pole, and those that Blender's constraints then give
    the limb's hidden bones."""
    skeleton, (upper, lower) = layout.skeleton, reach.limb.bones[:2]
    carried, (hip, knee, ankle) = moves[:, skeleton.parents[upper]], reach.joints
    thigh, shin = (np.linalg.inv(carried) @ moves[:, bone] for bone in (upper, lower))
    span, rest_line = _applied(shin, ankle) - hip, unit(ankle - hip)
    line, rest_across = unit(span), np.cross(reach.bend, rest_line)
    first, second = np.linalg.norm(knee - hip), np.linalg.norm(ankle - knee)

    # The pole goes where the knee points, but never behind a knee that is bent backwards.
    ahead = unit(np.cross(line, thigh[:, :3, :3] @ rest_across))
    outward = _applied(thigh, skeleton.heads[lower]) - hip
    outward -= _dots(outward, line) * line
    push = _NEARLY_STRAIGHT * min(first, second) + (-_dots(outward, ahead)).clip(0)
    bend = unit(outward + push * ahead)

    distance = np.linalg.norm(span, axis=1, keepdims=True).clip(1e-9 * first)
    along = (distance**2 + first**2 - second**2) / (2 * distance)  # the law of cosines
    bent = hip + along * line + np.sqrt((first**2 - along**2).clip(0)) * bend
    across = np.cross(bend, line)
    turning = np.cross(rest_line, line)
    skew = np.cross(np.eye(3), turning[:, None])
    shortest = np.eye(3) + skew + skew @ skew / (1 + line @ rest_line).clip(1e-9)[:, None, None]
    swing, rest_pole = _about(shortest, hip, hip), layout.bones[reach.pole].frame[:3, 3]
    pole = hip + (rest_pole - hip) @ rest_line * line + (rest_pole - hip) @ reach.bend * bend

    def solved(rest: tuple[Floats, Floats], head: Floats, tail: Floats) -> Floats:
        turn = bone_axes(tail - head, across) @ bone_axes(rest[1] - rest[0], rest_across).T
        return _about(turn, rest[0], head)

    found = {
        reach.swing: swing,
        reach.pole: _about(shortest, rest_pole, pole),
        reach.solved[0]: solved((hip, knee), hip, bent),
        reach.solved[1]: solved((knee, ankle), bent, hip + span),
    }
    return {role: carried @ move for role, move in found.items()}


def _applied(moves: Floats, point: Floats) -> Floats:
    """Return where moves (F, 4, 4) take a point (3,), (F, 3)."""
    return moves[:, :3, :3] @ point + moves[:, :3, 3]


def _dots(first: Floats, second: Floats) -> Floats:
    """Return the dot products (F, 1) of vectors (F, 3)."""
    dots: Floats = np.sum(first * second, axis=1, keepdims=True)
    return dots


def _about(turns: Floats, pivot: Floats, place: Floats) -> Floats:
    """Return the moves (F, 4, 4) that turn (F, 3, 3) about a pivot (3,), and take it to a place."""
    moves = np.tile(np.eye(4), (len(turns), 1, 1))
    moves[:, :3, :3], moves[:, :3, 3] = turns, place - turns @ pivot
    return moves
