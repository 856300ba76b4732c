# mypy: disable-error-code="valid-type"
"""Import Take and Add Visemes: playing recorded acting and speech on a face."""

from pathlib import Path

import bpy
from bpy.props import BoolProperty, EnumProperty, FloatProperty, IntProperty, StringProperty
from bpy.types import Context, Operator

from ...scene.character.meshes import Character
from ...scene.core.naming import counted, listed
from ...scene.core.state import object_mode
from ...scene.rig.find import rigs_on
from ...scene.takes.actions import rest_in_earlier_takes
from ...scene.takes.face import Face, acting_character
from ...scene.takes.files import load_take
from ...scene.takes.playing import Placement, play_take
from ...scene.takes.visemes import add_visemes
from ...scene.write.draft import Draft
from ...solver.face.meanings import REGIONS
from ...solver.notes import Note
from ...solver.takes.acting import Adjustments
from ..job import Job, Outcome, Progress, Steps
from ..long_operation import BrowsingOperation
from ..operation import Operation
from ..repair import repair_steps

_SETS = (
    ("OCULUS", "15 Visemes", "Oculus's, from viseme_sil to viseme_ou, which VRChat uses too"),
    ("VOWELS", "5 Vowels", "A, I, U, E and O, as VRM has them"),
)
_MOST_STRENGTH = 4.0


class _WithStrengths:
    __annotations__ = {
        f"{region}_strength": FloatProperty(
            name=region.title(),
            description=f"How far the take moves the {region}",
            default=1.0,
            min=0.0,
            soft_max=2.0,
            max=_MOST_STRENGTH,
        )
        for region in REGIONS
    }


class OPTHANDLES_OT_import_take(_WithStrengths, BrowsingOperation, Operator):
    """Play a file of Live Link Face, Face Cap, Audio2Face, MediaPipe or Rhubarb on the face"""

    bl_idname = "opthandles.import_take"
    bl_label = "Import Take"

    filepath: StringProperty(description="The take", subtype="FILE_PATH", options={"SKIP_SAVE"})
    filter_glob: StringProperty(
        default="*.csv;*.txt;*.tsv;*.json;*.jsonl;*.xml", options={"HIDDEN"}
    )
    start_offset: IntProperty(
        name="Start Offset", description="How many frames after the scene's first one it starts"
    )
    file_rate: FloatProperty(
        name="File Rate",
        description="Frames a second of its timecode, or of rows without a clock. With 0, the "
        "file tells",
        min=0.0,
        max=1000.0,
    )
    extend_scene: BoolProperty(
        name="Extend Scene", description="Move the scene's end to the take's", default=True
    )
    neutral_frame: IntProperty(
        name="Neutral Frame",
        description="The take's frame, from 1, that shows the actor at rest. With 0, nothing is "
        "subtracted",
        min=0,
    )
    smoothing: FloatProperty(
        name="Smoothing",
        description="Take the jitter out. Blinks and darts of the eyes stay sharp",
        min=0.0,
        max=1.0,
        subtype="FACTOR",
    )
    mirror: BoolProperty(name="Mirror", description="Swap left and right")
    turn_head: BoolProperty(
        name="Turn Head", description="Add the head's rotation to whatever its bone does"
    )
    head_bone: StringProperty(
        name="Head Bone", description="The bone to turn. If empty, the one that is called a head"
    )
    turn_eyes: BoolProperty(
        name="Turn Eyes",
        description="Play the gaze on the eyes' bones or objects, unless keys turn the eyes",
    )

    @classmethod
    def require(cls, context: Context) -> Character:
        return acting_character(context)

    def draw(self, _context: Context) -> None:
        layout = self.layout
        layout.use_property_split, layout.use_property_decorate = True, False
        for name in ("start_offset", "file_rate", "extend_scene"):
            layout.prop(self, name)
        layout.separator()
        for name in ("neutral_frame", "smoothing", "mirror", "turn_eyes", "turn_head"):
            layout.prop(self, name)
        row = layout.row()
        row.active = self.turn_head
        row.prop(self, "head_bone", placeholder="By its name")
        layout.label(text="Strengths")
        column = layout.column(align=True)
        for region in REGIONS:
            column.prop(self, f"{region}_strength", slider=True)

    def steps(self, job: Job) -> Steps:
        context, path = job.context, Path(bpy.path.abspath(self.filepath))
        yield Progress(0.0, "Reading the take")
        take = load_take(path, self.file_rate)
        yield Progress(0.3, "Keying the take")
        strengths = {region: getattr(self, f"{region}_strength") for region in REGIONS}
        how = Adjustments(self.neutral_frame, self.smoothing, strengths, self.mirror)
        first = context.scene.frame_start + self.start_offset
        turns = self.turn_head, self.turn_eyes, self.head_bone
        where = Placement(path.stem, first, *turns, self.extend_scene)
        with Draft() as draft:
            with job.commit():
                face = Face.of(self.require(context))
                summary, notes = play_take(context, face, take, how, where, draft)
            for owner in dict.fromkeys(rig.owner for rig in face.rigs):
                notes += (yield from repair_steps(job, owner)).notes
            with job.commit():
                rest_in_earlier_takes(face, draft)
        context.scene.frame_set(context.scene.frame_current)
        return Outcome(summary, notes)


class OPTHANDLES_OT_add_visemes(Operation, Operator):
    """Mix the face's ARKit keys into keys for speech. Those that it has already stay"""

    bl_idname = "opthandles.add_visemes"
    bl_label = "Add Visemes"

    kind: EnumProperty(name="Set", description="Which keys to add", items=_SETS)

    @classmethod
    def require(cls, context: Context) -> Character:
        return acting_character(context)

    def act(self, context: Context) -> Outcome:
        with object_mode(context):
            character, notes = self.require(context), list[Note]()
            added, kept = add_visemes(context, character, self.kind)
        if kept:
            notes.append(Note("keys_skipped", f"Kept its own visemes: {listed(kept, 15)}", "INFO"))
        if any(rig.driven_keys for rig in rigs_on(character.meshes)):
            notes.append(Note("needs_repair", "Repair Rig gives the new keys sliders", "INFO"))
        return Outcome(f"Added {counted(len(added), 'viseme')} to '{character.name}'", notes)
