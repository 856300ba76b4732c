"""What a face key means, such as a blink of the left eye, and how its name tells. Python alone."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

from . import spellings
from .result import ARKIT_KEYS, SIDES

REGIONS = ("brows", "eyes", "cheeks", "nose", "mouth", "jaw", "tongue")
WHOLE_FACE = "face"  # the region of an emotion that is not limited to one
VISEMES = tuple(spellings.SOUNDS)
VOWELS = VISEMES[-5:]
EMOTIONS = ("happy", "relaxed", "angry", "sad", "surprised", "disgusted", "scared")
_DIRECTED = ("jaw", "mouth", "eyeLook")  # Their side is the way that they move, and is never 0.
_SIDE_NAMES = {1: SIDES[0], -1: SIDES[1], 0: ""}
_SIDE_WORDS = {"left": 1, "right": -1}
_COMPANY = 3  # So many meanings after one prefix show that it is only a prefix.

Words = tuple[str, ...]


@dataclass(frozen=True)
class Meaning:
    """What one shape key does to a face."""

    stem: str  # an ARKit key without its side, one of VISEMES or EMOTIONS, or such as "browUp"
    side: int  # 1 for the character's left, -1 for its right, 0 for both or the centre
    region: str  # one of REGIONS, or WHOLE_FACE
    kit: str = ""  # the set that the key is from, such as "ARKit", "VRoid" or "Oculus"

    @property
    def name(self) -> str:
        """Return its name in MEANINGS, such as "eyeBlinkLeft", "viseme_aa" or "browsAngry"."""
        if self.stem in VISEMES:
            return f"viseme_{self.stem}"
        is_limited = self.stem in EMOTIONS and self.region != WHOLE_FACE
        stem = self.region + self.stem.title() if is_limited else self.stem
        return stem + _SIDE_NAMES[self.side]

    @property
    def arkit(self) -> dict[str, float]:
        """Return the values of the ARKit keys that together amount to this key at 1.

        One side of a key that ARKit does not split, such as `cheekPuff`, counts as half of it.
        """
        if self.stem == "eyeLook":
            ahead, behind = _SIDE_NAMES[self.side], _SIDE_NAMES[-self.side]
            return {f"eyeLookOut{ahead}": 1.0, f"eyeLookIn{behind}": 1.0}
        values = {}
        for stem, value in spellings.MIXES.get(self.stem, {self.stem: 1.0}).items():
            region = "mouth" if stem == "jawOpen" else region_of(stem)
            if self.stem in EMOTIONS and self.region not in (WHOLE_FACE, region):
                continue
            if stem in ARKIT_KEYS:
                values[stem] = value / 2 if self.side else value
            else:
                sides = [_SIDE_NAMES[self.side]] if self.side else SIDES
                values |= {stem + side: value for side in sides}
        return values


def region_of(stem: str) -> str:
    """Return the region of the face that a stem, or an ARKit key, moves."""
    if stem in VISEMES:
        return "mouth"
    return next((each for each in REGIONS if stem.startswith(each.rstrip("s"))), WHOLE_FACE)


def _meaning(stem: str, side: int = 0, kit: str = "") -> Meaning:
    region, _, stem = stem.rpartition(":")
    return Meaning(stem, side, region or region_of(stem), kit)


_ARKIT_STEMS = tuple(dict.fromkeys(re.sub("(Left|Right)$", "", key) for key in ARKIT_KEYS))
_FEELINGS = [f"{part}{each}" for part in ("", "brows:", "eyes:", "mouth:") for each in EMOTIONS]
_OTHERS = [stem for stem in ("eyeLook", *spellings.MIXES) if stem not in VISEMES + EMOTIONS]
# Every meaning that a key can have, by its name. ARKit's keys are among them, under their own.
MEANINGS = {
    (meaning := _meaning(stem, side)).name: meaning
    for stem in (*_ARKIT_STEMS, *_OTHERS, *VISEMES, *_FEELINGS)
    for side in ((0,) if stem in VISEMES else (1, -1) if stem in _DIRECTED else (0, 1, -1))
}


def meanings_of(names: Sequence[str]) -> dict[str, Meaning]:
    """Return the meaning of each shape key whose name tells it. The others are left out.

    Pass all keys of a character together: `A` is a vowel only beside others, and a prefix is known
    by the keys that share it.
    """
    return dict(_meanings_of(tuple(names)))


def arkit_owners(meanings: Mapping[str, Meaning]) -> dict[str, str]:
    """Return the shape key that is each ARKit key, for those that a character has by any name.

    Where it has several, the one that is spelled most like ARKit's owns it.
    """
    owners: dict[str, str] = {}
    ranked = sorted(
        meanings.items(),
        key=lambda pair: (pair[1].name not in pair[0], pair[1].kit != "ARKit", len(pair[0])),
    )
    for name, meaning in ranked:
        if meaning.name in ARKIT_KEYS:
            owners.setdefault(meaning.name, name)
    return owners


@lru_cache(maxsize=16)  # The list of keys asks at every redraw.
def _meanings_of(names: tuple[str, ...]) -> dict[str, Meaning]:
    words = {name: _words(name) for name in names}
    ends = Counter(each[-1] for each in words.values() if each)
    common = {end for end, count in ends.items() if count >= _COMPANY and 2 * count > len(names)}
    tags = {end for end in common if _canonical(end) not in _table_words()}
    readings = {
        name: list(_readings(name, each[:-1] if each[1:] and each[-1] in tags else each))
        for name, each in words.items()
    }
    company: dict[Words, set[Meaning]] = defaultdict(set)
    for prefix, meaning in (reading for each in readings.values() for reading in each):
        company[prefix].add(meaning)
    spelled = set(words.values())

    def is_credible(prefix: Words, meaning: Meaning) -> bool:
        if meaning.kit == "Sounds":  # Letters may just count variants: A, B, C.
            sounds = {each.stem for each in company[prefix] if each.kit == "Sounds"}
            return len(sounds) >= _COMPANY and not {(*prefix, "b"), (*prefix, "c")} <= spelled
        is_plain = all(word in spellings.PREFIXES.split() for word in prefix)
        return (is_plain and meaning.name != "relaxed") or len(company[prefix]) >= _COMPANY

    found = {}
    for name, each in readings.items():
        if credible := [reading for reading in each if is_credible(*reading)]:
            found[name] = max(credible, key=lambda reading: len(company[reading[0]]))[1]
    return _with_kits(found)


def _with_kits(found: dict[str, Meaning]) -> dict[str, Meaning]:
    """Return the meanings with each key's kit, which only the whole set of keys tells."""
    has_consonants = any(each.stem in VISEMES[:-5] for each in found.values())
    is_vroid = any(each.stem in EMOTIONS and each.region == "mouth" for each in found.values())
    settled = {}
    for name, meaning in found.items():
        # VRoid's MTH_Close shuts a mouth that is ajar at rest, and ARKit's undoes jawOpen.
        if is_vroid and meaning.stem == "mouthClose" and "mouthclose" not in name.lower():
            continue
        sounds = "Oculus" if has_consonants else "VRM"
        kit = "VRoid" if "fcl_" in name.lower() else meaning.kit.replace("Sounds", sounds)
        settled[name] = replace(meaning, kit=kit)
    return settled


def _readings(name: str, words: Words) -> Iterator[tuple[Words, Meaning]]:
    """Yield each way to read a name: the words that are then its prefix, and its meaning."""
    if meaning := _in_japanese(name) or _action_unit(name, words):
        yield (), meaning
        return
    for start, word in enumerate(words):
        prefix, rest = words[:start], words[start:]
        if all(each in _sounds() for each in rest) and not (word == "v" and rest[1:]):
            if {"v", "viseme"} & set(prefix):
                yield (), _meaning(_sounds()[word], kit="Oculus")
            else:
                yield prefix, _meaning(_sounds()[word], kit="Sounds")
        if meaning := _in_words(rest):
            yield prefix, meaning
        elif word == "mouth" and len(rest) == 2 and rest[1] in _sounds():
            yield (*prefix, word), _meaning(_sounds()[rest[1]], kit="Sounds")
        if word in spellings.LIMBS.split() or _canonical(word) in _table_words():
            return  # A prefix names no part of the face or the body.


def _in_words(spelled: Words) -> Meaning | None:
    """Return the meaning of a name's words, if it needs them all."""
    words = [_canonical(word) for word in spelled]
    sides = [_SIDE_WORDS[word] for word in words if word in _SIDE_WORDS]
    rest = frozenset(words) - set(_SIDE_WORDS)
    if len(plain := rest.difference(spellings.DEGREES.split())) > 1:  # "Mouth_Big_L" is a size.
        rest = plain
    if len(sides) == 2 and rest and rest <= {"eye", "look"}:
        # One side is the eye's and one the direction: Eye_L_Look_R, and look_left_R.
        is_direction_first = "look" in words[: min(map(words.index, set(words) - rest))]
        eye = sides[1] if is_direction_first else sides[0]
        kit = "Character Creator" if "look" in rest else "Vive"
        return _meaning("eyeLookOut" if sides[0] == sides[1] else "eyeLookIn", eye, kit)
    if len(sides) > 1 or rest not in _table():
        return None
    stem, kit = _table()[rest]
    if rest == {"mouth", "sad"} and not sides:
        stem, kit = "mouth:sad", "VRoid"
    # Without a side, "Eye_Up" is more often a slider that places the eyes.
    needs_a_side = stem in _DIRECTED or (stem.startswith("eyeLook") and "look" not in rest)
    return None if needs_a_side and not sides else _meaning(stem, sum(sides), kit)


def _in_japanese(name: str) -> Meaning | None:
    text = re.sub(r"^.*[.:|](?=\D)|[\s_]", "", unicodedata.normalize("NFKC", name))
    side = ("左" in text) - ("右" in text) or int(text.startswith(spellings.MMD_WINKS))
    text = re.sub("[左右]", "", text)
    for spelled in (text, text.rstrip("0123456789")):
        for stem, known in spellings.MMD.items():
            if spelled in known.split():
                return _meaning(stem, 0 if stem in VISEMES else side, "MMD")
    return None


def _action_unit(name: str, words: Words) -> Meaning | None:
    units = re.findall(r"(?<![a-z])au[ _-]?(\d+)", name.lower())
    if len(units) != 1 or re.search(r"\d\s*[+_]\s*\d", name) or "au" not in words:
        return None  # Two numbers are a corrective for two units together.
    stem = spellings.ACTION_UNITS.get(unit := int(units[0]))
    sides = {_SIDE_WORDS.get(_canonical(word), 0) for word in words}
    side = spellings.UNIT_SIDES.get(unit) or sum(sides)
    return _meaning(stem, side, "FACS") if stem and (side or stem not in _DIRECTED) else None


def _words(name: str) -> Words:
    """Split a name into lower-case words. Numbers, and the codes of VRoid and Reallusion, go."""
    text = re.sub(r"(?i)^.*fcl_|^[at]\d\d_", "", name)
    runs = re.findall(r"[A-Z]{2,}(?![a-z])|[A-Z]?[a-z]+|[A-Z]|[^\W\d_]+", text)
    words = [word for run in runs for word in _run_together(run.lower())]
    return tuple("mouth" if _canonical(word) == "mouth" else word for word in words)


def _run_together(run: str) -> Words:
    """Split such as "eyeblinkleft" and "Lsmile" into known words. Leave anything else whole."""
    known = _table_words() | set(_synonyms())
    splits: dict[int, Words] = {0: ()}
    for stop in range(1, len(run) + 1):
        for start in sorted(splits):
            if run[start:stop] in known:
                splits.setdefault(stop, (*splits[start], run[start:stop]))
    return (run,) if run in _sounds() else splits.get(len(run), (run,))


def _canonical(word: str) -> str:
    return _synonyms().get(word, word)


@cache
def _synonyms() -> dict[str, str]:
    return {each: word for word, others in spellings.SYNONYMS.items() for each in others.split()}


@cache
def _sounds() -> dict[str, str]:
    return {each: viseme for viseme, sounds in spellings.SOUNDS.items() for each in sounds.split()}


@cache
def _table() -> dict[frozenset[str], tuple[str, str]]:
    """Return the stem and the set of each spelling, by its words."""
    rows = [(stem, stem, "ARKit") for stem in _ARKIT_STEMS]
    for kit, table in spellings.SPELLINGS.items():
        rows += [(each, stem, kit) for stem, known in table.items() for each in known.split()]
    for emotion in EMOTIONS:
        rows.append((emotion, emotion, "VRM"))
        for word, region in spellings.REGION_WORDS.items():
            rows.append((word + emotion.title(), f"{region}:{emotion}", "VRoid"))
    return {
        frozenset(_canonical(word.lower()) for word in re.findall("[A-Z]?[a-z]+", spelled)): (
            stem,
            kit,
        )
        for spelled, stem, kit in reversed(rows)
    }


@cache
def _table_words() -> frozenset[str]:
    return frozenset(_SIDE_WORDS).union(*_table())
