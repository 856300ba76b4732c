"""Whether handles keep a body's shape, which missed motion cannot tell.

A pose that lies down or walks away is nearly all rigid motion. Three handles rebuild most of that,
and flatten the body as they do. The measures here compare each rebuilt pose with the true one, so
they do not depend on how far it has moved.
"""

import numpy as np

from ..backend import NUMPY
from ..counts import Goals
from ..examples import Examples
from ..mesh.vectors import area_normals
from ..results import HandleFit
from ..typedefs import Floats, Indices, Mask
from .limbs import bare_limbs
from .problem import Problem

# Three quarters must stay. The rest is room for pruned weights, and for measuring on a proxy.
_MOST_VOLUME_LOST = 0.2
_VOLUME_GOAL = "keep the volume of every pose"
# At 0.25, paws droop and wings turn inside out. Eight faces' worst keys stayed under 0.15.
_MOST_CRUMPLED = 0.18
# A proxy's thin limbs are thinner still, so only large meshes and long animations get one.
_SITES, _SITES_TIMES_EXAMPLES = (4000, 20_000), 1_000_000


class ShapeJudge:
    """A judge of fits to the `counted` examples (M,), on a proxy of the whole mesh.

    `limbs` (L, n) are the ends of the limbs that should have a handle, on the problem's proxy.
    """

    def __init__(self, problem: Problem, examples: Examples, counted: Mask, limbs: Mask) -> None:
        self._examples, self._counted = examples, counted
        self._limbs, self._site_of = limbs, problem.proxy.site_of
        mesh, sites = problem.whole, int(np.clip(_SITES_TIMES_EXAMPLES / len(examples), *_SITES))
        self._mesh = mesh = mesh.coarsened(sites) if len(mesh.faces) else mesh
        self._volume = _enclosed_volume(mesh.points, mesh.outward_faces)

    def goals(self, fit: HandleFit) -> Goals:
        """Return how near a fit is to a handle on each limb, and to the poses' volume and skin."""
        bare = np.count_nonzero(bare_limbs(self._limbs, self._site_of[fit.vertices]))
        goals: Goals = {"reach every limb": 1 + bare / len(self._limbs) if bare else 0.0}
        if len(self._mesh.faces):
            lost, crumpled = self._flaws(fit)[:, self._counted]
            goals[_VOLUME_GOAL] = lost.max() / _MOST_VOLUME_LOST
            goals[None] = crumpled.max() / _MOST_CRUMPLED
        return goals

    def keeps_volume(self, fit: HandleFit) -> bool:
        """Return whether a fit keeps enough of the volume of every pose."""
        return self.goals(fit).get(_VOLUME_GOAL, 0.0) <= 1

    def _flaws(self, fit: HandleFit) -> Floats:
        """Return each example's share of volume lost or gained, and how crumpled it is, (2, M).

        The second is the summed error of the faces' area normals, over their area.
        """
        mesh, count = self._mesh, len(fit.vertices)
        weights = fit.weights[mesh.vertices].T.astype(np.float32)
        rest, faces = mesh.points.T.astype(np.float32), mesh.outward_faces

        def measure(_: slice, block: Floats) -> Floats:
            (volume, normals), (new_volume, new_normals) = (
                _volumes_and_normals(rest + moves.reshape(-1, *rest.shape), faces)
                for moves in (block[:, count:], block[:, :count] @ weights)
            )
            lost = np.abs(new_volume - volume) / np.maximum(volume, self._volume / 2)
            wrong, area = (
                np.sqrt(np.einsum("imf,imf->mf", each, each)).sum(axis=1)
                for each in (new_normals - normals, normals)
            )
            return np.stack([lost, wrong / area.clip(1e-30)])

        vertices = np.concatenate([fit.vertices, mesh.vertices])
        blocks = self._examples.map(measure, NUMPY, vertices, weighted=False, dtype=np.float32)
        return np.hstack(list(blocks))


def _enclosed_volume(points: Floats, faces: Indices) -> float:
    """Return the volume in `faces` (F, 3), or infinity if they are too open or flat to have any."""
    centred = points - points.mean(axis=0)
    normals = area_normals(centred, faces)
    volume = float(np.sum(normals * centred[faces[:, 0]]) / 3)
    # Holes are closed by cones to the centre. This is how much the choice of that point matters.
    doubt = np.linalg.norm(normals.sum(axis=0)) * np.sqrt(centred.var(axis=0).sum()) / 3
    return volume if volume > doubt + 1e-6 else np.inf


def _volumes_and_normals(shapes: Floats, faces: Indices) -> tuple[Floats, Floats]:
    """Return the volumes (M,) of `shapes` (M, 3, n), and their faces' area normals (3, M, F)."""
    centred = (shapes - shapes.mean(axis=2, keepdims=True)).swapaxes(0, 1)
    first, second, third = (centred.take(corners, axis=2) for corners in faces.T)
    (a, b, c), (x, y, z) = second - first, third - first
    normals = np.stack([b * z - c * y, c * x - a * z, a * y - b * x]) / 2
    return np.einsum("imf,imf->m", normals, first) / 3, normals
