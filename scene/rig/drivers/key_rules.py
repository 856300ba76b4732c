"""What a face rig's recipe says about each key: its control, its rule and its range."""

from typing import Any

import numpy as np
from bpy.types import ShapeKey

from ....solver.controls.result import KeyRule
from ....solver.typedefs import Floats
from ...examples.shape_keys import full_value
from ..recipe import Example, Recipe

UNDOES_TAKES = "undoes takes"  # A rig of format 3 lacks this detail: its controls only add.


def rule_of(stored: Any) -> KeyRule | None:
    """Return the rule of a stored example that a control on the skin plays."""
    if "rule" not in stored:
        return None
    return KeyRule(np.array(stored["rule"]).reshape(-1, 3), bool(stored["is_wide"]))


def pushes_of(stored: Any) -> Floats | None:
    """Return what other controls add to a stored example's rule, as `Example.pushes` has it."""
    return np.array(stored["pushes"]).reshape(-1, 4) if "pushes" in stored else None


def slider_rule(track: float) -> KeyRule | None:
    """Return the rule of a key whose slider runs along a track of this length, if it has one."""
    return KeyRule(np.array([[0, 1 / track, 0]]), False) if track else None


def label_of(key: ShapeKey) -> str:
    """Return the name under which a rig's details remember a key."""
    return f"{key.id_data.name}/{key.name}"


def range_of(key: ShapeKey, details: dict[str, Any]) -> float:
    """Return the value that a key has at its control's end. The user may change its range."""
    return float(details.get("ranges", {}).get(label_of(key), full_value(key)))


def columns_of(recipe: Recipe) -> dict[str, int]:
    """Return the control of each example, among the handles and then the sliders."""
    columns = {name: len(recipe.handles) + n for n, name in enumerate(recipe.extras, -1)}
    return columns | {each.name: each.control for each in recipe.examples if each.control >= 0}


def rule_for(recipe: Recipe, example: Example) -> KeyRule:
    """Return the rule of an example that a control or a slider plays."""
    rule = example.rule or slider_rule(recipe.extras[example.name].track)
    assert rule is not None
    return rule


def is_shared(recipe: Recipe, example: Example) -> bool:
    """Tell whether an example moves both sides, so that its control's twin plays it too."""
    return (
        example.pushes is not None
        and recipe.handles[example.control].partner in example.pushes[:, 0]
    )


def drags_on(recipe: Recipe, control: int) -> dict[int, Floats]:
    """Return the drag (3,) of one of the handles for each example that it plays, by number. A
    master counts only with keys of its own."""
    drags = {}
    for number, example in enumerate(recipe.examples):
        if example.control == control:
            drags[number] = recipe.poses.locations[number, control]
        elif is_shared(recipe, example) and recipe.handles[example.control].partner == control:
            assert example.pushes is not None
            row = example.pushes[example.pushes[:, 0] == control][0, 1:]
            drags[number] = row / (row @ row)
    return drags
