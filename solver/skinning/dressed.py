"""Weights for a given skeleton: a body's from its bones, and clothes' from the skin under them.

Clothes with weights of their own would cut through the skin at every bend.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..checks import to_unit_box
from ..mesh.prepared import PreparedMesh
from ..mesh.vectors import area_normals, dots, lengths, unit
from ..transfer.closest import Feet, Rays, Surface
from ..typedefs import Floats, Indices, Mask, Sparse
from .heat import diffuse, nearest_bones
from .seams import sewn_mesh
from .spans import Body, find_spans
from .tails import UserSkeleton

# Set by hand, on the benchmarks' outfits and avatars. Lengths are shares of the diagonal.
_PROXY_SITES = 60_000
_HEAT, _UNSEEN = 3.0, 0.03  # of a bone, and the share of it that gets through a surface
_TRACE = 0.01  # Heat never quite ends, so this much is taken off every weight.
_LEAST_HEAT = 1e-10  # It keeps a speck from making the system singular.
_REACH = 0.05
_WORN = 0.25  # of a part's area lies over another. A thick garment's lining counts against it.
_BLIND = 0.25  # A part of which less sees a bone, such as a button, is worn too.
_OWN = 0.1  # A bone that has less of its area on the skin is the clothes' own, as a skirt's is.
_ALIKE = 0.3  # the least cosine between the normals of cloth and of the skin under it
_LAYERS = 6  # surfaces that a ray looks through
_SPREAD, _TOUCHING = 0.7, 1e-4  # Weights are smoothed over this many gaps, as worn motion is.
_ASIDE = 0.05  # the trust in skin that lies beside cloth, and not under it


def weigh_bones(
    rest: Floats, faces: Indices, edges: Indices, skeleton: UserSkeleton, known: Floats
) -> Floats:
    """Return the weights (N - n, B) of a skeleton's bones at all but the last n vertices.

    Those have the weights `known` (n, B), which only serve what lies on them.
    """
    whole, first_known = sewn_mesh(rest, faces, edges), len(rest) - len(known)
    mesh = whole.coarsened(max(_PROXY_SITES, 2 * whole.parts.max()))
    points, parts = mesh.points, mesh.parts
    heads, tails = (to_unit_box(ends, rest) for ends in (skeleton.heads, skeleton.tails))
    body, normals = Body(points, mesh.outward_faces), _normals(mesh)
    spans = find_spans(body, replace(skeleton, heads=heads, tails=tails))
    nearest = nearest_bones(body, normals, spans, len(skeleton))
    sources, (laplacian, mass) = nearest.sources, mesh.operators()
    areas = mass * (lengths(area_normals(points, mesh.faces)).sum() or 1.0)
    heat = _HEAT * areas / nearest.distances**2

    weights = np.zeros((len(points), len(skeleton)))
    weights[mesh.site_of[first_known:]] = known
    is_known = weights.any(axis=1)
    is_blind = np.bincount(parts, mass * nearest.is_seen) < _BLIND * np.bincount(parts, mass)
    covering = mass * _covers(mesh, body.rays, normals, np.flatnonzero(~nearest.is_seen))
    is_worn = (is_blind | (np.bincount(parts, covering) > _WORN * np.bincount(parts, mass)))[parts]
    is_worn &= ~np.isin(parts, parts[is_known])
    is_worn &= not is_worn[mesh.faces[:, 0]].all()
    if (is_bare := ~is_worn & ~is_known).any():
        felt = np.where(nearest.is_seen, heat, _UNSEEN * heat)
        spread = _spread(laplacian, is_bare, felt[is_bare], sources[is_bare])
        weights[is_bare] = (spread - _TRACE * spread.max(axis=1, keepdims=True)).clip(0)
        weights[is_bare] /= weights[is_bare].sum(axis=1, keepdims=True)
    if is_worn.any():
        feet, trust = _skin_under(mesh, normals, is_worn)
        copied = feet.matrix(len(points)) @ sparse.csr_array(weights)
        is_own = (mass * ~is_worn) @ sources < _OWN * (mass @ sources)
        on_own = sources[is_worn] @ is_own.astype(np.float64) > 0.5
        mixed = sparse.csr_array(sources[is_worn] * on_own[:, None] + copied * ~on_own[:, None])
        held = np.where(on_own, heat[is_worn], trust * areas[is_worn])
        weights[is_worn] = _spread(laplacian, is_worn, held, mixed)
    return whole.interpolated(mesh, weights)[whole.site_of[:first_known]]


def _normals(mesh: PreparedMesh) -> Floats:
    """Return the sites' outward unit normals (n, 3), which are zero where there is no face."""
    faces = mesh.outward_faces
    corners = Feet(faces, np.ones(faces.shape)).matrix(len(mesh.points))
    return unit(corners.T @ unit(area_normals(mesh.points, faces)))


def _spread(laplacian: Sparse, is_in: Mask, heat: Floats, sources: Sparse) -> Floats:
    """Diffuse sources (k, B) of a heat (k,) over k of the sites, cut off from the others."""
    own = laplacian[is_in][:, is_in]
    return diffuse(own - sparse.diags_array(own.sum(axis=1)), heat + _LEAST_HEAT, sources)


def _covers(mesh: PreparedMesh, rays: Rays, normals: Floats, sites: Indices) -> Mask:
    """Return a mask (n,) of those of the sites that lie over another loose part."""
    parts, origins = mesh.parts, mesh.points[sites]
    covers = np.zeros(len(parts), dtype=bool)
    for _ in range(_LAYERS if parts.any() else 0):
        if len(sites) == 0:
            break
        found, hits = rays.first(origins - _TOUCHING * normals[sites], -normals[sites], _REACH)
        sites, origins = sites[found], hits.of(mesh.points)
        is_own = parts[hits.corners[:, 0]] == parts[sites]
        is_near = lengths(origins - mesh.points[sites]) < _REACH
        covers[sites] = ~is_own & is_near & (dots(hits.of(normals), normals[sites]) > _ALIKE)
        sites, origins = sites[is_own], origins[is_own]
    return covers


def _skin_under(mesh: PreparedMesh, normals: Floats, is_worn: Mask) -> tuple[Feet, Floats]:
    """Return the skin under each of the W worn sites, and how firmly (W,) it holds that site."""
    points, faces, sites = mesh.points, mesh.outward_faces, np.flatnonzero(is_worn)
    skin = Surface(points, faces[~is_worn[faces[:, 0]]])
    feet = skin.closest(points[sites])
    # The closest skin may be the other leg's, or an eyelid's beside a cornea.
    is_under = dots(feet.of(normals), normals[sites]) > _ALIKE
    found, hits = Rays(points, skin.faces).first(points[sites], -normals[sites], _REACH)
    is_other = mesh.parts[hits.corners[:, 0]] != mesh.parts[feet.corners[found, 0]]
    is_better = (~is_under[found] | is_other) & (
        dots(hits.of(normals), normals[sites[found]]) > _ALIKE
    )
    better, hits = found[is_better], hits[is_better]
    feet.corners[better], feet.shares[better], is_under[better] = hits.corners, hits.shares, True
    gaps = lengths(feet.of(points) - points[sites]) + _TOUCHING
    return feet, np.where(is_under, 1, _ASIDE) / (_SPREAD * gaps) ** 2
