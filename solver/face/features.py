"""A head's eyes, brows and mouth: finding them near guesses, and their outlines as landmarks."""

from dataclasses import dataclass

import numpy as np

from ..transfer.closest import Feet
from ..typedefs import Floats, Indices, Mask
from .eyeballs import Eyeball, find_eyeball
from .head import Head
from .slits import COLUMNS, Slit, trace_crack, trace_groove, trace_opening, trace_outline

# Set by hand, on the benchmarks' characters.
_LIP_BAND, _LID_BAND = 1.4, 0.9
# Multiples of the guessed width, and bands, with which a mouth of unknown size is traced.
_MOUTHS = (1.0, _LIP_BAND), (1.8, _LIP_BAND), (1.0, 0.7), (1.0, 0.35), (2.8, _LIP_BAND)
_ON_THE_SKIN = -0.3, 1.2  # from the skin to the front of a drawn mouth or brow
_BROW = np.array([[1.2, 1.5], [3.3, 2.0], [5.2, 1.6]])  # the template's left one, x and y
_BROW_GAP = 0.3, 5.0  # from the top of the eye to the middle of its brow
_CARVED = 0.6  # the height of an eye that cannot be traced, over its width
_OUTLINE = slice(0, None, 4)  # the columns of a slit that are landmarks


@dataclass(frozen=True)
class Features:
    """A head's left eye, right eye and mouth."""

    head: Head
    balls: list[Eyeball | None]
    lids: list[Slit | None]
    lips: Slit | None
    drawn_mouth: tuple[Indices, ...] = ()  # its loose pieces on unbroken skin, the widest first
    brows: tuple[Indices, ...] = ()  # the left and the right one, if they are loose pieces

    @property
    def slits(self) -> list[Slit | None]:
        return [*self.lids, self.lips]

    @property
    def shown(self) -> Mask:
        """Return a mask (n,) of the skin and the eyeballs."""
        return np.any([self.head.is_skin, *(ball.sites for ball in self.balls if ball)], axis=0)


def find_features(head: Head, guesses: list[Floats], tips: Floats | None = None) -> Features:
    """Find a head's features near three guessed lines, each (K, 3).

    The lines run between the left lids, the right lids and the lips. Given the `tips` (2, 3) of
    the nose and the chin, the head is taken as stylised, and more kinds of mouth are looked for.
    """
    balls = [find_eyeball(head, line.mean(axis=0)) for line in guesses[:2]]
    lids = [
        trace_opening(head, line, ball) or trace_crack(head, line, _LID_BAND)
        for line, ball in zip(guesses, balls, strict=False)
    ]
    if tips is None:
        return Features(head, balls, lids, trace_crack(head, guesses[2], _LIP_BAND))
    middle = guesses[2][:, 0].mean() * np.eye(3)[0]
    tried = ((middle + (guesses[2] - middle) * [wider, 1, 1], band) for wider, band in _MOUTHS)
    lips = next(filter(None, (trace_crack(head, line, band) for line, band in tried)), None)
    drawn = () if lips else _drawn_mouth(head, guesses[2])
    if not (lips or drawn):
        lips = trace_groove(head, guesses[2], *(tips[:, 1] + [-0.5, 0]))
    brows = [_brow(head, _eye_edges(head, *eye)) for eye in zip(balls, lids, guesses, strict=False)]
    both = tuple(brow for brow in brows if brow is not None)
    return Features(head, balls, lids, lips, drawn, both if len(both) == 2 else ())


def outlined(
    template: Features, found: Features, guesses: list[Floats], ours: Floats, theirs: Floats
) -> tuple[Floats, Floats]:
    """Return landmarks on the template (L, 3) and on a head (L, 3), along its features' outlines.

    `guesses` are those of `find_features`. Of the landmarks `ours` and `theirs` (K, 3), those are
    kept that no outline replaces.
    """
    head, rest, pairs = found.head, template.head.points, []
    own = [slit.edges(rest) for slit in template.slits if slit]
    for edges, ball, lids, guess in zip(own, found.balls, found.lids, guesses, strict=False):
        pairs.append((edges[:, _OUTLINE], _eye_edges(head, ball, lids, guess)[:, _OUTLINE]))
    mouth = found.lips or (trace_outline(head, found.drawn_mouth[0]) if found.drawn_mouth else None)
    if mouth:
        pairs.append((own[2].mean(axis=0)[_OUTLINE], mouth.middle(head.points)[_OUTLINE]))
    for sites, side in zip(found.brows, (1, -1), strict=False):
        if brow := trace_outline(head, sites):
            lines = template_brow(template.head, side).of(rest), brow.middle(head.points)
            pairs.append((lines[0][2::6], lines[1][2::6]))
    kept = np.ones(len(ours), dtype=bool)
    for outline, _ in pairs:
        kept &= np.linalg.norm(ours[:, None] - outline.reshape(-1, 3), axis=2).min(axis=1) > 0.5
    pairs.append((ours[kept], theirs[kept]))
    first, second = (np.vstack([pair[k].reshape(-1, 3) for pair in pairs]) for k in (0, 1))
    return first, second


def template_brow(template: Head, side: int) -> Feet:
    """Return COLUMNS points along x on the template's left (1) or right (-1) brow."""
    x = np.linspace(_BROW[0, 0], _BROW[-1, 0], COLUMNS)[::side]
    return template.skin.at(side * x, np.interp(x, *_BROW.T)).feet


def _eye_edges(head: Head, ball: Eyeball | None, lids: Slit | None, guess: Floats) -> Floats:
    """Return the upper and the lower edge (2, COLUMNS, 3) of an eye, or a guess at them."""
    if ball and ball.is_painted:
        lids = trace_outline(head, np.flatnonzero(ball.sites))
    if lids:
        return lids.edges(head.points)
    arch = np.sin(np.linspace(0, np.pi, COLUMNS)) * np.linalg.norm(guess[-1] - guess[0])
    return guess + np.multiply.outer(np.outer([1, -1], _CARVED / 2 * arch), [0, 1, 0])


def _drawn_mouth(head: Head, guess: Floats) -> tuple[Indices, ...]:
    """Return the loose pieces that lie on the skin around the line `guess` (K, 3), widest first."""
    centre, reach = guess.mean(axis=0), max(np.ptp(guess[:, 0]), 2.0)
    pieces = [
        sites
        for sites in head.loose_pieces
        if (np.abs(head.points[sites, :2] - centre[:2]) < [reach, 0.5 * reach + 0.5]).all()
        and abs(head.points[sites, 1].mean() - centre[1]) < 1.0
        and _is_on_skin(head, sites)
    ]
    pieces.sort(key=lambda sites: -np.ptp(head.points[sites, 0]))
    return tuple(pieces) if pieces and np.ptp(head.points[pieces[0], 0]) > 0.3 * reach else ()


def _brow(head: Head, eye: Floats) -> Indices | None:
    """Return the highest wide piece on the skin over an eye's edges (2, K, 3), or None."""
    top, middle, width = eye[0, :, 1].max(), eye[0, :, 0].mean(), np.ptp(eye[0, :, 0])
    found = {}
    for sites in head.loose_pieces:
        low, high = head.points[sites].min(axis=0), head.points[sites].max(axis=0)
        (x, y, _), (wide, tall, _) = (low + high) / 2, high - low
        # A lash hugs the eye, and a brow's middle is clear of it.
        is_over = abs(x - middle) < 1.5 and _BROW_GAP[0] + 0.2 * tall < y - top < _BROW_GAP[1]
        if is_over and max(0.6 * width, 1.1 * tall) < wide < 8 and _is_on_skin(head, sites):
            found[y] = sites
    return found[max(found)] if found else None


def _is_on_skin(head: Head, sites: Indices) -> bool:
    """Return whether most of a piece lies just before the skin, seen from the front."""
    x, y, z = head.points[sites].T
    return bool(_ON_THE_SKIN[0] < np.median(z - head.skin.at(x, y).depth) < _ON_THE_SKIN[1])
