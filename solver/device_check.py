"""Test Device: a small problem, solved on the GPU and on the CPU."""

import importlib.util
import sys

import igl
import numpy as np

from .backend import choose_backend
from .errors import SolverError
from .handles.optimize import HandleSolver
from .handles.problem import Effort
from .results import DeviceReport

_AGREEMENT = 0.01


def check_device(device: str = "gpu") -> DeviceReport:
    """Whether `device` works and agrees with NumPy; if not, what is missing."""
    if importlib.util.find_spec("torch") is None:
        command = f'"{sys.executable}" -m pip install torch'
        return DeviceReport(usable=False, message=f"torch is missing; install with: {command}")
    try:
        choose_backend(device)
    except SolverError as error:
        advice = (
            ""
            if sys.platform == "darwin"
            else f'; install a build for your GPU with: "{sys.executable}" -m pip install '
            "--force-reinstall torch, and the options that PyTorch's site gives for it"
        )
        return DeviceReport(usable=False, message=f"{error}{advice}")

    rest, faces = igl.upsample(*igl.icosahedron(), 3)
    rng = np.random.default_rng(0)
    examples = rest + 0.1 * np.sin(rest @ rng.normal(size=(80, 3, 3)))
    effort = Effort(voxel_nodes=2000, restarts=4)
    on_device, on_cpu = (
        HandleSolver(rest, faces, examples, effort=effort).solve(8, device=name)
        for name in (device, "cpu")
    )
    if on_device.notes:
        return DeviceReport(usable=False, message=on_device.notes[0])
    difference = abs(on_device.error / on_cpu.error - 1)
    if not difference <= _AGREEMENT:
        message = f"{on_device.device} disagrees with the CPU by {difference:.1%} of the fit error"
        return DeviceReport(usable=False, message=message)
    return DeviceReport(usable=True, message=f"{on_device.device} works and agrees with the CPU")
