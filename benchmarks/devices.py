"""What more cores give, and what a GPU would."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from opthandles.solver import Direction, SolverError, fit_bones, optimize_handles
from opthandles.solver.devices import choose_backend
from opthandles.solver.threads import each

from .data import load_set, paper_sized_body
from .measure import Rows, on_cores, timed

_REPEATS = 5


def _solves() -> Iterator[tuple[str, Callable[..., Any]]]:
    """With 32 handles or bones: the paper's workload, and the face as the button solves it."""
    body, face = paper_sized_body().arrays, load_set("ict").arrays
    button = Direction(symmetry="auto", visible=True, hold_unmoved=True, even_examples=True)
    yield "handles, body with 1,000 examples", partial(optimize_handles, *body, 32)
    yield "handles, ict", partial(optimize_handles, *face, 32, direction=button)
    yield "bones, ict", partial(fit_bones, *face, 32, direction=button)


def two_cores() -> Rows:
    """Medians, taking turns. The last row shows what the machine itself allows just now."""
    matrix = np.random.default_rng(0).random((1000, 1000))

    def products(device: str) -> None:
        each(lambda _: (matrix @ matrix).sum(), range(64))

    def seconds_on(cores: int, solve: Callable[..., Any]) -> float:
        with on_cores(cores):
            return timed(solve, device="cpu")[1]

    rows = []
    for name, solve in [*_solves(), ("independent matrix products", products)]:
        seconds = [[seconds_on(cores, solve) for cores in (1, 2)] for _ in range(_REPEATS)]
        one, two = np.median(seconds, axis=0)
        rows.append(
            {"solve": name, "one core (s)": one, "two (s)": two, "times as fast": one / two}
        )
    return rows


def share_on_the_device() -> Rows:
    """With torch on the CPU: the time inside torch's calls, over that of the whole solve."""
    import torch

    class Stopwatch(torch.overrides.TorchFunctionMode):
        seconds = 0.0

        def __torch_function__(
            self, function: Any, _types: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            start = time.perf_counter()
            result = function(*args, **(kwargs or {}))
            self.seconds += time.perf_counter() - start
            return result

    rows = []
    for name, solve in _solves():
        samples = []
        for _ in range(3):
            with Stopwatch() as watch:
                whole = timed(solve, device="torch")[1]
            samples.append((whole, 100 * watch.seconds / whole))
        whole, share = np.median(samples, axis=0)
        rows.append({"solve": name, "seconds": whole, "in torch (%)": share})
    return rows


def gpu() -> Rows:
    """The same solves on the GPU beside the CPU."""
    try:
        choose_backend("gpu")
    except SolverError as error:
        return [{"GPU": f"not measured: {error}"}]
    rows = []
    for name, solve in _solves():
        solve(device="gpu")  # Starting the device is paid once.
        (_, cpu), (fit, on_gpu) = (timed(solve, device=device) for device in ("cpu", "gpu"))
        rows.append(
            {"solve": name, "device": fit.device, "CPU (s)": cpu, "times as fast": cpu / on_gpu}
        )
    return rows
