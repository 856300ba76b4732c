# mypy: disable-error-code="valid-type"
"""Transfer: carry shape keys, frames or the rig to the target."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from bpy.types import Context, Object, Operator

from ...scene.character.rest import setting_notes
from ...scene.core.naming import listed, quoted
from ...scene.core.state import object_mode
from ...scene.examples.reading import RestShape
from ...scene.face.evidence import read_evidence
from ...scene.properties.settings import OptHandlesTransferSettings, argument, as_arguments
from ...scene.transfer.choice import KeyChoice
from ...scene.transfer.fit import unfitted_settings
from ...scene.transfer.keys import animate_keys, check_keys, kept_in_place, write_frames, write_keys
from ...scene.transfer.modifiers import keep_seams_shut
from ...scene.transfer.pair import Pair
from ...scene.transfer.reading import bones_at_rest, key_steps, resolve_result
from ...scene.transfer.rig import check_rig_target, share_rig, source_weights
from ...scene.transfer.table import Marker, status
from ...solver.errors import InputError
from ...solver.face.template import load_template
from ...solver.notes import Note
from ...solver.process import tasks
from ...solver.transfer.result import ENOUGH_SURE, OUT_OF_REACH, FaceSearch
from ...solver.typedefs import Floats
from ..job import Job, Outcome, Steps
from ..long_operation import consent_property
from .arrival import check_arrival
from .find import stray_notes
from .options import OnPair, Sides, scene_frames, send_pair
from .questions import Asking, check_mirrors, mirror_notes


class Carrying(Asking):
    """A mix-in with what Transfer and Transfer to Selected share."""

    __annotations__ = {
        **as_arguments(OptHandlesTransferSettings, "follow", "replace", "clash", "only_keys"),
        "use_half": consent_property("Read a mesh's own half, without its live Mirror modifier"),
    }
    if TYPE_CHECKING:
        follow: bool
        use_half: bool


class OPTHANDLES_OT_transfer(OnPair, Carrying, Operator):
    """Carry the source's shape keys, frames or rig to the target: as a face, by markers, or worn"""

    bl_idname = "opthandles.transfer"
    bl_label = "Transfer"

    result: argument(OptHandlesTransferSettings, "result")
    method: argument(OptHandlesTransferSettings, "method")

    @classmethod
    def require(cls, context: Context) -> Pair:
        pair = super().require(context)
        settings = context.scene.opthandles_transfer
        by_face = may_go_by_face(pair, settings.method, settings.result)
        if not (settings.method == "WORN" or pair.markers() or pair.is_in_place or by_face):
            raise InputError("Press Find Key Points first, or import markers")
        return pair

    def steps(self, job: Job) -> Steps:
        pair = self.require(job.context)
        choice, result = (
            self.key_choice(job.context),
            resolve_result(pair.characters[0], self.result),
        )
        options = Options(result, self.method, self.follow, self.use_half, choice)
        if result == "RIG":
            return _share_rig(job, pair, options)
        return carry_steps(job, pair, options, [] if self.method == "WORN" else pair.markers())


@dataclass(frozen=True)
class Options:
    """The arguments of the transfer's operators, as plain values."""

    result: str
    method: str
    follow: bool
    use_half: bool
    choice: KeyChoice


def carry_steps(job: Job, pair: Pair, options: Options, markers: list[Marker]) -> Steps:
    """Transfer shape keys or frames."""
    context, result, used = job.context, options.result, _used(markers)
    may_be_worn = options.method != "MARKERS" and pair.is_in_place
    names = check_room(context, pair, options, may_be_worn)
    if may_be_worn and result == "SHAPE_KEYS" and not used:
        with object_mode(context), bones_at_rest(context, [pair.source, pair.target]):
            pair = replace(pair, as_examples=unfitted_settings(*pair.characters))
    source = pair.characters[0]
    # A setting that both sides have stays on, since it is what makes them fit.
    replaced = set(names) - source.settings if options.choice.clash == "REPLACE" else set()
    sides = yield from send_pair(job, pair, result, names, replaced)
    steps, taken = key_steps(source), setting_notes(source)
    by_state = [
        sides.matching({n: m for n, m in enumerate(markers) if m.state == state}).markers
        for state in ("CONFIRMED", "PROPOSED")
    ]
    search = _face_search(sides, names) if may_go_by_face(pair, options.method, result) else None
    found = yield from job.solve(
        tasks.transfer_shapes(sides.matching(used), options.method, by_state, search)
    )
    target, offsets = sides.target.rest, sides.target.offsets(found.shapes)
    by_markers = len(found.by_face) + len(found.unmatched) < len(names)
    with job.commit():
        doubts = _doubts(markers) if by_markers else []
        worn, notes = (None, doubts) if found.gaps is None else _worn(target, found.gaps)
        if check_room(context, pair, options, bool(worn)) != names:
            raise InputError(
                f"A shape key of '{pair.source.name}' was renamed during the solve: press the "
                "button again"
            )
        if worn and not any(offsets[:, p.rows].any() for p in target.pieces if p.mesh in worn):
            raise InputError(
                f"No example of '{pair.source.name}' reaches {quoted(worn)}: move it onto the body"
            )
        notes += found.notes + check_arrival(found, names)
        if not offsets.any():
            raise InputError(
                f"No example deforms '{pair.source.name}', so there is nothing to transfer: choose "
                "a Result that it has, and check the frame range"
            )
        if worn:
            notes += mirror_notes(pair.source, worn)
            keep_seams_shut(target, offsets)
        if result == "FRAMES":
            write_frames(target, scene_frames(context), offsets)
            what, meshes = f"{len(names)} frames", [pair.target]
        else:
            by_name = {n: offsets[k] for k, n in enumerate(names) if k not in found.unmatched}
            with kept_in_place(context, source, pair.characters[1], bool(worn)) as made:
                made.extend(write_keys(source, target, by_name, steps, options.choice, worn))
                twins = {m.data.shape_keys: m if worn else pair.target for m in target.meshes}
                notes += animate_keys(context, source, made, twins, bool(worn) and options.follow)
            what = f"{len({original.name for original, _ in made})} shape keys"
            keyed = {key.id_data for _, key in made}
            meshes = [m for m in target.meshes if m.data.shape_keys in keyed] or [pair.target]
    for flaw, shapes in found.flaws.items():
        if flawed := listed([names[index] for index in shapes], most=12):
            notes.append(
                Note(
                    "doubtful_keys",
                    f"Check the keys that {flaw}: {flawed}. Correct the markers near the spot, or "
                    "sculpt the key",
                )
            )
    ways = ["from face to face"] * bool(found.by_face) + [f"with {len(used)} markers"] * by_markers
    how = f"worn by '{pair.source.name}'" if worn else " and ".join(ways)
    return Outcome(f"Transferred {what} to {quoted(meshes)}, {how}", notes + taken)


def may_go_by_face(pair: Pair, method: str, result: str) -> bool:
    """Return whether a transfer looks for two faces. A confirmed marker rules that out."""
    return (
        method == "AUTO"
        and resolve_result(pair.characters[0], result) == "SHAPE_KEYS"
        and all(marker.state != "CONFIRMED" for marker in pair.markers())
    )


def _face_search(sides: Sides, names: list[str]) -> FaceSearch | None:
    """Return what the search needs, or None in a pip package that has no template head."""
    try:
        template = load_template()
    except InputError:
        return None
    counts = [len(piece.local_rest) for piece in sides.target.rest.pieces]
    evidence = read_evidence(sides.source.rest), read_evidence(sides.target.rest)
    return FaceSearch(template, np.repeat(np.arange(len(counts)), counts), names, evidence)


def _share_rig(job: Job, pair: Pair, options: Options) -> Steps:
    if not (markers := pair.markers()):
        raise InputError("Press Find Key Points first, or import markers")
    check_room(job.context, pair, options, may_be_worn=False)
    sides, used = (yield from send_pair(job, pair, "RIG")), _used(markers)
    states = [marker.state for marker in markers]
    guessed = "PROPOSED" in states and states.count("CONFIRMED") < ENOUGH_SURE
    found = yield from job.solve(tasks.map_surfaces(sides.matching(used), guessed))
    with job.commit():
        check_room(job.context, pair, options, may_be_worn=False)
        to_local = np.linalg.inv(sides.target.to_solver[:3, :3])
        linear = to_local @ found.linear @ sides.source.to_solver[:3, :3]
        weights = found.carry(source_weights(sides.source.rest))
        notes = share_rig(job.context, pair.source, sides.target.rest, weights, linear)
    summary = f"Transferred the rig to '{pair.target.name}', with {len(used)} markers"
    return Outcome(summary, notes + _doubts(markers))


def check_room(context: Context, pair: Pair, options: Options, may_be_worn: bool) -> list[str]:
    """Refuse a result that the target cannot take. Returns the names of the keys to write."""
    if not options.use_half:
        check_mirrors(pair, options.result, may_be_worn or options.method == "WORN")
    if options.result == "RIG":
        check_rig_target(pair, options.choice.clash == "REPLACE")
        return []
    frames = scene_frames(context) if options.result == "FRAMES" else None
    return check_keys(pair, frames, options.choice, options.follow and options.method == "WORN")


def _used(markers: list[Marker]) -> dict[int, Marker]:
    """Return the markers that guide the transfer, by their numbers."""
    placed = {n: marker for n, marker in enumerate(markers, 1) if marker.state != "SKIPPED"}
    sure = {n: marker for n, marker in placed.items() if status(marker) != "doubtful"}
    return sure if len(sure) >= ENOUGH_SURE else placed


def _doubts(markers: list[Marker]) -> list[Note]:
    doubtful = ", ".join(str(n) for n, m in enumerate(markers, 1) if status(m) == "doubtful")
    notes = stray_notes(markers)
    if doubtful:
        notes.append(
            Note(
                "doubtful_markers",
                f"Check the doubtful markers: {doubtful}. Confirm, move or skip each with Place "
                "Markers",
            )
        )
    return notes


def _worn(target: RestShape, gaps: Floats) -> tuple[list[Object], list[Note]]:
    """Return the meshes near the skin, by their vertices' gaps (T,), and a note on the others."""
    worn = [piece.mesh for piece in target.pieces if gaps[piece.rows].min() <= OUT_OF_REACH]
    far = quoted([mesh for mesh in target.meshes if mesh not in worn])
    return worn, [
        Note(
            "not_worn",
            f"Skipped what does not lie on the body: {far}. Move it into place, or use markers",
        )
    ] if far else []
