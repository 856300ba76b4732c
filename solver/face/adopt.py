"""Making generated ARKit keys move as the character's own keys do, and as strongly as is asked."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..mesh.falloff import ramp
from ..mesh.vectors import lengths
from ..typedefs import Floats, Indices
from .identify import OF_A_BLINK, identify
from .meanings import EMOTIONS, MEANINGS, VISEMES, Meaning
from .own_keys import OwnKeys
from .result import ARKIT_KEYS, SIDES, FaceKeys
from .tailoring import TailoredKeys, Tailoring

# The meanings that show much of an ARKit key, by its stem, best first.
_MODELS = {
    "jawOpen": "viseme_aa",
    "mouthFunnel": "viseme_oh",
    "mouthPucker": "viseme_ou",
    "mouthSmile": "mouthRelaxed mouthHappy relaxed happy",
    "eyeWide": "eyesSurprised",
    "browDown": "browsAngry",
    "browInnerUp": "browsSurprised",
    "browOuterUp": "browsSurprised",
}
# Set by hand, on the characters of the benchmark `arkit`. Lengths are in spans between the eyes.
_GENERATED_SHARE = 0.5  # of what a model does not show
_MOST_GAIN = 2.0
# A tracker plays both of these for an O or a U, so each is less than the whole vowel.
_LEAST_GAINS = {"mouthFunnel": 0.5, "mouthPucker": 0.6}
_MOST_SQUINT = 0.4  # of a blink, which a tracker plays on top of it
_AT_THE_LIPS = 0.15, 0.4
_INNER_BROW = 0.15, 0.45
_JAW, _CLOSE = ARKIT_KEYS.index("jawOpen"), ARKIT_KEYS.index("mouthClose")


def tailor(
    rest: Floats, faces: Indices, found: FaceKeys, offsets: Iterable[Floats], wanted: Tailoring
) -> TailoredKeys:
    """Build the generated keys on the character's own, whose `offsets` are (N, 3) each.

    rest (N, 3); faces (F, 3). Own keys of no known meaning are identified by their shapes first.
    """
    if not wanted.names and all(each == 1 for each in wanted.strengths.values()):
        return TailoredKeys(found, {}, {})
    keys = OwnKeys(rest, faces, found, offsets)
    identified = identify(keys, wanted.names, wanted.meanings)

    def adopted(without: list[str]) -> Adoption:
        meanings = {n: m for n, m in (identified | wanted.meanings).items() if n not in without}
        adoption = Adoption(keys, wanted.names, meanings)
        adoption.scale(wanted.strengths, set(meanings))
        adoption.close_the_mouth()
        return adoption

    built = adopted([])
    if wanted.anew:  # A copy of the key that it stands beside would be of no use.
        fresh, rows = adopted(wanted.anew), [ARKIT_KEYS.index(name) for name in wanted.anew]
        built.offsets[rows] = fresh.offsets[rows]
        built.sources |= {name: fresh.sources.get(name, []) for name in wanted.anew}
    moved = built.offsets.any(axis=(0, 2))
    offsets = built.offsets[:, moved] @ (keys.span * keys.axes).astype(np.float32)
    made = replace(found, vertices=keys.vertices[moved], offsets=offsets)
    return TailoredKeys(made, identified, built.sources)


class Adoption:
    """The 52 keys (52, V, 3) as `offsets`, each remade from the own keys that show it best."""

    def __init__(self, keys: OwnKeys, names: Sequence[str], meanings: Mapping[str, str]) -> None:
        """Take the own keys' names, and for those that have one, a meaning's name in MEANINGS."""
        self._keys, self._names, self.offsets = keys, names, keys.generated.copy()
        self.sources: dict[str, list[str]] = {}  # the own keys behind each ARKit key
        self._meanings = {
            row: self._with_true_side(row, MEANINGS[meanings[name]])
            for row, name in enumerate(names)
            if name in meanings and keys.is_on_face[row]
        }
        self._copied = {name for name in ARKIT_KEYS if self._copy(name)}
        self._match_twins()
        for name in ARKIT_KEYS:  # The jaw comes before the mouth, whose models it is taken out of.
            if name not in self._copied:
                self._model(name)
        self._follow_blinks()

    def scale(self, strengths: Mapping[str, float], kept: set[str]) -> None:
        """Scale each region's keys but those that are `kept`. A blink must still just close."""
        for key, name in zip(self.offsets, ARKIT_KEYS, strict=True):
            if name not in {*kept, "mouthClose"} and not name.startswith("eyeBlink"):
                key[:] *= strengths.get(MEANINGS[name].region, 1.0)

    def close_the_mouth(self) -> None:
        """Have `mouthClose` shut the lips that `jawOpen` now parts. Call this last."""
        keys, jaw, close = self._keys, self.offsets[_JAW], self.offsets[_CLOSE]
        old_jaw, old_close = keys.generated[_JAW], keys.generated[_CLOSE]
        if "mouthClose" in self._copied or np.array_equal(jaw, old_jaw):
            return
        # The pose with closed lips is the generated one, scaled to how far the chin now drops.
        # Teeth stay with a jaw, but go back with the lips where the mouth opens without one.
        gain = self._chin_gain(jaw, old_jaw)
        is_lip = lengths(old_close)[:, None] > 0
        shares = self._at_the_lips() * np.where(is_lip, 1, ramp(np.array(gain), 0.7, 0.3))
        close[:] = gain * old_close - shares * (jaw - gain * old_jaw)

    def _copy(self, name: str) -> bool:
        """Make a key of the own keys that are it, hold it or are its parts, and tell if any do."""
        plain = {r: m for r, m in self._meanings.items() if m.stem not in EMOTIONS + VISEMES}
        values = {row: each.arkit.get(name, 0) for row, each in plain.items()}
        whole = [
            row for row, value in values.items() if value == 1 and plain[row].stem != "mouthRoll"
        ]
        parts = {plain[row].name: row for row, value in values.items() if 0 < value < 1}
        if whole:
            fewest = min(len(plain[row].arkit) for row in whole)
            rows = [self._likest(name, [row for row in whole if len(plain[row].arkit) == fewest])]
            key = self._keys.own[rows[0]] * self._share(name, plain[rows[0]])
        elif sum(values[row] for row in parts.values()) == 1:
            rows = list(parts.values())
            key = self._keys.own[rows].sum(axis=0)
        else:
            return False
        self.offsets[ARKIT_KEYS.index(name)] = key
        self.sources[name] = [self._names[row] for row in rows]
        return True

    def _model(self, name: str) -> None:
        """Move a key towards an own key that shows much of it, such as a vowel for the jaw."""
        keys, wanted, key = self._keys, MEANINGS[name], self.offsets[ARKIT_KEYS.index(name)]
        if name == "jawOpen" and "mouthClose" in self._copied:
            gain = keys.gain(self.offsets[_CLOSE], keys.generated[_CLOSE])
            key *= gain if 1 / _MOST_GAIN < gain < _MOST_GAIN else 1
            return
        for model in _MODELS.get(wanted.stem, "").split():
            spellings = {model, replace(MEANINGS[model], side=wanted.side).name}
            if rows := [row for row, each in self._meanings.items() if each.name in spellings]:
                row = self._likest(name, rows)
                shown = keys.own[row] * self._share(name, self._meanings[row])
                if wanted.region in {"mouth", "jaw"}:
                    shown *= ramp(
                        keys.points[:, 1:2], *keys.landmarks[5, 1] * np.array([0.25, 0.6])
                    )
                if wanted.region == "mouth":  # A tracker plays the jaw by itself.
                    shown -= self._chin_gain(shown, self.offsets[_JAW]) * self.offsets[_JAW]
                gain = min(max(keys.gain(key, shown), 0), _MOST_GAIN)
                least = _LEAST_GAINS.get(name, 1)
                key[:] = max(gain, least) * shown + _GENERATED_SHARE * (key - gain * shown)
                self.sources[name] = [self._names[row]]
                return

    def _follow_blinks(self) -> None:
        """Have a generated squint or stare go along the artist's blink, and no squint far."""
        for stem, share in OF_A_BLINK.items():
            for side in SIDES:
                name, blink = stem + side, f"eyeBlink{side}"
                if blink in self._copied and name not in self.sources:
                    self.offsets[ARKIT_KEYS.index(name)] += (
                        share * self.offsets[ARKIT_KEYS.index(blink)]
                    )
                    self.sources[name] = self.sources[blink]
        for side in SIDES:  # What an artist calls a squint may squeeze the eye shut.
            squint, shut = (
                self.offsets[ARKIT_KEYS.index(s + side)] for s in ("eyeSquint", "eyeBlink")
            )
            if f"eyeSquint{side}" in self._copied:
                squint *= _MOST_SQUINT / max(self._keys.gain(squint, shut), _MOST_SQUINT)

    def _match_twins(self) -> None:
        """Mirror a key of the artist's that has no twin, or else make its twin as strong."""
        for name in sorted(self._copied):
            meaning, at = MEANINGS[name], ARKIT_KEYS.index(name)
            twin = replace(meaning, side=-meaning.side).name
            if twin in self._copied:
                continue
            if (image := self._keys.mirrored(self.offsets[at])) is not None:
                self.offsets[ARKIT_KEYS.index(twin)], self.sources[twin] = image, self.sources[name]
                self._copied.add(twin)
            elif meaning.stem != "eyeBlink":
                gain = self._keys.gain(self.offsets[at], self._keys.generated[at])
                self.offsets[ARKIT_KEYS.index(twin)] *= np.clip(gain, 1 / _MOST_GAIN, _MOST_GAIN)

    def _likest(self, name: str, rows: list[int]) -> int:
        """Return the own key that has an ARKit key's very name, or else is most like it."""
        made = self._keys.generated[[ARKIT_KEYS.index(name)]]
        is_named = [self._names[row] == name for row in rows]
        return rows[
            np.argmax(
                self._keys.cosines(self._keys.own[rows], made)[:, 0] + 2.0 * np.array(is_named)
            )
        ]

    def _share(self, name: str, whole: Meaning) -> Floats:
        """Return the share (V, 1) that an ARKit key has in an own key that does more than it."""
        keys, wanted = self._keys, MEANINGS[name]
        x, shares = keys.points[:, :1], np.ones((len(keys.points), 1))
        if wanted.side and (not whole.side or whole.stem == "eyeLook"):
            # Half a smile fades across the lips. Half a blink must leave the other eye alone.
            corner = 5 if wanted.region == "mouth" else 1
            width = abs(keys.landmarks[corner, 0]) * (0.3 if wanted.region == "eyes" else 1)
            shares *= ramp(wanted.side * x, -width, width)
        if wanted.stem in {"browInnerUp", "browOuterUp"} and whole.stem != wanted.stem:
            outer = ramp(np.abs(x), *_INNER_BROW)
            shares *= outer if wanted.side else 1 - outer
        return shares

    def _with_true_side(self, row: int, meaning: Meaning) -> Meaning:
        """Swap the side of a key that was named as its viewer sees it."""
        is_of_one_side = meaning.stem not in {"jaw", "mouth", "eyeLook"}
        is_swapped = meaning.side * self._keys.centre(self._keys.own[row])[0] < -0.05
        if is_of_one_side and is_swapped and self._names[row] not in ARKIT_KEYS:
            return replace(meaning, side=-meaning.side)
        return meaning

    def _at_the_lips(self) -> Floats:
        """Return shares (V, 1) that are 1 along the lips, and fade before the chin and the nose."""
        left, right = self._keys.landmarks[5:7]
        arms = self._keys.points - (left + right) / 2
        beside = (np.abs(arms[:, 0]) - (left - right)[0] / 2).clip(0)
        return ramp(np.hypot(beside, arms[:, 1]), *_AT_THE_LIPS[::-1])[:, None]

    def _chin_gain(self, key: Floats, jaw: Floats) -> float:
        """Return how far a key (V, 3) drops the chin, as a multiple of what `jaw` does."""
        return max(self._keys.gain(key, jaw, 1 - self._at_the_lips()), 0)
