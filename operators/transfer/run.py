# mypy: disable-error-code="valid-type"
"""Transfer: carry shape keys, frames or the rig to the target."""

from dataclasses import dataclass

import numpy as np
from bpy.types import Context, Object, Operator

from ...scene.examples.reading import RestShape
from ...scene.naming import listed
from ...scene.properties.settings import OptHandlesTransferSettings, as_arguments
from ...scene.transfer.keys import check_keys, write_frames, write_keys
from ...scene.transfer.pair import Pair
from ...scene.transfer.reading import resolve_result
from ...scene.transfer.rig import check_rig_target, share_rig, source_weights
from ...scene.transfer.table import Marker, status
from ...solver.errors import InputError
from ...solver.notes import Note
from ...solver.process import tasks
from ...solver.transfer.result import OUT_OF_REACH
from ...solver.typedefs import Floats
from ..job import Job, Outcome, Steps
from ..long_operation import LongOperation
from .options import OnPair, scene_frames, send_pair

_ENOUGH_SURE = 6  # With this many other markers, the doubtful ones are better left out.


class OPTHANDLES_OT_transfer(OnPair, LongOperation, Operator):
    """Carry the source's shape keys, frames or rig to the target: by the markers, or as worn"""

    bl_idname = "opthandles.transfer"
    bl_label = "Transfer"

    __annotations__ = as_arguments(
        OptHandlesTransferSettings, "result", "method", "follow", "replace"
    )

    @classmethod
    def require(cls, context: Context) -> Pair:
        pair = super().require(context)
        if not (pair.markers() or pair.is_in_place):
            raise InputError("Press Find Key Points first, or import markers")
        return pair

    def steps(self, job: Job) -> Steps:
        pair = self.require(job.context)
        self.take_from(job.context.scene.opthandles_transfer)
        result = resolve_result(pair.characters[0], self.result)
        if result == "RIG":
            return _share_rig(job, pair, self.replace)
        options = Options(result, self.method, self.follow, self.replace)
        return carry_steps(job, pair, options, pair.markers())


@dataclass(frozen=True)
class Options:
    """The operators' arguments."""

    result: str
    method: str
    follow: bool
    replace: bool


def carry_steps(job: Job, pair: Pair, options: Options, markers: list[Marker]) -> Steps:
    """Transfer shape keys or frames."""
    context, result, used = job.context, options.result, _used(markers)
    names = check_room(context, pair, result, options.replace)
    sides = yield from send_pair(job, pair, result)
    by_state = [
        sides.matching({n: m for n, m in enumerate(markers) if m.state == state}).markers
        for state in ("CONFIRMED", "PROPOSED")
    ]
    found = yield from job.solve(
        tasks.transfer_shapes(sides.matching(used), options.method, by_state)
    )
    target, offsets = sides.target.rest, sides.target.offsets(found.shapes)
    worn, notes = (None, _doubts(markers)) if found.gaps is None else _worn(target, found.gaps)
    with job.commit():
        if check_room(context, pair, result, options.replace) != names:
            raise InputError(f"A shape key of '{pair.source.name}' was renamed during the solve")
        if worn and not any(offsets[:, p.rows].any() for p in target.pieces if p.mesh in worn):
            raise InputError(f"No example of '{pair.source.name}' reaches {_quoted(worn)}")
        if not offsets.any():
            raise InputError(
                f"No example deforms '{pair.source.name}', so there is nothing to transfer"
            )
        if result == "FRAMES":
            write_frames(target, scene_frames(context), offsets)
            made, meshes = f"{len(names)} frames", [pair.target]
        else:
            follow, by_name = bool(worn) and options.follow, dict(zip(names, offsets, strict=True))
            keys, more = write_keys(context, pair.characters[0], target, by_name, worn, follow)
            blocks, notes = {key.id_data for key in keys}, notes + more
            made = f"{len({key.name for key in keys})} shape keys"
            meshes = [mesh for mesh in worn or () if mesh.data.shape_keys in blocks] or [
                pair.target
            ]
    how = f"worn by '{pair.source.name}'" if worn else f"with {len(used)} markers"
    return Outcome(f"Transferred {made} to {_quoted(meshes)}, {how}", notes)


def _share_rig(job: Job, pair: Pair, replace: bool) -> Steps:
    if not (markers := pair.markers()):
        raise InputError("Press Find Key Points first, or import markers")
    check_rig_target(pair, replace)
    sides, used = (yield from send_pair(job, pair, "RIG")), _used(markers)
    found = yield from job.solve(tasks.map_surfaces(sides.matching(used)))
    with job.commit():
        check_rig_target(pair, replace)
        to_local = np.linalg.inv(sides.target.to_solver[:3, :3])
        linear = to_local @ found.linear @ sides.source.to_solver[:3, :3]
        weights = found.carry(source_weights(sides.source.rest))
        notes = share_rig(job.context, pair.source, sides.target.rest, weights, linear)
    summary = f"Transferred the rig to '{pair.target.name}', with {len(used)} markers"
    return Outcome(summary, notes + _doubts(markers))


def check_room(context: Context, pair: Pair, result: str, replace: bool) -> list[str]:
    """Refuse a result that the target cannot take. Returns the names of the keys to write."""
    if result == "RIG":
        check_rig_target(pair, replace)
        return []
    return check_keys(pair, scene_frames(context) if result == "FRAMES" else None, replace)


def _used(markers: list[Marker]) -> dict[int, Marker]:
    """The markers that guide the transfer, by their numbers."""
    placed = {n: marker for n, marker in enumerate(markers, 1) if marker.state != "SKIPPED"}
    sure = {n: marker for n, marker in placed.items() if status(marker) != "doubtful"}
    return sure if len(sure) >= _ENOUGH_SURE else placed


def _doubts(markers: list[Marker]) -> list[Note]:
    doubtful = ", ".join(str(n) for n, m in enumerate(markers, 1) if status(m) == "doubtful")
    return [Note("doubtful_markers", f"Check the doubtful markers: {doubtful}")] if doubtful else []


def _worn(target: RestShape, gaps: Floats) -> tuple[list[Object], list[Note]]:
    """The meshes that are near the skin, by their vertices' gaps (T,), and a note on the others."""
    worn = [piece.mesh for piece in target.pieces if gaps[piece.rows].min() <= OUT_OF_REACH]
    far = _quoted([mesh for mesh in target.meshes if mesh not in worn])
    return worn, [Note("not_worn", f"Skipped what does not lie on the body: {far}")] if far else []


def _quoted(meshes: list[Object]) -> str:
    return listed([f"'{mesh.name}'" for mesh in meshes])
