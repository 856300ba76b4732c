"""The part of a figure around its face, in the template's space, and which of it is skin."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..mesh.typed import query_tree
from ..mesh.vectors import area_normals, lengths, unit
from ..typedefs import Floats, Indices, Mask
from .figure import Figure
from .search import Placement
from .template import SKIN, Template
from .views import Viewer, view_from

# Set by hand, on the benchmarks' characters.
_BOX = np.array([[-15.0, -26.0, -18.0], [15.0, 14.0, 16.0]])  # It holds a long beard.
_SKINS_TRIED = 5
_SUNKEN = 3.5  # What lies further behind the template's face is not this one's.
_PATCH = 0.06  # of the face. Another piece that fills as much of a hole in the skin is skin too.
_SAMPLE_VIEWS = ((0, 0, 1), (1, 0, 0.8), (-1, 0, 0.8), (0, -1, 0.9))


@dataclass(frozen=True)
class Head:
    """The n sites of a figure that lie around its face."""

    points: Floats  # (n, 3)
    faces: Indices  # (F, 3)
    pieces: Indices  # (n,)
    is_skin: Mask  # (n,)
    is_cut: Mask  # (n,) of a piece that goes on beyond the head
    sites: Indices  # (n,) in the figure

    @cached_property
    def skin_faces(self) -> Indices:
        return self.faces_on(self.is_skin)

    @cached_property
    def skin(self) -> Viewer:
        return Viewer(self.points, self.skin_faces)

    @cached_property
    def areas(self) -> Floats:
        """Return the area (n,) around each site."""
        thirds = lengths(area_normals(self.points, self.faces)).repeat(3) / 3
        return np.bincount(self.faces.ravel(), thirds, len(self.points)) + 1e-9

    @cached_property
    def loose_pieces(self) -> list[Indices]:
        """Return the sites of each piece that is not skin, and lies wholly within the head."""
        sites = np.flatnonzero(~self.is_skin & ~self.is_cut)
        sites = sites[np.argsort(self.pieces[sites], kind="stable")]
        return (
            np.split(sites, np.flatnonzero(np.diff(self.pieces[sites])) + 1) if len(sites) else []
        )

    def faces_on(self, sites: Mask) -> Indices:
        """Return the faces that have all their corners among some sites (n,)."""
        return self.faces[sites[self.faces].all(axis=1)]


def template_head(template: Template) -> Head:
    count = len(template.rest)
    members = template.rest, template.faces, template.parts, template.parts == SKIN
    return Head(*members, is_cut=np.zeros(count, dtype=bool), sites=np.arange(count))


def crop_head(
    figure: Figure,
    placement: Placement,
    template: Head,
    guide: Callable[[Floats], Floats] = np.asarray,
) -> Head | None:
    """Crop the figure to the head at a placement. Return None if no surface is at the face.

    `guide` takes the template's points (P, 3) to about where they lie on this head.
    """
    points = placement.to_head(figure.points)
    growth = guide(template.points) - template.points
    inside = ((points > _BOX[0] + growth.min(0)) & (points < _BOX[1] + growth.max(0))).all(axis=1)
    kept = inside[figure.faces].any(axis=1)
    if not kept.any():
        return None
    sites, faces = np.unique(figure.faces[kept], return_inverse=True)
    pieces = figure.pieces[sites]
    is_cut = np.isin(pieces, figure.pieces[figure.faces[~kept, 0]])
    head = Head(points[sites], faces.reshape(-1, 3), pieces, is_cut, is_cut, sites)
    skin = _skin_pieces(head, guide(_bare_face(template)), figure.evidence.worn[sites])
    return replace(head, is_skin=np.isin(pieces, skin)) if len(skin) else None


def _bare_face(template: Head) -> Floats:
    """Return points (P, 3) all over the template's face, but for its eyes and its mouth."""
    x, y = (each.ravel() for each in np.mgrid[-5:5.1:0.4, -10:3:0.4])
    is_feature = (np.abs(y) < 2) | ((np.abs(y + 6.6) < 1) & (np.abs(x) < 3))
    on_face = ((x / 5.2) ** 2 + ((y + 2) / 8.3) ** 2 < 1) & ~is_feature
    seen = template.skin.at(x[on_face], y[on_face])
    return seen.feet.of(template.points)[seen.hit]


def _skin_pieces(head: Head, face: Floats, is_worn: Mask) -> list[int]:
    """Return the piece that covers most of a face (P, 3), even under hair, and its patches."""
    x, y, deepest = (face - [0, 0, _SUNKEN]).T
    faces = head.faces if is_worn[head.faces].any(axis=1).all() else head.faces_on(~is_worn)
    seen = Viewer(head.points, faces).at(x, y)
    shown = np.where(seen.depth > deepest, head.pieces[faces[seen.face, 0]], -1)
    tried, counts = np.unique(shown[shown >= 0], return_counts=True)
    covers = {
        int(piece): Viewer(head.points, head.faces_on(head.pieces == piece)).at(x, y).depth
        > deepest
        for piece in tried[np.argsort(-counts)[:_SKINS_TRIED]]
    }
    skin: list[int] = []
    bare = np.ones(len(x), dtype=bool)
    for piece in sorted(covers, key=lambda piece: -covers[piece].sum()):
        if (bare & covers[piece]).mean() > _PATCH:
            skin.append(piece)
            bare &= ~covers[piece]
    return skin


def outer_samples(viewer: Viewer, step: float) -> tuple[Floats, Floats]:
    """Return points (S, 3) in sight around a face, and their outward unit normals (S, 3)."""
    normals, found = unit(area_normals(viewer.points, viewer.faces)), []
    across, up = np.arange(-11, 11, step)[:, None], np.arange(-15, 8, step)
    for number, direction in enumerate(_SAMPLE_VIEWS):
        view, thinning = view_from(np.array(direction)), 2 if number else 1
        seen = viewer.at(across[::thinning], up[::thinning], view)
        facing = normals[seen.face[seen.hit]]
        facing *= np.sign(facing @ view[2])[:, None]
        found.append(np.hstack([seen.feet[seen.hit.ravel()].of(viewer.points), facing]))
    samples = np.vstack(found)
    return samples[:, :3], samples[:, 3:]


def centred(placement: Placement, head: Head) -> Placement:
    """Turn and slide a placement sideways until the face is nearest to its mirror image."""
    points, normals = outer_samples(head.skin, 0.3)
    on_face = lengths((points - [0, -3, 2]) / [6.5, 8, 6]) < 1
    if on_face.sum() < 100:
        return placement
    tree, turn, shift = KDTree(points), np.eye(3), 0.0
    for _ in range(12):
        across = turn[0]
        heights = points[on_face][::3] @ across - shift
        images = points[on_face][::3] - 2 * heights[:, None] * across
        gaps, found = query_tree(tree, images)
        facing = normals[found]
        misses, along = np.einsum("ij,ij->i", images - points[found], facing), facing @ across
        slopes = [heights * (facing @ axis) + along * (images @ axis) for axis in turn[1:]]
        weights = 1 / (1 + (gaps / (0.2 + 2 * np.median(gaps))) ** 2)
        terms = 2 * weights[:, None] * np.column_stack([*slopes, -along])
        roll, yaw, slide = np.linalg.lstsq(terms, weights * misses, rcond=None)[0].clip(-0.2, 0.2)
        turn, shift = Rotation.from_rotvec([0, -yaw, roll]).as_matrix().T @ turn, shift + slide
    origin = placement.to_figure(shift * turn[0])
    return replace(placement, axes=turn @ placement.axes, origin=origin)
