"""Optimize Handles: from a mesh or a point cloud and its examples to handles and weights."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .backend import Backend
from .checks import checked_cells, checked_domain, checked_rest
from .counts import solve_to_error
from .devices import run_on_device
from .direction import Direction
from .examples import NO_MOTION, as_examples
from .handles.fit import EvenFits, explained, fit_handles
from .handles.limbs import limb_ends
from .handles.placement import Placed
from .handles.problem import Effort, Problem
from .handles.shape import ShapeJudge
from .limits import check_size
from .mesh.prepared import PreparedMesh, prepare_mesh
from .pointcloud.cloud import Cloud, prepare_cloud, spring_maker
from .results import HandleFit
from .timings import Workload
from .typedefs import Progress

_UNJUDGED_COUNT = 16  # Auto count's answer where no example can tell it when to stop.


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
    auto_count: bool = False,
) -> HandleFit:
    """Find the `count` vertices whose motion best rebuilds the examples, and their weights.

    rest (N, 3); faces (F, 3); examples (M, N, 3) absolute positions, or None; edges (E, 2) that
    belong to no face; example_weights (M,). `domain` is "auto", "surface" or "volume". With a
    `target_error`, the fewest handles that meet it are used, up to `count`; with `auto_count`,
    the fewest at which nine examples in ten miss under half of their motion, and, up to 40, at
    which a body has one on each limb and its poses keep their shape. Vertices with neither faces
    nor edges are a point cloud, whose `laplacian` is "learned" or "geometric".
    """
    solver = HandleSolver(rest, faces, examples, edges=edges, example_weights=example_weights)
    options: dict[str, Any] = {"direction": direction, "target_error": target_error}
    options |= {"laplacian": laplacian, "auto_count": auto_count}
    return solver.solve(count, domain, refine, device, seed, **options)


class HandleSolver:
    """A solver for one mesh and its examples. Later solves reuse its factors and candidates."""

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

    @cached_property
    def mesh(self) -> PreparedMesh:
        """Return the mesh, welded and linked as its examples say."""
        if self.problem and not self.problem.whole.is_sampled:
            return self.problem.whole
        return prepare_mesh(self.rest, self.faces, self.edges, self.examples.sketch())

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
        auto_count: bool = False,
        explain: bool = True,
        progress: Progress = lambda fraction, stage: None,
    ) -> HandleFit:
        """Find handles and their weights. The arguments are those of `optimize_handles`.

        Unless it is to `explain` the fit, it tries no evenly spread handles and gives no reasons.
        """
        check_size(len(self.rest), len(self.examples), count)
        domain = checked_domain(domain)

        def solve_on(backend: Backend) -> HandleFit:
            progress(0.0, "Cleaning the mesh")
            problem = self.prepared(backend, direction, laplacian, domain)
            examples = self.examples
            counted = (examples.weights > 0) & (examples.sizes > NO_MOTION) & ~problem.too_small
            judges = auto_count and problem.examples.deforms and counted.any()
            limbs = np.zeros((0, len(problem.proxy.points)), dtype=bool)
            if judges and problem.motion_stats(examples).are_poses:
                limbs = limb_ends(problem)

            evens = EvenFits(problem, examples, refine, backend)

            def on_domain(chosen: str) -> None:
                if explain and len(examples) and not auto_count and target_error is None:
                    evens.start(chosen, count)

            def solver_in(asked: str) -> Callable[[int], HandleFit]:
                tried: dict[int, Placed] = {}

                def solve_for(trial: int) -> HandleFit:
                    near = tried.get(min(tried, key=lambda each: abs(each - trial), default=0))
                    fit, tried[trial] = fit_handles(
                        problem,
                        examples,
                        trial,
                        asked,
                        refine,
                        seed,
                        backend,
                        progress,
                        near,
                        limbs,
                        on_domain,
                    )
                    return fit

                return solve_for

            if judges:
                judge = ShapeJudge(problem, examples, counted, limbs)
                goals = target_error, count, counted, judge.goals
                fit = solve_to_error(solver_in(domain), *goals)
                fell_short = any(note.code == "target_missed" for note in fit.notes)
                if fell_short and domain == "auto" and not judge.keeps_volume(fit):
                    # Auto chose by the error alone. The volume's weights keep a thin body round.
                    solid = solve_to_error(solver_in("volume"), *goals)
                    fit = solid if solid.domain == "volume" and judge.keeps_volume(solid) else fit
            else:
                most = min(count, _UNJUDGED_COUNT) if auto_count else count
                fit = solve_to_error(solver_in(domain), target_error, most)
            progress(0.95, "Measuring the fit")
            return explained(fit, evens) if explain else fit

        fit, notes = run_on_device(
            device, Workload("handles", len(self.rest), len(self.examples), count), solve_on
        )
        return replace(fit, notes=notes + fit.notes)

    def prepared(
        self,
        backend: Backend,
        direction: Direction | None = None,
        laplacian: str = "learned",
        domain: str | None = None,
    ) -> Problem:
        """Return the problem under a direction, prepared on first use.

        With a `domain`, spare cores start on the factors that it needs.
        """
        checked = (direction or Direction()).checked(len(self.rest))
        earlier, effort = self.problem, self.effort
        if (
            earlier
            and isinstance(earlier.whole, Cloud)
            and not earlier.whole.suits(laplacian, checked)
        ):
            earlier = None
        if earlier and earlier.direction.same_as(checked):
            return earlier
        if earlier:
            mesh = earlier.whole
        elif len(self.faces) or len(self.edges):
            mesh = self.mesh
        else:
            springs = spring_maker(laplacian)
            mesh = prepare_cloud(self.rest, springs, checked.pinned, self.examples.sketch())
        self.problem = Problem(mesh, self.examples, checked, effort, backend, earlier, domain)
        return self.problem
