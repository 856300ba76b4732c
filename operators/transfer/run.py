# mypy: disable-error-code="valid-type"
"""Transfer: carry shape keys, frames or the rig to the target."""

from typing import Any

import numpy as np
from bpy.types import Context, Operator

from ...scene.arrays import transformed
from ...scene.properties.settings import OptHandlesTransferSettings, argument
from ...scene.transfer.keys import check_keys, write_frames, write_keys
from ...scene.transfer.pair import Pair
from ...scene.transfer.reading import resolve_result
from ...scene.transfer.rig import check_rig_target, share_rig, source_weights
from ...scene.transfer.table import Marker, status
from ...solver.errors import InputError
from ...solver.notes import Note
from ...solver.process import tasks
from ..job import Job, Outcome, Steps
from ..long_operation import LongOperation
from .options import OnPair, scene_frames, send_pair

_ENOUGH_SURE = 6  # With this many other markers, the doubtful ones are better left out.


class OPTHANDLES_OT_transfer(OnPair, LongOperation, Operator):
    """Carry the source's shape keys, frames or rig to the target, guided by the markers"""

    bl_idname = "opthandles.transfer"
    bl_label = "Transfer"
    needs_markers = True

    result: argument(OptHandlesTransferSettings, "result")
    replace: argument(OptHandlesTransferSettings, "replace")

    def steps(self, job: Job) -> Steps:
        context, pair = job.context, self.require(job.context)
        self.take_from(context.scene.opthandles_transfer)
        result, markers = resolve_result(pair.characters[0], self.result), pair.markers()
        names, used = check_room(context, pair, result, self.replace), _used(markers)
        sides = yield from send_pair(job, pair, result)
        task = tasks.map_surfaces if result == "RIG" else tasks.transfer_shapes
        found: Any = yield from job.solve(task(sides.matching(used)))
        target, to_local, notes = sides.target.rest, np.linalg.inv(sides.target.to_solver), []
        with job.commit():
            if check_room(context, pair, result, self.replace) != names:
                raise InputError(
                    f"A shape key of '{pair.source.name}' was renamed during the solve"
                )
            if result == "RIG":
                linear = to_local[:3, :3] @ found.linear @ sides.source.to_solver[:3, :3]
                weights = found.carry(source_weights(sides.source.rest))
                notes = share_rig(context, pair.source, target, weights, linear)
            else:
                found -= sides.target.placed(target.positions)
                if not found.any():
                    raise InputError(
                        f"No example deforms '{pair.source.name}', so there is nothing to transfer"
                    )
                for offsets in found:
                    offsets[:] = transformed(to_local, offsets)
                if result == "FRAMES":
                    write_frames(target, scene_frames(context), found)
                else:
                    notes = write_keys(context, pair.characters[0], target, found)
        if doubtful := [
            str(n) for n, marker in enumerate(markers, 1) if status(marker) == "doubtful"
        ]:
            notes.append(
                Note("doubtful_markers", f"Check the doubtful markers: {', '.join(doubtful)}")
            )
        made = "the rig" if result == "RIG" else f"{len(names)} {result.lower().replace('_', ' ')}"
        return Outcome(
            f"Transferred {made} to '{pair.target.name}', with {len(used)} markers", notes
        )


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
