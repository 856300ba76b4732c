# mypy: disable-error-code="valid-type"
"""Learn Correctives, and the operator that takes them back."""

import numpy as np
from bpy.types import Context, Object, Operator

from ...scene.character.meshes import required_mesh, whole_character
from ...scene.character.rigged import check_editable
from ...scene.core.naming import counted, listed
from ...scene.core.state import evaluable, object_mode
from ...scene.correctives.extras import Extras
from ...scene.correctives.learned import forget_learned, has_learned, write_learned
from ...scene.correctives.lesson import Lesson
from ...scene.correctives.sculpts import check_sculptable
from ...scene.properties.correctives import OptHandlesCorrectiveSettings
from ...scene.properties.settings import argument
from ...scene.transfer.modifiers import live_mirror
from ...scene.write.draft import Draft
from ...solver.correctives.terms import Learned
from ...solver.errors import InputError
from ...solver.notes import Note
from ...solver.process import tasks
from ..job import Job, Outcome, Stage, Steps, undoable_object_mode
from ..long_operation import LongOperation
from ..operation import Operation
from ..try_device import device_timings, preferred_device, preferred_python

_MUCH_LEFT = 0.6


def extras_to_learn(context: Context) -> dict[Object, Extras]:
    """Return the meshes on the selected one's armature that more than plain skinning deforms."""
    main = required_mesh(context)
    if not (own := Extras.of(main)):
        raise InputError("Select a mesh that has an Armature modifier")
    found = {mesh: Extras.of(mesh) for mesh in whole_character(main).meshes}
    extras = {m: e for m, e in found.items() if e and e.names and e.skin.object == own.skin.object}
    if not extras:
        raise InputError(f"There is nothing to learn: '{main.name}' has plain skinning")
    return extras


class OPTHANDLES_OT_learn_correctives(LongOperation, Operator):
    """Turn Preserve Volume, Corrective Smooth, lattices and bendy bones into driven shape keys"""

    bl_idname = "opthandles.learn_correctives"
    bl_label = "Learn Correctives"
    panel_settings = "opthandles_correctives"

    max_keys: argument(OptHandlesCorrectiveSettings, "max_keys")

    @classmethod
    def require(cls, context: Context) -> dict[Object, Extras]:
        return extras_to_learn(context)

    def steps(self, job: Job) -> Steps:
        extras = self.require(job.context)
        for mesh, own in extras.items():
            check_learnable(mesh, own)
        return (yield from learn(job, extras, list(extras), self.max_keys))


def learned_keys(
    job: Job, extras: dict[Object, Extras], meshes: list[Object], most: int
) -> Stage[tuple[Lesson, Learned]]:
    """Return sampled poses, and at most `most` keys for `meshes` that do what the extras do."""
    context, armature = job.context, next(iter(extras.values())).skin.object
    job.solver(preferred_python(context), device_timings(context))
    with object_mode(context), evaluable(context, [*extras, *meshes, armature]):
        lesson = Lesson.of(extras, meshes)
        with lesson.reading(context) as reading:
            yield from job.send(reading)
    arrays = lesson.weights, np.array(lesson.transforms), np.array(lesson.turns)
    learned = yield from job.solve(
        tasks.learn_keys(*arrays, most, preferred_device(context).lower())
    )
    if not (len(learned.joints) or learned.at_rest.any()):
        raise InputError(f"No joint explains what these do, so they stay: {_names(extras)}")
    return lesson, learned


def _names(extras: dict[Object, Extras]) -> str:
    return listed(list(dict.fromkeys(name for own in extras.values() for name in own.names)))


def learn(job: Job, extras: dict[Object, Extras], meshes: list[Object], most: int) -> Steps:
    """Give `meshes` driven keys that do what the extras do, with `most` as the limit."""
    (lesson, learned), names = (yield from learned_keys(job, extras, meshes, most)), _names(extras)
    with job.commit(), Draft() as draft:
        if {mesh: Extras.of(mesh) for mesh in extras} != extras:
            raise InputError("A modifier was changed during the solve: press the button again")
        count = write_learned(lesson, learned, draft)
    source = f" and {counted(lesson.action_count, 'action')}" * bool(lesson.action_count)
    note = "The keys miss much: try more, or press Remove if what they stand in for is to stay"
    return Outcome(
        f"Learned {counted(count, 'key')} for {names} from random poses{source}: "
        f"{learned.left:.0%} of plain skinning's error is left in other such poses",
        learned.notes + [Note("target_missed", note)] * (learned.left > _MUCH_LEFT),
    )


def check_learnable(mesh: Object, extras: Extras) -> None:
    check_sculptable(mesh)
    skin = extras.skin
    if live_mirror(mesh):
        raise InputError(f"'{mesh.name}' has a live Mirror: press Apply Modifier, Keep Keys")
    if skin.use_bone_envelopes or not skin.use_vertex_groups:
        raise InputError(
            f"'{mesh.name}' is skinned by envelopes, which engines cannot play: give it weights"
        )
    if mesh.data.users - mesh.data.use_fake_user > 1:
        raise InputError(f"'{mesh.name}' shares its mesh with another object: make it single user")
    if extras.segments:
        check_editable(skin.object)


class OPTHANDLES_OT_forget_correctives(Operation, Operator):
    """Remove the learned keys, and switch on what they stood in for"""

    bl_idname = "opthandles.forget_correctives"
    bl_label = "Remove Learned Keys"

    @classmethod
    def require(cls, context: Context) -> list[Object]:
        if meshes := list(filter(has_learned, whole_character(required_mesh(context)).meshes)):
            return meshes
        raise InputError("Select a mesh that has learned correctives")

    def act(self, context: Context) -> Outcome:
        meshes = self.require(context)
        for mesh in meshes:
            check_editable(mesh)
        with undoable_object_mode(context), Draft() as draft:
            return Outcome(f"Removed {counted(forget_learned(meshes, draft), 'learned key')}")
