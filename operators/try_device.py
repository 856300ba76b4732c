"""Test Device."""

from typing import ClassVar

from bpy.types import Context, Operator

from ..solver.process import SolverJob
from ..solver.results import DeviceReport
from .lifetime import Outcome, Progress, Steps
from .long_job import LongJobOperator
from .options import preferred_device


class OPTHANDLES_OT_test_device(LongJobOperator, Operator):
    """Solve a small problem on the GPU and compare it with the CPU, or say what is missing"""

    bl_idname = "opthandles.test_device"
    bl_label = "Test Device"

    @classmethod
    def poll(cls, _context: Context) -> bool:
        return cls.is_free()

    def steps(self, context: Context) -> Steps:
        LastTest.report = None
        with SolverJob(python=preferred_device(context)[1]) as job:
            job.test_device()
            while not job.poll():
                yield Progress(*job.progress, is_waiting=True)
            report = LastTest.report = job.device_report()
        return Outcome(report.message) if report.usable else Outcome(warnings=[report.message])


class LastTest:
    """Shown in the preferences until Blender closes. Not saved, since the machine may change."""

    report: ClassVar[DeviceReport | None] = None
