"""The rigger's direction, translated from vertices to the nodes of a shape and of its proxy."""

from dataclasses import dataclass

import numpy as np

from ..direction import CheckedDirection
from ..errors import InputError
from ..mesh.graph import distinct_edges
from ..mesh.holds import Holds, disjoint_holds
from ..mesh.shape import Shape
from ..mesh.symmetry import Mirror, choose_mirror
from ..mesh.visibility import ties_to_visible, visible_nodes
from ..typedefs import Floats, Indices, Mask


@dataclass(frozen=True)
class Guide:
    """What the final weights follow, on the whole shape."""

    pinned: Indices  # The pins, then any mirror images that they lack.
    holds: Holds
    mirror: Mirror | None
    sides: Indices  # (n,) 1 left, -1 right, 0 on the centre line or without a mirror


@dataclass(frozen=True)
class Scope:
    """What the search follows, on the proxy."""

    locked: Indices  # Handles in every set: pins and the regions' frames.
    holds: Holds
    allowed: Mask  # (n,) With a mirror, a node on the left stands for its pair.
    seen: Mask | None  # (n,) in sight, if that was asked; with a mirror, on the left only
    ties: Indices  # (T, 2) from hidden nodes to the visible ones that they move with
    importance: Floats  # (n,)
    images: Indices  # (n,) mirror images; each node itself without a mirror
    sides: Indices  # (n,)


def make_guide(shape: Shape, motion_size: Floats, direction: CheckedDirection) -> Guide:
    """Resolve pins, holds and symmetry, given how far each node moves (n,)."""
    node_of = shape.node_of
    holds = disjoint_holds(node_of[direction.still], [node_of[r] for r in direction.regions])
    if not all(map(len, holds.regions)):
        raise InputError(
            "A region lies wholly within another, or within the vertices that stay still"
        )
    if len(holds.still) == len(shape.points):
        raise InputError("Every vertex is marked to stay still")
    pinned = node_of[direction.pinned]
    if len(np.unique(pinned)) < len(pinned):
        raise InputError("Two pinned handles are on the same point")
    if np.isin(pinned, holds.nodes).any():
        raise InputError("A pinned handle is in a region, or on a vertex that stays still")

    mirror = choose_mirror(shape, motion_size, direction.symmetry)
    if mirror is None:
        return Guide(pinned, holds, None, np.zeros(len(shape.points), dtype=np.int64))
    lacking = np.setdiff1d(mirror.images[pinned], np.concatenate([pinned, holds.nodes]))
    return Guide(np.concatenate([pinned, lacking]), holds, mirror, mirror.sides(shape))


def make_scope(
    shape: Shape, proxy: Shape, guide: Guide, direction: CheckedDirection, earlier: Scope | None
) -> Scope:
    """The guide as the proxy sees it, and where new handles may go."""
    merged, kept = proxy.node_of[shape.vertices], shape.node_of[proxy.vertices]
    holds = disjoint_holds(merged[guide.holds.still], [merged[r] for r in guide.holds.regions])
    holds = Holds(holds.still, list(filter(len, holds.regions)))
    locked = np.unique(np.concatenate([merged[guide.pinned], *holds.frames(proxy.points)]))

    images = guide.mirror.images if guide.mirror else np.arange(len(shape.points))
    free = np.ones(len(shape.points), dtype=bool)
    free[np.concatenate([shape.node_of[direction.forbidden], guide.holds.nodes, guide.pinned])] = (
        False
    )
    paired_up = images[images] == np.arange(len(images))
    allowed = (free & free[images] & paired_up & (guide.sides >= 0))[kept]
    allowed[np.concatenate([locked, holds.nodes])] = False
    sides, images = guide.sides[kept], merged[images[kept]]
    ties: Indices = np.zeros((0, 2), dtype=np.int64)
    # Casting the rays takes longer than all the rest of moving one handle.
    seen = earlier.seen if earlier and np.array_equal(earlier.sides, sides) else None
    if direction.visible:
        if seen is None:
            seen = sides >= 0
            seen[seen] = visible_nodes(shape, proxy.points[seen])
        if (allowed & seen).any():
            allowed &= seen
            ties = ties_to_visible(proxy, ~seen & (sides >= 0), seen)
            ties = distinct_edges(np.concatenate([ties, images[ties]]))
    if not allowed.any() and len(locked) == 0:
        raise InputError("No vertex is left where a handle may go")
    # Nothing is left out altogether, or the unpainted parts could do anything.
    importance = np.maximum(direction.importance, 1e-3 * direction.importance.max())
    importance = np.bincount(proxy.node_of, importance / importance.mean()).astype(np.float64)
    return Scope(locked, holds, allowed, seen, ties, importance, images, sides)
