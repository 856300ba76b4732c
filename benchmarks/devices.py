"""What more cores give the buttons' solves, and how much of them a GPU would get."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from opthandles.solver.threads import each
from opthandles.solver.trials.jobs import JOBS, Trial, wake

from .measure import Rows, on_cores, timed

_VERTICES = 25_000  # about as many as `ict` has
_VERTICES_OF_LONG_JOBS = 100_000  # Each then takes over 5 s on one core.


def _trials(vertices: int) -> Iterator[tuple[str, Trial]]:
    return ((job.name, job.trial(vertices)) for job in JOBS)


def two_cores() -> Rows:
    """Time long solves on one core and two. The last row shows what the machine itself allows."""
    matrix = np.random.default_rng(0).random((1000, 1000))

    def products() -> None:
        each(lambda _: (matrix @ matrix).sum(), range(32))

    def seconds_on(cores: int, solve: Callable[[], object]) -> float:
        with on_cores(cores):
            return timed(solve)[1]

    rows = []
    solves = [(name, partial(trial.run, "cpu")) for name, trial in _trials(_VERTICES_OF_LONG_JOBS)]
    for name, solve in [*solves, ("independent matrix products", products)]:
        one, two = (seconds_on(cores, solve) for cores in (1, 2))
        rows.append(
            {"solve": name, "one core (s)": one, "two (s)": two, "times as fast": one / two}
        )
    return rows


def share_on_the_device() -> Rows:
    """With torch on one core of the CPU: the time inside torch's calls, over the whole solve's."""
    import torch

    from opthandles.solver.trials.stopwatch import Stopwatch

    rows, threads = [], torch.get_num_threads()
    torch.set_num_threads(1)
    with on_cores(1):
        wake("torch")
        for name, trial in _trials(_VERTICES):
            with Stopwatch() as watch:
                whole = trial.run("torch").seconds
            tally = watch.stages[""]
            share = {"seconds": whole, "in torch (%)": 100 * tally.seconds / whole}
            rows.append({"solve": name, **share, "calls": tally.calls, "waits": tally.waits})
    torch.set_num_threads(threads)
    return rows
