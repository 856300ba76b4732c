"""Where the dense work runs: NumPy, or torch on a device, behind the array API."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from typing import Any, TypeVar

import array_api_compat.numpy
import numpy as np
from threadpoolctl import threadpool_limits

from .errors import InputError, OptHandlesError, SolverError
from .typedefs import DeviceArray

Result = TypeVar("Result")


@dataclass(frozen=True)
class Backend:
    """An array namespace and the device that its arrays live on."""

    xp: Any
    device: Any
    name: str
    # A GPU wants wide batches; a CPU wants each to fit its cache.
    batched: bool

    def put(self, array: Any) -> DeviceArray:
        """Move a host array to the device."""
        return self.xp.asarray(np.require(array, requirements=["C", "W"]), device=self.device)

    def get(self, array: DeviceArray) -> Any:
        """Move a device array to the host."""
        return array if isinstance(array, np.ndarray) else array.cpu().numpy()


NUMPY = Backend(array_api_compat.numpy, "cpu", "CPU (NumPy)", batched=False)


def choose_backend(device: str) -> Backend:
    """The backend for "auto", "cpu", "gpu", "cuda", "cuda:N", or "torch" (torch on the CPU).

    Raises SolverError when torch or the GPU that was asked for cannot be had.
    """
    device = device.lower()
    if device == "cpu" or (device == "auto" and not _torch_may_have_gpu()):
        return NUMPY
    if device not in ("auto", "gpu", "torch", "cuda") and not device.startswith("cuda:"):
        raise InputError(f"Unknown device '{device}': use auto, cpu, gpu, cuda:N or torch")
    try:
        import torch
        from array_api_compat import torch as xp
    except ModuleNotFoundError as error:
        raise SolverError(f"{error.name} is not installed") from error
    except Exception as error:  # A broken install raises anything, often OSError.
        raise SolverError(f"torch does not load ({_first_line(error)})") from error

    if device == "torch":
        return Backend(xp, torch.device("cpu"), "CPU (torch)", batched=True)
    if torch.cuda.is_available():  # ROCm builds answer here too.
        gpu = torch.device(device if device.startswith("cuda") else "cuda")
        return Backend(xp, gpu, f"{torch.cuda.get_device_name(gpu)} (torch)", batched=True)
    if device == "auto":
        return NUMPY
    if torch.backends.mps.is_available():
        raise SolverError("Apple's GPU has no float64, which the search needs")
    raise SolverError("torch finds no CUDA or ROCm device")


def run_on_device(device: str, work: Callable[[Backend], Result]) -> tuple[Result, list[str]]:
    """Do `work` on the device, or on the CPU if that fails; the notes then say why."""
    # Threaded BLAS spins between small products, and crawls when other programs hold the cores.
    with threadpool_limits(limits=1, user_api="blas"):
        try:
            backend = choose_backend(device)
        except InputError:
            raise
        except RuntimeError as error:
            return work(NUMPY), [f"Solved on the CPU: {_first_line(error)}"]
        try:
            return work(backend), []
        except RuntimeError as error:  # torch's errors, out of memory among them.
            if backend is NUMPY or isinstance(error, OptHandlesError):
                raise
            note = f"Solved on the CPU: {backend.name} failed ({_first_line(error)})"
        return work(NUMPY), [note]


def _torch_may_have_gpu() -> bool:
    """Judged without importing torch, which takes longer than many solves."""
    try:
        return sys.platform != "darwin" and not metadata.version("torch").endswith("+cpu")
    except metadata.PackageNotFoundError:
        return False


def _first_line(error: BaseException) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:160]
