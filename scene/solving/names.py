"""Naming handles after the examples that move them most, or the part that they are on."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
from bpy.types import Object

from ...solver.controls.named import split_name
from ...solver.controls.result import ControlFit
from ...solver.results import HandleFit
from ...solver.skinning.result import SkinFit
from ...solver.typedefs import Floats, Indices
from ..character.anatomy import part_at
from ..character.key_names import split_side, stems_and_sides
from ..core.arrays import basis_positions, nearest_vertex
from ..examples.plan import Plan
from ..examples.reading import RestShape
from ..pictures.limb_bones import limb_names
from ..rig.recipe import Handle

Name = tuple[str, int]  # a stem, and a side: 1, -1 or 0

# Blender's and the importers' own names say nothing about what moves.
_MEANINGLESS = re.compile(
    r"(?i)(key|shape|target|morph|frame|pose|bone|joint|blend ?shape|morph ?target)?[\W\d_]*"
)
# From low to high along a character's axes: away from its middle, up, and to its front.
_PLACES = (("inner", "outer"), ("lower", "upper"), ("back", "front"))
# Both were set by eye, on faces.
_STILL = 0.05  # A handle that moves less than this, of the most, only holds the mesh in place.
_RUNNER_UP = 0.3  # An example may name a handle if it scores this much of the handle's best.


def with_stems(
    handles: list[Handle],
    plan: Plan,
    rest: RestShape,
    examples: list[str],
    offsets: Floats,
    facing: Floats,
    fit: HandleFit | SkinFit,
) -> list[Handle]:
    """Return K handles with stems for their names, if examples or the bones under them give any.

    They move by `offsets` (M, K, 3) in the examples. `facing` (3, 3) is left, up and front.
    """
    sides, partners = (
        np.array([getattr(h, name) for h in handles]) for name in ("side", "partner")
    )
    vertices, armatures = [each.vertices[0] for each in handles], plan.character.armatures
    located = map(rest.locate, vertices)
    meshes = [plan.copies.get(mesh, mesh) for mesh in rest.meshes]
    under = limb_names(fit) or [_part_at(meshes[m], rest, m, at, armatures) for m, at in located]
    parts = [
        (under[min(handle, partner)][0], int(sides[handle]) if sides.any() else under[handle][1])
        for handle, partner in enumerate(partners)
    ]
    if isinstance(fit, ControlFit):  # A control is named after a key of its own.
        offsets = offsets * (fit.layout.owners[:, None] == np.arange(len(handles)))[..., None]
        offsets[:, list(fit.layout.named)] = 0
    named = example_names([] if plan.rigs_copies else examples, offsets, sides, partners)
    names = [("", int(side)) for side in sides]
    if named or not any(_MEANINGLESS.fullmatch(stem) for stem, _ in parts):
        names = told_apart(
            *(named or (parts, set())), rest.positions[vertices] @ facing.T, partners
        )
    names = [
        split_side(h.region) if h.region else name for h, name in zip(handles, names, strict=True)
    ]
    names = [split_name(h.role) if h.role else name for h, name in zip(handles, names, strict=True)]
    return [
        replace(h, stem=stem, side=side) for h, (stem, side) in zip(handles, names, strict=True)
    ]


def _part_at(
    mesh: Object, rest: RestShape, index: int, vertex: int, armatures: list[Object]
) -> Name:
    """Return the bone under a vertex of the rest shape, which a modifier may have added."""
    if len(mesh.data.vertices) != len(rest.pieces[index].local_rest):
        vertex = nearest_vertex(basis_positions(mesh.data), rest.pieces[index].local_rest[vertex])
    return part_at(mesh, vertex, armatures)


def example_names(
    examples: list[str], offsets: Floats, sides: Indices, partners: Indices
) -> tuple[list[Name], set[int]] | None:
    """Return a name for each of K handles that move by `offsets` (M, K, 3), or None if the
    examples' names do not allow it. Also returns those that have the best claim to theirs."""
    split = stems_and_sides(examples)
    usable = [index for index, (stem, _) in enumerate(split) if not _MEANINGLESS.fullmatch(stem)]
    motion = np.linalg.norm(offsets, axis=2)
    if 2 * len(usable) <= len(examples) or not motion.any():
        return None
    # A big example moves many handles; each should go to the example that singles it out.
    shares = motion[usable] / motion[usable].max(axis=1, keepdims=True).clip(1e-30)
    scores = shares**4 / (shares**2).sum(axis=1, keepdims=True).clip(1)
    scores = np.maximum(scores, scores[:, partners])
    is_moved = np.maximum(shares, shares[:, partners]).max(axis=0) >= _STILL

    def name_from(row: int, handle: int) -> Name:
        stem, side = split[usable[row]]
        return stem, int(sides[handle]) if sides.any() else side

    named: dict[int, Name] = {}
    best_first = np.unravel_index(np.argsort(-scores, axis=None, kind="stable"), scores.shape)
    for row, handle in zip(*best_first, strict=True):
        apt = is_moved[handle] and scores[row, handle] >= _RUNNER_UP * scores[:, handle].max()
        if apt and handle not in named and name_from(row, handle) not in named.values():
            named |= {each: name_from(row, each) for each in (handle, partners[handle])}
    others = [
        name_from(scores[:, handle].argmax(), handle) if is_moved[handle] else ("anchor", int(side))
        for handle, side in enumerate(sides)
    ]
    return [named.get(handle, other) for handle, other in enumerate(others)], set(named)


def told_apart(names: list[Name], plain: set[int], places: Floats, partners: Indices) -> list[Name]:
    """Add words such as "upper" to names that are the same, but not to the `plain` ones.
    `places` (K, 3) are along the character's left, up and front."""
    places = np.column_stack([np.abs(places[:, 0] - np.median(places[:, 0])), places[:, 1:]])
    alike, distinct = defaultdict(list), list(names)
    for handle, name in enumerate(names):
        if name[1] >= 0 or partners[handle] == handle:
            alike[name].append(handle)
    for (stem, _), handles in alike.items():
        for handle, words in zip(handles, _place_words(places[handles], [0, 1, 2]), strict=True):
            for each in {handle, partners[handle]} - plain:
                distinct[each] = "_".join([stem, *words]), names[each][1]
    return distinct


def _place_words(places: Floats, axes: list[int]) -> list[list[str]]:
    """Split places (K, 3) in two or three along the axis of their widest spread, and so on."""
    words: list[list[str]] = [[] for _ in places]
    if len(places) > 1 and axes:
        axis = max(axes, key=lambda axis: float(np.ptp(places[:, axis])))
        low, high = _PLACES[axis]
        labels = [[low], [high]] if len(places) in (2, 4) else [[low], ["mid"], [high]]
        groups = np.array_split(np.argsort(places[:, axis], kind="stable"), len(labels))
        for label, group in zip(labels, groups, strict=True):
            inner = _place_words(places[group], [each for each in axes if each != axis])
            for row, more in zip(group, inner, strict=True):
                words[row] = label + more
    return words
