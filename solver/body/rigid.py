"""Which loose parts of a mesh are rigid in its poses, and what moves as they do."""

import numpy as np

from ..examples import Examples
from ..mesh.prepared import PreparedMesh
from ..mesh.rotations import fit_rigid
from ..skinning.levels import choose_examples
from ..typedefs import Floats, Indices, Mask

_RIGID = 1e-3  # of the diagonal: how far a rigid part's vertices may stray from one motion
_PROBES = 256  # about the most sites of a part that are looked at for that
_MOST_MOTIONS = 64  # The largest parts come first, so a coat of scales need not all be tried.


class RigidParts:
    """A mesh of n sites, and a few examples that stand for all."""

    def __init__(self, mesh: PreparedMesh, examples: Examples) -> None:
        self._mesh, self._examples = mesh, examples
        self._chosen = choose_examples(mesh, examples)[0]

    def strays(self, leaders: Mask, sites: Indices) -> Floats:
        """Return how far any pose takes some sites (P,) from where rigid `leaders` (n,) would."""
        own, points = np.flatnonzero(leaders), self._mesh.points
        own = own[:: 1 + len(own) // _PROBES]
        return _strays(points[own], self._poses(own), points[sites], self._poses(sites))

    def motions(self) -> Indices:
        """Number the parts' rigid motions, and return each site's (n,), or -1 if its part bends."""
        mesh, sizes = self._mesh, np.bincount(self._mesh.parts)
        order = np.argsort(mesh.parts, kind="stable")
        probes = order[np.arange(len(order)) % (1 + sizes // _PROBES)[mesh.parts[order]] == 0]
        rest, parts, poses = mesh.points[probes], mesh.parts[probes], self._poses(probes)
        counts = np.bincount(parts)

        def per_part(values: Floats) -> Floats:
            return np.bincount(parts, values, len(counts)) / counts

        def radii(points: Floats) -> Floats:
            centres = np.column_stack([per_part(axis) for axis in points.T])
            return np.linalg.norm(points - centres[parts], axis=1)

        # This quick test leaves few parts to fit a motion to.
        changes = np.array([radii(pose) for pose in poses]) - radii(rest)
        is_open = per_part(np.abs(changes).max(axis=0)) < _RIGID
        motions, areas = np.full(len(counts), -1), np.bincount(mesh.parts, mesh.mass)
        for _ in range(_MOST_MOTIONS):
            if not is_open.any():
                break
            seed, sites = np.argmax(areas * is_open), is_open[parts]
            own, gaps = parts == seed, np.zeros(len(parts))
            gaps[sites] = _strays(rest[own], poses[:, own], rest[sites], poses[:, sites])
            follows = is_open & (per_part(gaps) < _RIGID)
            motions[follows] = motions.max() + 1
            is_open[follows] = is_open[seed] = False
        return motions[mesh.parts]

    def _poses(self, sites: Indices) -> Floats:
        vertices, points = self._mesh.vertices[sites], self._mesh.points[sites]
        return points + np.array([self._examples.motion(each, vertices) for each in self._chosen])


def _strays(leaders: Floats, led: Floats, points: Floats, poses: Floats) -> Floats:
    """Return how far poses (m, P, 3) take points (P, 3) from the rigid motion that takes the
    leaders (L, 3) to `led` (m, L, 3)."""
    turns, shifts = fit_rigid(leaders, led)
    return np.linalg.norm(points @ turns.swapaxes(1, 2) + shifts[:, None] - poses, axis=2).max(0)
