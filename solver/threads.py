"""Running pieces of work side by side, with the same result on any number of cores.

Callers cut their work into pieces by its size alone, and combine the results in order. BLAS keeps
to one thread: its own threads spin between products, and crawl when other programs hold the cores.
These sleep while they wait, and none outlives the call that started it.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from importlib import import_module
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

THREADS_VARIABLE = "OPTHANDLES_THREADS"
_MOST_THREADS = 16  # Each holds its own work arrays, and few stages have more pieces.
_this_thread = threading.local()


def thread_count() -> int:
    """One for each core that this process may use, unless the environment gives a number."""
    asked = os.environ.get(THREADS_VARIABLE, "")
    if asked.isdecimal() and int(asked):
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Within this, BLAS keeps to the thread that calls it."""
    limits: AbstractContextManager[Any] = _blas_libraries().limit(limits=1, user_api="blas")
    return limits


def each(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` on every item, in the items' order. Calls may be nested."""
    pieces, count = list(items), thread_count()
    if len(pieces) < 2:
        return [work(piece) for piece in pieces]
    # The limit is the whole process's, so only the outermost call sets it and takes it back.
    with nullcontext() if hasattr(_this_thread, "cores") else single_threaded_blas():
        return [work(piece) for piece in pieces] if count == 1 else _on_threads(work, pieces, count)


def _on_threads(work: Callable[[Item], Result], pieces: list[Item], count: int) -> list[Result]:
    cores, float_errors = _cores(count), np.geterr()

    def on_a_core(piece: Item) -> Result:
        with cores, np.errstate(**float_errors):  # A new thread would start with the defaults.
            _this_thread.cores = cores
            return work(piece)

    with _core_given_up(), ThreadPoolExecutor(min(count, len(pieces))) as pool:
        return list(pool.map(on_a_core, pieces))


def together(*works: Callable[[], Any]) -> list[Any]:
    """The results of different works, done side by side."""
    return each(lambda work: work(), works)


def streamed(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `each`, for results too large to hold all at once."""
    pieces, wave = list(items), 2 * thread_count()
    for start in range(0, len(pieces), wave):
        yield from each(work, pieces[start : start + wave])


def spans(length: int, longest: int) -> list[slice]:
    """Even slices of `range(length)`. Their number is a power of two, as that of cores is."""
    count = 1 << (max(length - 1, 0) // longest).bit_length()
    ends = [length * piece // count for piece in range(count + 1)]
    return [slice(start, stop) for start, stop in pairwise(ends) if start < stop]


@cache
def _blas_libraries() -> ThreadpoolController:
    """Finding them takes milliseconds, so it is done once, when SciPy's has loaded too."""
    import_module("scipy.linalg")
    return ThreadpoolController()


@cache
def _cores(count: int) -> threading.Semaphore:
    """Shared by nested calls, so that no more than `count` pieces run at once."""
    return threading.Semaphore(count)


@contextmanager
def _core_given_up() -> Iterator[None]:
    """A piece that waits for pieces of its own lends them its core."""
    cores = getattr(_this_thread, "cores", None)
    if cores:
        cores.release()
    try:
        yield
    finally:
        if cores:
            cores.acquire()
