"""The mesh at several resolutions, each with the examples that the fit works on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..backend import NUMPY
from ..examples import Examples
from ..mesh.shape import Shape, coarsen, motion_graph, neighbour_mean
from ..mesh.symmetry import Mirror
from ..typedefs import Floats, Indices, Mask, Sparse
from .roles import Roles

_FINEST_NODES = 60_000  # A larger mesh gets one round only, a piece at a time.
_COARSEST_NODES = 2500
_NODES_A_BONE = 100
_LEAST_EXAMPLES = 40
_MOST_EXAMPLES = 128
_ALIKE = 0.2  # An example stands for those within this fraction of their own squared motion.
_PROBES = 600


@dataclass(frozen=True)
class Level:
    """A shape of n nodes, and m examples. With mirrored weights, their reflections follow them."""

    shape: Shape
    motion: Floats  # (n, 3m or 6m) displacements
    shares: Floats  # (m,) how much each example counts, summing to one
    mass: Floats  # (n,) how much each node's error counts, summing to one
    owners: Indices  # (n,) as in Roles
    allowed: Mask  # (n,)
    images: Indices  # (n,) about each node's mirror image, or the node itself
    sides: Indices  # (n,)
    reflection: Floats | None  # (4, 4), if weights are mirrored

    @cached_property
    def points(self) -> Floats:
        """Homogeneous positions (n, 4)."""
        return np.column_stack([self.shape.points, np.ones(len(self.mass))])

    @cached_property
    def row_shares(self) -> Floats:
        """How much each column of `motion` counts."""
        copies = 1 if self.reflection is None else 2
        return np.tile(self.shares.repeat(3), copies) / copies

    @cached_property
    def graph(self) -> Sparse:
        """Edge lengths (n, n) in position and motion together."""
        return motion_graph(self.shape)

    @cached_property
    def average(self) -> Sparse:
        """The mean over each node's neighbours, (n, n)."""
        return neighbour_mean(self.graph)


def choose_examples(shape: Shape, examples: Examples) -> tuple[Indices, Floats]:
    """A few examples (m,) that cover the rest, and the share (m,) that each stands for."""
    counting = np.flatnonzero(examples.weights > 0)
    weights = examples.weights[counting] / examples.weights.sum().clip(1e-300)
    if len(counting) <= _LEAST_EXAMPLES:
        return counting, weights
    probes = shape.vertices[:: 1 + len(shape.vertices) // _PROBES]
    poses = np.concatenate(list(examples.blocks(probes, weighted=False, dtype=np.float32)))
    poses -= poses.mean(axis=1, keepdims=True)  # Travel says nothing about weights.
    poses = poses.reshape(len(examples), -1)[counting]
    sizes = np.einsum("mi,mi->m", poses, poses)
    gaps, nearest = np.full(len(poses), np.inf), np.zeros(len(poses), dtype=np.int64)
    pick = int(np.argmax(weights * sizes))
    for taken in range(1, _MOST_EXAMPLES + 1):
        apart = sizes + sizes[pick] - 2 * poses @ poses[pick]
        apart[pick] = 0
        nearest[apart < gaps] = pick
        gaps = np.minimum(gaps, apart)
        # Frames of an animation repeat each other; a small shape key does not repeat a large one.
        needs = weights * gaps * (gaps > _ALIKE * sizes * (taken >= _LEAST_EXAMPLES))
        if not needs.any():
            break
        pick = int(needs.argmax())
    chosen = np.unique(nearest)
    return counting[chosen], np.bincount(nearest, weights)[chosen].astype(np.float64)


def build_levels(
    shape: Shape,
    roles: Roles,
    importance: Floats,
    examples: Examples,
    chosen: tuple[Indices, Floats],
    count: int,
) -> list[Level]:
    """Levels from coarse to fine, for up to `count` bones; importance (N,) is by vertex."""
    shapes = [shape]
    while len(shapes[-1].points) > max(_COARSEST_NODES, _NODES_A_BONE * count):
        coarser = coarsen(shapes[-1], len(shapes[-1].points) - 1)
        owners = _owners_on(coarser, shape, roles)
        crowded = len(np.unique(owners[owners >= 0])) < len(roles.partners)
        if crowded or len(coarser.points) < 10 * count:
            break
        shapes.append(coarser)
    shapes = [each for each in shapes if len(each.points) <= _FINEST_NODES] or shapes[-1:]

    finest, mirror = shapes[0], roles.mirror
    motion = motion_at(shape, mirror, examples, chosen[0], shape.node_of[finest.vertices])
    images = np.arange(len(shape.points)) if mirror is None else mirror.images
    sides = np.zeros_like(images) if mirror is None else mirror.sides(shape)

    levels = []
    for each in reversed(shapes):
        nodes, merged = shape.node_of[each.vertices], each.node_of[shape.vertices]
        mass = np.bincount(each.node_of, importance + 1e-4 * importance.mean())
        owners = _owners_on(each, shape, roles)
        level = Level(
            shape=each,
            motion=motion[finest.node_of[each.vertices]],
            shares=chosen[1],
            mass=mass / mass.sum(),
            owners=owners,
            allowed=(np.bincount(merged, roles.allowed) > 0) & (owners < 0),
            images=merged[images[nodes]],
            sides=sides[nodes],
            reflection=_reflection(mirror),
        )
        levels.append(level)
    return levels


def motion_at(
    shape: Shape, mirror: Mirror | None, examples: Examples, chosen: Indices, nodes: Indices
) -> Floats:
    """As `Level.motion`, for the chosen examples at some of the shape's nodes."""
    motion, reflection = (
        _displacements(examples, chosen, shape.vertices[nodes]),
        _reflection(mirror),
    )
    if mirror is not None and reflection is not None:
        opposite = _displacements(examples, chosen, shape.vertices[mirror.images[nodes]])
        reflected = opposite.reshape(-1, 3) @ reflection[:3, :3]
        motion = np.concatenate([motion, reflected.reshape(opposite.shape)], axis=1)
    return motion.reshape(len(nodes), -1)


def _reflection(mirror: Mirror | None) -> Floats | None:
    if mirror is None or not mirror.exact:
        return None
    reflection = np.eye(4)
    reflection[:3] -= 2 * np.outer(mirror.normal, np.append(mirror.normal, -mirror.offset))
    return reflection


def _owners_on(proxy: Shape, shape: Shape, roles: Roles) -> Indices:
    owners = roles.owners[shape.node_of[proxy.vertices]]
    # A pin, or a region that falls between the proxy's nodes, takes the node that it merged into.
    bones, nodes = np.unique(roles.owners, return_index=True)
    lost = (bones >= 0) & ~np.isin(bones, owners)
    owners[proxy.node_of[shape.vertices[nodes[lost]]]] = bones[lost]
    return owners


def _displacements(examples: Examples, chosen: Indices, vertices: Indices) -> Floats:
    """Of some examples, in ascending order, at some vertices: (vertices, m, 3)."""
    displacements = np.empty((len(vertices), len(chosen), 3))

    def keep(rows: slice, block: Floats) -> None:
        first, last = chosen.searchsorted([rows.start // 3, rows.stop // 3])
        poses = block.reshape(-1, 3, len(vertices))[chosen[first:last] - rows.start // 3]
        displacements[:, first:last] = poses.transpose(2, 0, 1)

    list(examples.map(keep, NUMPY, vertices, weighted=False))
    return displacements
