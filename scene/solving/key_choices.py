"""What a solve for controls that drive keys takes over from the scene and from the old rig."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...solver.controls.named import FacePlan
from ...solver.controls.result import ControlLayout, KeyRule
from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..character.key_names import stems_and_sides
from ..examples.reading import RestShape
from ..properties.rigs import LEFT_ALONE, SLIDER
from ..rig.controls.board import GROUPS, OTHERS, Board
from ..rig.drivers.key_rules import UNDOES_TAKES
from ..rig.edits.reading import HandleEdit, read_examples, read_extras
from ..rig.poses import Pose, unit_of
from ..rig.recipe import BOARD, Handle, Recipe
from .face_plan import example_meanings, face_plan, slider_groups
from .kept import kept_handles
from .request import Request, foreign_examples


class KeyChoices(NamedTuple):
    """What `tasks.fit_controls` is told about M keys."""

    front: Floats | None
    assigned: dict[int, int]
    remembered: list[int]
    names: list[str]
    plan: FacePlan | None


def key_choices(request: Request, rest: RestShape, names: list[str], front: Floats) -> KeyChoices:
    """Return the keys that the rigger has placed; after an edit, all that it does not name."""
    plan, old, edit = request.plan, request.old, request.edit
    asked = edit.keys if edit else {}
    if missing := set(asked) - set(names):
        raise InputError(
            f"The shape key '{min(missing)}' is muted, unticked or gone: unmute it, or tick it in "
            "the list of keys"
        )
    examples = old.stored.examples if old and old.can("assign") else ()
    controls = {each.name: each.control for each in examples if edit or each.is_chosen}
    controls = {name: control for name, control in controls.items() if control >= SLIDER} | asked
    controls |= dict.fromkeys(foreign_examples(plan, request.replaced), SLIDER)
    kept = kept_handles(request, rest, edit or HandleEdit())
    vertices = {h.number: h.vertices[0] for h in kept}
    assigned = {
        row: vertices.get(controls[name], -1) for row, name in enumerate(names) if name in controls
    }
    named = face_plan(request, names, assigned, kept) if request.options.named_controls else None
    if named:  # A key that means something else, such as a viseme, stays off the skin.
        assigned = dict.fromkeys(map(names.index, example_meanings(request, names)), -1) | assigned
        for row in {row for own in named.keys.values() for row in own}:
            del assigned[row]
    elif request.options.named_controls:  # Body types and the like still go to the board.
        named = FacePlan({})
    remembered = [row for row in assigned if names[row] not in asked]
    # Only a skeleton makes sure which way is up. Without one, the keys tell where the face looks.
    known_front = front if plan.character.armatures else None
    return KeyChoices(known_front, assigned, remembered, names, named)


def controls_at(
    request: Request,
    rest: RestShape,
    vertices: list[int],
    layout: ControlLayout,
    kept: list[Handle],
) -> list[Handle]:
    """Return a handle for each vertex of a layout: the old face rig's, where it had the same named
    control, or another one there."""
    if request.old and request.old.can("assign"):
        kept = kept_handles(request, rest, request.edit or HandleEdit())
    roles = [layout.named[n].name if n in layout.named else "" for n in range(len(vertices))]
    old: dict[str | int, Handle] = {
        each.role: each for each in kept if each.role in {*roles} - {""}
    }
    others = [each for each in kept if each.role not in old]
    old |= {h.vertices[0]: h for h in others if not h.role or h.pinned or request.edit}
    return [
        replace(old.get(role or vertex) or Handle((vertex,)), role=role)
        for vertex, role in zip(vertices, roles, strict=True)
    ]


def facing_of(layout: ControlLayout, axes: Floats) -> Floats:
    """Return the face's left, up and front (3, 3), from those of the whole character."""
    up = np.cross(layout.front, axes[0]) if abs(layout.front @ axes[0]) < 0.9 else axes[1]
    facing = np.array([np.cross(up, layout.front), up, layout.front])
    return facing / np.linalg.norm(facing, axis=1, keepdims=True)


def with_layout(
    recipe: Recipe,
    request: Request,
    layout: ControlLayout,
    facing: Floats,
    face: Floats,
    usual: Floats,
) -> Recipe:
    """Return the recipe with each key's control or slider, and with a board beside the points
    `face` (P, 3). A new board's location has the `usual` axes (3, 3)."""
    old, edit = request.old if request.old and request.old.can("assign") else None, request.edit
    before = {each.name: each for each in read_examples(old)} if old else {}
    extras = read_extras(old) if old and request.keeps_controls else {}
    extras |= edit.sliders if edit else {}
    names, foreign = (
        [each.name for each in recipe.examples],
        foreign_examples(request.plan, request.replaced),
    )
    named = sorted(zip(stems_and_sides(names), names, layout.owners.tolist(), strict=True))
    wanted = [name for _, name, owner in named if owner < 0 and name not in foreign]
    meanings = example_meanings(request, names) if layout.named else {}
    groups = dict.fromkeys(names, OTHERS if layout.named else "")
    groups |= slider_groups(meanings, {*names} - {*wanted})
    wanted.sort(key=lambda name: GROUPS.index(groups[name]) if groups[name] else 0)
    board = extras.get(BOARD) or Handle(axes=usual)
    # The board keeps its size while any of its sliders stay.
    track = next((extras[name].track for name in wanted if name in extras), 0.0)
    skin = recipe.rest.positions[recipe.rest.triangles]
    place = Board.beside(face, skin, facing, track * unit_of(board.own_axes))
    sliders = {name: extras.get(name) or Handle() for name in wanted}
    usual_track = place.track / unit_of(board.own_axes)
    sliders = {
        name: replace(each, track=each.track or usual_track, group=groups[name])
        for name, each in sliders.items()
    }
    for name in [n for n in wanted if n in meanings and meanings[n].region == "tongue"][:1]:
        sliders[name] = replace(sliders[name], stem="tongue")
    locations, examples = np.zeros((len(names), len(recipe.handles) + len(sliders), 3)), []
    for row, (example, owner) in enumerate(
        zip(recipe.examples, layout.owners.tolist(), strict=True)
    ):
        name, rule, was = example.name, None, before.get(example.name, example)
        if owner >= 0:
            axes, own = recipe.handles[owner].own_axes, layout.rules[row]
            locations[row, owner] = np.linalg.solve(axes, layout.offsets[row])
            rule = KeyRule(own.rows @ axes, own.is_wide)
        elif name in sliders:
            locations[row, len(recipe.handles) + wanted.index(name), 1] = sliders[name].track
        is_chosen = was.is_chosen or bool(edit and name in edit.keys)
        control = LEFT_ALONE if name in foreign else owner
        examples.append(
            replace(example, control=control, is_chosen=is_chosen, rule=rule, slider=was.slider)
        )
        if owner in layout.named and row in layout.named[owner].drags:
            pushes = _pushes(recipe, layout, row)
            examples[-1] = replace(examples[-1], meaning=meanings[name].name, pushes=pushes)
    return replace(
        recipe,
        examples=examples,
        poses=Pose.unturned(locations),
        extras={BOARD: board} | sliders,
        tables={"board": place.frame, "facing": facing} | _named_tables(recipe, layout),
        # The rules are for the ranges that the keys have now.
        details={"ranges": {}} | ({} if edit else {UNDOES_TAKES: True}),
    )


def _pushes(recipe: Recipe, layout: ControlLayout, key: int) -> Floats | None:
    """Return the other controls that play a key, as `Example.pushes` has them."""
    rows = [
        [number, *(each.pushes[key] @ recipe.handles[number].own_axes)]
        for number, each in layout.named.items()
        if key in each.pushes
    ]
    return np.array(rows) if rows else None


def _named_tables(recipe: Recipe, layout: ControlLayout) -> dict[str, Floats]:
    """Return the controls' furthest drags (E, 4), each after its control's number, and their
    lifts (K, 3) off the skin. Both are in the controls' own axes."""
    if not layout.named:
        return {}
    ends, lifts = [], np.zeros((len(recipe.handles), 3))
    for number, handle in enumerate(recipe.handles):
        named, to_own = layout.named.get(number), np.linalg.inv(handle.own_axes)
        keys = np.flatnonzero(layout.owners == number)
        drags = [layout.offsets[key] for key in keys if not (named and key in named.drags)]
        ends += [[number, *(to_own @ drag)] for drag in [*drags, *(named.ends if named else ())]]
        lifts[number] = to_own @ named.lift if named else 0
    return {"ends": np.reshape(ends, (-1, 4)), "lifts": lifts}
