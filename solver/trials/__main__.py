"""Time each button's solve on the CPU and on a GPU, check that they agree, and show the stages.

The exit code is 1 if a solve fails on the device or disagrees, or if none ran, and 2 if there is
no such device.
"""

import argparse
import platform
import sys
import time
from collections.abc import Sequence
from itertools import product

import numpy as np

from ..devices import choose_backend
from ..errors import OptHandlesError, SolverError
from ..process.advice import torch_advice
from ..threads import thread_count
from .jobs import AGREEMENT, JOBS, Run, Trial, jobs_for, wake

_SIZES = (3000, 30_000)
_SECONDS = 300.0
_FEWEST_VERTICES = 300
_WORTH_A_ROW = 0.03  # of a solve's time
_WITHOUT_A_GPU = "To try this command without a GPU, add --device torch"
_SOLVES = "{:<14} {:>8} {:>8} {:>10} {:>8} {:>10} {:>12}  {}"
_STAGES = "{:<14} {:<28} {:>7} {:>10} {:>12} {:>8} {:>7}"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    parser = argparse.ArgumentParser(
        prog=f"python -m {__package__}",
        description=__doc__,
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("--device", default="gpu", help="gpu, cuda:N, or torch for torch on the CPU")
    add("--sizes", type=int, nargs="+", default=_SIZES, help="the characters' numbers of vertices")
    add("--seconds", type=float, default=_SECONDS, help="skip solves that would end after this")
    asked = parser.parse_args(arguments)
    if min(asked.sizes) < _FEWEST_VERTICES:
        parser.error(f"each size must be at least {_FEWEST_VERTICES}")
    began = time.perf_counter()
    try:
        backend = choose_backend(asked.device)
    except SolverError as error:
        parser.exit(2, f"{error}. {torch_advice(sys.executable)}\n{_WITHOUT_A_GPU}\n")
    except (OptHandlesError, RuntimeError, AssertionError) as error:  # torch's, for a wrong cuda:N
        parser.error(str(error))
    if not backend.batched:
        parser.error("the CPU needs another device to be compared with")

    import torch

    print(f"{backend.name} {torch.__version__}, beside NumPy {np.__version__}", end=" ")
    print(f"on {thread_count()} threads of {platform.machine()}", flush=True)
    try:
        wake(asked.device)
    except OptHandlesError as error:
        print(f"FAILED: {error}")
        return 1
    print(f"The device starts in {time.perf_counter() - began:.1f} s")
    for job in JOBS:
        if job not in jobs_for(backend):
            print(f"{job.name} stays on the CPU: the device has no float64")

    print("Errors are in % of the diagonal; that of correctives is the share that is left")
    heads = "solve", "vertices", "CPU (s)", "device (s)", "speed-up", "CPU error", "device error"
    print("\n" + _SOLVES.format(*heads, "results"))
    stages, costs, failures = dict[str, list[str]](), dict[str, tuple[int, float]](), 0
    for size, job in product(sorted(asked.sizes), jobs_for(backend)):
        start, (before, cost) = time.perf_counter(), costs.get(job.name, (size, 0.0))
        # Much of a small solve's time is fixed, so it grows more slowly than its size.
        if start + cost * np.sqrt(size / before) > began + asked.seconds:
            print(f"{job.name:<14} {size:>8,} skipped for lack of time: raise --seconds")
            continue
        trial = job.trial(size)
        row = job.name, f"{trial.workload.vertices:,}"
        try:
            cpu, device, stages[job.name] = _measure(job.name, trial, asked.device)
        except OptHandlesError as error:
            print("{:<14} {:>8} FAILED: {}".format(*row, error), flush=True)
            failures += 1
            continue
        agrees = cpu.difference(device) <= AGREEMENT
        times = (
            f"{each:.2f}" for each in (cpu.seconds, device.seconds, cpu.seconds / device.seconds)
        )
        errors = (f"{run.error:.4g}" for run in (cpu, device))
        print(_SOLVES.format(*row, *times, *errors, "agree" if agrees else "DISAGREE"), flush=True)
        failures += not agrees
        costs[job.name] = size, time.perf_counter() - start

    if not stages:
        print("\nNo solve ran to its end")
        return 1
    print("\nWhere the time goes, at the largest size that ran. A wait reads from the device.")
    print("The last three columns are from another run, which their counting slowed down.\n")
    print(
        _STAGES.format("solve", "stage", "CPU (s)", "device (s)", "in torch (s)", "calls", "waits")
    )
    print(*(line for lines in stages.values() for line in lines), sep="\n")
    print(f"\n{failures} failed or disagreed, in {time.perf_counter() - began:.0f} s")
    return int(failures > 0)


def _measure(name: str, trial: Trial, device: str) -> tuple[Run, Run, list[str]]:
    """Return a trial's runs on the CPU and on the device, and a line for each long stage."""
    from .stopwatch import Stopwatch

    # The watched run comes first, so the timed one finds the device's kernels loaded.
    with Stopwatch() as watch:
        trial.run(device, watch.enter_stage)
    ours, cpu = trial.run(device), trial.run("cpu")
    lines = []
    for stage in cpu.stages | ours.stages:
        seconds, tally = [run.stages.get(stage, 0.0) for run in (cpu, ours)], watch.stages[stage]
        if max(seconds[0] / cpu.seconds, seconds[1] / ours.seconds) >= _WORTH_A_ROW:
            times = (f"{each:.2f}" for each in (*seconds, tally.seconds))
            lines.append(
                _STAGES.format(name, stage, *times, f"{tally.calls:,}", f"{tally.waits:,}")
            )
    return cpu, ours, lines


if __name__ == "__main__":
    sys.exit(main())
