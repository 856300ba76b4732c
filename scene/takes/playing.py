"""Putting a take on a character: its keys' curves, its bones' turns, and what to tell the user."""

from dataclasses import dataclass

from bpy.types import Context

from ...solver.errors import InputError
from ...solver.face.meanings import meanings_of
from ...solver.notes import Note
from ...solver.takes.acting import Acting, Adjustments, act, frame_count
from ...solver.takes.casting import Cast, cast
from ...solver.takes.take import Take
from ..character.roles import is_usable
from ..core.naming import counted, listed
from ..write.draft import Draft
from ..write.keyframes import curve_for
from .actions import start_action, write_key, write_samples
from .bones import Turn, connect, eye_turns, head_turns
from .face import Face

_LAST_FRAME = 1_048_574  # Blender's
_MOST_NAMED = 8  # More would fill several lines of the status bar.
BY_ADDING, BY_IDENTIFYING = "press Add ARKit Keys", "press Identify Keys, or Add ARKit Keys"


@dataclass(frozen=True)
class Placement:
    """Where a take goes, beside the shape keys."""

    name: str  # of its action
    first_frame: int
    turn_head: bool = False
    turn_eyes: bool = False
    head_bone: str = ""  # Without one, it is found by its name.
    extend_scene: bool = True


def play_take(
    context: Context, face: Face, take: Take, how: Adjustments, where: Placement, draft: Draft
) -> tuple[str, list[Note]]:
    """Keyframe a take in a new action, and return a summary and notes.

    The curves are on the keys' values. A face rig takes them over when it is next generated.
    """
    scene, first = context.scene, where.first_frame
    rate = scene.render.fps / scene.render.fps_base
    if (last := first + frame_count(take, rate) - 1) > _LAST_FRAME:
        raise InputError(
            f"The take would end at frame {last}, and Blender's last is {_LAST_FRAME}: start it "
            "earlier, or split it"
        )
    acting = act(take, rate, how)
    found = cast(acting, face.meanings, face.others)
    if not found.values:
        if not any(is_usable(key) for keys in face.character.keys.values() for key in keys):
            raise InputError(f"No shape key of '{face.character.name}' moves it: {BY_ADDING}")
        raise InputError(
            f"No free shape key of '{face.character.name}' is known to play the take: "
            f"{BY_IDENTIFYING}"
        )
    heads, head_notes = head_turns(face, acting, where.head_bone) if where.turn_head else ([], [])
    eyes, eye_notes = eye_turns(context, face, acting) if where.turn_eyes else ([], [])
    actions, before = start_action(face, found.values, where.name, first, draft)
    for name, values in found.values.items():
        for key in face.keys[name]:
            write_key(key, first, values)
    for turn in [*heads, *eyes]:
        path, angles = connect(context, face, turn, draft)
        for axis, column in enumerate(angles.T):
            write_samples(curve_for(face.character.key_blocks[0], path, axis), first, column)
    if where.extend_scene and last > scene.frame_end:
        draft.set(scene, frame_end=last)
    gazes = [
        n for n, m in zip(acting.names, acting.meanings, strict=True) if m and "Look" in m.stem
    ]
    unplayed = [name for name in found.unplayed if not (eyes and name in gazes)]
    notes = [*take.notes, *head_notes, *eye_notes, *_cast_notes(found, unplayed)]
    if before:
        note = f"The action that played before is kept: {listed([a.name for a in before])}"
        notes.append(Note("takes_moved", note, "INFO"))
    played = f"{len(take.names) - len(unplayed)} of {counted(len(take.names), 'channel')}"
    summary = f"'{actions[0].name}' plays {played} from {take.source} on frames {first} to {last}"
    return summary + _turned([*heads, *eyes]), notes


def can_play(face: Face, take: Take) -> bool:
    """Tell whether any key of the face would play a channel of the take."""
    known = meanings_of(take.names)
    still = Acting(take.names, tuple(map(known.get, take.names)), take.values[:1])
    return bool(cast(still, face.meanings, face.others).values)


def _cast_notes(found: Cast, unplayed: list[str]) -> list[Note]:
    notes = []
    if unplayed:
        notes.append(
            Note(
                "keys_skipped",
                f"No key was found for {listed(unplayed, _MOST_NAMED)}, or none that moves: "
                "sculpt an empty key, correct one with Set Key Meaning, or press Add ARKit Keys",
            )
        )
    if found.stand_ins:
        note = f"These keys stand in for channels that have none: {listed(found.stand_ins, 12)}"
        notes.append(Note("take_differs", note, "INFO"))
    return notes


def _turned(turns: list[Turn]) -> str:
    return f", and turns {listed([turn.owner.name for turn in turns])}" if turns else ""
