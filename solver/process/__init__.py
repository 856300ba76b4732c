"""Solving in a child process, so that Blender stays alive whatever the solver does."""

from . import tasks
from .job import SolverJob
from .warm import warm_children

__all__ = ["SolverJob", "tasks", "warm_children"]
