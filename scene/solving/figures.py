"""How well a rig fits, in words: missed motion first, since the fit error hides small keys."""

from collections import defaultdict
from typing import Any

import bpy
from bpy.types import Scene

from ...solver.notes import Note
from ...solver.results import MissReason
from ..character.key_names import without_prefix
from ..core.naming import counted, listed
from ..properties.rigs import LEFT_ALONE
from ..rig.body.view import Body
from ..rig.rig import Rig

_MORE_HANDLES = "Allow more handles, weight those keys, or add a handle there"
_OTHER_GROUP = "Change that vertex group under Direction"
# Why examples are missed, and the remedy.
_REASONS: dict[MissReason, tuple[str, str]] = {
    "too_small": ("they are tiny beside the other examples", "Weight them in the list of keys"),
    "still": ("they move what is to stay still", _OTHER_GROUP),
    "forbidden": ("they move only where no handle may go", _OTHER_GROUP),
    "out_of_sight": ("they move only what is out of sight", "Untick Only in Sight"),
    "no_handle": ("no handle is left for where they move", _MORE_HANDLES),
    "too_few_handles": ("they need more handles than are near", _MORE_HANDLES),
}


def has_missed_motion(stored: Any) -> bool:
    """Tell whether a stored rig has that figure. Those of format 1 have the fit error alone."""
    return bool(stored.is_property_set("missed"))


def misfit(stored: Any, example: Any) -> tuple[float, str]:
    """Return the figure that a rig's examples are ranked by, as a number and as text.

    For a body that is the fit error: a frame that is nearly at rest would miss most of its motion.
    """
    if has_missed_motion(stored) and "BODY" not in stored.design:
        return example.missed, f"{example.missed:.0%}"
    return example.error, f"{example.error:.2f}%"


def length_text(scene: Scene, length: float) -> str:
    """Return a length in the world, in the scene's units."""
    units = scene.unit_settings
    if units.system == "NONE":
        return f"{length:.2g}"
    metres = float(f"{length * units.scale_length:.2g}")
    return str(bpy.utils.units.to_string(units.system, "LENGTH", metres, precision=2))


def describe(scene: Scene, rig: Rig) -> str:
    """Return what a rig has placed, and how well it fits, as part of a sentence."""
    stored = rig.stored
    if rig.can("reach"):
        body = Body(rig).layout
        parts = _those_that_exist({"IK limb": len(body.reaches), "tweak handle": len(body.tweaks)})
        return (
            f"{len(stored.handles)} bones{' with ' * bool(parts)}{parts}{_figures(scene, stored)}"
        )
    if rig.design.drivers != "KEYS":
        return counted(len(stored.handles), noun_of(rig)[:-1]) + _figures(scene, stored)
    keys = sum(example.control != LEFT_ALONE for example in stored.examples)
    counts = {"control": len(stored.handles), "slider": len(stored.sliders)}
    verb = "plays" if sum(counts.values()) == 1 else "play"
    return f"{_those_that_exist(counts)} that {verb} {counted(keys, 'shape key')}"


def describe_player(rig: Rig, key: str) -> str:
    """Return a sentence that says what plays one of a face rig's shape keys."""
    index = rig.stored.examples[key].control
    control = rig.controls[index] if index >= 0 else None
    player = f"The control '{control.name}'" if control else "A slider"
    return f"{player} now plays '{key}'"


def _those_that_exist(counts: dict[str, int]) -> str:
    return " and ".join(counted(count, noun) for noun, count in counts.items() if count)


def noun_of(rig: Rig) -> str:
    """Return what a rig's controls are called, in the plural."""
    are_plain = rig.design[:2] == ("EMPTIES", "WEIGHTS")
    return "bones" if rig.has_bones else "handles" if are_plain else "controls"


def _figures(scene: Scene, stored: Any) -> str:
    if not stored.examples:
        return ""
    examples = zip(without_prefix(stored.examples.keys()), stored.examples, strict=True)
    ranked = sorted(((*misfit(stored, e), label) for label, e in examples), key=lambda e: -e[0])
    worst = ", ".join(f"{label} {text}" for _, text, label in ranked[:3])
    evenly = [
        f"; evenly spread: {stored.even_missed:.0%}",
        f"; evenly spread: {stored.even_error:.2f}%",
    ]
    missed, error = evenly if stored.even_error else ("", "")
    most = f", at most {length_text(scene, stored.largest_distance)}" * bool(
        stored.largest_distance
    )
    median = f", median missed motion {stored.missed:.0%}"
    overall = f", fit error {stored.error:.2f}% ({length_text(scene, stored.distance)}{most}"
    if "BODY" in stored.design:
        return f"{median}{overall}; worst: {worst})"
    return f"{median} (worst: {worst}{missed}){overall}{error})"


def miss_notes(names: list[str], missed: Any, reasons: dict[int, MissReason]) -> list[Note]:
    """Return a note for each reason why examples miss over half of their motion."""
    labels, by_reason = without_prefix(names), defaultdict(list)
    for index in sorted(reasons, key=lambda index: -missed[index]):
        by_reason[reasons[index]].append(labels[index])
    texts = (
        f"Missed, since {cause}: {listed(by_reason[reason], most=8)}. {remedy}"
        for reason, (cause, remedy) in _REASONS.items()
        if reason in by_reason
    )
    return [Note("examples_missed", text, "INFO") for text in texts]
