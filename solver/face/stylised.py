"""What keys need on a head that is unlike the template: smooth skin, and drawn parts that act."""

import numpy as np

from ..mesh.graph import distinct_edges, face_edges
from ..mesh.vectors import lengths
from ..transfer.closest import Feet
from ..typedefs import Floats, Indices, Mask
from .acting import Acting
from .attachments import find_lashes
from .features import Features, template_brow
from .fit import Fit, Source
from .head import Head
from .outside import Outside
from .slits import trace_outline
from .views import Viewer

# Set by hand, on the benchmarks' characters.
_SOFTNESS = 0.9  # the reach of smoothing
_SPREAD, _STIRRED = 4.0, 0.1  # Smoothing reaches so far beyond the skin that moves so much.
_BROW_GAIN = 1.4  # A drawn brow has no wrinkles to help it.
_LASH_REACH = 0.5  # A lash averages the edge's motion so far.
_LASH_HEIGHT = 0.08
_UPPER_LASH = 0.6  # of the eye's height, from which on a lash goes wholly with the upper lid
_UNSEEN = 0.02
_DEPTH = np.array([0, 0, 3.0])  # Skin that is further from a piece is not under it.


def soften(offsets: Floats, fit: Fit, outside: Outside) -> None:
    """Smooth the skin's offsets (n, M, 3) in place, but for the edges of lips and lids.

    The template's creases belong to its own lips and cheeks, and are lumps on any others.
    """
    head, membrane = fit.features.head, outside.membrane
    free = outside.sites & (membrane.distances(lengths(offsets).max(axis=1) > _STIRRED) < _SPREAD)
    for slit in filter(None, fit.features.slits):
        free[slit.upper.corners] = free[slit.lower.corners] = False
    offsets[:] = membrane.filled(offsets, free, head.areas / _SOFTNESS**2)


def move_drawn(offsets: Floats, acting: Acting, source: Source, fit: Fit) -> None:
    """Set the offsets (n, M, 3) of loose brows, and of a mouth that is drawn on the skin.

    They move as the template's brows and lips do. The skin under them may be too coarse for that,
    and cannot part.
    """
    features, head = fit.features, fit.features.head

    def along(feet: Feet, sites: Indices, span: Indices) -> Floats:
        """Return the motion (S, M, 3) of a line of the template, laid from end to end of `span`."""
        stretch = fit.warp.jacobians(feet.of(source.template.rest))
        line = acting.skin_at(feet) @ stretch.transpose(0, 2, 1)
        x = head.points[span, 0]
        places = np.interp(head.points[sites, 0], [x.min(), x.max()], [0, len(line) - 1])
        return np.tensordot((1 - np.abs(places[:, None] - np.arange(len(line)))).clip(0), line, 1)

    for sites, side in zip(features.brows, (1, -1), strict=False):
        offsets[sites] = _BROW_GAIN * along(template_brow(source.head, side), sites, sites)
        keep_on_skin(offsets, head, sites)
    for sites, shares in zip(features.drawn_mouth, _upper_shares(features), strict=False):
        lips, widest = source.slits[2], features.drawn_mouth[0]
        upper, lower = (along(edge, sites, widest) for edge in (lips.upper, lips.lower))
        offsets[sites] = lower + shares[:, None, None] * (upper - lower)
    if features.drawn_mouth:
        keep_on_skin(offsets, head, np.concatenate(features.drawn_mouth))


def move_lashes(offsets: Floats, features: Features, attached: Mask) -> None:
    """Set the offsets (n, M, 3) of the `attached` (n,) lashes from those of the lids' edges.

    A card of lashes may be as tall as the lid. It would stretch if it followed the skin behind it.
    """
    head, flat = features.head, offsets.reshape(len(offsets), -1)
    for ball, lids, own in zip(
        features.balls, features.lids, find_lashes(head, features.lids), strict=True
    ):
        for brow in features.brows:
            own[brow] = False
        if lids is None or (ball and ball.is_painted) or not (own & attached).any():
            continue
        sites, edges = np.flatnonzero(own & attached), lids.edges(head.points)
        x, y, _ = head.points[sites].T
        squares = ((x[:, None] - edges[0, :, 0]) / _LASH_REACH) ** 2
        spread = np.exp(squares.min(axis=1, keepdims=True) - squares)
        spread /= spread.sum(axis=1, keepdims=True)
        top, bottom = edges[..., 1] @ spread.T
        upper, lower = (spread @ edge.of(flat) for edge in (lids.upper, lids.lower))
        shares = ((y - bottom) / (_UPPER_LASH * (top - bottom)).clip(0.1)).clip(0, 1)[:, None]
        offsets[sites] = (lower + shares * (upper - lower)).reshape(len(sites), -1, 3)
        keep_on_skin(offsets, head, sites, _LASH_HEIGHT)


def _upper_shares(features: Features) -> list[Floats]:
    """Return for each piece of a drawn mouth its sites' shares (S,) in the upper lip's motion."""
    head, pieces = features.head, features.drawn_mouth
    if not pieces or (outline := trace_outline(head, pieces[0])) is None:
        return []
    shares = []
    for sites in pieces:
        x, y, _ = head.points[sites].T
        top, bottom = (np.interp(x, edge[:, 0], edge[:, 1]) for edge in outline.edges(head.points))
        own = ((y - bottom) / (top - bottom).clip(1e-6)).clip(0, 1)
        # Teeth and a tongue keep their height as the mouth opens around them.
        shares.append(own if sites is pieces[0] else np.full(len(own), own.mean() > 0.5, float))
    return shares


def keep_on_skin(offsets: Floats, head: Head, sites: Indices, least: float | None = None) -> None:
    """Set the depth of some sites' offsets (n, M, 3), so that they glide over the moving skin.

    With a `least` height, they are only lifted, where they would come nearer to it than that.
    """
    own = np.isin(np.arange(len(head.points)), sites)
    ends = distinct_edges(face_edges(head.faces_on(own)))
    probes = np.vstack([np.column_stack([sites, sites]), ends])  # the sites, and the edges' middles
    x, y, z = head.points[probes].mean(axis=1).T
    heights = np.minimum(z - head.skin.at(x, y).depth, least or np.inf)
    for key in offsets.transpose(1, 0, 2):
        if lengths(key[sites]).max() < _UNSEEN:
            continue
        pose, reach = head.points + key, lengths(key[sites]).max() + 1
        places = pose[probes].mean(axis=1)
        low, high = places.min(axis=0) - _DEPTH, places.max(axis=0) + _DEPTH
        sides = np.hstack([pose < low, pose > high])
        codes = np.packbits(sides, axis=1)[:, 0][head.skin_faces]
        under = head.skin_faces[np.bitwise_and.reduce(codes, axis=1) == 0]
        if len(under) == 0:
            continue
        with np.errstate(invalid="ignore"):
            lifts = Viewer(pose, under).at(*places.T[:2]).depth + heights - places[:, 2]
        lifts = np.where(np.abs(lifts) < reach, lifts, 0)  # Beside the head there is no skin.
        if least:
            lifts = lifts.clip(0, lengths(key[probes].mean(axis=1)))
        total, extra = np.zeros((2, len(pose)))
        total[sites] = lifts[: len(sites)]
        # A straight edge would cut into a ridge between its ends.
        sunk = lifts[len(sites) :] - heights[len(sites) :].clip(0) / 2 - total[ends].mean(axis=1)
        np.maximum.at(extra, ends, sunk[:, None])
        key[sites, 2] += (total + extra)[sites]
