"""Test Device."""

from typing import ClassVar

from bpy.types import Context, Operator

from ..solver.process import SolverJob, tasks, warm_children
from ..solver.results import DeviceReport
from .lifetime import Outcome, Progress, Steps
from .long_job import LongJobOperator
from .options import preferences, preferred_device


class OPTHANDLES_OT_test_device(LongJobOperator, Operator):
    """Time the GPU beside the CPU, so that Auto can take the faster, or say what is missing"""

    bl_idname = "opthandles.test_device"
    bl_label = "Test Device"

    @classmethod
    def poll(cls, _context: Context) -> bool:
        return cls.is_free()

    def steps(self, context: Context) -> Steps:
        LastTest.report = None
        warm_children.stop()  # A new process sees a torch just installed, and times its start.
        with SolverJob(python=preferred_device(context)[1]) as job:
            job.start(tasks.check_device())
            while not job.poll():
                yield Progress(*job.progress, is_waiting=True)
            report = LastTest.report = job.device_report()
        if not report.usable:
            warm_children.stop()  # On Windows, pip cannot replace a torch that is loaded.
        if preferred := preferences(context):
            preferred.timings = _timings_in(report)
            context.preferences.is_dirty = True
        return Outcome(report.message) if report.usable else Outcome(warnings=[report.message])


class LastTest:
    """Shown in the preferences until Blender closes."""

    report: ClassVar[DeviceReport | None] = None


def device_timings(context: Context) -> str:
    """What the last test measured, as JSON; empty if it found no GPU, or never ran."""
    preferred = preferences(context)
    return preferred.timings if preferred else _timings_in(LastTest.report)


def _timings_in(report: DeviceReport | None) -> str:
    return report.timings.to_json() if report and report.timings else ""
