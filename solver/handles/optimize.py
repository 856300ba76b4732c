"""Optimize Handles: from a mesh and its examples to handles and weights."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend import Backend
from ..checks import checked_cells, checked_domain, checked_rest
from ..counts import solve_to_error
from ..devices import run_on_device
from ..direction import Direction
from ..examples import as_examples
from ..limits import check_size
from ..popout.handles import CloudProblem, pose_cloud_problem
from ..results import HandleFit
from ..timings import Workload
from ..typedefs import Progress
from .placement import choose_domain, place_handles
from .problem import Effort, Problem, pose_problem, read_subject
from .rig import finish_rig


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
    direction: Direction | None = None,
    target_error: float | None = None,
    laplacian: str = "learned",
) -> HandleFit:
    """Find the `count` vertices whose motion best rebuilds the examples, and their weights.

    rest (N, 3); faces (F, 3); examples (M, N, 3) absolute positions, or None; edges (E, 2) that
    belong to no face; example_weights (M,). `domain` is "auto", "surface" or "volume". With a
    `target_error`, the fewest handles that meet it are used, up to `count`. Vertices with
    neither faces nor edges are a point cloud, whose `laplacian` is "learned" or "geometric".
    """
    solver = HandleSolver(rest, faces, examples, edges=edges, example_weights=example_weights)
    options: dict[str, Any] = {"direction": direction, "target_error": target_error}
    return solver.solve(count, domain, refine, device, seed, laplacian=laplacian, **options)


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
        direction: Direction | None = None,
        target_error: float | None = None,
        laplacian: str = "learned",
        progress: Progress = lambda fraction, stage: None,
    ) -> HandleFit:
        """As `optimize_handles`."""
        check_size(len(self.rest), len(self.examples), count)
        domain = checked_domain(domain)

        def solve_on(backend: Backend) -> HandleFit:
            def solve_for(count: int) -> HandleFit:
                progress(0.0, "Cleaning the mesh")
                problem = self.prepared(backend, direction, laplacian)
                fit = self._solve(
                    problem, count, domain, refine, seed, direction, backend, progress
                )
                if isinstance(problem, CloudProblem):
                    return problem.at_every_point(fit, self.rest, self.examples, backend)
                return fit

            if target_error is None:
                return solve_for(count)
            fit, curve = solve_to_error(solve_for, target_error, count)
            missed = [f"{count} handles do not reach the target error"] * (fit.error > target_error)
            return replace(fit, curve=curve, notes=fit.notes + missed)

        fit, notes = run_on_device(
            device, Workload("handles", len(self.rest), len(self.examples), count), solve_on
        )
        return replace(fit, notes=notes + fit.notes)

    def prepared(
        self, backend: Backend, direction: Direction | None = None, laplacian: str = "learned"
    ) -> Problem:
        """The problem under a direction, prepared on first use."""
        checked = (direction or Direction()).checked(len(self.rest))
        earlier = self.problem
        if len(self.faces) == 0 and len(self.edges) == 0:
            self.problem = pose_cloud_problem(
                self.rest, self.examples, checked, laplacian, self.effort, backend, earlier
            )
            return self.problem
        if earlier is not None and earlier.direction == checked.fingerprint():
            return earlier
        arrays = self.rest, self.faces, self.edges
        subject = (
            earlier.subject
            if earlier
            else read_subject(*arrays, self.examples, self.effort, backend)
        )
        self.problem = pose_problem(subject, checked, self.effort, earlier)
        return self.problem

    def _solve(
        self,
        problem: Problem,
        count: int,
        domain: str,
        refine: bool,
        seed: int,
        direction: Direction | None,
        backend: Backend,
        progress: Progress,
    ) -> HandleFit:
        direction = direction or Direction()
        guide, moving, notes = problem.guide, problem.subject.moving, []
        pins = np.ravel(direction.pinned)
        handles = guide.pinned[: max(count, len(pins))]
        wanted = int(np.clip(count - len(handles), 0, len(problem.proxy.points)))
        if not moving:
            notes.append("No example deforms the mesh: handles are placed from its shape alone")
        if direction.symmetry.lower() == "on" and guide.mirror is None:
            notes.append("Solved without symmetry: the mesh has no mirror plane")

        progress(0.1, "Choosing the domain")
        asked = domain
        domain, obstacle = choose_domain(problem, asked, wanted, backend)
        if obstacle and asked == "volume":
            notes.append(f"Solved on the surface: {obstacle}")

        if wanted:
            handles = np.append(
                handles, place_handles(problem, domain, wanted, seed, backend, progress)
            )
        if len(handles) < count:
            cause = (
                "Symmetry leaves" if guide.mirror and len(handles) == count - 1 else "The mesh has"
            )
            notes.append(f"{cause} room for only {len(handles)} of the {count} handles")
        fit = finish_rig(problem, domain, handles, self.examples, refine, backend, progress)
        fit.vertices[: len(pins)] = pins  # Not their twins across a seam.
        return replace(fit, notes=notes + fit.notes)
