"""What a click costs beside the solve alone, and what a second click costs beside the first."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import bpy

from opthandles import solver

from .blender_scene import add_object, blender_session
from .data import load_set
from .handle_fit import BUTTON

_REPEATS = 3
_FIRST_COUNT, _SECOND_COUNT = 16, 24


def run() -> list[dict[str, Any]]:
    """One row a rig, of medians. The solve alone runs in this process, its imports done."""
    face = load_set("ict")
    solve = partial(
        solver.optimize_handles, *face.arrays, _FIRST_COUNT, direction=BUTTON, device="cpu"
    )
    times: dict[str, list[tuple[float, float, float]]] = {"HOOKS": [], "NODES": []}
    with blender_session():
        for _ in range(_REPEATS):
            alone = _seconds(solve)
            for rig, samples in times.items():
                add_object(face)  # a new file, which empties the solver's cache
                click = partial(bpy.ops.opthandles.optimize, rig=rig, device="CPU")
                first = _seconds(partial(click, count=_FIRST_COUNT))
                samples.append((alone, first, _seconds(partial(click, count=_SECOND_COUNT))))
    rows = []
    for rig, samples in times.items():
        alone, first, second = map(median, zip(*samples, strict=True))
        rows.append(
            {
                "rig": rig.title(),
                "solve alone (s)": round(alone, 2),
                f"click, {_FIRST_COUNT} handles (s)": round(first, 2),
                "click / solve": round(first / alone, 2),
                f"again, {_SECOND_COUNT} handles (s)": round(second, 2),
                "again / click": round(second / first, 2),
            }
        )
    return rows


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
