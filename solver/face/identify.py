"""Telling what a shape key means from how it moves the face, where its name says nothing."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..mesh.vectors import lengths
from ..typedefs import Floats
from .meanings import MEANINGS, Meaning
from .own_keys import OwnKeys
from .result import ARKIT_KEYS, SIDES

# Set by hand, on the characters of the benchmark `arkit`.
_SIZE = 0.025  # what a key's likeness loses if it moves e times as far
_ALIKE, _IN_A_SET, _LAST_OF_A_SET = 0.75, 0.55, 0.05
_FAR_MORE = 3.0  # A key that goes so many times as far as a meaning's does something else.
# Artists move the upper lid in these as in a blink, more than the template does.
OF_A_BLINK = {"eyeSquint": 0.15, "eyeWide": -0.1}
_HALVES = [stem + side for stem in ("browInnerUp", "cheekPuff") for side in SIDES]
_SINGLES = (
    "eyeBlink eyeWide eyeSquint eyeLookUp eyeLookDown eyeLookLeft eyeLookRight browDown browUp "
    "browUpLeft browUpRight mouthSmile mouthFrown viseme_aa viseme_oh viseme_ou"
)
_SQUASHED, _AS_WIDE, _OPENED = 0.7, 0.8, 1.2  # as factors on the size of what moves


def identify(keys: OwnKeys, names: Sequence[str], known: Mapping[str, str]) -> dict[str, str]:
    """Return the meaning, by its name in MEANINGS, of each key not `known` that resembles one.

    `names` are those of the keys. Each meaning goes to the key that suits it best, so keys that are
    alike among themselves are told apart.
    """
    rows = [row for row in np.flatnonzero(keys.is_on_face) if names[row] not in known]
    stems = {row: re.sub(r"\d", "", names[row]) for row in rows}
    counts, found = Counter(stems.values()), dict[int, str]()
    # Keys that are numbered alike came together. All others are tried as one more set.
    families = {
        row: stem if 2 * counts[stem] >= len(ARKIT_KEYS) else None for row, stem in stems.items()
    }
    for family in dict.fromkeys(families.values()):
        taken = {*known.values(), *found.values()} if family is None else set()
        found |= _as_a_set(keys, [row for row in rows if families[row] == family], taken)
    for guess in (_as_drawn_blinks, _by_likeness, _as_drawn_vowels):
        if left := [row for row in rows if row not in found]:
            taken = {*known.values(), *found.values()}
            taken |= {"eyeBlink"} if {"eyeBlinkLeft", "eyeBlinkRight"} <= taken else set()
            found |= guess(keys, left, taken)
    return {names[row]: meaning for row, meaning in sorted(found.items())}


def _as_a_set(keys: OwnKeys, rows: list[int], taken: set[str]) -> dict[int, str]:
    """Pair keys with ARKit's, if most of that set is among them. Then a faint likeness will do."""
    free = [name for name in ARKIT_KEYS if name not in taken]
    if 2 * min(len(rows), len(free)) < len(ARKIT_KEYS):
        return {}
    free += _HALVES if len(rows) > len(ARKIT_KEYS) else []
    likeness = _likeness(keys, rows, free)
    sure = _paired(likeness, rows, free, _IN_A_SET)
    if 2 * len(sure) <= len(ARKIT_KEYS):
        return {}
    return _paired(likeness, rows, free, _LAST_OF_A_SET) if 2 * len(sure) > len(rows) else sure


def _by_likeness(keys: OwnKeys, rows: list[int], taken: set[str]) -> dict[int, str]:
    free = [name for name in (*ARKIT_KEYS, *_HALVES, *_SINGLES.split()) if name not in taken]
    if not free:
        return {}
    # A key that is more like a meaning that is taken must not get the next best.
    every = _likeness(keys, rows, free + sorted(taken & set(MEANINGS)))
    likeness = (every * (every == every.max(axis=1, keepdims=True)))[:, : len(free)]
    made = np.array([lengths(_typical(keys, MEANINGS[name])).max() for name in free])
    is_in_reach = lengths(keys.own[rows]).max(axis=1, keepdims=True) < _FAR_MORE * made
    return _paired(likeness * is_in_reach, rows, free, _ALIKE)


def _as_drawn_blinks(keys: OwnKeys, rows: list[int], taken: set[str]) -> dict[int, str]:
    """Find keys that flatten an eye, wherever on the skin it then lies."""
    found, x = dict[int, str](), keys.points[:, 0]
    eyes = keys.landmarks[:4].reshape(2, 2, 3).mean(axis=1)
    reach = np.linalg.norm(keys.landmarks[0] - keys.landmarks[1])
    for row in rows:
        shut = []
        for eye, side, sign in zip(eyes, SIDES, (1, -1), strict=True):
            half = keys.own[row] * (sign * x > 0)[:, None]
            width, height = _stretch(keys, half)
            is_at_eye = np.linalg.norm((keys.centre(half) - eye)[:2]) < reach
            shut += [side] if is_at_eye and height < _SQUASHED and width > _AS_WIDE else []
        meaning = "eyeBlink" + (shut[0] if len(shut) == 1 else "")
        if shut and meaning not in {*taken, *found.values()}:
            found[row] = meaning
    return found


def _as_drawn_vowels(keys: OwnKeys, rows: list[int], taken: set[str]) -> dict[int, str]:
    """Find keys that open a mouth without a jaw, and tell them apart by its height and width."""
    if taken & {"jawOpen", "viseme_aa"}:
        return {}
    corners = keys.landmarks[5:7]
    reach = np.linalg.norm(corners[0] - corners[1]) / 2
    sizes = {
        row: size
        for row in rows
        if np.linalg.norm((keys.centre(keys.own[row]) - corners.mean(axis=0))[:2]) < reach
        and (size := _stretch(keys, keys.own[row]))[1] > _OPENED
    }
    found = {max(sizes, key=lambda row: sizes[row].prod()): "viseme_aa"} if sizes else {}
    for vowel, widest in (("viseme_ou", _AS_WIDE), ("viseme_oh", 1)):
        narrow = [row for row in sizes if row not in found and sizes[row][0] < widest]
        if narrow and vowel not in taken:
            found[min(narrow, key=lambda row: sizes[row][0])] = vowel
    return found


def _stretch(keys: OwnKeys, key: Floats) -> Floats:
    """Return the factors (2,) by which a key (V, 3) widens and heightens the edges it moves."""
    travel = lengths(key)
    edges = keys.edges[(travel > 0.05 * travel.max())[keys.edges].any(axis=1)]
    before, after = (
        np.abs(np.diff(points[edges], axis=1)).sum(axis=(0, 1))[:2] + 1e-9
        for points in (keys.points, keys.points + key)
    )
    return after / before


def _likeness(keys: OwnKeys, rows: list[int], meanings: list[str]) -> Floats:
    """Return how like each meaning's generated key each own key is, (rows, meanings), up to 1.

    Half of it is for moving the same way, and half for moving the same places.
    """
    both = keys.own[rows], np.array([_typical(keys, MEANINGS[name]) for name in meanings])
    travels = [lengths(each)[..., None] for each in both]
    own, made = (np.linalg.norm(each * keys.weights, axis=(1, 2)).clip(1e-15) for each in travels)
    unequal = np.abs(np.log(own[:, None] / made)).clip(0, 3)
    return (keys.cosines(*both) + keys.cosines(*travels)) / 2 - _SIZE * unequal


def _typical(keys: OwnKeys, meaning: Meaning) -> Floats:
    """Return offsets (V, 3) such as artists give a key of this meaning."""
    key = keys.mixed(meaning)
    if meaning.name in _HALVES:
        return 2 * key * (meaning.side * keys.points[:, :1] > 0)
    return key + OF_A_BLINK.get(meaning.stem, 0) * keys.mixed(replace(meaning, stem="eyeBlink"))


def _paired(likeness: Floats, rows: list[int], meanings: list[str], least: float) -> dict[int, str]:
    """Return the best pairing of rows and meanings, among pairs of more than `least` likeness."""
    pairs = zip(*linear_sum_assignment((likeness - least).clip(0), maximize=True), strict=True)
    return {rows[row]: meanings[at] for row, at in pairs if likeness[row, at] > least}
