"""Carrying keys to the character's skin, through the template that is laid on it."""

import numpy as np

from ..mesh.falloff import ramp
from ..mesh.vectors import lengths
from ..transfer.closest import Surface
from ..typedefs import Floats, Mask
from .acting import Acting
from .fit import Fit, Source
from .outside import Outside, parted

# Set by hand, on the benchmarks' characters.
_SETTLING = 0.7  # What the warp misses at a slit is spread this far.
_SMOOTHING = 0.12  # It hides the template's facets on a finer mesh.
_OFF_THE_FACE = 1.5, 3.5  # Motion fades between these gaps to the template,
_BELOW_THE_CHIN = 2.5, 4.5  # and between these distances under the chin.
_SOCKET_DEPTH = 0.4, 1.4  # The inside of a lid follows it less and less between these.


class LaidTemplate:
    """The template on the character: its points (t, 3), and how it stretches there (t, 3, 3)."""

    def __init__(self, source: Source, fit: Fit) -> None:
        rest, head = source.template.rest, fit.features.head
        self.outside = Outside(source.features)
        self.stretch = fit.warp.jacobians(rest)
        laid, misses, holds = fit.warp(rest), np.zeros_like(rest), np.zeros(len(rest))
        for ours, theirs in zip(source.slits, fit.features.slits, strict=True):
            if theirs:
                for own, found in ((ours.upper, theirs.upper), (ours.lower, theirs.lower)):
                    spread = 100 * own.matrix(len(rest)).T
                    misses += spread @ (found.of(head.points) - own.of(laid))
                    holds += spread.sum(axis=1)
        holds += source.head.areas / _SETTLING**2
        misses = self.outside.membrane.filled(misses / holds[:, None], source.head.is_skin, holds)
        self.points = laid + misses
        self.edges = [slit.edges(self.points) for slit in source.slits]
        self.clicks = fit.warp(source.clicks)


class Pairing:
    """The template's outside and a head's, with the lids and the lips of both drawn apart."""

    def __init__(self, source: Source, fit: Fit, laid: LaidTemplate, outside: Outside) -> None:
        head = fit.features.head
        lines = [slit.middle(head.points) if slit else None for slit in fit.features.slits]
        self.template, self.head = (
            Surface(parted(points, own.sides, lines), faces[own.sites[faces].any(axis=1)])
            for points, own, faces in (
                (laid.points, laid.outside, source.head.skin_faces),
                (head.points, outside, head.skin_faces),
            )
        )


def matched_offsets(acting: Acting, fit: Fit, laid: LaidTemplate, pairing: Pairing) -> Floats:
    """Give each skin site the offsets (n, M, 3) of the closest point on the template's outside."""
    head, chin = fit.features.head, laid.clicks[-1, 1]
    above = ramp(head.points[:, 1], chin - _BELOW_THE_CHIN[1], chin - _BELOW_THE_CHIN[0])
    sites = np.flatnonzero(head.is_skin & (above > 0))
    ours, theirs = pairing.template.points, pairing.head.points[sites]
    feet = pairing.template.closest(theirs)
    shares = above[sites] * ramp(lengths(feet.of(ours) - theirs), *_OFF_THE_FACE[::-1])
    stretch = shares[:, None] * feet.of(laid.stretch.reshape(-1, 9))
    offsets = np.zeros((len(head.points), len(acting), 3), dtype=np.float32)
    offsets[sites] = acting.skin_at(feet) @ stretch.reshape(-1, 3, 3).transpose(0, 2, 1)
    return offsets


def smoothed(
    offsets: Floats, fit: Fit, laid: LaidTemplate, outside: Outside, lining: Mask
) -> Floats:
    """Return the skin's offsets (n, M, 3) smoothed, and at rest deep in the eyes' sockets.

    The mouth's `lining` (n,) is never a socket, however near it is to a large eye.
    """
    head = fit.features.head
    springs = head.areas / _SMOOTHING**2
    for edges, lids in zip(laid.edges, fit.features.lids, strict=False):
        near = lengths(head.points - edges.mean(axis=(0, 1))) < np.ptp(edges[0, :, 0]) + 0.7
        near &= head.is_skin & ~lining
        offsets[near] *= ramp(outside.depths[near], *_SOCKET_DEPTH[::-1])[:, None, None]
        if lids is None:  # An eye that is carved from the skin is squeezed between its lids.
            springs[near & _within(edges, head.points)] = 0
    moving = head.is_skin & offsets.any(axis=(1, 2))
    return outside.membrane.filled(offsets, moving, springs)


def _within(edges: Floats, points: Floats) -> Mask:
    """Return whether points (n, 3) lie between two edges (2, K, 3), seen from the front."""
    upper, lower = (
        np.interp(points[:, 0], edge[:, 0], edge[:, 1], np.nan, np.nan) for edge in edges
    )
    return (points[:, 1] < upper - 0.05) & (points[:, 1] > lower + 0.05)
