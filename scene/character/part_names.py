"""What the name of a bone, an object or a material says about the part of a face that it is."""

import re

from bpy.types import PoseBone

from ..properties.rigs import CONTROL_NUMBER, TAG
from .key_names import split_side
from .meshes import Character

HEAD, EYE = r"\bhead\b|頭", r"\b(eyes?|eyeballs?)\b|目"
# The first that matches a name counts, so "Eyebrow" and "FaceHair" are neither eyes nor head.
_PARTS = {
    "": r"brow|lash|line|shadow|beard|facial hair|occlusion|tear|眉|まつ|睫",
    "worn": r"hair|\b(wig|bangs?|hat|cap|crown|helmet|goggles|(sun|eye)?glasses)\b|髪|眼鏡|帽",
    "eyes": EYE + r"|\b(eyewhite|iris|pupils?|cornea|sclera)\b|瞳",
    "jaw": r"\bjaw\b|あご|顎",
    "mouth": r"\b(mouth|lips?|teeth|tooth|tongue|gums?)\b|口|歯|舌",
    "head": HEAD + r"|\bface\b|顔",
}
_HELPERS = re.compile(r"\b(end|top|tip|nub|target|lid|brow|lash|master|socket|corner|mch|org)\b")


def part_named(name: str) -> str:
    """Return "worn", "eyes", "jaw", "mouth" or "head" if a name says so, or else nothing."""
    words = _in_words(name)
    return next((part for part, known in _PARTS.items() if re.search(known, words)), "")


def bone_called(character: Character, part: str, side: int, deforms: bool) -> PoseBone | None:
    """Return the bone of that side whose name says HEAD or EYE most plainly.

    With `deforms`, those that deform come first, and none that a rig has added counts. Without it,
    a control comes before the bone that follows it.
    """
    found = []
    for bone in (bone for armature in character.armatures for bone in armature.pose.bones):
        stem, own_side = split_side(re.sub(r"^.*:", "", bone.name))
        own_side = own_side or ("左" in stem) - ("右" in stem)
        words = _in_words(re.sub("[左右]", " ", stem))
        is_named = any(re.fullmatch(part, word) for word in words.split())
        # A handle is named after the bone under it, and turns nothing.
        is_ours = (TAG if deforms else CONTROL_NUMBER) in bone.bone
        if own_side == side and is_named and not (is_ours or _HELPERS.search(words)):
            is_second = not bone.bone.use_deform if deforms else "def" in words.split()
            found.append(((is_second, len(words.split()), len(bone.parent_recursive)), bone))
    return min(found, key=lambda pair: pair[0], default=(0, None))[1]


def _in_words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|[\W\d_]+", " ", name).lower()
