# mypy: disable-error-code="valid-type"
"""The operators Find Key Points and Update Proposals."""

from collections import Counter
from dataclasses import replace

import numpy as np
from bpy.types import Operator

from ...scene.properties.settings import OptHandlesTransferSettings, argument
from ...scene.transfer.pair import Pair, chosen_pair
from ...scene.transfer.reading import resolve_result
from ...scene.transfer.table import Marker, is_stray, status
from ...solver.notes import Note
from ...solver.process import tasks
from ...solver.transfer.result import ALIKE, ALIKE_AS_PART, DOUBTFUL, MOST_BARE, Proposal
from ..job import Job, Outcome, Steps
from ..long_operation import LongOperation, consent_property
from .options import OnPair, Sides, send_pair
from .questions import Asking, check_mirrors


class OPTHANDLES_OT_find_key_points(OnPair, Asking, Operator):
    """Find the source's points that matter, and propose each on the target. Keeps confirmed ones"""

    bl_idname = "opthandles.find_key_points"
    bl_label = "Find Key Points"

    count: argument(OptHandlesTransferSettings, "count")
    result: argument(OptHandlesTransferSettings, "result")
    use_half: consent_property("Match a mesh's own half, without its live Mirror modifier")

    def steps(self, job: Job) -> Steps:
        pair, settings = self.require(job.context), job.context.scene.opthandles_transfer
        self.take_from(settings)
        confirmed = confirmed_markers(pair)
        result = resolve_result(pair.characters[0], self.result)
        if not self.use_half:
            check_mirrors(pair, result, pair.is_in_place)
        sides = yield from send_pair(job, pair, result)
        proposal = yield from job.solve(
            tasks.find_markers(sides.matching(confirmed), self.count or None)
        )
        with job.commit():
            kept = {marker.source_vertex: marker for marker in confirmed_markers(pair).values()}
            markers = list((kept | _proposed(sides, proposal) | kept).values())
            markers = _with_strays(markers, confirmed, proposal)
            pair.store(markers, _mirrors(sides, proposal))
            statuses = list(map(status, markers))
            pair.stored.active = statuses.index("doubtful") if "doubtful" in statuses else 0
        settings.show_markers = True
        summary = f"Found {len(proposal.markers)} key points: {tally(markers)}"
        return Outcome(summary, _notes(pair, proposal))


class OPTHANDLES_OT_propose_markers(OnPair, LongOperation, Operator):
    """Propose the unconfirmed markers again, guided by the confirmed ones"""

    bl_idname = "opthandles.propose_markers"
    bl_label = "Update Proposals"
    needs_markers = True

    def steps(self, job: Job) -> Steps:
        return propose_steps(job)


def propose_steps(job: Job) -> Steps:
    """Move the proposed markers. One that the user has settled meanwhile stays as it is."""
    pair = chosen_pair(job.context)
    numbered, confirmed = dict(enumerate(pair.markers(), 1)), confirmed_markers(pair)
    sides = yield from send_pair(job, pair, None)
    key_points = sides.matching(numbered).markers[:, 0]
    proposal = yield from job.solve(tasks.propose_markers(sides.matching(confirmed), key_points))
    with job.commit():
        found = _proposed(sides, proposal)
        markers = [
            found.get(marker.source_vertex, marker) if marker.state == "PROPOSED" else marker
            for marker in pair.markers()
        ]
        pair.store(_with_strays(markers, confirmed, proposal), _mirrors(sides, proposal))
    return Outcome(f"Updated the proposals: {tally(markers)}", _notes(pair, proposal))


def confirmed_markers(pair: Pair) -> dict[int, Marker]:
    """Return the confirmed markers by their numbers. Their doubt is zeroed, as it is no edit."""
    numbered = enumerate(pair.markers(), 1)
    return {n: replace(marker, doubt=0.0) for n, marker in numbered if marker.state == "CONFIRMED"}


def stray_notes(markers: list[Marker]) -> list[Note]:
    """Return a note that names the confirmed markers that disagree with the rest, if any do."""
    strays = ", ".join(str(n) for n, marker in enumerate(markers, 1) if is_stray(marker))
    note = (
        f"Check the confirmed markers that disagree with the rest: {strays}. Place each again, or "
        "confirm a neighbour too if it is right"
    )
    return [Note("stray_markers", note)] if strays else []


def tally(markers: list[Marker]) -> str:
    """Return a text that says how many markers are in each state."""
    counts = Counter(map(status, markers))
    return ", ".join(f"{count} {state}" for state, count in sorted(counts.items()))


def _notes(pair: Pair, proposal: Proposal) -> list[Note]:
    notes = stray_notes(pair.markers())
    if proposal.part:
        part, whole = pair.characters[:: 1 if proposal.part == "source" else -1]
        note = f"'{part.name}' was matched to a part of '{whole.name}'"
        notes.append(Note("part_matched", note, "INFO"))
    if proposal.likeness < (ALIKE_AS_PART if proposal.part else ALIKE):
        note = "The source had to be bent far to fit the target: check every marker"
        notes.append(Note("unlike_meshes", note))
    elif proposal.bare > MOST_BARE:
        note = "Much of one mesh has no counterpart on the other: check every marker"
        notes.append(Note("unlike_meshes", note))
    return notes


def _with_strays(
    markers: list[Marker], asked: dict[int, Marker], proposal: Proposal
) -> list[Marker]:
    """Return the markers, with new doubts on the confirmed ones that the proposal was given."""
    doubts = {m: 2 * DOUBTFUL * (row in proposal.strays) for row, m in enumerate(asked.values())}
    return [replace(m, doubt=doubts.get(replace(m, doubt=0.0), m.doubt)) for m in markers]


def _proposed(sides: Sides, proposal: Proposal) -> dict[int, Marker]:
    keys = sides.source.to_own(proposal.markers[:, 0]).tolist()
    return {
        key: Marker(key, int(vertex), "PROPOSED", float(doubt))
        for key, vertex, doubt in zip(keys, proposal.markers[:, 1], proposal.doubt, strict=True)
    }


def _mirrors(sides: Sides, proposal: Proposal) -> list[np.ndarray]:
    """Return the source's and the target's reflection (4, 4), each in its own space."""
    return [
        np.linalg.inv(side.to_solver) @ reflection @ side.to_solver
        for side, reflection in zip((sides.source, sides.target), proposal.mirrors, strict=True)
    ]
