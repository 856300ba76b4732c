"""How large a job may be, checked before any work starts, and how large a weight."""

import shutil
from pathlib import Path

from .errors import InputError

try:
    import psutil
except ImportError:  # Blender 4.3 does not install its wheel. The solver's process checks again.
    psutil = None

MAX_VERTICES = 4_000_000
MAX_EXAMPLES = 20_000
MAX_HANDLES = 512
# How far a vertex may move against a dragged handle, and with it. Beyond, a limb draws a spike.
WEIGHT_RANGE = (-0.5, 1.3)
SMALLEST_WEIGHT = 2e-4  # of a bone. glTF drops weights of 1e-4 and less.

_GIGABYTE = 1e9


def check_size(vertices: int, examples: int, handles: int) -> None:
    """Refuse a job past the stated limits, or past the memory that is free now."""
    if handles < 1:
        raise InputError(f"The handle count must be at least 1, not {handles}")
    for name, size, limit in (
        ("vertices", vertices, MAX_VERTICES),
        ("examples", examples, MAX_EXAMPLES),
        ("handles", handles, MAX_HANDLES),
    ):
        if size > limit:
            raise InputError(
                f"Too many {name}: {size:,}, and the limit is {limit:,}. Raise the frame step, use "
                "fewer handles, or rig the mesh before subdividing it"
            )
    needed = memory_needed(vertices, handles)
    free = free_memory()
    if needed > free:
        raise InputError(
            f"Not enough memory: {vertices:,} vertices with {handles} handles need about "
            f"{needed / _GIGABYTE:.1f} GB, and {free / _GIGABYTE:.1f} GB is free. Close other "
            "programs, or use fewer handles or vertices"
        )


def free_memory() -> float:
    """Return how many bytes of memory are free now.

    The answer is infinite where the system does not say, as in some sandboxes.
    """
    try:
        return float(psutil.virtual_memory().available if psutil else "inf")
    except OSError:
        return float("inf")


def memory_needed(vertices: int, handles: int) -> int:
    """Estimate a solve's peak memory in bytes. Examples are streamed, and do not count."""
    search = min(vertices, 30_000) * 25_000
    mesh_and_factor = vertices * 2_500
    weights = vertices * min(handles, vertices) * 40
    return search + mesh_and_factor + weights


def check_disk(folder: Path, needed: int) -> None:
    """Refuse a job whose `needed` bytes of files do not fit in `folder`."""
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"Not enough disk space: the job needs {needed / _GIGABYTE:.1f} GB in {folder}, and "
            f"{free / _GIGABYTE:.1f} GB is free. Free some, or use fewer examples"
        )
