# mypy: disable-error-code="valid-type"
"""Add ARKit Keys: the 52 shape keys that face trackers play, on any character's face."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np
from bpy.props import CollectionProperty
from bpy.types import Context, Object, Operator

from ...scene.character.meanings import own_face_keys, store_added
from ...scene.character.meshes import Character
from ...scene.character.rest import setting_notes
from ...scene.core.naming import listed
from ...scene.core.state import evaluable, object_mode
from ...scene.examples.reading import Example, Reading
from ...scene.examples.shape_keys import KeyReader
from ...scene.face.clicks import stored_clicks
from ...scene.face.evidence import read_evidence
from ...scene.face.keys import check_meshes, key_names, moved_meshes, select_face, write_face_keys
from ...scene.face.meshes import face_character
from ...scene.properties.arkit import OptHandlesArkitSettings
from ...scene.properties.settings import (
    OptHandlesGivenClick,
    OptHandlesTransferSettings,
    as_arguments,
)
from ...scene.transfer.modifiers import live_mirror
from ...scene.transfer.reading import Side, bones_at_rest, rest_without
from ...solver.errors import ConsentError, InputError, OptHandlesError
from ...solver.face.meanings import REGIONS
from ...solver.face.result import ARKIT_KEYS, checked_clicks
from ...solver.face.tailoring import TailoredKeys, Tailoring, checked_strengths
from ...solver.face.template import load_template
from ...solver.notes import Note
from ...solver.process import tasks
from ...solver.typedefs import Floats
from ..job import Job, Outcome, Stage, Steps
from ..transfer.questions import Asking, offer

BY_CLICKS, BY_APPLYING = "press Click the Face, or pass clicks", "run apply_modifier on it"
GIVEN_CLICKS = CollectionProperty(
    type=OptHandlesGivenClick,
    description="Named points of the face, in place of the search and of placed markers",
    options={"SKIP_SAVE", "HIDDEN"},
)


class DetourError(ConsentError):
    """Another operator must run first. `argument` tells a script what to do instead."""

    def __init__(self, cause: str, answer: str, argument: str, operator: str, **given: Any) -> None:
        super().__init__(cause, answer, argument)
        self.operator, self.given = operator, given


class FindingTheFace(Asking):
    """A mix-in for operators that fit ARKit's keys to the selected character's face."""

    if TYPE_CHECKING:
        clicks: list[OptHandlesGivenClick]

    @classmethod
    def require(cls, context: Context) -> Character:
        return face_character(context)

    def fitted(
        self, job: Job, character: Character, wanted: Tailoring, replaced: Collection[str] = ()
    ) -> Stage[tuple[Side, TailoredKeys]]:
        """Solve for ARKit's keys, on the character without the keys that are to be `replaced`."""
        context, template, meshes = job.context, load_template(), character.meshes
        with object_mode(context):
            with evaluable(context, meshes), bones_at_rest(context, meshes):
                side = Side(rest_without(character, replaced))
                clicks, evidence = self._clicks(character, side), read_evidence(side.rest)
                reader = KeyReader(context, character, as_stored=True)
            with reader:
                at_rest = side.rest.positions
                own = (Example(name, at_rest + reader.offsets(name)) for name in wanted.names)
                reading = Reading(side.rest, len(wanted.names), own)
                yield from job.send(reading, len(ARKIT_KEYS), placed=side.placed)
        objects = np.repeat(np.arange(len(meshes)), [len(p.local_rest) for p in side.rest.pieces])
        found = yield from job.solve(tasks.arkit_keys(template, clicks, objects, evidence, wanted))
        if found is None:
            with job.commit():
                _refuse_halves(meshes[:1])
                question = f"No face was found on '{character.name}'"
                raise DetourError(
                    question,
                    "Click the Face",
                    BY_CLICKS,
                    "opthandles.click_face",
                    then=type(self).bl_idname,
                )
        return side, found

    def _clicks(self, character: Character, side: Side) -> dict[str, Floats]:
        """Return the face's clicks (3,) by name, in the solver's space.

        Those that a script has passed take the place of the stored ones.
        """
        origin = np.array(character.meshes[0].matrix_world.translation)
        clicks = {click.name: np.array(click.location) - origin for click in self.clicks} or {
            name: side.placed(side.rest.positions[[vertex]])[0]
            for name, vertex in stored_clicks(character).items()
        }
        return checked_clicks(clicks) if clicks else {}

    def given_arguments(self) -> dict[str, Any]:
        return {
            name: value for name, value in super().given_arguments().items() if name != "clicks"
        }

    def refuse(self, error: OptHandlesError) -> set[str]:
        if isinstance(error, DetourError):
            error = InputError(f"{error}: {error.argument}")
        return super().refuse(error)

    def _ask(self, context: Context, question: ConsentError) -> set[str]:
        if isinstance(question, DetourError):
            return offer(context, question, [(question.answer, question.operator, question.given)])
        return super()._ask(context, question)


class OPTHANDLES_OT_add_arkit_keys(FindingTheFace, Operator):
    """Find the character's face, and give it the 52 shape keys that face trackers play"""

    bl_idname = "opthandles.add_arkit_keys"
    bl_label = "Add ARKit Keys"

    __annotations__ = {
        **as_arguments(OptHandlesTransferSettings, "follow", "replace", "clash", "only_keys"),
        **as_arguments(OptHandlesArkitSettings),
        "clicks": GIVEN_CLICKS,
    }
    if TYPE_CHECKING:
        follow: bool
        use_own_keys: bool

    def steps(self, job: Job) -> Steps:
        context, choice = job.context, self.key_choice(job.context)
        self.take_from(context.scene.opthandles_arkit)
        strengths = checked_strengths({each: getattr(self, f"{each}_strength") for each in REGIONS})
        was_in_object_mode = context.mode == "OBJECT"
        with object_mode(context):
            character = self.require(context)
            names = key_names(character, choice)
            meanings = own_face_keys(character)
        own = [name for name in meanings if name not in names.values()]
        own = [name for name in own if self.use_own_keys or name in ARKIT_KEYS]
        known = {name: meaning.name for name in own if (meaning := meanings[name])}
        wanted = Tailoring(own, known, strengths, [name for name in names if name in own])
        side, found = yield from self.fitted(job, character, wanted, names.values())
        with job.commit():
            names = key_names(character, choice)
            moved = moved_meshes(side, found.keys, list(names))
            _refuse_halves(moved)
            check_meshes(character, moved)
            write_face_keys(side, found.keys, names, moved[0], self.follow)
            if len(known) < len(own):
                editable = [m for m in character.meshes if not (m.library or m.override_library)]
                store_added(Character(editable), names.values(), found.identified)
            if was_in_object_mode:
                select_face(context, moved)
        notes = found.keys.notes + setting_notes(character)
        if used := list(
            dict.fromkeys(key for name in names for key in found.sources.get(name, ()))
        ):
            notes.append(
                Note(
                    "keys_built_on",
                    f"Built on its own keys: {listed(used)}. If one was mistaken, correct it with "
                    "Set Key Meaning and add the keys again",
                    "INFO",
                )
            )
        if empty := [
            name for name in names if not found.keys.offsets[ARKIT_KEYS.index(name)].any()
        ]:
            text = f"These keys found nothing to move, and are empty: {listed(empty)}"
            notes.append(Note("doubtful_keys", text, "INFO"))
        quoted = listed([f"'{mesh.name}'" for mesh in moved])
        summary = f"Added {len(names)} ARKit keys to {quoted}: Optimize Handles makes a rig of them"
        return Outcome(summary, notes)


def _refuse_halves(meshes: list[Object]) -> None:
    for mesh in filter(live_mirror, meshes):
        question = (
            f"'{mesh.name}' has a live Mirror modifier, so it cannot wink: press Apply Modifier, "
            "Keep Keys first"
        )
        answer = "Apply It and Keep the Keys"
        raise DetourError(
            question, answer, BY_APPLYING, "opthandles.apply_modifier", mesh=mesh.name
        )
