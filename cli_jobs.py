"""What each `opthandles` command does inside Blender. Each returns the lines to print."""

import contextlib
import io
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import bpy

from . import register
from .operators.face.add_keys import BY_APPLYING, BY_CLICKS
from .operators.transfer.questions import MirrorError
from .operators.transfer.run import Options, check_room
from .scene.character.meshes import Character, stored_offsets
from .scene.core.paths import check_path
from .scene.face.keys import key_names
from .scene.face.meshes import face_character
from .scene.files import loading, saving, selection
from .scene.takes.face import Face
from .scene.takes.files import check_take_file, load_take
from .scene.takes.playing import BY_ADDING, BY_IDENTIFYING, can_play
from .scene.transfer.choice import KeyChoice
from .scene.transfer.files import load_pair
from .scene.transfer.keys import ClashError
from .scene.transfer.modifiers import live_mirror
from .scene.transfer.pair import chosen_pair
from .scene.transfer.reading import resolve_result
from .solver.errors import ConsentError, InputError, OptHandlesError
from .solver.face.meanings import REGIONS
from .solver.face.result import ARKIT_KEYS

_TAKE_FLAGS = {"set File Rate": "pass --file-rate", "name the Head Bone": "pass --head-bone"}


def optimize(options: Namespace) -> list[str]:
    inputs = loading.files_read(options.file)
    output = options.output or _default_output(options.file, "rig")
    saving.check_output(output, inputs)
    _open(options.file, output)
    meshes = selection.select_meshes(options.object, _identifier(options.source))
    lines = [f"Meshes: {selection.quoted_names(meshes)}"]
    if options.file.is_dir():
        lines.append(f'Rest shape: "{inputs[0].name}"')
    lines += _press(
        bpy.ops.opthandles.optimize,
        **({"count": options.count} if options.count else {}),
        **{name: True for name in ("auto_count", "drive_keys") if getattr(options, name)},
        **({"controls": _identifier(options.controls)} if options.controls else {}),
        hold_unmoved=not options.no_hold,
        whole_character=False,
        rig=_identifier(options.rig),
        source=_identifier(options.source),
        domain=_identifier(options.domain),
        device=_identifier(options.device),
        refine=not options.no_refine,
    )
    return lines + _save(output)


def transfer(options: Namespace) -> list[str]:
    inputs = loading.files_read(options.source) + loading.files_read(options.target)
    if options.markers:
        check_path(options.markers)
        if not options.markers.is_file():
            raise InputError(f'There is no marker file "{options.markers}"')
    output = options.output or _default_output(options.target, "transfer")
    saving.check_output(output, inputs + [options.markers] * bool(options.markers))
    register()
    source, target, libraries = load_pair(
        options.source, options.target, options.source_object, options.target_object
    )
    saving.check_output(output, libraries)
    settings = bpy.context.scene.opthandles_transfer
    settings.source, settings.target, settings.result = source, target, _identifier(options.result)
    settings.method, settings.follow = _identifier(options.method), not options.no_follow
    pair, operators = chosen_pair(bpy.context), bpy.ops.opthandles
    lines = [f'Source: "{source.name}"', f'Target: "{target.name}"']
    for mesh in (source, target):
        while options.mirror == "apply" and live_mirror(mesh):
            lines += _press(operators.apply_modifier, mesh=mesh.name)
    clash = "REPLACE" if options.replace else _identifier(options.clash or "ask")
    result, half = resolve_result(pair.characters[0], settings.result), options.mirror == "half"
    chosen = Options(result, settings.method, settings.follow, half, KeyChoice(clash, options.keys))
    try:
        check_room(bpy.context, pair, chosen, pair.is_in_place)
    except MirrorError as refusal:
        raise InputError(f"{refusal}: pass --mirror apply, or --mirror half") from refusal
    except ClashError as refusal:
        raise InputError(f"{refusal}: pass --replace to replace that, or --clash") from refusal
    except ConsentError as refusal:
        raise InputError(f"{refusal}: pass --replace to replace that") from refusal
    if options.markers:
        lines += _press(operators.import_markers, filepath=str(options.markers.absolute()))
    elif options.count or not ((settings.method == "WORN" and result != "RIG") or pair.markers()):
        lines += _press(operators.find_key_points, count=options.count or 0, use_half=half)
    lines += _press(operators.transfer, clash=clash, only_keys=options.keys, use_half=half)
    return lines + _save(output)


def arkit(options: Namespace) -> list[str]:
    output = options.output or _default_output(options.file, "arkit")
    saving.check_output(output, loading.files_read(options.file))
    try:
        clicks = [{"name": name, "location": list(map(float, at))} for name, *at in options.click]
    except ValueError as error:
        raise InputError("A --click is a name and three numbers") from error
    character, operators = _open_face(options, output), bpy.ops.opthandles
    lines = [f"Meshes: {selection.quoted_names(character.meshes)}"]
    for mesh in character.meshes:
        while options.mirror and live_mirror(mesh):
            lines += _press(operators.apply_modifier, mesh=mesh.name)
    clash = "REPLACE" if options.replace else _identifier(options.clash or "ask")
    chosen = {"clash": clash, "only_keys": options.keys, "follow": not options.no_follow}
    chosen |= {f"{region}_strength": getattr(options, region) for region in REGIONS}
    chosen["use_own_keys"] = not options.no_own_keys
    try:
        key_names(character, KeyChoice(clash, options.keys))
        lines += _press(operators.add_arkit_keys, clicks=clicks, **chosen)
    except ClashError as refusal:
        raise InputError(f"{refusal}: pass --replace to replace that, or --clash") from refusal
    except RuntimeError as refusal:
        flags = (
            str(refusal)
            .replace(BY_CLICKS, "pass --click")
            .replace(BY_APPLYING, "pass --mirror apply")
        )
        raise OptHandlesError(flags) from refusal
    return lines + _save(output)


def take(options: Namespace) -> list[str]:
    output = options.output or _default_output(options.file, "take")
    check_take_file(options.take)
    saving.check_output(output, [*loading.files_read(options.file), options.take])
    character = _open_face(options, output)
    scene, operators, lines = bpy.context.scene, bpy.ops.opthandles, []
    if not can_play(Face.of(character), load_take(options.take, options.file_rate)):
        named = [key for name in ARKIT_KEYS for key in character.keys.get(name, ())]
        is_work = any(stored_offsets(key).any() for key in named)
        lines += _for_a_take(operators.add_arkit_keys, clash="KEEP" if is_work else "REPLACE")
    if options.fps:
        scene.render.fps = round(options.fps)
        scene.render.fps_base = round(options.fps) / options.fps
    if not bpy.data.actions:  # The take alone decides how long the scene is.
        scene.frame_end = scene.frame_start
    names = ("file_rate", "neutral_frame", "smoothing", "mirror", "head_bone", "turn_eyes")
    lines += _for_a_take(
        operators.import_take,
        filepath=str(options.take.absolute()),
        turn_head=options.turn_head or bool(options.head_bone),
        **{name: getattr(options, name) for name in names},
        **{f"{region}_strength": getattr(options, region) for region in REGIONS},
    )
    return lines + _save(output)


def _open(file: Path, output: Path) -> None:
    """Load a file, and refuse an output that would replace a library which it links."""
    register()
    loading.load(file)
    saving.check_output(output, saving.linked_libraries())


def _open_face(options: Namespace, output: Path) -> Character:
    """Load the command's file, and return the character whose face it is about."""
    _open(options.file, output)
    main = selection.select_meshes(options.object, "AUTO")[0]
    if not options.object:  # One mesh stands for its whole character.
        selection.select_meshes([main.name], "AUTO")
    return face_character(bpy.context)


def _for_a_take(operator: Any, **arguments: Any) -> list[str]:
    """Run an operator, and name commands and flags where its messages name buttons."""
    try:
        lines = _press(operator, **arguments)
    except RuntimeError as refusal:
        text = str(refusal)
        for button in (BY_CLICKS, BY_APPLYING, BY_IDENTIFYING, BY_ADDING):
            text = text.replace(button, "run opthandles arkit first")
        raise OptHandlesError(text) from refusal
    for button, flag in _TAKE_FLAGS.items():
        lines = [line.replace(button, flag) for line in lines]
    return lines


def _press(operator: Any, **arguments: Any) -> list[str]:
    """Run an operator, and return its reports, which Blender prints."""
    with contextlib.redirect_stdout(io.StringIO()) as reports:
        status = operator(**arguments)
    if status != {"FINISHED"}:
        raise OptHandlesError(f"Nothing was made. {reports.getvalue()}")
    return [line.removeprefix("Info: ") for line in reports.getvalue().splitlines() if line]


def _save(output: Path) -> list[str]:
    warning = (
        "Warning: the file's scripts and Python drivers were not run. If the examples depend on "
        "them, rig the file in Blender"
    )
    lines = [warning] if bpy.app.autoexec_fail else []
    if output.suffix.lower() != ".blend":
        return lines + _press(bpy.ops.opthandles.export, filepath=str(output.absolute()))
    saving.save(output)
    return [*lines, f'Saved "{output}"']


def _identifier(choice: str) -> str:
    return choice.upper().replace("-", "_")


def _default_output(source: Path, ending: str) -> Path:
    output = Path(f"{Path(os.path.normpath(source.absolute())).stem}-{ending}.blend")
    check_path(output)
    if output.exists():
        raise InputError(f'"{output}" exists: name it with -o to replace it, or choose another')
    return output
