# mypy: disable-error-code="valid-type"
"""The operator Export, which writes a character as glTF or FBX."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import bpy
from bpy.props import BoolProperty, CollectionProperty, EnumProperty, StringProperty
from bpy.types import Context, Event, Operator, PropertyGroup

from ..scene.character.meshes import Character
from ..scene.core.naming import listed
from ..scene.core.state import object_mode
from ..scene.correctives.extras import Extras
from ..scene.correctives.learned import write_learned
from ..scene.correctives.lesson import Lesson
from ..scene.export.clips import check_length, list_clips
from ..scene.export.engines import ENGINES
from ..scene.export.movers import Movers
from ..scene.export.selection import exported_character, left_out_notes
from ..scene.export.stacks import Stack
from ..scene.export.stages import Order, export
from ..scene.export.writing import SUFFIXES, check_writable
from ..scene.rig.check import as_notes, find_faults
from ..scene.write.draft import Draft
from ..solver.correctives.terms import Learned
from ..solver.errors import InputError
from ..solver.notes import Note
from .correctives.learn import check_learnable, learned_keys
from .job import Job, Outcome, Progress, Stage, Steps
from .long_operation import BrowsingOperation
from .text import paragraph

_FORMATS = (
    ("GLB", "glTF Binary", "One .glb file"),
    ("GLTF", "glTF Separate", "A .gltf file, with its data and pictures beside it"),
    ("FBX", "FBX", "One .fbx file, with its pictures inside"),
)
_CLIPS = (
    ("AUTO", "Auto", "A clip for each of the character's actions, and for whatever else plays"),
    ("SCENE", "Scene", "All that plays in the scene's frames, as one clip"),
    ("ACTIONS", "All Actions", "A clip for each of the character's actions, and no other"),
    ("NONE", "None", "No animation"),
)
_ENGINES = (
    ("ANY", "Any", "Metres with Y up, and all of a vertex's bones"),
    ("UNITY", "Unity", "Metres with Y up, and four bones for a vertex"),
    ("UNREAL", "Unreal", "A root bone at the origin, and eight bones. FBX: centimetres with Z up"),
    ("GODOT", "Godot", "Metres with Y up, and eight bones for a vertex"),
)


class OptHandlesClipChoice(PropertyGroup):
    """A checkbox that says whether the clip of this name goes into the file."""

    use: BoolProperty(name="Export", description="Write this clip", default=True)


class OPTHANDLES_OT_export(BrowsingOperation, Operator):
    """Write the character and its clips for a game engine, and check the file"""

    bl_idname = "opthandles.export"
    bl_label = "Export"
    bl_options = set()

    filepath: StringProperty(
        description="The file. Its ending chooses the format", subtype="FILE_PATH"
    )
    format: EnumProperty(name="Format", description="For a file without an ending", items=_FORMATS)
    engine: EnumProperty(name="Engine", description="Whose conventions to follow", items=_ENGINES)
    animation: EnumProperty(name="Animation", description="What is written of it", items=_CLIPS)
    clips: CollectionProperty(
        description="Clips by name. Those that are not listed are written",
        type=OptHandlesClipChoice,
    )
    learn_correctives: BoolProperty(
        name="Learn Correctives",
        description="Write Preserve Volume, Corrective Smooth and bendy bones as morph targets",
    )
    check_existing: BoolProperty(
        description="Ask before replacing", default=True, options={"HIDDEN"}
    )
    filter_glob: StringProperty(
        description="The files to list", default="*.glb;*.gltf;*.fbx", options={"HIDDEN"}
    )
    is_chosen: BoolProperty(
        description="Start without the file browser", options={"HIDDEN", "SKIP_SAVE"}
    )

    @classmethod
    def require(cls, context: Context) -> Character:
        return exported_character(context)

    def has_input(self) -> bool:
        return bool(self.is_chosen)

    def invoke(self, context: Context, event: Event) -> set[str]:
        if not self.is_chosen:
            with object_mode(context):
                self._prepare_browser(context, self.require(context))
        return super().invoke(context, event)

    def _prepare_browser(self, context: Context, character: Character) -> None:
        """Note what the browser's side panel shows, since its own context has no selection."""
        movers, unticked = Movers.of(character), self._unticked()
        self.listed = {
            asked: [clip.name for clip in list_clips(movers, context.scene, asked)]
            for asked, *_ in _CLIPS
        }
        self.clips.clear()
        for name in dict.fromkeys(name for names in self.listed.values() for name in names):
            choice = self.clips.add()
            choice.name, choice.use = name, name not in unticked
        self.learnable = [name for mesh in character.meshes for name in Stack.of(mesh).learnable]
        self.warnings = _warnings(context, character)
        if not self.filepath:
            self.filepath = (Path(bpy.data.filepath).stem or "character") + SUFFIXES[self.format]

    def chosen_arguments(self) -> dict[str, Any]:
        clips = [
            {"name": name, "use": self.clips[name].use} for name in self.listed[self.animation]
        ]
        return {**self.as_keywords(), "clips": clips, "is_chosen": True}

    def _unticked(self) -> set[str]:
        return {choice.name for choice in self.clips if not choice.use}

    def check(self, _context: Context) -> bool:
        """Keep the file browser's name in step with the format."""
        path = Path(self.filepath)
        is_folder = os.path.isdir(path)  # noqa: PTH112 - Path.is_dir raises on too long a name.
        if not path.stem or is_folder or path.suffix.lower() == SUFFIXES[self.format]:
            return False
        stem = path.stem if path.suffix.lower() in SUFFIXES.values() else path.name
        self.filepath = str(path.with_name(stem + SUFFIXES[self.format]))
        return True

    def draw(self, context: Context) -> None:
        layout = self.layout
        layout.use_property_split, layout.use_property_decorate = True, False
        for name in ("format", "engine", "animation"):
            layout.prop(self, name)
        if learnable := list(dict.fromkeys(getattr(self, "learnable", ()))):
            layout.prop(self, "learn_correctives")
            if not self.learn_correctives:
                paragraph(layout, context, f"Engines lack {listed(learnable)}.", "ERROR")
        for warning in getattr(self, "warnings", ()):
            paragraph(layout, context, warning, "ERROR")
        names = getattr(self, "listed", {}).get(self.animation, ())
        column = layout.column(align=True)
        column.use_property_split = False
        column.label(text="Clips" if names else "No clips")
        for name in names:
            column.prop(self.clips[name], "use", text=name, translate=False)

    def steps(self, job: Job) -> Steps:
        context, path = job.context, Path(bpy.path.abspath(self.filepath))
        if path.name and not path.suffix:
            path = path.with_suffix(SUFFIXES[self.format])
        check_writable(path)
        character, learned = self.require(context), None
        if self.learn_correctives:
            self._order(context, character, path)  # A refusal should not wait for the solve.
            learned = yield from _learn(job, character)
        with job.commit():
            order = replace(self._order(context, character, path), has_learned=bool(learned))
            notes = _warnings(context, character)
            yield Progress(0, "Reading the meshes")
            if unknown := listed(sorted(order.skipped - {clip.name for clip in order.clips})):
                note = f"There is no clip called {unknown}: Export's file browser lists their names"
                notes.append(Note("export_differs", note))
            changes = _with_keys(*learned) if learned else nullcontext()
            with closing(export(context, order, changes)) as stages:
                try:
                    while True:
                        yield Progress(*next(stages))
                except StopIteration as finished:
                    summary, found = finished.value
        return Outcome(summary, notes + found)

    def _order(self, context: Context, character: Character, path: Path) -> Order:
        """Return what to write, as the scene is now. Refuse clips that are too long."""
        movers, skipped = Movers.of(character), self._unticked()
        clips = list_clips(movers, context.scene, self.animation)
        check_length([clip for clip in clips if clip.name not in skipped])
        return Order(movers, clips, skipped, ENGINES[self.engine], path)


def _warnings(context: Context, character: Character) -> list[Note]:
    """Return notes on the faults of the character's rigs, and on what the file will lack."""
    faults = dict.fromkeys(fault for mesh in character.meshes for fault in find_faults(mesh))
    return as_notes(list(faults)) + left_out_notes(context, character)


def _learn(job: Job, character: Character) -> Stage[tuple[Lesson, Learned] | None]:
    """Return sampled poses, and keys learned from them that do what engines lack, such as Preserve
    Volume. Return None if the character has nothing of that kind."""
    stacks = map(Stack.of, character.meshes)
    extras = {s.mesh: own for s in stacks if s.learnable and (own := Extras.of(s.mesh))}
    if len({own.skin.object for own in extras.values()}) > 1:
        raise InputError("Learn Correctives takes one armature: export each character by itself")
    for mesh, own in extras.items():
        check_learnable(mesh, own)
    if not extras:
        return None
    most = job.context.scene.opthandles_correctives.max_keys
    return (yield from learned_keys(job, extras, list(extras), most))


@contextmanager
def _with_keys(lesson: Lesson, learned: Learned) -> Iterator[None]:
    """Give the meshes the learned keys for a while, in place of what they were learned from."""
    with Draft() as draft:
        write_learned(lesson, learned, draft)
        yield
        draft.take_back()
