"""Reporting the progress of one step as a part of the whole."""

from .typedefs import Progress


def stage(progress: Progress | None, start: float, stop: float) -> Progress:
    """A step's own progress from 0 to 1, reported from `start` to `stop`."""
    return lambda done, name: progress(start + done * (stop - start), name) if progress else None
