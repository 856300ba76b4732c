"""Optimize Handles: from a mesh or a point cloud and its examples to handles and weights."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .backend import Backend
from .checks import checked_cells, checked_domain, checked_rest
from .counts import solve_to_error
from .devices import run_on_device
from .direction import Direction
from .examples import as_examples
from .handles.fit import fit_handles
from .handles.problem import CompressedExamples, Effort, Problem
from .limits import check_size
from .mesh.prepared import prepare_mesh
from .pointcloud.cloud import Cloud, prepare_cloud, spring_maker
from .results import HandleFit
from .timings import Workload
from .typedefs import Progress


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
            progress(0.0, "Cleaning the mesh")
            problem = self.prepared(backend, direction, laplacian)
            return solve_to_error(
                lambda trial: fit_handles(
                    problem, self.examples, trial, domain, refine, seed, backend, progress
                ),
                target_error,
                count,
            )

        fit, notes = run_on_device(
            device, Workload("handles", len(self.rest), len(self.examples), count), solve_on
        )
        return replace(fit, notes=notes + fit.notes)

    def prepared(
        self, backend: Backend, direction: Direction | None = None, laplacian: str = "learned"
    ) -> Problem:
        """The problem under a direction, prepared on first use."""
        checked = (direction or Direction()).checked(len(self.rest))
        earlier, effort = self.problem, self.effort
        if (
            earlier
            and isinstance(earlier.mesh, Cloud)
            and not earlier.mesh.suits(laplacian, checked)
        ):
            earlier = None
        if earlier and earlier.direction.same_as(checked):
            return earlier
        if earlier:
            mesh, compressed = earlier.mesh, earlier.examples
        else:
            sketch = self.examples.sketch()
            mesh = (
                prepare_mesh(self.rest, self.faces, self.edges, sketch)
                if len(self.faces) or len(self.edges)
                else prepare_cloud(self.rest, spring_maker(laplacian), checked.pinned, sketch)
            )
            proxy = mesh if mesh.is_sampled else mesh.coarsened(effort.proxy_sites)
            compressed = CompressedExamples.of(proxy, self.examples, effort.motion_rank, backend)
        self.problem = Problem(mesh, compressed, checked, effort, earlier)
        return self.problem
