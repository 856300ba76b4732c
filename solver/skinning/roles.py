"""The rigger's direction, as what it asks of the shape's nodes."""

from dataclasses import dataclass, replace

import numpy as np

from ..direction import CheckedDirection
from ..errors import InputError
from ..mesh.shape import Shape
from ..mesh.symmetry import Mirror, choose_mirror
from ..typedefs import Floats, Indices, Mask

_MATCHED = 0.8  # The share of a region that must mirror onto another for the two to be a pair.


@dataclass(frozen=True)
class Roles:
    """The H bones that are given: the pinned ones, then the regions, then the still one."""

    owners: Indices  # (n,) the given bone that holds each node, or -1
    partners: Indices  # (H,)
    pins: Indices  # (P,) vertices
    has_still: bool
    mirror: Mirror | None
    allowed: Mask  # (n,) where an anchor may be
    notes: list[str]


def assign_roles(shape: Shape, direction: CheckedDirection, motion: Floats, count: int) -> Roles:
    """The roles for at most `count` bones; motion (n,) is how far each node moves."""
    if len(direction.pinned) > count:
        raise InputError(f"{len(direction.pinned)} bones are pinned, but the count is {count}")
    allowed = np.ones(len(shape.points), dtype=bool)
    allowed[shape.node_of[direction.forbidden]] = False
    roles = _with_pins(shape, direction, direction.pinned, allowed)
    if not roles.allowed.any() and len(roles.partners) == 0:
        raise InputError("Every vertex is forbidden, so no bone can be placed")
    mirror = choose_mirror(shape, motion, direction.symmetry)
    if mirror is None:
        missing = ["Solved without symmetry: the mesh has no mirror plane"]
        return replace(roles, notes=missing if direction.symmetry == "on" else [])

    nodes = shape.node_of[direction.pinned]
    lone = np.array([_pin_partner(shape, mirror, nodes, node) < 0 for node in nodes], dtype=bool)
    images = np.unique(mirror.images[nodes[lone]])
    if len(nodes) + len(images) <= count and roles.allowed[images].all():
        pins = np.concatenate([direction.pinned, shape.vertices[images]])
        paired = _with_pins(shape, direction, pins, allowed)
        partners = _partners(shape, mirror, paired)
        if (partners >= 0).all() and (partners[partners] == np.arange(len(partners))).all():
            both = paired.allowed & paired.allowed[mirror.images]
            if both.any() or len(partners):
                return replace(paired, partners=partners, mirror=mirror, allowed=both)
    note = "Solved without symmetry: pins, regions or vertex groups differ between the sides"
    return replace(roles, notes=[note])


def _with_pins(shape: Shape, direction: CheckedDirection, pins: Indices, allowed: Mask) -> Roles:
    groups = [*direction.regions, direction.still] if len(direction.still) else direction.regions
    owners = np.full(len(shape.points), -1)
    for bone, vertices in enumerate(groups, len(pins)):
        owners[shape.node_of[vertices]] = bone
    if len(np.unique(owners[owners >= 0])) < len(groups):
        raise InputError("A region lies wholly within other regions or the still vertices")
    for bone, vertex in enumerate(pins):
        if owners[shape.node_of[vertex]] >= 0:
            raise InputError(
                f"The pinned vertex {vertex} is pinned twice, is still, or lies in a region"
            )
        owners[shape.node_of[vertex]] = bone
    partners = np.arange(len(pins) + len(groups))
    return Roles(owners, partners, pins, len(direction.still) > 0, None, allowed & (owners < 0), [])


def _pin_partner(shape: Shape, mirror: Mirror, pinned: Indices, node: int) -> int:
    """The place among the pinned nodes of a node's mirror image, or -1."""
    image = mirror.images[node]
    matches = np.flatnonzero((pinned == image) | (mirror.images[pinned] == node))
    if len(matches) == 0 and shape.graph[node, image] > 0:  # The plane runs between vertices.
        matches = np.flatnonzero(pinned == node)
    return int(matches[0]) if len(matches) else -1


def _partners(shape: Shape, mirror: Mirror, roles: Roles) -> Indices:
    """Each given bone's mirror bone (H,), or -1."""
    nodes = shape.node_of[roles.pins]
    partners = [_pin_partner(shape, mirror, nodes, node) for node in nodes]
    for bone in range(len(nodes), len(roles.partners)):
        votes = np.bincount(1 + roles.owners[mirror.images[roles.owners == bone]])
        partners.append(int(votes.argmax()) - 1 if votes.max() >= _MATCHED * votes.sum() else -1)
    if roles.has_still and partners[-1] != len(partners) - 1:
        partners[-1] = -1
    return np.array(partners, dtype=np.int64)
