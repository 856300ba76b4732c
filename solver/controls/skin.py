"""The skin that the keys move, as an animator sees it: its size, its front and an even sample."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from ..checks import diagonal_of
from ..examples import NO_MOTION, Examples
from ..mesh.constraints import Constraints
from ..mesh.graph import face_edges, group_rows
from ..mesh.prepared import PreparedMesh
from ..mesh.rays import RayTarget
from ..mesh.symmetry import Mirror
from ..mesh.visibility import visible_sites
from ..typedefs import Floats, Indices, Mask

# These were set by eye, with one set of values for six faces from low-poly to scanned.
_MOVING, _CORE = 0.05, 0.5  # of a key's peak: what it moves at all, and what it is about
_CELL = 0.008  # of the size: the spacing of the sample
_CLEARANCE = 0.004  # of the size. What lies closer than this in front of a site does not hide it.
_CARD = 0.2  # A loose part with more of its sites on open edges is a card.
_GLANCE = np.radians(25)  # How far from the front the other views are.
_LEAST_OPENNESS = 0.2  # Skin that is less open to any one side is a whole body's, or a sheet.
_SNAP = np.radians(35)  # A front this near to an axis is that axis.


@dataclass(frozen=True)
class Skin:
    """A sample of S sites that move and are in sight. Lengths are in the prepared mesh's units."""

    sites: Indices  # (S,)
    areas: Floats  # (S,) how much skin each stands for
    whole_sample: tuple[Indices, Floats]  # those sites and areas, and then the hidden ones
    size: float  # the diagonal of what the keys move: a face, even on a whole body
    front: Floats  # (3,)
    peaks: Floats  # (M,) each key's longest travel
    seen_peaks: Floats  # (M,) and its longest in sight
    spreads: Floats  # (M,) the share of the whole mesh's area that it moves
    on_centre: Mask  # (n,) on the mirror plane; every site, if there is none
    on_card: Mask  # (n,) on a loose strip such as lashes, which hides nothing
    exposure: Floats  # (n,) the share of the views from about the front in which a site shows
    facing: Floats  # (n,) 1 where the skin faces the front, and 0 where it is seen edge on
    rims: KDTree  # the points where the skin turns out of sight, as at lips and lids


def measure_skin(
    mesh: PreparedMesh, keys: Examples, constraints: Constraints, front: Floats | None
) -> Skin:
    """Find what the keys move in sight, and its front unless that is given (3,)."""
    peaks, spreads = np.zeros((2, len(keys)))
    activity, attention = np.zeros((2, len(mesh.points)))
    for key, travel in enumerate(_travels(keys, mesh.vertices)):
        peaks[key] = travel.max()
        if peaks[key] > NO_MOTION:
            activity = np.maximum(activity, travel / peaks[key])
            spreads[key] = (mesh.mass @ travel) ** 2 / (mesh.mass @ travel**2)
            # A blink counts as much as a mane of hair.
            attention += mesh.mass * travel / (mesh.mass @ travel)
    moving = np.flatnonzero(activity >= _MOVING)
    size = diagonal_of(mesh.points[activity >= _CORE] if len(moving) else mesh.points)
    on_card = (np.bincount(mesh.parts, mesh.border) > _CARD * np.bincount(mesh.parts))[mesh.parts]
    sight = _Sight(mesh.points, mesh.faces[~on_card[mesh.faces[:, 0]]], _CLEARANCE * size)
    if front is None:
        front = _infer_front(mesh.points, sight.openness(moving, attention), constraints.mirror)
    exposure, in_sight = np.zeros(len(activity)), np.zeros(len(activity), dtype=bool)
    exposure[moving] = sight.exposure(moving, front)
    # An eye lies too deep to show from many sides, but it shows from the front.
    in_sight[moving] = visible_sites(mesh, mesh.points[moving]) | (exposure[moving] > 0.5)
    starts, ends = face_edges(mesh.faces).T
    is_hidden, on_rim = ~in_sight & (activity >= _MOVING), in_sight & mesh.border
    on_rim[starts[in_sight[starts] & is_hidden[ends]]] = True

    on_centre = constraints.sides == 0
    if mirror := constraints.mirror:
        on_centre |= np.abs(mesh.points @ mirror.normal - mirror.offset) < _CELL * size / 4
    seen, kinds = np.flatnonzero(in_sight), np.c_[on_centre, constraints.allowed, mesh.parts]

    def sample(sites: Indices) -> tuple[Indices, Floats]:
        sites = sites[np.argsort(-activity[sites], kind="stable")]
        cells = np.floor(mesh.points[sites] / (_CELL * size)).astype(np.int64)
        first, cell = group_rows(np.hstack([cells, kinds[sites]]))
        return sites[first], np.bincount(cell, mesh.mass[sites]).astype(np.float64)

    (sites, areas), (hidden, hidden_areas) = sample(seen), sample(np.flatnonzero(is_hidden))
    return Skin(
        sites=sites,
        areas=areas,
        whole_sample=(np.r_[sites, hidden], np.r_[areas, hidden_areas]),
        size=size,
        front=front,
        peaks=peaks,
        seen_peaks=np.array([each.max(initial=0) for each in _travels(keys, mesh.vertices[seen])]),
        spreads=spreads,
        on_centre=on_centre,
        on_card=on_card,
        exposure=exposure,
        facing=np.abs(_normals(mesh) @ front),
        rims=KDTree(mesh.points[on_rim]),
    )


def key_motions(keys: Examples, vertices: Indices) -> Floats:
    """Return how each key moves a few vertices (...), in the prepared mesh's units, (M, ..., 3)."""
    motions = np.empty((len(keys), *vertices.shape, 3))
    for key in range(len(keys)):
        motions[key] = keys.motion(key, vertices)
    return motions


def motion_size(mesh: PreparedMesh, keys: Examples) -> Floats:
    """Return the root of each site's summed squared travel, (n,)."""
    squares = (travel**2 for travel in _travels(keys, mesh.vertices))
    return np.sqrt(sum(squares, np.zeros(len(mesh.points))))


class _Sight:
    """A test of the directions from which points (n, 3) can be seen, past the faces (F, 3)."""

    def __init__(self, points: Floats, faces: Indices, clearance: float) -> None:
        self._points, self._clearance = points, clearance
        self._target = RayTarget(points, faces) if len(faces) else None

    def exposure(self, sites: Indices, front: Floats) -> Floats:
        """Return the share (V,) of five views in which sites (V,) show.

        The front counts for half.
        """
        across = np.linalg.svd(front[None])[2][1:]
        glances = np.cos(_GLANCE) * front + np.sin(_GLANCE) * np.vstack([across, -across])
        return self._shown(sites, np.vstack([front, glances])) @ np.array([4, 1, 1, 1, 1]) / 8

    def openness(self, sites: Indices, weights: Floats) -> Floats:
        """Return the mean direction (3,) from which sites (V,) show, under weights (n,).

        Unlike a mean normal, it does not depend on how faces are wound.
        """
        views = np.array([view for view in product((-1, 0, 1), repeat=3) if any(view)])
        views = views / np.linalg.norm(views, axis=1, keepdims=True)
        shares = weights[sites] @ self._shown(sites, views)
        return shares @ views / max(shares.sum(), 1e-300)

    def _shown(self, sites: Indices, views: Floats) -> Mask:
        if self._target is None or len(sites) == 0:
            return np.ones((len(sites), len(views)), dtype=bool)
        points, blocks = self._points[sites], self._target.blocks
        return ~np.column_stack([blocks(points + self._clearance * view, view) for view in views])


def _infer_front(points: Floats, openness: Floats, mirror: Mirror | None) -> Floats:
    """Return the side (3,) to which the moving skin is open, or else the thinnest axis."""
    sideways = np.outer(mirror.normal, mirror.normal) if mirror else np.zeros((3, 3))
    front = openness - sideways @ openness
    if np.linalg.norm(front) < _LEAST_OPENNESS:
        centred = points - points.mean(axis=0)
        thinnest = np.linalg.eigh(centred.T @ centred / len(points) + sideways)[1][:, 0]
        front = -thinnest if thinnest @ front < 0 else thinnest
    front = front / np.linalg.norm(front)
    axis = np.where(np.arange(3) == np.abs(front).argmax(), np.sign(front), 0)
    is_in_plane = axis @ sideways @ axis < 1e-3
    return axis if is_in_plane and axis @ front > np.cos(_SNAP) else front


def _normals(mesh: PreparedMesh) -> Floats:
    """Return the sites' unit normals (n, 3); zeros for a site on no face."""
    corners, normals = mesh.points[mesh.outward_faces], np.zeros_like(mesh.points)
    of_faces = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    np.add.at(normals, mesh.outward_faces, of_faces[:, None])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)


def _travels(keys: Examples, vertices: Indices) -> Iterator[Floats]:
    motions = (keys.motion(key, vertices) for key in range(len(keys)))
    return (np.sqrt(np.square(motion) @ np.ones(3)) for motion in motions)
