"""Cutting a whole mesh down to the surroundings of a part that lies on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..checks import diagonal_of
from ..mesh.graph import components, distinct_edges, face_edges
from ..mesh.parts import link_parts
from ..mesh.vectors import lengths
from ..typedefs import Floats, Indices, Mask
from .alignment import Similarity
from .layers import LayeredMesh

# Set by hand, on the pairs of the benchmark `transfer-parts`. Lengths are shares of the part's
# diagonal.
_MARGIN = 0.06  # past the part's border, for the registration to slide in
_OFF_THE_PART = 0.2
_REST_REACHES = 0.3  # What ends nearer is no rest of the body, but a long nose or a throat.
_LEAST_CLAIM = 0.05  # of the part's area
_UNDER_COVER, _MOSTLY = 0.06, 0.7


@dataclass(frozen=True)
class CroppedMesh(LayeredMesh):
    """Some of a mesh's sites, in a unit box of their own. Vertices keep their numbers."""

    within: Mask  # (N,) The other vertices have the nearest site, but are no part of it.
    cut_vertices: Mask  # (N,) those within that had a neighbour which is not
    cover_vertices: Mask  # (N,) hair or clothes, which are not within but lie over what is

    @cached_property
    def centre(self) -> Floats:
        kept = self.rest[self.within]
        return (kept.min(axis=0) + kept.max(axis=0)) / 2

    @cached_property
    def size(self) -> float:
        return diagonal_of(self.rest[self.within])


def surroundings(
    part: LayeredMesh, whole: LayeredMesh, laid: Floats, scale: float
) -> tuple[Mask, float]:
    """Return a mask (t,) of the whole's sites around a part that lies at `laid` (n, 3).

    The second result is the share of the whole's area that lies past an open border of the part.
    """
    skin = np.flatnonzero(part.layers == 0)
    gaps, found = KDTree(laid[skin]).query(whole.points, eps=0.2)
    gaps = (gaps / scale - part.spacing[skin[found]] / 2).clip(0)
    past = part.border[skin[found]]
    away = gaps > np.where(past, _MARGIN, _OFF_THE_PART)
    islands = islands_of(whole, away)
    kept = ~(away & np.isin(islands, islands[gaps > _REST_REACHES]))
    if kept.all() or not kept.any():
        return kept, 0.0
    # A hand hangs beside a thigh: a shred that the part does not lie on is left out.
    kept = kept | (whole.graph @ kept > 0) & (whole.spacing > _MARGIN * scale)
    islands, sites = islands_of(whole, kept), np.flatnonzero(kept)
    under = sites[KDTree(whole.points[sites]).query(laid[skin], eps=0.2)[1]]
    claims = np.bincount(islands[under], part.mass[skin] / part.mass[skin].sum(), len(kept))
    kept &= ~np.isin(islands, islands[_cut(whole, kept)]) | (claims[islands] > _LEAST_CLAIM)
    return kept, float(whole.mass @ (past & ~kept))


def covering(part: LayeredMesh, whole: LayeredMesh, laid: Floats, scale: float) -> Mask:
    """Return a mask (t,) of the whole's large pieces, such as a wig, that the part does not need.

    The part lies at `laid` (n, 3). Where they lie on it, the piece that it lies on most is near as
    well.
    """
    sites, ours = np.flatnonzero(whole.layers == 0), laid[part.layers == 0]
    pieces = whole.piece_of[whole.vertices]
    claims = pieces[sites[KDTree(whole.points[sites]).query(ours, eps=0.2)[1]]]
    # By vertices, so that a face outvotes a scalp.
    counts = np.bincount(claims, minlength=pieces.max() + 1)
    gaps = KDTree(whole.points[pieces == counts.argmax()]).query(ours, eps=0.2)[0]
    is_cover = np.bincount(claims, gaps < _UNDER_COVER * scale, len(counts)) > _MOSTLY * counts
    is_cover[counts.argmax()] = False
    return is_cover[pieces]


def cropped(mesh: LayeredMesh, kept: Mask, cover: Mask) -> CroppedMesh | None:
    """Crop a mesh to the faces whose sites (n,) are all `kept` and no `cover`; None if none."""
    kept, cover = kept & ~cover, kept & cover
    faces = mesh.faces[kept[mesh.faces].all(axis=1)]
    if len(faces) == 0:
        return None
    kept = np.bincount(faces.ravel(), minlength=len(kept)) > 0
    places = np.cumsum(kept) - 1
    places[~kept] = KDTree(mesh.points[kept]).query(mesh.points[~kept], eps=0.5)[1]
    low, high = mesh.points[kept].min(axis=0), mesh.points[kept].max(axis=0)
    points, faces = (mesh.points[kept] - (low + high) / 2) / lengths(high - low), places[faces]
    edges = distinct_edges(face_edges(faces))
    links = link_parts(points, mesh.motion[kept], edges)
    return CroppedMesh(
        rest=mesh.rest,
        triangles=mesh.triangles,
        points=points,
        motion=mesh.motion[kept],
        faces=faces,
        edges=np.concatenate([edges, links]),
        links=links,
        vertices=mesh.vertices[kept],
        site_of=places[mesh.site_of],
        piece_of=mesh.piece_of,
        within=kept[mesh.site_of],
        cut_vertices=_cut(mesh, kept)[mesh.site_of],
        cover_vertices=cover[mesh.site_of],
    )


def between_boxes(before: LayeredMesh, after: LayeredMesh) -> Similarity:
    """Return the map from one crop's coordinates to those of another of the same mesh."""
    shift = (before.centre - after.centre) / after.size
    return Similarity(np.eye(3), before.size / after.size, shift)


def islands_of(mesh: LayeredMesh, chosen: Mask) -> Indices:
    """Return a label (n,) that the `chosen` sites (n,) share where faces join them."""
    sides = face_edges(mesh.faces)
    return components(len(chosen), sides[chosen[sides].all(axis=1)])


def _cut(mesh: LayeredMesh, kept: Mask) -> Mask:
    """Return a mask (n,) of the kept sites that share a face with one that is not."""
    return kept & (mesh.average @ ~kept > 0)
