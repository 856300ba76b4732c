"""How strongly the generated keys act, and how one character's keys come out on another."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from opthandles import solver
from opthandles.scene.face.evidence import read_evidence
from opthandles.solver.examples import Examples
from opthandles.solver.face.between import face_to_face
from opthandles.solver.face.evidence import Evidence
from opthandles.solver.face.meanings import REGIONS, region_of
from opthandles.solver.face.result import ARKIT_KEYS
from opthandles.solver.face.template import load_template
from opthandles.solver.mesh.vectors import lengths
from opthandles.solver.transfer.result import FaceSearch
from opthandles.solver.typedefs import Floats, Indices

from .arkit import open_character, read_keys
from .arkit_measures import artists_twins, cosines
from .arkit_take import Pokes, take_mixes
from .blender_scene import blender_session
from .measure import Rows

_REALISTIC = ("ict", "vitruvian", "valid_avatar.glb")
_HEADS = (*_REALISTIC, "Test-Kun.fbx")
_FRAMES = 100


@dataclass(frozen=True)
class Actor:
    """A character with its artist's keys, as arrays."""

    name: str
    rest: Floats
    faces: Indices
    objects: Indices
    keys: dict[str, Floats]
    evidence: Evidence
    bare: Evidence  # without its keys

    def twins(self, keys: dict[str, Floats]) -> dict[str, Floats]:
        """The offsets of each ARKit key, from `keys` that have this character's names."""
        if set(ARKIT_KEYS) <= set(keys):
            return {name: keys[name] for name in ARKIT_KEYS}
        return artists_twins(self.name, keys)


def load_actor(name: str) -> Actor:
    """Read a character. This needs a Blender session."""
    side = open_character(name)
    keys, evidence = (
        {n: k.astype("f4") for n, k in read_keys(side).items()},
        read_evidence(side.rest),
    )
    for mesh in side.rest.meshes:
        mesh.shape_key_clear()
    counts = [len(piece.local_rest) for piece in side.rest.pieces]
    mesh = (
        side.placed(side.rest.positions),
        side.rest.triangles,
        np.arange(len(counts)).repeat(counts),
    )
    return Actor(name, *mesh, keys, evidence, read_evidence(side.rest))


def peak_ratios(ours: dict[str, Floats], theirs: dict[str, Floats]) -> dict[str, float]:
    """Each region's median of a key's largest motion over that of the artist's."""
    ratios = {name: lengths(ours[name]).max() / lengths(key).max() for name, key in theirs.items()}
    by_region = {r: [v for name, v in ratios.items() if region_of(name) == r] for r in REGIONS}
    return {region: float(np.median(own)) for region, own in by_region.items() if own}


def blink_at_mouth(rest: Floats, keys: dict[str, Floats], landmarks: Floats) -> float:
    """The largest motion of a blink around the mouth, in mm on a head of human size."""
    eyes, lips = lengths(landmarks[0] - landmarks[3]), landmarks[5:7]
    near = lengths(rest - lips.mean(axis=0)) < max(0.25 * eyes, 0.6 * lengths(lips[0] - lips[1]))
    blinks = (key for name, key in keys.items() if name.startswith("eyeBlink"))
    return float(max(lengths(key[near]).max() for key in blinks) * 90 / eyes)


def acting() -> Rows:
    """The peaks of the template's keys beside the artists', and what comes through in a take."""
    rows, mixes = [], take_mixes(_FRAMES).astype("f4")
    with blender_session():
        for actor in map(load_actor, _HEADS):
            mesh = actor.rest, actor.faces
            found = solver.arkit_keys(*mesh, objects=actor.objects, evidence=actor.bare)
            ours = {name: found.offsets_of(name, len(actor.rest)) for name in ARKIT_KEYS}
            stack, pokes = np.array(list(ours.values()), "f4"), Pokes(*mesh, found.landmarks)
            peaks = dict.fromkeys(REGIONS, "") | peak_ratios(ours, actor.twins(actor.keys))
            worst = max(pokes.area(np.tensordot(mix, stack, 1)) for mix in mixes)
            rows.append({"character": actor.name, **peaks, "comes through, mm²": worst})
    return rows


def between_faces() -> Rows:
    """Carry one character's keys to another that has lost its own, and compare with those.

    Two artists disagree on many keys, so even a perfect transfer scores well below 1.
    """
    with blender_session():
        actors, rows = list(map(load_actor, _HEADS)), []
    for source, target in product(actors[: len(_REALISTIC)], actors):
        if source is target:
            continue
        names, evidence = list(source.keys), (source.evidence, target.bare)
        found = face_to_face(
            (source.rest, source.faces),
            Examples(source.rest, np.array(list(source.keys.values())), relative=True),
            (target.rest, target.faces),
            FaceSearch(load_template(), target.objects, names, evidence),
            lambda fraction, stage: None,
        )
        offsets = np.zeros((len(names), *target.rest.shape), "f4")
        offsets[np.ix_(found.is_facial, found.keys.vertices)] = found.keys.offsets
        ours, theirs = (
            source.twins(dict(zip(names, offsets, strict=True))),
            target.twins(target.keys),
        )
        alike = cosines(ours, {name: key for name, key in theirs.items() if name in ours})
        rows.append(
            {
                "source": source.name,
                "target": target.name,
                "keys compared": len(alike),
                "median cosine": float(np.median(list(alike.values()))),
                "blink at the mouth, mm": blink_at_mouth(target.rest, ours, found.keys.landmarks),
            }
        )
    return rows
