"""Test Device: the buttons' own solves, run and timed on the GPU and on the CPU."""

import sys
import time
from collections.abc import Sequence
from itertools import product

from .devices import Measured, choose_backend
from .errors import SolverError
from .process.advice import torch_advice
from .results import DeviceReport
from .threads import thread_count
from .timings import DeviceTimings
from .trials.jobs import AGREEMENT, jobs_for, wake
from .typedefs import Progress


def check_device(
    device: str = "gpu",
    sizes: Sequence[int] = (2000, 12_000),
    progress: Progress = lambda fraction, stage: None,
) -> DeviceReport:
    """Test whether `device` agrees with NumPy, and time it on meshes of about `sizes` vertices.

    The report says what is missing if the device cannot be used. From then on, "auto" takes the
    device for the jobs where it is faster.
    """
    Measured.timings = None
    progress(0.0, "Starting the device")
    began = time.perf_counter()
    try:
        backend = choose_backend(device)
    except SolverError as error:
        return DeviceReport(usable=False, message=f"{error}. {torch_advice(sys.executable)}")
    trials, largest = list(product(sorted(sizes), jobs_for(backend))), {}
    try:
        wake(device)
        timings = DeviceTimings(device, thread_count(), time.perf_counter() - began, {})
        for done, (size, job) in enumerate(trials):
            progress(0.1 + 0.9 * done / len(trials), f"Timing {job.name}")
            trial = job.trial(size)
            cpu, ours = trial.run("cpu"), trial.run(device)
            if not (difference := cpu.difference(ours)) <= AGREEMENT:
                message = (
                    f"{backend.name} disagrees with the CPU by {difference:.1%} of the fit error: "
                    "set the device to CPU, and update torch and the driver"
                )
                return DeviceReport(usable=False, message=message)
            samples = timings.samples.setdefault(trial.workload.kind, [])
            samples.append([trial.workload.size, cpu.seconds, ours.seconds])
            largest[job.name] = f"{job.name} {ours.seconds:.1f} ({cpu.seconds:.1f})"
    except SolverError as error:
        return DeviceReport(usable=False, message=str(error))

    Measured.timings = timings
    message = (
        f"{backend.name} agrees with the CPU. Its seconds on {max(sizes):,} vertices, against the "
        f"CPU's: {', '.join(largest.values())}. It starts in {timings.start_seconds:.1f} s. Auto "
        "takes it where it is faster"
    )
    return DeviceReport(usable=True, message=message, timings=timings)
