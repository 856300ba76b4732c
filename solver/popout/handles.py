"""Optimize Handles on a cloud: the same search as on a mesh, with the cloud's energy."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..backend import Backend
from ..direction import CheckedDirection
from ..examples import Examples, overall_error
from ..handles.problem import Effort, Problem, Subject, pose_problem
from ..handles.weights import biharmonic_weights
from ..mesh.green import Green
from ..mesh.holds import factor_energy
from ..results import HandleFit
from ..typedefs import Floats, Indices
from .cloud import Cloud, connect_cloud, spring_maker
from .weights import weights_on

_STILL = 1e-14  # The mean squared motion below which the examples say nothing.


@dataclass(kw_only=True)
class CloudProblem(Problem):
    """A problem whose shape is a cloud's nodes, which are few enough to need no proxy."""

    cloud: Cloud
    laplacian: str
    pinned: Indices  # The points that had to be nodes.

    def green(self, domain: str) -> Green:
        if domain not in self.greens:
            laplacian, mass = self.cloud.laplacian, self.cloud.mass
            identity, constants = sparse.eye_array(len(mass), format="csr"), np.ones((len(mass), 1))
            energy = laplacian @ sparse.diags_array(1 / mass) @ laplacian
            if len(mass) == 1:  # A lone point has no energy to scale its anchor by.
                energy = identity
            self.greens[domain] = factor_energy(
                energy, self.shape.points, identity, constants, self.guide.holds
            )
        return self.greens[domain]

    def at_every_point(
        self, fit: HandleFit, rest: Floats, examples: Examples, backend: Backend
    ) -> HandleFit:
        """A fit on the nodes, spread smoothly over all points (N, 3) and measured again.

        With no example to fit and nothing held, the weights are the bounded ones.
        """
        shape, holds, blend = self.shape, self.guide.holds, self.cloud.blend
        if self.subject.moving or len(holds.nodes):
            weights = blend @ fit.weights[shape.vertices]
        else:
            weights = weights_on(self.cloud, fit.vertices)
        weights[np.isin(shape.node_of, holds.nodes)] = 0
        for region, columns in zip(holds.regions, fit.regions, strict=True):
            members = np.flatnonzero(np.isin(shape.node_of, region))
            corners = rest[fit.vertices[columns]]
            shares = (rest[members] - corners[0]) @ np.linalg.pinv(corners[1:] - corners[0])
            weights[np.ix_(members, columns)] = np.column_stack([1 - shares.sum(axis=1), shares])

        counted = len(fit.vertices) - sum(map(len, fit.regions))
        even = np.append(self.even_nodes(counted), shape.node_of[fit.vertices[counted:]])
        even_rig = shape.vertices[even], blend @ biharmonic_weights(self.green(fit.domain), even)
        errors, even_errors = examples.errors([(fit.vertices, weights), even_rig], backend)
        return replace(
            fit,
            weights=weights,
            error=overall_error(errors),
            example_errors=errors,
            even_error=overall_error(even_errors),
            notes=fit.notes + self.cloud.notes(),
        )


def pose_cloud_problem(
    rest: Floats,
    examples: Examples,
    direction: CheckedDirection,
    laplacian: str,
    effort: Effort,
    backend: Backend,
    earlier: Problem | None,
) -> CloudProblem:
    """The problem of the points rest (N, 3); it takes what it can from an `earlier` one."""
    if (
        isinstance(earlier, CloudProblem)
        and earlier.laplacian == laplacian
        and np.array_equal(earlier.pinned, direction.pinned)
    ):
        if earlier.direction == direction.fingerprint():
            return earlier
        cloud, subject = earlier.cloud, earlier.subject
    else:
        cloud = connect_cloud(rest, spring_maker(laplacian), direction.pinned, examples.sketch())
        subject, earlier = _subject(cloud, examples, effort, backend), None
    posed = pose_problem(subject, direction, effort, earlier)
    return CloudProblem(**vars(posed), cloud=cloud, laplacian=laplacian, pinned=direction.pinned)


def _subject(cloud: Cloud, examples: Examples, effort: Effort, backend: Backend) -> Subject:
    motion = examples.compress(cloud.shape.vertices, effort.motion_rank, backend)
    moving = bool(motion.var(axis=0).sum() > _STILL * examples.weights.sum())
    # Waves of every direction stand in for examples, so that handles spread evenly.
    waves = np.exp(1j * cloud.shape.points @ np.random.default_rng(0).normal(0, 4, (3, 32)))
    searched = motion if moving else waves.view(np.float64)
    return Subject(cloud.shape, None, moving, searched, np.linalg.norm(motion, axis=1))
