# mypy: disable-error-code="valid-type"
"""Find Key Points, and Update Proposals."""

from collections import Counter

import numpy as np
from bpy.types import Context, Operator

from ...scene.transfer.pair import Pair
from ...scene.transfer.reading import resolve_result
from ...scene.transfer.table import Marker, status
from ...solver.process import SolverJob, tasks
from ...solver.transfer.result import Proposal
from ..lifetime import Outcome, Steps
from ..long_job import LongJobOperator
from ..undo import undoable_object_mode
from .options import PairOperator, chosen_pair, count_property, result_property, scene_frames
from .steps import Sides, run, send


class OPTHANDLES_OT_find_key_points(PairOperator, LongJobOperator, Operator):
    """Find the source's points that matter, and propose each on the target. Keeps confirmed ones"""

    bl_idname = "opthandles.find_key_points"
    bl_label = "Find Key Points"
    bl_options = {"UNDO"}

    count: count_property({"SKIP_SAVE"})
    result: result_property({"SKIP_SAVE"})

    def steps(self, context: Context) -> Steps:
        pair = chosen_pair(context)
        result = resolve_result(pair.source, self.option(context, "result"))
        confirmed = [marker for marker in pair.markers() if marker.state == "CONFIRMED"]
        with SolverJob() as job:
            sides = yield from send(context, job, pair, result, scene_frames(context))
            proposal = yield from run(
                job,
                tasks.find_markers(
                    sides.matching(dict(enumerate(confirmed, 1))),
                    self.option(context, "count") or None,
                ),
            )
        with undoable_object_mode(context, self.bl_label):
            sides.watch.check(context)
            kept = [marker for marker in pair.markers() if marker.state == "CONFIRMED"]
            taken = {marker.source_vertex for marker in kept}
            found = [m for key, m in _proposed(sides, proposal).items() if key not in taken]
            pair.store(kept + found, _mirrors(sides, proposal))
            statuses = [status(marker) for marker in kept + found]
            pair.stored.active = statuses.index("doubtful") if "doubtful" in statuses else 0
        context.scene.opthandles_transfer.show_markers = True
        return Outcome(f"Found {len(proposal.markers)} key points: {tally(kept + found)}")


class OPTHANDLES_OT_propose_markers(PairOperator, LongJobOperator, Operator):
    """Propose the unconfirmed markers again, guided by the confirmed ones"""

    bl_idname = "opthandles.propose_markers"
    bl_label = "Update Proposals"
    bl_options = {"UNDO"}
    needs_markers = True

    def steps(self, context: Context) -> Steps:
        return propose_steps(context, chosen_pair(context))


def propose_steps(context: Context, pair: Pair) -> Steps:
    """Move the proposed markers. One that the user has settled meanwhile stays as it is."""
    markers = pair.markers()
    numbers = [n for n, marker in enumerate(markers, 1) if marker.state == "CONFIRMED"]
    with SolverJob() as job:
        sides = yield from send(context, job, pair, None)
        pairs = sides.pairs(markers)
        proposal = yield from run(
            job,
            tasks.propose_markers(
                sides.matching({n: markers[n - 1] for n in numbers}), pairs[:, 0]
            ),
        )
    with undoable_object_mode(context, "Update Proposals"):
        sides.watch.check(context)
        found = _proposed(sides, proposal)
        markers = [
            found.get(marker.source_vertex, marker) if marker.state == "PROPOSED" else marker
            for marker in pair.markers()
        ]
        pair.store(markers, _mirrors(sides, proposal))
    return Outcome(f"Updated the proposals: {tally(markers)}")


def tally(markers: list[Marker]) -> str:
    """How many markers are in each state, in words."""
    counts = Counter(map(status, markers))
    return ", ".join(f"{count} {state}" for state, count in sorted(counts.items()))


def _proposed(sides: Sides, proposal: Proposal) -> dict[int, Marker]:
    keys = sides.source.to_base(proposal.markers[:, 0]).tolist()
    return {
        key: Marker(key, int(vertex), "PROPOSED", float(doubt))
        for key, vertex, doubt in zip(keys, proposal.markers[:, 1], proposal.doubt, strict=True)
    }


def _mirrors(sides: Sides, proposal: Proposal) -> list[np.ndarray]:
    """Each mesh's reflection (4, 4) in its own space."""
    return [
        np.linalg.inv(side.to_solver) @ reflection @ side.to_solver
        for side, reflection in zip((sides.source, sides.target), proposal.mirrors, strict=True)
    ]
