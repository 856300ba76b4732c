"""Counting a solve's calls of torch, and the time that it spends in them. Needs torch."""

import time
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import torch

# Each of these makes the CPU wait until the device has done all its queued work.
_WAITING = {"cpu", "item", "tolist", "nonzero", "__bool__", "__int__", "__float__", "__index__"}
_WAITING |= {"linalg_inv", "linalg_solve"}  # They check for singular matrices.


@dataclass
class Tally:
    """What one stage of a solve asked of torch."""

    seconds: float = 0.0
    calls: int = 0
    waits: int = 0


class Stopwatch(torch.overrides.TorchFunctionMode):
    """A context that tallies this thread's calls of torch, by stage.

    A GPU works behind the CPU's back, so there the seconds are those of queueing and of waiting.
    """

    def __init__(self) -> None:
        super().__init__()
        self.stages = defaultdict[str, Tally](Tally)
        self._stage = ""

    def enter_stage(self, stage: str) -> None:
        """Count the calls that follow under this name."""
        self._stage = stage

    def __torch_function__(
        self, function: Any, _types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        began = time.perf_counter()
        result = function(*args, **(kwargs or {}))
        tally = self.stages[self._stage]
        tally.seconds += time.perf_counter() - began
        tally.calls += 1
        tally.waits += getattr(function, "__name__", "") in _WAITING
        return result
