# mypy: disable-error-code="valid-type"
"""Mirror Key, Split Key and Make Basis, on all of a character's meshes."""

from typing import TYPE_CHECKING

from bpy.props import BoolProperty, StringProperty
from bpy.types import Context, Object, Operator

from ...scene.character.meshes import Character, required_mesh, shape_keys, whole_character
from ...scene.core.naming import listed
from ...scene.keys.basis import make_basis, standing_mix
from ...scene.keys.sides import mirror_key, split_key
from ...scene.properties.correctives import OptHandlesCorrectiveSettings
from ...scene.properties.settings import argument
from ...scene.rig.find import rigs_on
from ...scene.write.draft import Draft
from ...solver.errors import InputError
from ...solver.notes import Note
from ..job import Job, Outcome, Progress, Steps
from ..long_operation import LongOperation, consent_property


def repair_notes(meshes: list[Object]) -> list[Note]:
    """Return a hint if a rig was made of the meshes' keys, which have now changed.

    It is not solved again unasked, since its controls' keyframes would then play other values.
    """
    note = Note("needs_repair", "Repair Rig fits the rig to the changed keys", "INFO")
    return [note] * any(rig.stored.source == "SHAPE_KEYS" for rig in rigs_on(meshes))


class _OnKey(LongOperation):
    __annotations__ = {
        "name": StringProperty(
            name="Key", description="The shape key. If empty, the active one", options={"SKIP_SAVE"}
        )
    }
    if TYPE_CHECKING:
        name: str

    @classmethod
    def require(cls, context: Context) -> Character:
        if not shape_keys(mesh := required_mesh(context)):
            raise InputError("Select a mesh that has shape keys")
        return whole_character(mesh)

    def chosen(self, character: Character) -> str:
        """Return the name in `character.keys` of the key that is meant."""
        wanted = self.name or getattr(character.meshes[0].active_shape_key, "name", "")
        for name, keys in character.keys.items():
            if any(key.name == wanted for key in keys):
                return name
        raise InputError(
            f"No shape key of '{character.name}' matches '{wanted}': check the spelling, in which "
            "case counts"
        )

    def change(self, context: Context, character: Character, draft: Draft) -> str:
        """Change the keys, and return what to tell the user."""
        raise NotImplementedError

    def steps(self, job: Job) -> Steps:
        character = self.require(job.context)
        yield Progress(0.0, "Changing the keys")
        with job.commit(), Draft() as draft:
            summary = self.change(job.context, character, draft)
        return Outcome(summary, repair_notes(character.meshes))


class OPTHANDLES_OT_mirror_key(_OnKey, Operator):
    """Give the other side the mirror image of the active shape key, on all of the meshes"""

    bl_idname = "opthandles.mirror_key"
    bl_label = "Mirror Key"

    replace: consent_property("Reshape the other side's key if it is there")

    def change(self, context: Context, character: Character, draft: Draft) -> str:
        name = self.chosen(character)
        return f"Mirrored '{name}' to '{mirror_key(context, character, name, self.replace, draft)}'"


class OPTHANDLES_OT_split_key(_OnKey, Operator):
    """Add the left and the right half of the active shape key, on all of the meshes"""

    bl_idname = "opthandles.split_key"
    bl_label = "Split Key"

    softness: argument(OptHandlesCorrectiveSettings, "softness")
    replace: consent_property("Reshape the halves if they are there")

    def change(self, context: Context, character: Character, draft: Draft) -> str:
        name = self.chosen(character)
        halves = split_key(context, character, name, self.softness, self.replace, draft)
        return f"Split '{name}' into {listed(halves)}"


class OPTHANDLES_OT_make_basis(_OnKey, Operator):
    """Make the active shape key, or the mix, the new basis. All keys go on adding what they did"""

    bl_idname = "opthandles.make_basis"
    bl_label = "Make Basis"

    mix: BoolProperty(
        name="Mix", description="Take all keys that are set by hand", options={"SKIP_SAVE"}
    )

    def change(self, context: Context, character: Character, draft: Draft) -> str:
        if self.mix:
            mix = standing_mix(character)
        else:
            mix = dict.fromkeys(character.keys[self.chosen(character)], 1.0)
        if not mix:
            raise InputError(
                f"No key of '{character.name}' is set to a value by hand: set the keys to the mix "
                "that you want"
            )
        make_basis(character, mix, draft)
        return f"The basis now has {listed(list(dict.fromkeys(key.name for key in mix)))}"
