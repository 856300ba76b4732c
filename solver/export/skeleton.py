"""Turning joints that move in any way into a hierarchy whose nodes need no shear."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..typedefs import Floats
from .transforms import composed, decomposed, largest_shear, rigid

_UNSEEN_SHEAR = 5e-4


@dataclass(frozen=True)
class Joint:
    """A bone in the file's space. In a list of joints, parents come before their children."""

    name: str
    parent: int  # or -1
    rest: Floats  # (4, 4), rigid
    length: float
    moves: Floats  # (F, 4, 4): what it does at each frame to the points that it carries


@dataclass(frozen=True)
class Node:
    """A joint as a file holds it: as a translation, a rotation and a scale at each of F frames.

    `joint.moves` are what an engine makes of those.
    """

    joint: Joint
    channels: Floats  # (F, 10), relative to its parent
    carries: int  # the number of the given joint whose weights it has, or -1


def nodes_without_shear(joints: list[Joint]) -> list[Node]:
    """Return nodes that move as the joints do, as far as translation, rotation and scale can.

    An uneven scale shears a child that turns. So such a joint hands its scale and its weights to a
    leaf of the same name, the next node, and passes on only its place and its rotation.
    """
    is_split = _stretching(joints)
    nodes, worlds, holders = list[Node](), list[Floats](), dict[int, list[int]]()

    def add(joint: Joint, world: Floats, parents: list[int], carries: int) -> int:
        options = [np.linalg.inv(worlds[at]) @ world for at in parents] or [world]
        best = int(np.argmin([max(largest_shear(each), _UNSEEN_SHEAR) for each in options]))
        parent, channels = parents[best] if parents else -1, decomposed(options[best])
        worlds.append(worlds[parent] @ composed(channels) if parents else composed(channels))
        moves = worlds[-1] @ np.linalg.inv(joint.rest)
        nodes.append(Node(replace(joint, parent=parent, moves=moves), channels, carries))
        return len(nodes) - 1

    for number, joint in enumerate(joints):
        world, parents = joint.moves @ joint.rest, holders.get(joint.parent, [])
        if is_split[number]:
            unscaled = add(joint, rigid(world), parents, -1)
            holders[number] = [unscaled, add(joint, world, [unscaled], number)]
        else:
            holders[number] = [add(joint, world, parents, number)]
    return nodes


def _stretching(joints: list[Joint]) -> list[bool]:
    """Tell for each joint whether its scale would shear one of its children."""
    is_split = [False] * len(joints)
    for number, joint in reversed(list(enumerate(joints))):
        if joint.parent < 0 or is_split[joint.parent]:
            continue
        world, parent = joint.moves @ joint.rest, joints[joint.parent]
        world, above = rigid(world) if is_split[number] else world, parent.moves @ parent.rest
        is_whole = np.abs(np.linalg.det(above)) > 1e-9
        if is_whole.any():
            local = np.linalg.inv(above[is_whole]) @ world[is_whole]
            is_split[joint.parent] = largest_shear(local) > _UNSEEN_SHEAR
    return is_split


def farthest(differences: Floats, points: Floats) -> Floats:
    """Return a bound (F,) on how far apart two runs of transforms put any of the points (n, 3),
    given the differences (F, 4, 4) of their matrices."""
    low, high = points.min(axis=0), points.max(axis=0)
    linear = differences[:, :3, :3]
    at_centre = linear @ ((low + high) / 2) + differences[:, :3, 3]
    return np.linalg.norm(np.abs(at_centre) + np.abs(linear) @ ((high - low) / 2), axis=1)
