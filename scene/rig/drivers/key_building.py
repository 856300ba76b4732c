"""Giving a face rig's shape keys their drivers, sliders and limits."""

from dataclasses import replace
from functools import cache
from typing import Any

from bpy.types import ShapeKey

from ....solver.controls.named import GAZE
from ...character.meshes import Character
from ...character.roles import SLIDER_VARIABLE, driver_of
from ...properties.rigs import LEFT_ALONE
from ...write.drivers import (
    Read,
    property_path,
)
from ..build import Build
from ..poses import Control
from ..recipe import BOARD, Example, Recipe
from . import takes
from .gaze import turn_eyes
from .key_expressions import TAKE_VARIABLE, Push, checksum, drive_key, terms_of
from .key_inputs import bequest_of, own_driver_count
from .key_rules import UNDOES_TAKES, columns_of, drags_on, is_shared, label_of, range_of, rule_for
from .limits import Range
from .riding import ride_on_skin
from .sliders import (
    FADE,
    add_property,
    default_of,
    limit_slider,
    provide_slider,
    slider_name,
)
from .weights import offset_of


def build_key_drivers(build: Build) -> None:
    """Drive every key that has no driver of the user's from its control, slider and take."""
    recipe, count = build.recipe, len(build.recipe.handles)
    extras = dict(zip(recipe.extras, build.controls[count:], strict=True))
    board, every = extras.pop(BOARD), Character(build.meshes).keys
    if FADE not in board:
        add_property(board, FADE, float(not recipe.is_named_face), (0.0, 1.0), build.draft)
    offsets = [offset_of(build, control) for control in build.controls[:count]]
    played = (each.name for each in recipe.examples if each.control != LEFT_ALONE)
    free = {name: [key for key in every.get(name, ()) if not driver_of(key)] for name in played}
    take_names = _provide_takes(build, [key for keys in free.values() for key in keys])
    examples, inputs = [], dict[ShapeKey, dict[str, Read]]()
    for example in recipe.examples:
        if keys := free.get(example.name):
            if old := next(filter(board.__contains__, _slider_names(example)), ""):
                for key in keys:  # One that has lost its driver still shows the last pose.
                    build.draft.set(key, value=default_of(board, old))
            value = 0.0 if keys[0] in take_names else keys[0].value
            slider = provide_slider(board, example, keys[0], value, build.draft)
            inputs |= {k: _inputs(build, k, example, board, slider, take_names) for k in keys}
        examples.append(replace(example, slider=slider) if keys else example)
    for name, control in extras.items():
        has_take = any(TAKE_VARIABLE in inputs[key] for key in free.get(name, ()))
        has_take &= UNDOES_TAKES in recipe.details
        limit_slider(control, recipe.extras[name].track, has_take, build.draft)
        offsets.append(offset_of(build, control))
    expressions = _drive_keys(build, free, inputs, offsets)
    # What sets each example besides its control.
    added = {n: [*inputs.get(every[n][0], {}).values()] for n, keys in free.items() if keys}
    ends = {label_of(k): range_of(k, recipe.details) for keys in free.values() for k in keys}
    details = {"ranges": ends, "own drivers": own_driver_count(every, free)}
    details["expressions"] = sorted(set(map(checksum, expressions)))
    build.new = replace(recipe, examples=examples, details=recipe.details | details)
    fade, ranges = (board.id_data, property_path(board, FADE)), dict[int, Range]()
    for column in range(count) if recipe.is_named_face else ():
        ranges[column] = Range(recipe, column, _leading_takes(recipe, column, free, inputs))
        ranges[column].limit(build.controls[column], fade, build.draft)
    _drive_gaze(build, offsets)
    ride_on_skin(build, offsets[:count], added, ranges, fade)


def _slider_names(example: Example) -> tuple[str, str]:
    """Return the names that an example's property may have on a board that was there before."""
    return example.slider, slider_name(example.name)


def _provide_takes(build: Build, keys: list[ShapeKey]) -> dict[ShapeKey, str]:
    """Return the take's property of each key that has keyframes, or has had."""
    old = bequest_of(build).takes
    names = {key: old.get(key) or takes.take_name(key) for key in keys}
    waiting = set(takes.waiting_keys(keys))
    for block in {key.id_data for key in waiting}:
        own = {key: names[key] for key in waiting if key.id_data == block}
        for key, name in own.items():
            build.draft.set_item(block, name, key.value)
            block.id_properties_ui(name).update(min=key.slider_min, max=key.slider_max)
        build.notes += takes.play_takes(block, own, build.draft)
    return {key: name for key, name in names.items() if name in key.id_data}


def _inputs(
    build: Build,
    key: ShapeKey,
    example: Example,
    board: Control,
    slider: str,
    take_names: dict[ShapeKey, str],
) -> dict[str, Read]:
    """Return what sets one key of an example besides its control, by its driver's variables."""
    block, take = key.id_data, take_names.get(key)
    own = bequest_of(build).sliders.get(key)
    # Format 3 gave a key with a value of its own a slider of its own.
    if own and own in board and own.startswith(f"{example.name} "):
        slider = own
    elif not take and abs(apart := key.value - default_of(board, slider)) > 1e-6:
        build.draft.set_item(block, take := takes.take_name(key), apart)
        block.id_properties_ui(take).update(default=apart)
    added: dict[str, Read] = {SLIDER_VARIABLE: (board.id_data, property_path(board, slider))}
    return added | ({TAKE_VARIABLE: (block, property_path(block, take))} if take else {})


def _drive_keys(
    build: Build,
    free: dict[str, list[ShapeKey]],
    inputs: dict[ShapeKey, dict[str, Read]],
    offsets: list[list[Read]],
) -> list[str]:
    """Drive the keys from the `offsets` of the handles and the sliders. Returns the expressions."""
    recipe, expressions, columns = build.recipe, [], columns_of(build.recipe)
    driven = [(r, e, key) for r, e in enumerate(recipe.examples) for key in free.get(e.name, ())]

    def company(example: Example, key: ShapeKey) -> tuple[int, bool, Any]:
        """Return what the keys whose takes act on each other have in common. Each mesh may have
        a take of its own, and a key that twins share must not act on one side alone."""
        return columns[example.name], is_shared(recipe, example), key.id_data

    takes: dict[tuple[int, bool, Any], list[Push]] = {}
    for row, example, key in driven if UNDOES_TAKES in recipe.details else ():
        if take := inputs[key].get(TAKE_VARIABLE):
            drag = recipe.poses.locations[row, columns[example.name]]
            reach = range_of(key, recipe.details) or 1.0
            takes.setdefault(company(example, key), []).append((drag / reach, take))
    new_helper = cache(lambda: build.add_helper("Long Sums"))
    for _, example, key in driven:
        rule = rule_for(recipe, example)
        build.draft.keep_drivers(key.id_data)
        build.draft.keep(key, "value")
        pushes = () if example.pushes is None else example.pushes
        masters = [term for row in pushes for term in terms_of(row[1:], offsets[int(row[0])])]
        reads = offsets[columns[example.name]], inputs[key], takes.get(company(example, key), [])
        reach = range_of(key, recipe.details)
        expressions.append(drive_key(key, reach, rule, *reads, masters, new_helper))
    return expressions


def _leading_takes(
    recipe: Recipe,
    control: int,
    free: dict[str, list[ShapeKey]],
    inputs: dict[ShapeKey, dict[str, Read]],
) -> list[Push]:
    """Return the takes of a control's keys, on the first mesh that has each."""
    return [
        (drag / (range_of(key, recipe.details) or 1.0), take)
        for number, drag in drags_on(recipe, control).items()
        for key in free.get(recipe.examples[number].name, [])[:1]
        if (take := inputs[key].get(TAKE_VARIABLE)) and UNDOES_TAKES in recipe.details
    ]


def _drive_gaze(build: Build, offsets: list[list[Read]]) -> None:
    """Turn the eye bones with the gaze, unless shape keys turn the eyes."""
    recipe, front = build.recipe, build.recipe.tables["facing"][2]
    roles = [each.role for each in recipe.handles]
    if GAZE in roles and f"{GAZE}.L" not in roles:
        column = roles.index(GAZE)
        ahead = front * (front @ (recipe.places - recipe.pivots)[column])
        turn_eyes(build, offsets[column], recipe.handles[column].own_axes, ahead)
