"""Optimize Handles: from a mesh and its examples to handles and weights."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend import Backend, run_on_device
from ..checks import checked_cells, checked_rest
from ..errors import InputError
from ..examples import as_examples, overall_error
from ..limits import check_size
from ..results import HandleFit
from ..typedefs import Progress
from .placement import better_domain, place_handles, volume_obstacle
from .problem import Effort, Problem, prepare
from .refine import refine_weights
from .weights import biharmonic_weights

_STILL = 1e-14  # The mean squared motion below which the examples say nothing.


def optimize_handles(
    rest: ArrayLike,
    faces: ArrayLike,
    examples: Any,
    count: int = 16,
    domain: str = "auto",
    refine: bool = True,
    device: str = "auto",
    seed: int = 0,
    *,
    edges: ArrayLike | None = None,
    example_weights: ArrayLike | None = None,
) -> HandleFit:
    """Find the `count` vertices whose motion best rebuilds the examples, and their weights.

    rest (N, 3); faces (F, 3); examples (M, N, 3) absolute positions, or None; edges (E, 2) that
    belong to no face; example_weights (M,). `domain` is "auto", "surface" or "volume".
    """
    solver = HandleSolver(rest, faces, examples, edges=edges, example_weights=example_weights)
    return solver.solve(count, domain, refine, device, seed)


class HandleSolver:
    """One mesh and its examples. A second solve reuses the factors and candidates of the first."""

    def __init__(
        self,
        rest: ArrayLike,
        faces: ArrayLike,
        examples: Any,
        *,
        edges: ArrayLike | None = None,
        example_weights: ArrayLike | None = None,
        effort: Effort | None = None,
    ) -> None:
        self.rest = checked_rest(rest)
        self.faces = checked_cells(faces, 3, len(self.rest), "Faces")
        self.edges = checked_cells(edges, 2, len(self.rest), "Edges")
        self.examples = as_examples(self.rest, examples, example_weights)
        self.effort = effort or Effort()
        self.problem: Problem | None = None

    def solve(
        self,
        count: int = 16,
        domain: str = "auto",
        refine: bool = True,
        device: str = "auto",
        seed: int = 0,
        *,
        progress: Progress = lambda fraction, stage: None,
    ) -> HandleFit:
        """As `optimize_handles`."""
        check_size(len(self.rest), len(self.examples), count)
        if domain.lower() not in ("auto", "surface", "volume"):
            raise InputError(f"Unknown domain '{domain}': use auto, surface or volume")
        fit, notes = run_on_device(
            device,
            lambda backend: self._solve(count, domain.lower(), refine, seed, backend, progress),
        )
        return replace(fit, notes=notes + fit.notes)

    def prepared(self, backend: Backend) -> Problem:
        """The problem, prepared on first use."""
        if self.problem is None:
            self.problem = prepare(
                self.rest, self.faces, self.edges, self.examples, self.effort, backend
            )
        return self.problem

    def _solve(
        self, asked: int, domain: str, refine: bool, seed: int, backend: Backend, progress: Progress
    ) -> HandleFit:
        progress(0.0, "Cleaning the mesh")
        problem = self.prepared(backend)
        shape, notes = problem.shape, []
        count = min(asked, len(problem.proxy.points))
        moving = problem.motion.var(axis=0).sum() > _STILL * self.examples.weights.sum()

        progress(0.1, "Choosing the domain")
        if domain == "auto" and not moving:
            domain = "surface"
        if domain != "surface" and (obstacle := volume_obstacle(problem, count, backend)):
            if domain == "volume":
                notes.append(f"Solved on the surface: {obstacle}")
            domain = "surface"
        if domain == "auto":
            domain = better_domain(problem, count, backend)

        if moving:
            handles = place_handles(problem, domain, count, seed, backend, progress)
        else:
            handles = problem.even_nodes(count)
            notes.append("No example deforms the mesh: handles are placed from its shape alone")
        if len(handles) < asked:
            notes.append(f"The mesh has room for only {len(handles)} of the {asked} handles")

        progress(0.8, "Computing weights")
        green = problem.green(domain)
        handles = problem.shape_nodes(handles)
        weights = biharmonic_weights(green, handles)
        if refine and moving:
            progress(0.85, "Refining weights")
            weights = refine_weights(
                shape, handles, weights, green.precision, self.examples, backend
            )

        progress(0.95, "Measuring the fit")
        weights = weights[shape.node_of]
        even = problem.shape_nodes(problem.even_nodes(len(handles)))
        even_rig = (shape.vertices[even], biharmonic_weights(green, even)[shape.node_of])
        vertices = shape.vertices[handles]
        errors, even_errors = self.examples.errors([(vertices, weights), even_rig], backend)
        return HandleFit(
            vertices=vertices,
            weights=weights,
            error=overall_error(errors),
            example_errors=errors,
            even_error=overall_error(even_errors),
            domain=domain,
            device=backend.name,
            notes=notes,
        )
