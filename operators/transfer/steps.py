"""The parts that a transfer's long jobs share: reading both meshes, and waiting for the solver."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from bpy.types import Context

from ...scene.arrays import Geometry
from ...scene.state import evaluable, object_mode
from ...scene.transfer.pair import Pair
from ...scene.transfer.reading import Side, open_examples, read_side
from ...scene.transfer.table import Marker
from ...solver.process import SolverJob, tasks
from ...solver.transfer.result import MOST_KEY_POINTS, Matching
from ...solver.typedefs import Indices
from ..lifetime import Progress
from ..solve_steps import Watch

_READING_SHARE = 0.1  # of the progress bar


@dataclass(frozen=True)
class Sides:
    """Both meshes as they were read."""

    source: Side
    target: Side
    watch: Watch

    def matching(self, markers: dict[int, Marker]) -> Matching:
        geometry, pairs = self.target.geometry, self.pairs(list(markers.values()))
        return Matching(geometry.positions, geometry.triangles, pairs, list(markers))

    def pairs(self, markers: Sequence[Marker]) -> Indices:
        """Markers as the solver takes them, (K, 2)."""
        pairs = np.array([(m.source_vertex, m.target_vertex) for m in markers], dtype=np.int64)
        pairs = pairs.reshape(-1, 2)
        return np.column_stack([self.source.to_read(pairs[:, 0]), pairs[:, 1]])


def send(
    context: Context, job: SolverJob, pair: Pair, result: str | None, frames: range = range(0)
) -> Generator[Progress, None, Sides]:
    """Give the job the source, with the examples that a result is made from, or with none."""
    with object_mode(context):
        with evaluable(context, pair.meshes):
            source, target = map(read_side, pair.meshes)
        if result is None:
            _begin(job, source, 0)
        else:
            with open_examples(context, pair.source, result, frames) as reading:
                rest = reading.rest
                source = read_side(
                    pair.source, Geometry(rest.positions, rest.triangles, rest.loose_edges)
                )
                _begin(job, source, reading.count)
                for done, example in enumerate(reading.examples, 1):
                    job.add_example(example.name, source.placed(example.positions))
                    yield Progress(_READING_SHARE * done / reading.count, "Reading examples")
        return Sides(source, target, Watch(list(pair.meshes)))


def run(job: SolverJob, task: tasks.Task[Any]) -> Generator[Progress, None, Any]:
    """The result of a function in `solver.transfer`."""
    job.start(task)
    while not job.poll():
        fraction, stage = job.progress
        yield Progress(_READING_SHARE + (1 - _READING_SHARE) * fraction, stage, is_waiting=True)
    return job.result()


def _begin(job: SolverJob, source: Side, example_count: int) -> None:
    geometry = source.geometry
    job.begin(
        geometry.positions,
        geometry.triangles,
        example_count=example_count,
        handle_count=MOST_KEY_POINTS,
    )
