"""Naming a new rig's controls, and writing down what the rig is made of."""

from itertools import count

import numpy as np
from bpy.types import Object

from ...solver.results import HandleFit
from ...solver.typedefs import Floats
from ..lookup import rig_layers
from ..naming import suffixed
from ..plan import Plan
from ..stored import FORMAT_VERSION
from .controls import Pose
from .names import SIDE_SUFFIXES, descriptive_names, numbered_names, split_side
from .parts import Parts
from .solution import Solution


def control_names(owner: Object, solution: Solution, plan: Plan, taken: set[str]) -> list[str]:
    """A name for each control that is none of `taken`. Kept controls keep theirs."""
    is_bones = not isinstance(solution.fit, HandleFit)
    sides, partners, origins = solution.sides, solution.partners, solution.origins
    offsets = solution.offsets[:, solution.columns]
    named = (
        None
        if plan.rigs_copies
        else descriptive_names(solution.example_names, offsets, sides, partners)
    )
    prefix = "DEF-" if is_bones else ""
    names = [kept.name if kept and kept.name not in taken else "" for kept in origins]
    stems = named or numbered_names("Bone" if is_bones else "Handle", sides, partners)
    for index in range(len(names)):
        stem, side = stems[index]
        if names[index]:
            continue
        kept, partner = origins[index], names[partners[index]]
        head, tail = (prefix + stem, "") if named or is_bones else (owner.name, f" {stem}")
        if kept and kept.region:
            (head, side), tail = split_side(f"{prefix or 'Region '}{kept.region}"), ""
        elif partner and split_side(partner)[1]:
            head, tail = split_side(partner)[0], ""
        endings = (f"{tail}{'' if n == 1 else f'_{n}'}{SIDE_SUFFIXES[side]}" for n in count(1))
        names[index] = next(
            name for ending in endings if (name := suffixed(head, ending)) not in {*taken, *names}
        )
    return names


def user_layer_names(meshes: list[Object], bound: list[Parts]) -> set[str]:
    """The names of the meshes' groups and attributes that no rig of ours owns."""
    ours = {name for parts in bound for name in parts.layers}
    return {
        name
        for mesh in meshes
        for name in {*mesh.vertex_groups.keys(), *mesh.data.attributes.keys()} - {*rig_layers(mesh)}
    } - ours


def record_binding(parts: Parts, anchor: Object) -> None:
    stored = parts.mesh.opthandles
    stored.format_version = FORMAT_VERSION
    stored.binding.anchor, stored.binding.tree = anchor, parts.tree
    for helper in parts.helpers:
        stored.binding.helpers.add().object = helper
    for name in parts.layers:
        layer = stored.binding.layers.add()
        layer.name = name
        layer.column, layer.scale = parts.columns.get(name, (-1, 1.0))


def record_rig(
    meshes: list[Object], plan: Plan, solution: Solution, kind: str, notes: list[str]
) -> None:
    """What was solved, and how well it fits."""
    rig, fit = meshes[0].opthandles.rig, solution.fit
    rig.kind, rig.source, rig.domain, rig.device = kind, plan.source, fit.domain, fit.device
    rig.error, rig.options = fit.error, solution.options
    rig.even_error = fit.even_error if isinstance(fit, HandleFit) else 0.0
    for links, objects in ((rig.members, meshes[1:]), (rig.poses, plan.poses)):
        for obj in objects:
            links.add().object = obj
    for handle_count, error in fit.curve:
        point = rig.curve.add()
        point.count, point.error = handle_count, error
    for note in notes:
        rig.notes.add().name = note


def record_controls(
    owner: Object, solution: Solution, holders: list[Object], pivots: Floats, poses: Pose
) -> None:
    """The controls, held by `holders` and resting at `pivots` (K, 3), and their poses (M, K)."""
    rig, fit, rest = owner.opthandles.rig, solution.fit, solution.rest
    frames = fit.regions if isinstance(fit, HandleFit) else []
    for index, (column, kept) in enumerate(zip(solution.columns, solution.origins, strict=True)):
        record = rig.handles.add()
        record.object, record.position = holders[index], pivots[index]
        record.mesh_index, record.vertex = rest.locate(int(fit.vertices[column]))
        record.partner = solution.partners[index]
        if kept:
            record.pinned, record.region = kept.pinned, kept.region
        if frames and record.region:
            record["frame"] = fit.vertices[frames[index - solution.point_count]].tolist()
    for index, name in enumerate(solution.example_names):
        example = rig.examples.add()
        example.name, example.error = name, fit.example_errors[index]
        example["offsets"] = poses.locations[index].astype(np.float32).ravel()
        if frames or not isinstance(fit, HandleFit):
            example["turns"] = poses.turns[index].astype(np.float32).ravel()
