# mypy: disable-error-code="valid-type"
"""Transfer: carry shape keys, frames or the rig to the target."""

from typing import Any

import numpy as np
from bpy.types import Context, Operator

from ...scene.arrays import transformed
from ...scene.sources.shape_keys import shape_keys
from ...scene.transfer.keys import check_keys, frame_names, write_frames, write_keys
from ...scene.transfer.pair import Pair
from ...scene.transfer.reading import resolve_result
from ...scene.transfer.rig import check_rig_target, share_rig, source_weights
from ...scene.transfer.table import Marker, status
from ...solver.errors import InputError
from ...solver.process import SolverJob, tasks
from ..lifetime import Outcome, Steps
from ..long_job import LongJobOperator
from ..undo import undoable_object_mode
from .options import PairOperator, chosen_pair, replace_property, result_property, scene_frames
from .steps import Sides, run, send

_ENOUGH_SURE = 6  # With this many other markers, the doubtful ones are better left out.


class OPTHANDLES_OT_transfer(PairOperator, LongJobOperator, Operator):
    """Carry the source's shape keys, frames or rig to the target, guided by the markers"""

    bl_idname = "opthandles.transfer"
    bl_label = "Transfer"
    bl_options = {"UNDO"}
    needs_markers = True

    result: result_property({"SKIP_SAVE"})
    replace: replace_property({"SKIP_SAVE"})

    def steps(self, context: Context) -> Steps:
        pair, frames = chosen_pair(context), scene_frames(context)
        result = resolve_result(pair.source, self.option(context, "result"))
        replace, markers = self.option(context, "replace"), pair.markers()
        names = _check_room(pair, result, frames, replace)
        used = _used(markers)
        with SolverJob() as job:
            sides = yield from send(context, job, pair, result, frames)
            found = yield from run(
                job,
                (tasks.map_surfaces if result == "RIG" else tasks.transfer_shapes)(
                    sides.matching(used)
                ),
            )
        with undoable_object_mode(context, self.bl_label):
            sides.watch.check(context)
            if _check_room(pair, result, frames, replace) != names:
                raise InputError(
                    f"A shape key of '{pair.source.name}' was renamed during the solve"
                )
            made = _write(context, pair, sides, result, frames, found)
        doubtful = [str(n) for n, marker in enumerate(markers, 1) if status(marker) == "doubtful"]
        return Outcome(
            f"Transferred {made} to '{pair.target.name}', with {len(used)} markers",
            [f"Check the doubtful markers: {', '.join(doubtful)}"] if doubtful else [],
        )


def _used(markers: list[Marker]) -> dict[int, Marker]:
    """The markers that guide the transfer, by their numbers."""
    placed = {n: marker for n, marker in enumerate(markers, 1) if marker.state != "SKIPPED"}
    sure = {n: marker for n, marker in placed.items() if status(marker) != "doubtful"}
    return sure if len(sure) >= _ENOUGH_SURE else placed


def _check_room(pair: Pair, result: str, frames: range, replace: bool) -> list[str]:
    """Refuse a result that the target cannot take. Returns the names of the keys to write."""
    if result == "RIG":
        check_rig_target(pair, replace)
        return []
    keys = shape_keys(pair.source)
    names = frame_names(frames) if result == "FRAMES" else [key.name for key in keys]
    is_absolute = result == "SHAPE_KEYS" and keys and not keys[0].id_data.use_relative
    check_keys(pair.target, names, not is_absolute, replace)
    return names


def _write(
    context: Context, pair: Pair, sides: Sides, result: str, frames: range, found: Any
) -> str:
    to_local = np.linalg.inv(sides.target.to_solver)
    if result == "RIG":
        to_target = to_local[:3, :3] @ found.linear @ sides.source.to_solver[:3, :3]
        share_rig(context, pair, found.carry(source_weights(pair.source)), to_target)
        return "the rig"
    found -= sides.target.geometry.positions
    if not found.any():
        raise InputError(
            f"No example deforms '{pair.source.name}', so there is nothing to transfer"
        )
    for offsets in found:
        offsets[:] = transformed(to_local, offsets)
    if result == "FRAMES":
        write_frames(pair.target, frames, found)
        return f"{len(frames)} frames"
    write_keys(pair, found)
    return f"{len(found)} shape keys"
