"""The skin that the keys move, as an animator sees it: its size, its front and an even sample."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..checks import diagonal_of
from ..examples import NO_MOTION, Examples
from ..mesh.constraints import Constraints
from ..mesh.graph import group_rows
from ..mesh.prepared import PreparedMesh
from ..mesh.rays import RayTarget
from ..mesh.visibility import visible_sites
from ..typedefs import Floats, Indices, Mask

# These were set by eye, on six faces from low-poly to scanned.
_MOVING, _CORE = 0.05, 0.5  # of a key's peak: what it moves at all, and what it is about
_CELL = 0.008  # of the size: the spacing of the sample
_CLEARANCE = 0.004  # of the size. What lies closer than this in front of a site does not hide it.
_CARD = 0.2  # A loose part with more of its sites on open edges is a card.
_GLANCE = np.radians(25)  # How far from the front the other views are.
_LEAST_FACING = 0.2  # A shorter mean normal is that of a whole body, and shows no front.
_SNAP = np.radians(35)  # A front this near to an axis is that axis.


@dataclass(frozen=True)
class Skin:
    """S sites that move and are in sight. Lengths are in the prepared mesh's units."""

    sites: Indices  # (S,)
    areas: Floats  # (S,) how much skin each stands for
    on_centre: Mask  # (n,) whether a site lies on the mirror plane
    on_card: Mask  # (n,) whether it belongs to a loose strip, such as lashes, which hides nothing
    exposure: Floats  # (n,) the share of the views from about the front in which a site shows
    front: Floats  # (3,)
    size: float  # the diagonal of what the keys move: a face, even on a whole body
    peaks: Floats  # (M,) each key's longest travel
    seen_peaks: Floats  # (M,) and its longest in sight


def survey_skin(
    mesh: PreparedMesh, examples: Examples, constraints: Constraints, front: Floats | None
) -> Skin:
    """Find what the keys move in sight, and its front unless that is given (3,)."""
    peaks = np.zeros(len(examples))
    activity, attention = np.zeros((2, len(mesh.points)))
    for key, travel in enumerate(_travels(examples, mesh.vertices)):
        peaks[key] = travel.max()
        if peaks[key] > NO_MOTION:
            activity = np.maximum(activity, travel / peaks[key])
            attention += travel / (mesh.mass @ travel)  # A blink counts as much as a mane of hair.
    moving = np.flatnonzero(activity >= _MOVING)
    in_sight = np.zeros(len(activity), dtype=bool)
    in_sight[moving] = visible_sites(mesh, mesh.points[moving])
    core = mesh.points[activity >= _CORE]
    size = diagonal_of(core) if len(core) else 1.0
    if front is None:
        front = _infer_front(mesh, attention * in_sight, constraints)
    exposure = np.zeros(len(activity))
    on_card = (np.bincount(mesh.parts, mesh.border) > _CARD * np.bincount(mesh.parts))[mesh.parts]
    solid = mesh.faces[~on_card[mesh.faces[:, 0]]]
    exposure[moving] = _exposure(mesh.points, solid, moving, front, _CLEARANCE * size)
    in_sight |= exposure > 0.5  # An eye lies too deep to show from many sides.

    on_centre = constraints.sides == 0
    if mirror := constraints.mirror:
        on_centre |= np.abs(mesh.points @ mirror.normal - mirror.offset) < _CELL * size / 4
    seen = np.flatnonzero(in_sight)
    seen = seen[np.argsort(-activity[seen], kind="stable")]
    cells = np.floor(mesh.points[seen] / (_CELL * size)).astype(np.int64)
    kinds = np.column_stack([on_centre, constraints.allowed, mesh.parts])[seen]
    first, cell = group_rows(np.hstack([cells, kinds]))
    areas = np.bincount(cell, mesh.mass[seen]).astype(np.float64)
    seen_peaks = [travel.max(initial=0) for travel in _travels(examples, mesh.vertices[seen])]
    return Skin(
        seen[first], areas, on_centre, on_card, exposure, front, size, peaks, np.array(seen_peaks)
    )


def key_motions(examples: Examples, vertices: Indices) -> Floats:
    """How each key moves a few vertices (V,), in the prepared mesh's units, (M, V, 3)."""
    return np.reshape(list(_motions(examples, vertices)), (len(examples), len(vertices), 3))


def motion_size(mesh: PreparedMesh, examples: Examples) -> Floats:
    """The root of each site's summed squared travel, (n,)."""
    squares = (travel**2 for travel in _travels(examples, mesh.vertices))
    return np.sqrt(sum(squares, np.zeros(len(mesh.points))))


def _motions(examples: Examples, vertices: Indices) -> Iterator[Floats]:
    rest, diagonal = examples.rest[vertices], diagonal_of(examples.rest)
    return ((shape[vertices] - rest) / diagonal for shape in examples.positions())


def _travels(examples: Examples, vertices: Indices) -> Iterator[Floats]:
    return (np.linalg.norm(motion, axis=1) for motion in _motions(examples, vertices))


def _infer_front(mesh: PreparedMesh, weights: Floats, constraints: Constraints) -> Floats:
    """The mean normal under weights (n,); failing that, the axis along which the mesh is thin."""
    corners = mesh.points[mesh.outward_faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals *= weights[mesh.outward_faces].mean(axis=1)[:, None]
    front = normals.sum(axis=0)
    if mirror := constraints.mirror:
        front -= (front @ mirror.normal) * mirror.normal
    if np.linalg.norm(front) <= _LEAST_FACING * np.linalg.norm(normals, axis=1).sum():
        centred = mesh.points - mesh.points.mean(axis=0)
        spread = centred.T @ centred
        if mirror:
            spread += np.trace(spread) * np.outer(mirror.normal, mirror.normal)
        thinnest = np.linalg.eigh(spread)[1][:, 0]
        front = -thinnest if thinnest @ front < 0 else thinnest
    front /= np.linalg.norm(front)
    axis = np.eye(3)[np.abs(front).argmax()] * np.sign(front)
    is_square = mirror is None or abs(axis @ mirror.normal) < np.sin(_SNAP) / 10
    return axis + 0.0 if is_square and axis @ front > np.cos(_SNAP) else front


def _exposure(
    points: Floats, faces: Indices, sites: Indices, front: Floats, clearance: float
) -> Floats:
    """The share (P,) of views in which sites (P,) show. The front view counts for half."""
    if len(faces) == 0 or len(sites) == 0:
        return np.ones(len(sites))
    across = np.linalg.svd(front[None])[2][1:]
    glances = np.cos(_GLANCE) * front + np.sin(_GLANCE) * np.vstack([across, -across])
    target = RayTarget(points, faces)
    shown = [~target.blocks(points[sites] + clearance * view, view) for view in (front, *glances)]
    return np.average(shown, axis=0, weights=[4, 1, 1, 1, 1])
