"""Small seeded meshes and examples for the solver's tests."""

import igl
import numpy as np

from opthandles.solver import HandleSolver
from opthandles.solver.backend import NUMPY
from opthandles.solver.handles.problem import Effort

QUICK = Effort(voxel_nodes=1500, candidates=200, restart_candidates=200, restarts=8)


def ball(level=2, seed=0):
    """A lumpy ellipsoid without symmetry: 42, 162 or 642 vertices at levels 1, 2 and 3."""
    points, faces = igl.upsample(*igl.icosahedron(), level)
    points = points / np.linalg.norm(points, axis=1, keepdims=True)
    points += np.random.default_rng(seed).normal(scale=0.05 / 2**level, size=points.shape)
    return points * [1.0, 0.7, 0.5], np.ascontiguousarray(faces)


def sheet(across=12, along=12):
    """A flat unit square in the XY plane."""
    points, faces = igl.triangulated_grid(across, along)
    return np.column_stack([points, np.zeros(len(points))]), np.ascontiguousarray(faces)


def tube(path, radius, sides=12):
    """A closed tube around a path (R, 3) in the XY plane; ring r holds vertices r * sides on."""
    tangent = np.gradient(path, axis=0)
    tangent /= np.linalg.norm(tangent, axis=1, keepdims=True)
    across = np.cross(tangent, [0, 0, 1])
    angles = np.arange(sides) * 2 * np.pi / sides
    rings = path[:, None] + radius * (
        np.cos(angles)[:, None] * across[:, None] + np.sin(angles)[:, None] * np.array([0, 0, 1])
    )
    index = np.arange(len(path) * sides).reshape(-1, sides)
    turned = np.roll(index, -1, axis=1)
    faces = [
        np.stack([index[:-1], index[1:], turned[:-1]], axis=-1).reshape(-1, 3),
        np.stack([turned[:-1], index[1:], turned[1:]], axis=-1).reshape(-1, 3),
        np.column_stack([index[0], turned[0], np.full(sides, index.size)]),
        np.column_stack([turned[-1], index[-1], np.full(sides, index.size + 1)]),
    ]
    return np.vstack([rings.reshape(-1, 3), path[[0, -1]]]), np.vstack(faces)


def waves(rest, count=8, seed=0):
    """Smooth examples (count, N, 3): functions of position, so that seams stay shut."""
    rng = np.random.default_rng(seed)
    phases = rng.uniform(0, 6, (count, 1, 3))
    return rest + 0.1 * np.sin(rest @ rng.normal(scale=1.5, size=(count, 3, 3)) + phases)


def join(*meshes):
    """Several (points, faces) as one."""
    starts = np.cumsum([0] + [len(points) for points, _ in meshes])
    faces = [faces + start for (_, faces), start in zip(meshes, starts, strict=False)]
    return np.vstack([points for points, _ in meshes]), np.vstack(faces)


def soup(points, faces):
    """Every triangle with corners of its own."""
    return points[faces.ravel()], np.arange(faces.size).reshape(-1, 3)


def quick_solve(rest, faces, examples, count=8, edges=None, **options):
    return HandleSolver(rest, faces, examples, edges=edges, effort=QUICK).solve(count, **options)


def prepared(rest, faces, examples):
    return HandleSolver(rest, faces, examples, effort=QUICK).prepared(NUMPY)


def rebuild(rest, examples, fit):
    return rest + fit.weights @ (examples - rest)[:, fit.vertices]


def rms_percent(rest, shapes, targets):
    distance = np.sqrt(np.mean(np.sum((shapes - targets) ** 2, axis=-1)))
    return 100 * distance / np.linalg.norm(np.ptp(rest, axis=0))
