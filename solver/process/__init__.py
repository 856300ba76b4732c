"""Solving in a child process, so that Blender stays alive whatever the solver does."""

from .job import SolverCache, SolverJob

__all__ = ["SolverCache", "SolverJob"]
