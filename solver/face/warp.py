"""Bending space until the template's face lies on the character's.

The warp is a Gaussian process, fitted to closest points along their normals and to landmarks. On a
face of other proportions, it starts from a guide: a spline through the landmarks.
"""

from copy import copy

import numpy as np
from scipy import linalg, ndimage
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from ..mesh.rotations import fit_rigid
from ..mesh.vectors import lengths, unit
from ..typedefs import Floats, Indices
from .head import Head, outer_samples
from .search import Placement
from .views import Viewer

# Set by hand, on the benchmarks' characters.
_SCALES = ((9.0, 1.5), (3.5, 0.5), (1.4, 0.2))  # how far each reaches, and how much it may move
_CENTRES = 220
_MODES = 130
_NORMAL_REACH = 0.8  # Normals that differ by one count as this far apart.
_SURFACE_WEIGHT = 12.0
_LANDMARK_WEIGHT = 150.0
_GUIDE_REACH, _GUIDE_ROUNDING, _GUIDE_SLACK = 40.0, 1.2, 1e-3
_PROPORTIONS = 1.2  # Motion grows with the face's proportions, taken over this distance.
_LEAST_STRETCH = 0.6  # A guided warp's Jacobians shrink motion by no more.


class Guide:
    """A spline that takes the template's landmarks (K, 3) to a character's (K, 3).

    It is nearly linear between them, so it does not overshoot beside a huge eye or a tiny mouth.
    """

    def __init__(self, ours: Floats, theirs: Floats) -> None:
        self._ours = ours
        matrix = self._kernel(ours) + _GUIDE_SLACK * np.eye(len(ours))
        self._weights = np.linalg.solve(matrix, theirs - ours)

    def __call__(self, points: Floats) -> Floats:
        return points + self._kernel(points) @ self._weights

    def _kernel(self, points: Floats) -> Floats:
        return np.exp(-np.hypot(cdist(points, self._ours), _GUIDE_ROUNDING) / _GUIDE_REACH)


class Warp:
    """A smooth map from the template's space to the character's. It starts as the identity."""

    def __init__(self, template: Head, faces: Indices) -> None:
        """Sample the template's `faces` that show: its skin and its eyeballs."""
        self._template, self._faces = template, faces
        points, normals = outer_samples(Viewer(template.points, faces), 0.25)
        on_face = (points[:, 2] > -5.5) & (points[:, 1] > -12.5) & (points[:, 1] < 6)
        points, normals = points[on_face], normals[on_face]
        # Features count more than the cheeks and the forehead, which any egg has.
        nearness = np.exp(-((points[:, 0] / 5) ** 2) - ((points[:, 1] + 3.5) / 6.5) ** 4)
        chosen = _farthest(points, 0.35 + nearness, 1600)
        self._samples, self._normals = points[chosen], normals[chosen]
        self._centres = self._samples[:_CENTRES]
        variances, modes = np.linalg.eigh(_kernel(self._centres, self._centres))
        self._modes = modes[:, -_MODES:] / np.sqrt(variances[-_MODES:])
        self._basis = self._basis_at(self._samples)
        sides = unit(np.cross(self._normals, [0.1, 0.99, 0.1]))
        self._stencil = [self._samples + 0.1 * s for s in (sides, np.cross(self._normals, sides))]
        self._stencil_bases = [self._basis_at(each) for each in self._stencil]
        self._mean = self._weights = np.zeros((_MODES, 3))
        self._guide: Guide | None = None

    @property
    def is_guided(self) -> bool:
        return self._guide is not None

    def guided_by(self, guide: Guide) -> "Warp":
        """Return a copy whose likeliest state is a guide."""
        other = copy(self)
        other._guide = guide
        return other

    def starting_as(self, points: Floats) -> "Warp":
        """Return a copy whose likeliest state takes the template to other points (n, 3)."""
        other, own = copy(self), self._template.points
        on_face = KDTree(own).query(self._samples)[1]
        matrix = self._basis.T @ self._basis + 0.1 * np.eye(_MODES)
        other._mean = other._weights = np.linalg.solve(
            matrix, self._basis.T @ (points - own)[on_face]
        )
        return other

    def restart(self) -> Placement:
        """Forget the fit, and return the similarity that is nearest to it on the face."""
        ours = self._samples[: len(self._samples) // 2]
        ours = ours[(np.abs(ours - [0, -4, 2]) < [5, 7, 3]).all(axis=1)]
        theirs, self._weights = self(ours), self._mean
        ours = self(ours)
        turn = fit_rigid(ours, theirs)[0]
        # Only the pitch: the face's symmetry has settled the other two angles better.
        axes = Rotation.from_rotvec(Rotation.from_matrix(turn).as_rotvec() * [-1, 0, 0]).as_matrix()
        scale = float(np.sqrt(theirs.var(axis=0).sum() / ours.var(axis=0).sum()))
        origin = (theirs.mean(axis=0) - scale * ours.mean(axis=0) @ axes) * [0, 1, 1]
        return Placement(axes, scale, origin)

    def __call__(self, points: Floats) -> Floats:
        return self._guided(points) + self._basis_at(points) @ self._weights

    def jacobians(self, points: Floats) -> Floats:
        """Return the warp's Jacobians (P, 3, 3) at points (P, 3)."""
        columns = [self(points + step) - self(points - step) for step in _PROPORTIONS * np.eye(3)]
        jacobians = np.stack(columns, axis=2) / (2 * _PROPORTIONS)
        if self._guide is None:
            return jacobians
        # Shear tells of a flat face or a muzzle, and not of the way in which its lips move.
        stretches = np.diagonal(jacobians, axis1=1, axis2=2).clip(_LEAST_STRETCH)
        # Drawn lips slide, and a long jaw swings down and not back.
        stretches[:, 2] = _LEAST_STRETCH
        return stretches[:, :, None] * np.eye(3)

    def fit(
        self, skin: Viewer, landmarks: tuple[Floats, Floats], stiffnesses: tuple[float, ...]
    ) -> None:
        """Fit the warp to the skin, with one step for each stiffness.

        `landmarks` are the template's points (K, 3), and the character's (K, 3) that they are held
        to.
        """
        points, normals = outer_samples(skin, 0.12)
        tree = KDTree(np.hstack([points, _NORMAL_REACH * normals]), balanced_tree=False)
        marked = self._basis_at(landmarks[0])
        held = _LANDMARK_WEIGHT * marked.T @ marked
        pinned = _LANDMARK_WEIGHT * marked.T @ (landmarks[1] - self._guided(landmarks[0]))
        if len(marked) and self._weights is self._mean:
            self._weights = np.linalg.solve(
                held + stiffnesses[0] * np.eye(_MODES), pinned + stiffnesses[0] * self._mean
            )
        starts, *stencil = map(self._guided, (self._samples, *self._stencil))
        for stiffness in stiffnesses:
            laid = starts + self._basis @ self._weights
            sides = [
                each + basis @ self._weights - laid
                for each, basis in zip(stencil, self._stencil_bases, strict=True)
            ]
            gaps, found = tree.query(
                np.hstack([laid, _NORMAL_REACH * unit(np.cross(sides[0], sides[1]))]), eps=0.3
            )
            trust = _SURFACE_WEIGHT / (1 + (gaps / (0.2 + 2 * np.median(gaps))) ** 2) ** 2
            facing, wanted = normals[found], points[found] - starts
            rows = (self._basis[:, :, None] * facing[:, None]).reshape(len(laid), -1)
            sliding = 0.15 * self._basis.T * trust
            shared = held + sliding @ self._basis + stiffness * np.eye(_MODES)
            matrix = (rows.T * trust) @ rows + np.kron(shared, np.eye(3))
            load = rows.T @ (trust * np.einsum("ij,ij->i", wanted, facing))
            load += (pinned + sliding @ wanted + stiffness * self._mean).ravel()
            self._weights = linalg.solve(matrix, load, assume_a="pos").reshape(-1, 3)

    def likeness(self, viewer: Viewer) -> float:
        """Return the correlation of the two faces' fine relief: lids, nostrils and lips.

        The warp is too stiff to copy those, whereas any bump can be made to look like a nose.
        """
        low, high = self(np.array([[-4.8, -8.5, 1.0], [4.8, 1.5, 1.0]]))
        x, y = np.linspace(low[0], high[0], 64), np.linspace(low[1], high[1], 66)
        reliefs = []
        for each in (Viewer(self(self._template.points), self._faces), viewer):
            depth = each.at(x[:, None], y).depth.clip(-3)
            fine = ndimage.gaussian_filter(depth, 1) - ndimage.gaussian_filter(depth, 2.5)
            reliefs.append(np.tanh(fine / 0.08) - ndimage.gaussian_filter(np.tanh(fine / 0.08), 5))
        across, up = np.mgrid[-1:1:64j, -1:1:66j]
        inside = np.abs(across) < 0.75 + 0.25 * up
        ours, theirs = (relief[inside] for relief in reliefs)
        return float(unit(ours) @ unit(theirs))

    def _guided(self, points: Floats) -> Floats:
        return self._guide(points) if self._guide else points

    def _basis_at(self, points: Floats) -> Floats:
        return _kernel(points, self._centres) @ self._modes


def _kernel(points: Floats, centres: Floats) -> Floats:
    squares = cdist(points, centres, "sqeuclidean")
    return np.sum([size**2 * np.exp(-squares / (2 * reach**2)) for reach, size in _SCALES], axis=0)


def _farthest(points: Floats, density: Floats, count: int) -> Indices:
    """Choose `count` of the points (P, 3), spread evenly but for their density (P,)."""
    gaps, chosen = np.full(len(points), np.inf), [int(points[:, 2].argmax())]
    for _ in range(count - 1):
        gaps = np.minimum(gaps, density * lengths(points - points[chosen[-1]]))
        chosen.append(int(gaps.argmax()))
    return np.array(chosen)
