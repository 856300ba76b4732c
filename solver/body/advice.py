"""Notes on a body fit: which pose to add, and what in the rest shape has misled it."""

import numpy as np

from ..notes import Note
from ..typedefs import Floats
from .limbs import SEEN_BEND
from .result import Skeleton

_FEW = 3
_STILL = np.radians(3)  # A joint that turns less shows only the fit's own noise.
_MOST_LEAN = 25  # degrees
_LIMBS = {"foot": "legs", "front_foot": "front legs", "mid_foot": "middle legs", "hand": "arms"}


def poses_to_add(skeleton: Skeleton, bends: Floats) -> list[Note]:
    """Return a note for each body part that no pose bends, given the joints' turns (M, K, 3)."""
    angles = np.linalg.norm(bends, axis=2)
    notes, count = [], int(np.count_nonzero(angles.max(axis=1) > _STILL))
    if count < _FEW:
        shown = ("No pose bends", "Only one pose bends", "Only two poses bend")[count]
        notes.append(
            f"Add more poses, about ten in all: {shown.lower()} the body, so most joints are "
            "placed from its shape"
        )
    if count == 0:
        return [Note("add_pose", text) for text in notes]
    knees: dict[str, list[float]] = {}
    for limb in skeleton.limbs:
        knees.setdefault(limb.name.split(".")[0], []).append(angles[:, limb.bones[1]].max())
    for end, seen in knees.items():
        if max(seen) < SEEN_BEND:
            limbs, joints = _LIMBS.get(end, "limbs"), "elbows" if end == "hand" else "knees"
            limbs = "hind legs" if end == "foot" and "front_foot" in knees else limbs
            notes.append(
                f"Add a pose that bends the {limbs}: none does, so the place of their {joints} "
                "and the way that they bend are guesses"
            )
    stems = np.array([name.split(".")[0] for name in skeleton.names])
    for part, words in {"head": ["neck", "head"], "tail": ["tail"], "wings": ["wing"]}.items():
        bones = np.isin(stems, words)
        if bones.any() and angles[:, bones].sum(axis=1).max() < SEEN_BEND:
            notes.append(
                f"Add a pose that moves the {part}: none does, so the joints there are placed "
                "from the shape alone"
            )
    return [Note("add_pose", text) for text in notes]


def leaning(skeleton: Skeleton) -> list[Note]:
    """Return a note if the legs, taken together, do not stand under the hips."""
    legs = [limb.bones for limb in skeleton.limbs if "foot" in limb.name]
    rise = sum((skeleton.heads[leg[0]] - skeleton.heads[leg[-1]] for leg in legs), np.zeros(3))
    across, along, up = rise @ skeleton.frame[:3, :3]
    lean = np.degrees(np.arctan2(np.hypot(across, along), up))
    text = (
        f"At rest its legs lean {lean:.0f} degrees, so the controls are askew on it: rotate it "
        "until its rest shape stands on its feet, and optimize again"
    )
    return [Note("rough_fit", text)] * bool(lean > _MOST_LEAN)


def missing_limbs(skeleton: Skeleton, is_mirrored: bool) -> list[Note]:
    """Return a note if a lopsided shape has no limbs. A fish or a snake is seldom lopsided."""
    text = (
        "Found no legs or arms, so there is no IK. If it has some, select their meshes too, or "
        "untick Whole Character and deselect what it holds or wears, and optimize again"
    )
    return [Note("rough_fit", text)] * (not skeleton.limbs and not is_mirrored)


def stiffened_props(count: int) -> list[Note]:
    """Return a note if some props ride on one bone, though the poses move them by themselves."""
    text = (
        "A cape or something that it holds would hide a limb, so it rides stiffly on one bone: "
        "for more motion there, paint its weights"
    )
    return [Note("rough_fit", text, "INFO")] * bool(count)
