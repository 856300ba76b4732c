"""Props: what a character holds or wears that is no part of its body, such as a sword or a cape.

By its shape a staff is a leg and a cape is a pair of wings. So the skeleton is fitted without
them, and each then rides on the one bone that moves as it does.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..checks import diagonal_of
from ..examples import Examples
from ..mesh.prepared import PreparedMesh, prepare_mesh
from ..mesh.rotations import fit_rigid
from ..mesh.typed import query_tree
from ..mesh.vectors import area_normals
from ..skinning.levels import choose_examples
from ..typedefs import Floats, Indices, Mask
from .figure import find_plane
from .passengers import SMALL_PART, cells_among
from .result import BodyFit
from .solid import WELL_INSIDE, Solid

_RIGID = 1e-3  # of the diagonal: how far a rigid part's vertices may stray from one motion
_PROBES = 256  # about the most sites of a part that are looked at for that
_MOST_MOTIONS = 64  # The largest parts come first, so a coat of scales need not all be tried.
_LEAST_SKIN = 0.2  # of the area. With less that bends, as on a robot, rigid parts are the body.
_CLOTH = 0.05  # of the area that bends. A smaller cloth hides no limb.
_MATCHED = 0.02  # of the diagonal: how near to the skin a mirror image must come
_SHEET = 20  # A part's area, over its length times its depth. That of a rod is 2 pi.
_CARRIED = 4.0  # A prop may be so many times further from its bone than the fit's error explains.
_NEARNESS = 0.02  # What a bone's distance counts beside that, which decides if two move alike.


def find_props(mesh: PreparedMesh, examples: Examples, left: Floats, up: Floats) -> list[Indices]:
    """Return the vertices of each prop: of a cloth, or of loose parts that move as one.

    A head or a limb may be loose and rigid too. But it has a mirror image in itself or in the skin
    that bends, and is no sheet that hangs across the mirror plane.
    """
    if not mesh.parts.any():
        return []
    motions = _rigid_motions(mesh, examples)
    for part in _cloths(mesh, motions < 0):
        motions[mesh.parts == part] = motions.max() + 1
    bends = motions < 0
    if bends.all() or mesh.mass[bends].sum() < _LEAST_SKIN:
        return []
    size, every = diagonal_of(mesh.points[bends]), motions == np.arange(motions.max() + 1)[:, None]
    groups = [own for own in every if diagonal_of(mesh.points[own]) > SMALL_PART * size]
    if not groups:
        return []
    normal, centre = find_plane(_piece(mesh, bends), left, up)
    across = (mesh.points - centre) @ normal
    images = mesh.points - 2 * np.outer(across, normal)

    def is_prop(own: Mask) -> bool:
        gaps = query_tree(KDTree(mesh.points[own | bends], balanced_tree=False), images[own])[0]
        if np.average(gaps < _MATCHED * size, weights=mesh.mass[own]) < 0.5:
            return True
        largest = mesh.parts == np.bincount(mesh.parts, mesh.mass * own).argmax()
        return across[largest].min() < 0 < across[largest].max() and _is_sheet(mesh, largest, own)

    return [np.flatnonzero(own[mesh.site_of]) for own in groups if is_prop(own)]


def with_props(
    fit: BodyFit, examples: Examples, props: list[Indices]
) -> tuple[BodyFit, list[Indices]]:
    """Give each prop's vertices wholly to one bone. Also return the props that it does carry.

    The others move by themselves in most examples, as a stiff wing or a flying cape does.
    """
    weights, bumps, carried = fit.weights.copy(), fit.tweak_weights.copy(), []
    rest, counting = examples.rest, np.flatnonzero(examples.weights)
    middles = (fit.skeleton.heads + fit.skeleton.tails) / 2
    skin = np.delete(np.arange(len(rest)), np.concatenate([counting[:0], *props]))
    for prop in props:
        ends = prop[np.append(rest[prop].argmin(axis=0), rest[prop].argmax(axis=0))]
        motion = np.array([examples.motion(index, ends) for index in counting])
        wanted = (rest[ends] + diagonal_of(rest) * motion).swapaxes(1, 2)
        taken = fit.poses.transforms[counting, :, :3] @ np.vstack([rest[ends].T, np.ones(6)])
        misses = np.median(np.linalg.norm(taken - wanted[:, None], axis=2).mean(axis=2), axis=0)
        bone = np.argmin(misses + _NEARNESS * query_tree(KDTree(rest[prop]), middles)[0])
        weights[prop], bumps[prop] = np.arange(len(middles)) == bone, 0
        # The skin's own error turns a small bone more than a large one, and a prop is a lever.
        error = fit.error / 100 * diagonal_of(rest[skin])
        leverage = _leverage(rest[skin], weights[skin, bone], rest[ends])
        carried += [prop] * bool(misses[bone] < _CARRIED * error * leverage)
    return replace(fit, weights=weights, tweak_weights=bumps), carried


def _leverage(points: Floats, weights: Floats, ends: Floats) -> float:
    """Return how much further some ends (E, 3) move than a bone's points (n, 3) as it wobbles."""
    centre = np.average(points, axis=0, weights=weights)
    radius = np.average(np.linalg.norm(points - centre, axis=1), weights=weights)
    return float(1 + np.linalg.norm(ends - centre, axis=1).mean() / max(radius, 1e-12))


def _rigid_motions(mesh: PreparedMesh, examples: Examples) -> Indices:
    """Number the parts' rigid motions, and return each site's (n,), or -1 if its part bends."""
    order, sizes = np.argsort(mesh.parts, kind="stable"), np.bincount(mesh.parts)
    probes = order[np.arange(len(order)) % (1 + sizes // _PROBES)[mesh.parts[order]] == 0]
    rest, parts, chosen = (
        mesh.points[probes],
        mesh.parts[probes],
        choose_examples(mesh, examples)[0],
    )
    poses = rest + np.array([examples.motion(index, mesh.vertices[probes]) for index in chosen])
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
        turns, shifts = fit_rigid(rest[parts == seed], poses[:, parts == seed])
        gaps = np.zeros(len(parts))
        taken = rest[sites] @ turns.swapaxes(1, 2) + shifts[:, None]
        gaps[sites] = np.linalg.norm(taken - poses[:, sites], axis=2).max(axis=0)
        follows = is_open & (per_part(gaps) < _RIGID)
        motions[follows] = motions.max() + 1
        is_open[follows] = is_open[seed] = False
    return motions[mesh.parts]


def _cloths(mesh: PreparedMesh, bends: Mask) -> Indices:
    """Return the large parts that bend (n,) and face one way, like a cape and unlike a shirt."""
    normals, parts = area_normals(mesh.points, mesh.faces), mesh.parts[mesh.faces[:, 0]]
    areas = np.bincount(parts, np.linalg.norm(normals, axis=1) * bends[mesh.faces[:, 0]])
    facing = np.linalg.norm([np.bincount(parts, axis) for axis in normals.T], axis=0)
    return np.flatnonzero((areas > _CLOTH * areas.sum()) & (facing > areas / 2))


def _piece(mesh: PreparedMesh, sites: Mask) -> PreparedMesh:
    """Return the mesh of some sites (n,), whose rest shape is in this mesh's unit box."""
    return prepare_mesh(mesh.points[sites], cells_among(sites, mesh.faces))


def _is_sheet(mesh: PreparedMesh, part: Mask, group: Mask) -> bool:
    """Tell whether a part (n,) is broad and its group (n,) thin, unlike hair around a head."""
    piece = _piece(mesh, group)
    solid = Solid(piece, np.zeros((0, *piece.points.shape)))
    is_inside = solid.enclosure(solid.centres) > WELL_INSIDE  # A cupped cloth half encloses air.
    depth = solid.depths[is_inside].max(initial=0) * diagonal_of(piece.rest)
    area = np.linalg.norm(area_normals(mesh.points, mesh.faces[part[mesh.faces[:, 0]]]), axis=1)
    return bool(area.sum() > _SHEET * depth * diagonal_of(mesh.points[part]))
