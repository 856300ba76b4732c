"""What lies on the face and moves with it: lashes, brows and a beard, but not hair or a collar."""

import numpy as np
from scipy.spatial import KDTree

from ..mesh.vectors import lengths
from ..transfer.closest import Surface
from ..transfer.strips import by_piece, find_strips
from ..transfer.worn import transfer_worn
from ..typedefs import Floats, Indices, Mask
from .head import Head
from .outside import Outside
from .slits import Slit
from .views import Viewer

# Set by hand, on the benchmarks' characters.
_TOUCHING = 0.5
_HOVERING = 0.3
_LIVELY = 0.1  # Skin that some key moves this far is face.
_ON_THE_FACE = 0.55  # of a piece's area
_HAIRLINE = 6.0
_OWN_OBJECT = 0.25  # of an object's area. With less on the face, it is hair that strays there.


def find_attachments(
    head: Head, outside: Outside, offsets: Floats, taken: Mask, objects: Indices, eyes: Floats
) -> Mask:
    """Return a mask (n,) of the loose pieces rooted on the moving skin, except those `taken`.

    `eyes` (2, 3) are the foremost points of the eyes.
    """
    others = (
        ~head.is_skin
        & ~taken
        & ~(_glasses(head, eyes) & ~find_lashes(head, outside.slits[:2]).any(axis=0))
    )
    attached = np.zeros(len(taken), dtype=bool)
    if not others.any():
        return attached
    feet = Surface(head.points, _outer_faces(head, outside)).closest(head.points[others])
    gaps, lively = np.zeros((2, len(taken)))
    gaps[others] = lengths(feet.of(head.points) - head.points[others])
    lively[others] = feet.of(lengths(offsets).max(axis=1, keepdims=True))[:, 0] > _LIVELY
    for sites in head.loose_pieces:
        if others[sites[0]] and gaps[sites].min() < _TOUCHING:
            share = np.average(lively[sites], weights=head.areas[sites])
            is_low = head.points[sites, 1].max() < _HAIRLINE
            # What lies wholly behind the lids, as a tear duct does, is merely covered by them.
            is_shown = outside.shows(head.points[sites]).any()
            attached[sites] = share > _ON_THE_FACE and is_low and is_shown
    of_face = np.bincount(objects, head.areas * (attached | taken | head.is_skin))
    is_the_faces = of_face >= _OWN_OBJECT * np.bincount(objects, head.areas)
    is_the_faces[objects[head.is_skin]] = True  # however much hair is joined to it
    return attached & is_the_faces[objects]


def _glasses(head: Head, eyes: Floats) -> Mask:
    """Return a mask (n,) of lenses that hover before both eyes (2, 3), and what holds them."""
    seen = Viewer(head.points, head.faces).at(eyes[:, 0], eyes[:, 1])
    met = head.faces[seen.face, 0]
    if (seen.depth < eyes[:, 2] + _HOVERING).any() or head.is_skin[met].any():
        return np.zeros(len(head.points), dtype=bool)
    lenses = head.points[np.isin(head.pieces, head.pieces[met])]
    gaps = KDTree(lenses).query(head.points, distance_upper_bound=_HOVERING)[0]
    glasses = np.isin(head.pieces, head.pieces[np.isfinite(gaps)])
    # A bridge may end inside the lenses, far from any of their vertices.
    low, high = lenses.min(axis=0) - _HOVERING, lenses.max(axis=0) + _HOVERING
    for sites in head.loose_pieces:
        own = head.points[sites]
        glasses[sites] |= ((own > low) & (own < high)).all() and np.ptp(np.sign(own[:, 0])) == 2
    return glasses


def find_lashes(head: Head, eyes: list[Slit | None]) -> Mask:
    """Return for each eye a mask (2, n) of the pieces that run along its upper lid's edge."""
    found = np.zeros((len(eyes), len(head.points)), dtype=bool)
    for own, lids in zip(found, eyes, strict=True):
        if lids:
            edge = lids.upper.of(head.points)
            near = lengths(head.points - edge.mean(axis=0)) < np.ptp(edge[:, 0])
            for sites in (sites for sites in head.loose_pieces if near[sites].any()):
                gaps = lengths(edge[:, None] - head.points[sites]).min(axis=1)
                own[sites] = np.median(gaps) < _TOUCHING
    return found


def move_attachments(offsets: Floats, head: Head, outside: Outside, attached: Mask) -> None:
    """Set the `attached` sites' offsets (n, 52, 3) from the skin's, in place.

    Painted-on strips keep their width, and what stands off the skin turns with it.
    """
    attached, pieces = attached.copy(), by_piece(head.faces_on(attached), head.pieces)
    for strip in find_strips(head.points, pieces, _outer_faces(head, outside)):
        attached[strip.sites] = False
        for key in offsets.transpose(1, 0, 2):
            key[strip.sites] = strip.offsets(key)
    if not attached.any():
        return
    skin, skin_faces = np.unique(_outer_faces(head, outside), return_inverse=True)
    own_faces = (np.cumsum(attached) - 1)[head.faces_on(attached)]
    poses = head.points[skin] + offsets[skin].transpose(1, 0, 2)
    own = head.points[attached]
    shapes = transfer_worn(head.points[skin], skin_faces.reshape(-1, 3), poses, own, own_faces)
    offsets[attached] = (shapes - own).transpose(1, 0, 2)


def _outer_faces(head: Head, outside: Outside) -> Indices:
    return head.skin_faces[outside.sites[head.skin_faces].any(axis=1)]
