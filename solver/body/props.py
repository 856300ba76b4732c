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
from ..mesh.typed import query_tree
from ..mesh.vectors import area_normals
from ..typedefs import Floats, Indices, Mask
from .figure import find_plane
from .passengers import SMALL_PART, cells_among
from .result import BodyFit
from .rigid import RigidParts
from .solid import WELL_INSIDE, Solid

_LEAST_SKIN = 0.2  # of the area. With less that bends, as on a robot, rigid parts are the body.
_CLOTH = 0.05  # of the area that bends. A smaller cloth hides no limb.
_MATCHED = 0.02  # of the diagonal: how near to the skin a mirror image must come
_SHEET = 20  # A part's area, over its length times its depth. That of a rod is 2 pi.
_STOUT = 0.1  # of its length: the depth of a hat or a backpack, which a leg or a tail has not
_FOLLOWS = 0.01  # of the diagonal: how far the skin under such a thing may stray from it
_PATCH = 0.25, 1.5  # that skin's least area and its most length, beside the thing's own
_SKIN_PROBES = 4000
_TRACE = 1e-3  # the weight that a bone keeps where it stands, since none may be without
_CARRIED = 4.0  # A prop may be so many times further from its bone than the fit's error explains.
_NEARNESS = 0.02  # What a bone's distance counts beside that, which decides if two move alike.


def find_props(
    mesh: PreparedMesh, examples: Examples, left: Floats, up: Floats
) -> tuple[list[Indices], list[Indices]]:
    """Return the vertices of each prop, and of each stout body part that is rigid too.

    A prop is a cloth, or parts that move as one. It has no mirror image in itself or in the skin
    that bends, or it lies across the mirror plane and is a sheet, or is stout and worn.
    """
    if not mesh.parts.any():
        return [], []
    rigid = RigidParts(mesh, examples)
    motions = rigid.motions()
    for part in _cloths(mesh, motions < 0):
        motions[mesh.parts == part] = motions.max() + 1
    bends = motions < 0
    if bends.all() or mesh.mass[bends].sum() < _LEAST_SKIN:
        return [], []
    size, every = diagonal_of(mesh.points[bends]), motions == np.arange(motions.max() + 1)[:, None]
    groups = [own for own in every if diagonal_of(mesh.points[own]) > SMALL_PART * size]
    if not groups:
        return [], []
    normal, centre = find_plane(_piece(mesh, bends), left, up)
    across = (mesh.points - centre) @ normal
    images = mesh.points - 2 * np.outer(across, normal)

    props, lumps = list[Indices](), list[Indices]()
    for own in groups:
        vertices = np.flatnonzero(own[mesh.site_of])
        gaps = query_tree(KDTree(mesh.points[own | bends], balanced_tree=False), images[own])[0]
        largest = mesh.parts == np.bincount(mesh.parts, mesh.mass * own).argmax()
        if np.average(gaps < _MATCHED * size, weights=mesh.mass[own]) < 0.5:
            props.append(vertices)
        elif across[largest].min() < 0 < across[largest].max():
            if (depth := _depth(mesh, own)) > _STOUT * diagonal_of(mesh.points[own]):
                (props if _is_worn(mesh, rigid, own, bends) else lumps).append(vertices)
            elif _is_sheet(mesh, largest, depth):
                props.append(vertices)
    return props, lumps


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
        misses = np.linalg.norm(taken - wanted[:, None], axis=2).mean(axis=2)
        bone = np.argmin(
            misses.mean(axis=0) + _NEARNESS * query_tree(KDTree(rest[prop]), middles)[0]
        )
        weights[prop], bumps[prop] = np.arange(len(middles)) == bone, 0
        # The skin's own error turns a small bone more than a large one, and a prop is a lever.
        error = fit.error / 100 * diagonal_of(rest[skin])
        leverage = _leverage(rest[skin], weights[skin, bone], rest[ends])
        carried += [prop] * bool(np.median(misses[:, bone]) < _CARRIED * error * leverage)
    return replace(fit, weights=weights, tweak_weights=bumps), carried


def with_rigid_head(fit: BodyFit, parts: list[Indices]) -> BodyFit:
    """Give the vertices of a rigid part wholly to the head, if it is that and no more.

    The shape alone would share it with the neck, and with the arms that it comes near.
    """
    stems = np.array([name.split(".")[0] for name in fit.skeleton.names])
    for part in parts:
        shares = fit.weights[part].sum(axis=0)
        owned = set(stems[shares > fit.weights.sum(axis=0) / 2])
        is_head = "head" in owned and shares[np.isin(stems, ["head", "neck"])].sum() > len(part) / 2
        if is_head and owned.isdisjoint(["jaw", "ear"]):
            weights = fit.weights.copy()
            weights[part] = np.arange(len(stems)) == np.argmax(stems == "head")
            bare = np.flatnonzero(~weights.any(axis=0))
            weights[fit.vertices[bare]] *= 1 - _TRACE
            weights[fit.vertices[bare], bare] = _TRACE
            return replace(fit, weights=weights)
    return fit


def _leverage(points: Floats, weights: Floats, ends: Floats) -> float:
    """Return how much further some ends (E, 3) move than a bone's points (n, 3) as it wobbles."""
    centre = np.average(points, axis=0, weights=weights)
    radius = np.average(np.linalg.norm(points - centre, axis=1), weights=weights)
    return float(1 + np.linalg.norm(ends - centre, axis=1).mean() / max(radius, 1e-12))


def _cloths(mesh: PreparedMesh, bends: Mask) -> Indices:
    """Return the large parts that bend (n,) and face one way, like a cape and unlike a shirt."""
    normals, parts = area_normals(mesh.points, mesh.faces), mesh.parts[mesh.faces[:, 0]]
    areas = np.bincount(parts, np.linalg.norm(normals, axis=1) * bends[mesh.faces[:, 0]])
    facing = np.linalg.norm([np.bincount(parts, axis) for axis in normals.T], axis=0)
    return np.flatnonzero((areas > _CLOTH * areas.sum()) & (facing > areas / 2))


def _piece(mesh: PreparedMesh, sites: Mask) -> PreparedMesh:
    """Return the mesh of some sites (n,), whose rest shape is in this mesh's unit box."""
    return prepare_mesh(mesh.points[sites], cells_among(sites, mesh.faces))


def _depth(mesh: PreparedMesh, sites: Mask) -> float:
    """Return the radius of the largest ball that fits into the parts of some sites (n,)."""
    piece = _piece(mesh, sites)
    solid = Solid(piece, np.zeros((0, *piece.points.shape)))
    is_inside = solid.enclosure(solid.centres) > WELL_INSIDE  # A cupped cloth half encloses air.
    return float(solid.depths[is_inside].max(initial=0) * diagonal_of(piece.rest))


def _is_sheet(mesh: PreparedMesh, part: Mask, depth: float) -> bool:
    """Tell whether a part (n,) is broad beside the depth of all that moves with it."""
    area = np.linalg.norm(area_normals(mesh.points, mesh.faces[part[mesh.faces[:, 0]]]), axis=1)
    return bool(area.sum() > _SHEET * depth * diagonal_of(mesh.points[part]))


def _is_worn(mesh: PreparedMesh, rigid: RigidParts, group: Mask, bends: Mask) -> bool:
    """Tell whether a group (n,) rides on a patch of the skin that `bends` (n,), of about its size.

    Only a stub of neck follows a head, and a whole chest follows one that never turns.
    """
    skin = np.flatnonzero(bends)[:: 1 + bends.sum() // _SKIN_PROBES]
    patch = skin[rigid.strays(group, skin) < _FOLLOWS]
    area = mesh.mass[bends].sum() * mesh.mass[patch].sum() / mesh.mass[skin].sum()
    is_large = area > _PATCH[0] * mesh.mass[group].sum()
    return is_large and diagonal_of(mesh.points[patch]) < _PATCH[1] * diagonal_of(
        mesh.points[group]
    )
