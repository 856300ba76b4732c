"""ARKit's keys on anime heads, cartoons and animals, through the operator; and refusals."""

import bpy
import numpy as np

from opthandles.solver.face.result import ARKIT_KEYS, CLICKS
from opthandles.solver.process import warm_children

from .arkit import open_character, read_keys
from .arkit_measures import cosines
from .blender_scene import blender_session
from .measure import Rows, timed

# Model-labelled: the left eye's outer and inner corner, the nose, the mouth's left corner and the
# chin, from the largest mesh's origin. Then the axis and the place of the mirror plane.
_CLICKED = {
    "human-bunny.glb": (
        "0.169 -0.6 3.442  0.068 -0.659 3.436  0 -0.834 3.324  0.142 -0.708 3.211  0 -0.793 3.075",
        (0, 0.0),
    ),
    "goathead.obj": (
        "0.47 -4.21 3.51  -1.16 -2.8 2.98  -5.01 -0.8 0.58  -2.59 -2.23 -0.49  -3.95 -0.72 -2.04",
        (1, -0.7),
    ),
    "horse-animations.glb": (
        "0.095 -1.337 1.763  0.07 -1.371 1.745  0 -1.499 1.477  0.075 -1.403 1.485  0 -1.38 1.401",
        (0, 0.0),
    ),
    "fox-dog.glb": (
        "0.285 -0.94 1.557  0.16 -1.008 1.564  0 -1.408 1.41  0.203 -0.93 1.163  0 -1.194 1.017",
        (0, 0.0),
    ),
}
ANIMALS = tuple(_CLICKED)
_CARTOONS = ("Test-Kun.fbx", "Godette.glb", "cool_banana.glb")
_FACELESS = ("mannequiny.glb", "human-male.glb", "snake-animations.glb")


def animal_clicks(name: str) -> dict[str, np.ndarray]:
    """An animal's eight clicks (3,), from its largest mesh's origin."""
    numbers, (axis, plane) = _CLICKED[name]
    left = np.array(numbers.split(), dtype=float).reshape(5, 3)
    right = left.copy()
    right[:, axis] = 2 * plane - left[:, axis]
    return dict(zip(CLICKS, [*left[:2], *right[1::-1], *left[2:4], right[3], left[4]], strict=True))


def measure(name: str, is_stripped: bool = False) -> dict[str, object]:
    """Replace a character's keys by ARKit's. If it `is_stripped`, nothing but its shape is left."""
    side = open_character(name)
    artists = {key: offsets for key, offsets in read_keys(side).items() if key in ARKIT_KEYS}
    for mesh in side.rest.meshes:
        mesh.shape_key_clear()
        if is_stripped:
            mesh.name = "Mesh"
            mesh.vertex_groups.clear()
            mesh.data.materials.clear()
    origin = np.array(side.rest.meshes[0].matrix_world.translation)
    clicks = animal_clicks(name) if name in ANIMALS else {}
    given = [{"name": click, "location": origin + at} for click, at in clicks.items()]

    def press() -> str:
        try:
            bpy.ops.opthandles.add_arkit_keys(clicks=given)
        except RuntimeError as refusal:
            if "No face was found" not in str(refusal):
                raise
            return "refused"
        return "clicked" if clicks else "found"

    warm_children.stop()
    outcome, seconds = timed(press)
    alike = list(cosines(read_keys(side), artists).values()) if outcome != "refused" else []
    return {
        "face": outcome,
        "median cosine": float(np.median(alike)) if alike else "",
        "seconds": seconds,
    }


def run() -> Rows:
    """Give ARKit's keys to anime heads, cartoons and animals, without their own keys.

    A stripped one has lost its names, materials and weights too. The last three have no face. Only
    Test-Kun has an artist's ARKit keys, and it guided the method.
    """
    with blender_session():
        stripped = [{"character": f"{name}, stripped", **measure(name, True)} for name in _CARTOONS]
        whole = [{"character": name, **measure(name)} for name in _CARTOONS + ANIMALS + _FACELESS]
    return whole[:3] + stripped + whole[3:]
