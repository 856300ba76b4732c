"""What the benchmark and the tests measure on ARKit keys. Offsets are (N, 3), by the key's name."""

import re

import numpy as np

from opthandles.solver.face.figure import prepare_figure
from opthandles.solver.face.result import ARKIT_KEYS
from opthandles.solver.face.views import Viewer
from opthandles.solver.typedefs import Floats, Indices, Mask

# Model-labelled: the artist's keys that sum to one of ARKit's. {S} is Left or Right, {s} its
# initial and {O} the other side. They were paired by name, and none was dropped for its result.
# Three were corrected by their looks: Vitruvian's Frown and Lips_Up_Raised have their sides
# swapped, and its Jaw_Lower keeps the lips shut.
_VITRUVIAN = {
    "browDown{S}": "Eyebrows_Lower_{S}",
    "browInnerUp": "Eyebrows_InnerBrow_Raised_Left Eyebrows_InnerBrow_Raised_Right",
    "browOuterUp{S}": "Eyebrows_OuterBrow_Raised_{S}",
    "cheekPuff": "Cheeks_Puffed",
    "cheekSquint{S}": "Cheeks_Raised_{S}",
    "eyeBlink{S}": "Eyes_Closed_{S}",
    "eyeLookDown{S}": "Look_Dwn_{S}",
    "eyeLookIn{S}": "Look_In_{S}",
    "eyeLookOut{S}": "Look_Out_{S}",
    "eyeLookUp{S}": "Look_Up_{S}",
    "eyeSquint{S}": "Lower_Eyelid_Up_{S}",
    "eyeWide{S}": "Eyes_Opened_Max_{S}",
    "jawForward": "Jaw_Out",
    "jawOpen": "Mouth_Large_Opened",
    "mouth{S}": "Mouth_Closed_Move_{S}",
    "mouthDimple{S}": "Lips_Dimple_{S}",
    "mouthFrown{S}": "Frown_{O}",
    "mouthFunnel": "Lips_Up_Funnel Lips_Dn_Funnel",
    "mouthLowerDown{S}": "Lips_Dn_Lower_{S}",
    "mouthPucker": "Kiss",
    "mouthRollLower": "Lips_Dn_In",
    "mouthRollUpper": "Lips_Up_In",
    "mouthShrugLower": "Chin_Raised",
    "mouthSmile{S}": "Smile_Lips_Closed_{S}",
    "mouthStretch{S}": "Lips_Dn_Corner_Wide_{S}",
    "mouthUpperUp{S}": "Lips_Up_Raised_{O}",
    "noseSneer{S}": "Nostrils_Corners_Raise_GLOBAL_{S}",
    "tongueOut": "Tongue_Forward",
}
_VALID = {
    "browDown{S}": "{s}browDown_h",
    "browInnerUp": "LbrowUp_h RbrowUp_h",
    "browOuterUp{S}": "{s}{s}browUp_h",
    "cheekPuff": "Lblow_h Rblow_h",
    "eyeBlink{S}": "{s}eyeClose_h",
    "eyeSquint{S}": "{s}squint_h",
    "eyeWide{S}": "{s}eyeOpen_h",
    "jawForward": "JawFront_h",
    "jaw{S}": "{s}jaw_h",
    "jawOpen": "MouthOpen_h",
    "mouth{S}": "{s}lipSide_h",
    "mouthFrown{S}": "{s}mouthSad_h",
    "mouthLowerDown{S}": "{s}lipDown_h",
    "mouthPucker": "Kiss_h",
    "mouthShrugLower": "Chin_h",
    "mouthSmile{S}": "{s}smileClose_h",
    "mouthUpperUp{S}": "{s}lipUp_h",
    "noseSneer{S}": "{s}disgust_h",
    "tongueOut": "OutMiddle_tg_h",
}


def artists_twins(character: str, own: dict[str, Floats]) -> dict[str, Floats]:
    """The artist's offsets for each ARKit key that has a twin among a character's `own`."""
    if character == "ict":
        halves = {name: re.sub("(L)eft$|(R)ight$", r"_\1\2", name) for name in ARKIT_KEYS}
        found = {
            name: [key for key in own if key in (name, half, f"{name}_L", f"{name}_R")]
            for name, half in halves.items()
        }
    else:
        found = {
            name.format(S=side): twins.format(S=side, s=side[0], O=other).split()
            for name, twins in (_VITRUVIAN if character == "vitruvian" else _VALID).items()
            for side, other in (("Left", "Right"), ("Right", "Left"))
        }
    return {name: sum(own[key] for key in keys) for name, keys in found.items() if keys}


def cosines(ours: dict[str, Floats], theirs: dict[str, Floats]) -> dict[str, float]:
    """Over all vertices, hidden ones too."""
    return {
        name: float(
            np.vdot(ours[name], twin)
            / max(np.linalg.norm(ours[name]) * np.linalg.norm(twin), 1e-30)
        )
        for name, twin in theirs.items()
    }


def blink_covers(
    rest: Floats, faces: Indices, keys: dict[str, Floats], view: Floats
) -> list[float]:
    """`blink_cover` of each eye that turns. The skin is the piece that puffs its cheeks."""
    figure = prepare_figure(rest, faces)
    pieces, covers = figure.pieces[figure.site_of], []
    skin = pieces == pieces[np.linalg.norm(keys["cheekPuff"], axis=1).argmax()]
    for side in ("Left", "Right"):
        turns = np.linalg.norm(keys[f"eyeLookIn{side}"], axis=1)
        means = np.bincount(pieces, turns) / np.bincount(pieces).clip(1)
        if (ball := (means > 0.4 * turns.max())[pieces] & ~skin).any():
            covers.append(blink_cover(rest, faces, keys[f"eyeBlink{side}"], ball, skin, view))
    return covers


def blink_cover(
    rest: Floats, faces: Indices, blink: Floats, ball: Mask, skin: Mask, view: Floats
) -> float:
    """The share of an eyeball's visible pixels that a blink covers. Only the skin counts as cover,
    since lashes and tear films are drawn transparent."""
    faces = faces[(ball | skin)[faces].all(axis=1)]
    flat = rest[ball] @ view[:2].T
    x, y = (np.linspace(low, high, 200) for low, high in zip(flat.min(0), flat.max(0), strict=True))
    shown = []
    for pose in (rest, rest + blink):
        seen = Viewer(pose, faces).at(x[:, None], y, view)
        shown.append(np.count_nonzero(seen.hit & ball[faces[seen.face]].all(axis=-1)))
    return 1 - shown[1] / shown[0]
