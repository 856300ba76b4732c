"""Reading what a character's own keys do, so that another head can take them."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..mesh.falloff import ramp
from ..mesh.rotations import fit_rigid
from ..mesh.typed import query_tree
from ..mesh.vectors import lengths
from ..transfer.closest import Feet
from ..typedefs import Floats, Indices
from .acting import Acting, Bending
from .eyes import SHUT
from .fitted import EYES, FittedFace
from .meanings import meanings_of
from .mouth import LIP_DEPTH
from .result import ARKIT_KEYS, SIDES
from .template import LOWER_TEETH

# Set by hand, on the benchmarks' characters.
_STIRRED = 0.02  # Less motion is none.
_MOST_POINTS = 400  # of a tongue or an iris
_WIDE = 0.25  # of the opening, by which an eye opens in ARKit's key
_ON_THE_SKIN = 0.6  # A brow lies no further off,
_LEADS = 3.0  # and leads the skin if it moves this many times as far.
_BROW_SPREAD = 1.0


def read_acting(face: FittedFace, offsets: Floats, names: list[str], arkit: Acting) -> Acting:
    """Return what keys do, from their offsets (n, M, 3) at a face's sites and in its space.

    `arkit` are the template's keys, which tell how the jaw moves where no teeth do.
    """
    template, laid, pairing = face.source.template, face.laid, face.pairing
    unstretch, skin = np.linalg.inv(laid.stretch), _with_brows(face, offsets)
    flat = skin.reshape(len(skin), -1)

    def skin_at(feet: Feet) -> Floats:
        own = pairing.head.closest(feet.of(pairing.template.points))
        found = (own.matrix(len(flat)) @ flat).reshape(len(own.corners), -1, 3)
        return found @ feet.of(unstretch.reshape(-1, 9)).reshape(-1, 3, 3).transpose(0, 2, 1)

    on_template = np.zeros((offsets.shape[1], *template.rest.shape))
    teeth = template.parts == LOWER_TEETH
    if jaw := _jaw_motion(face, offsets):
        travels = _travels(laid.points[teeth], *jaw)
        on_template[:, teeth] = np.einsum("tij,ktj->kti", unstretch[teeth], travels)
    else:
        chin = np.flatnonzero(laid.outside.sites & (template.rest[:, 1] < face.source.clicks[4, 1]))
        feet = Feet(chin[:, None].repeat(3, axis=1), np.full((len(chin), 3), 1 / 3))
        shares = _shares(skin_at(feet), arkit.skin_at(feet))
        on_template[:, teeth] = np.tensordot(shares, arkit.template.offsets[:, teeth], 1)
    on_template[np.ix_(lengths(on_template).max(axis=1) < 5 * _STIRRED, teeth)] = 0

    plays = _plays(names)
    eye_shares, irises = np.zeros((offsets.shape[1], len(ARKIT_KEYS))), []
    for eye, side in enumerate(SIDES):
        closed = _closures(face, offsets, eye)
        eye_shares[:, ARKIT_KEYS.index(f"eyeBlink{side}")] = closed.clip(0, 1) * (closed > 0.05)
        eye_shares[:, ARKIT_KEYS.index(f"eyeWide{side}")] = ramp(-closed, 0.05, _WIDE)
        own = template.parts == EYES[eye]
        on_template[:, own], iris = _gaze(face, offsets, eye, closed)
        looks = [k for k, name in enumerate(ARKIT_KEYS) if "eyeLook" in name and side in name]
        if not on_template[plays[looks].any(axis=0)][:, own].any():
            # Keys that are named for a gaze may hold only the lids' part of it.
            gazes = arkit.template.offsets[looks][:, own]
            on_template[:, own] += np.tensordot(plays[looks].T, gazes, 1)
        turns = on_template[:, own].swapaxes(0, 1), template.offsets[looks][:, own].swapaxes(0, 1)
        eye_shares[:, looks] = _shares(*turns)
        irises.append(iris)
    tongue, tip = _tongue(face, offsets, jaw)
    moved = replace(template, offsets=on_template)
    return Acting(moved, skin_at, eye_shares, plays, tongue, tip, tuple(irises))


def _plays(names: list[str]) -> Floats:
    """Return the values (52, M) of the named keys that play each of ARKit's keys."""
    plays, meanings, taken = np.zeros((len(ARKIT_KEYS), len(names))), meanings_of(names), set()
    for key, name in enumerate(names):
        if (meaning := meanings.get(name)) and meaning.name not in taken:
            taken.add(meaning.name)
            for stem in {meaning.stem, meaning.name} & set(ARKIT_KEYS):
                plays[ARKIT_KEYS.index(stem), key] = 1
    return plays


def _shares(keys: Floats, known: Floats) -> Floats:
    """Return the mix (M, K) of known offsets (P, K, 3) that is nearest to each key's (P, M, 3)."""
    ours, theirs = (each.swapaxes(0, 1).reshape(each.shape[1], -1) for each in (keys, known))
    gram = theirs @ theirs.T
    gram += 1e-4 * gram.diagonal().max() * np.eye(len(gram))
    return np.array([nnls(gram, theirs @ key, maxiter=1000)[0] for key in ours])


def _travels(points: Floats, turns: Floats, shifts: Floats) -> Floats:
    """Return the offsets (M, P, 3) of points (P, 3) in M rigid motions."""
    return points @ turns.transpose(0, 2, 1) + shifts[:, None] - points


def _jaw_motion(face: FittedFace, offsets: Floats) -> tuple[Floats, Floats] | None:
    """Return the lower teeth's turns (M, 3, 3) and shifts (M, 3), or None if no key moves any."""
    mouth = face.mouth
    lower = mouth.jaw_shares > 0.9
    if mouth.tongue:
        lower &= mouth.tongue[1] == 0
    teeth = lower & mouth.loose
    if not teeth.any():  # They are one piece with the lining, or there are none.
        teeth = lower & mouth.lining & (face.outside.depths > LIP_DEPTH[1])
    if teeth.sum() < 4 or lengths(offsets[teeth]).max() < _STIRRED:
        return None
    points, motions = face.head.points[teeth], []
    for key in offsets[teeth].swapaxes(0, 1):
        weights = areas = face.head.areas[teeth]
        for _ in range(4):  # Gums that bend, and the root of a tongue, are outvoted.
            turn, shift = fit_rigid(points, points + key, weights)
            misses = lengths(points @ turn.T + shift - points - key)
            weights = areas / (np.median(misses) + 1e-4 + misses) ** 2
        motions.append((turn, shift))
    turns, shifts = map(np.array, zip(*motions, strict=True))
    return turns, shifts


def _tongue(
    face: FittedFace, offsets: Floats, jaw: tuple[Floats, Floats] | None
) -> tuple[Bending | None, Floats]:
    """Return what the tongue does beside going with the jaw, and its tip (3,) from the lips."""
    if not face.mouth.tongue:
        return None, np.zeros(3)
    tip, shares = face.mouth.tongue
    sites = _thinned(np.flatnonzero(shares > 0.9))
    points = face.head.points[sites]
    bends = offsets[sites] - (_travels(points, *jaw).swapaxes(0, 1) if jaw else 0)
    bends *= lengths(bends).max(axis=0)[:, None] > 5 * _STIRRED
    return Bending(points - tip, bends), tip - face.mouth.lips


def _closures(face: FittedFace, offsets: Floats, eye: int) -> Floats:
    """Return the share (M,) of an eye's opening that each key closes; below zero, it widens it."""
    points, ball, lids = face.head.points, face.fit.features.balls[eye], face.fit.features.lids[eye]
    poses = (points + key for key in offsets.swapaxes(0, 1))
    if ball and ball.is_painted:
        heights = np.array([np.ptp(pose[ball.sites, 1]) for pose in (points, *poses)])
    elif lids:
        gaps = np.array([np.subtract(*lids.edges(pose))[2:-2, 1] for pose in (points, *poses)])
        heights = gaps.clip(0).mean(axis=1)
    else:
        heights = np.zeros(1)
    return 1 - heights[1:] / heights[0] if heights[0] > SHUT else np.zeros(offsets.shape[1])


def _gaze(
    face: FittedFace, offsets: Floats, eye: int, closed: Floats
) -> tuple[Floats, Bending | None]:
    """Return the offsets (M, e, 3) that turn the template's eyeball as the keys turn this face's.

    Also return what else they do to it, such as widening the pupil. `closed` (M,) are `_closures`.
    """
    template, ball = face.source.template, face.fit.features.balls[eye]
    own = template.rest[template.parts == EYES[eye]] - face.source.eyes[eye]
    travels, iris = np.zeros((len(closed), *own.shape)), None
    if ball is None:
        return travels, iris
    arms, keys = face.head.points[ball.sites] - ball.centre, offsets[ball.sites].swapaxes(0, 1)
    if ball.is_flat or ball.is_painted:
        # A flat iris slides, and some artists sink or squash it in a blink.
        slides = keys.mean(axis=1) * (closed < 0.5)[:, None]
        turns = np.cross([0, 0, 1], slides) / (0.4 * np.ptp(face.laid.edges[eye][0, :, 0]))
        turns = Rotation.from_rotvec(turns).as_matrix()
    else:
        turns, shifts = fit_rigid(arms, arms + keys)
        bends = keys - _travels(arms, turns, shifts)
        bends *= (lengths(bends).max(axis=1) > _STIRRED)[:, None, None]
        if bends.any():
            sites = _thinned(np.flatnonzero(arms[:, 2] > 0))
            iris = Bending(arms[sites] / ball.radius, bends[:, sites].swapaxes(0, 1) / ball.radius)
    travels = _travels(own, turns, np.zeros((len(turns), 3)))
    return travels * (lengths(travels).max(axis=1) > _STIRRED)[:, None, None], iris


def _with_brows(face: FittedFace, offsets: Floats) -> Floats:
    """Return the offsets (n, M, 3) with the skin following loose brows that slide over it.

    Stylised heads move only the brows. Other heads take their brows' motion from the skin.
    """
    head, sites = face.head, np.flatnonzero(face.outside.sites)
    lids = max(edges[0, :, 1].max() for edges in face.laid.edges[:2])
    high = [each for each in head.loose_pieces if head.points[each, 1].min() > lids]
    if not high:
        return offsets
    brows = np.concatenate(high)
    gaps, under = query_tree(KDTree(head.points[sites]), head.points[brows])
    is_near = gaps < _ON_THE_SKIN + np.sqrt(head.areas[sites[under]])
    brows, under = brows[is_near], sites[under[is_near]]
    own, skin = (lengths(offsets[each]).max(axis=0, initial=0) for each in (brows, under))
    if not (leading := own > _LEADS * skin + _STIRRED).any():
        return offsets
    goals = np.zeros_like(offsets[:, leading])
    springs = head.areas / _BROW_SPREAD**2
    goals[under], springs[under] = (offsets[brows] - offsets[under])[:, leading], 100
    offsets = offsets.copy()
    free = head.is_skin & (head.points[:, 1] > lids)
    offsets[:, leading] += face.outside.membrane.filled(goals, free, springs)
    return offsets


def _thinned(sites: Indices) -> Indices:
    return sites[:: 1 + len(sites) // _MOST_POINTS]
