"""Solving in a child process, so that Blender stays alive whatever the solver does."""

from .job import SolverJob
from .warm import warm_children

__all__ = ["SolverJob", "warm_children"]
