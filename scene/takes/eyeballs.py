"""Finding the eyeballs that are objects of their own, for a take to turn."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from bpy.types import Context, Object

from ...solver.typedefs import Floats
from ..character.anatomy import axes_of
from ..character.meshes import keys_of_mesh, stored_offsets
from ..character.part_names import part_named
from ..core.arrays import key_positions, transformed, vertex_positions
from ..face.meshes import loose_within
from .face import Face

# Set by hand, as shares of a ball's radius.
_ROUND = 0.15  # A cornea bulges, and an iris is sunk.
_WITHIN = 1.3
_AT_THE_LIDS = 1.5


class EyePart(NamedTuple):
    """An eyeball, or a mesh within one, such as an iris."""

    mesh: Object
    side: int  # 1 for the character's left
    pivot: Floats  # (3,) the ball's centre, in the mesh's own space


def eyeball_objects(context: Context, face: Face) -> list[EyePart]:
    """Return the meshes that make up two eyeballs, without those that are carried by another.

    An eyeball is round, and is named an eye or lies behind a lid that blinks.
    """
    own = face.character.meshes
    points = {mesh: _in_the_world(mesh) for mesh in [*own[1:], *loose_within(context, own)]}
    lids, balls = np.reshape(list(_lids(face)), (-1, 3)), list[tuple[Floats, float]]()
    fits = [(mesh, *ball) for mesh in points if (ball := _ball_through(points[mesh]))]
    for mesh, centre, radius in sorted(fits, key=lambda fit: -fit[2]):
        is_named = any(part_named(each.name) == "eyes" for each in (mesh, mesh.parent) if each)
        is_lidded = (np.linalg.norm(lids - centre, axis=1) < _AT_THE_LIDS * radius).any()
        if (is_named or is_lidded) and all(np.linalg.norm(centre - c) > r for c, r in balls):
            balls.append((centre, radius))
    if len(balls) < 2:
        return []
    left = np.array(own[0].matrix_world.to_3x3()) @ axes_of(face.character)[0]
    parts = [
        EyePart(
            mesh, side, transformed(np.array(mesh.matrix_world.inverted_safe()), centre[None])[0]
        )
        for side, (centre, radius) in zip(
            (-1, 1), sorted(balls[:2], key=lambda ball: ball[0] @ left), strict=True
        )
        for mesh, at in points.items()
        if np.linalg.norm(at - centre, axis=1).max() < _WITHIN * radius and _is_of_a_ball(mesh)
    ]
    carried = {child for part in parts for child in part.mesh.children_recursive}
    return [part for part in parts if part.mesh not in carried]


def _is_of_a_ball(mesh: Object) -> bool:
    """Tell whether a mesh at an eyeball is neither a lid nor a lash."""
    words = ("lid", "lash", "tear", "gland", "occlusion")
    return not any(word in mesh.name.lower() for word in words)


def _in_the_world(mesh: Object) -> Floats:
    return transformed(np.array(mesh.matrix_world), vertex_positions(mesh.data))


def _ball_through(points: Floats) -> tuple[Floats, float] | None:
    """Return the centre (3,) and the radius of the ball that points (n, 3) cover, or half of."""
    arms = points - points.mean(axis=0)
    centre = np.linalg.lstsq(2 * arms, np.sum(arms**2, axis=1), rcond=None)[0]
    radii = np.linalg.norm(arms - centre, axis=1)
    radius, thinnest = (
        float(radii.mean()),
        np.sqrt(abs(np.linalg.eigvalsh(arms.T @ arms)[0]) / len(arms)),
    )
    is_ball = radii.std() < _ROUND * radius < thinnest
    return (points.mean(axis=0) + centre, radius) if is_ball else None


def _lids(face: Face) -> Iterator[Floats]:
    """Yield the points (3,) in the world that the blinks move most."""
    blinks = [
        k for n, each in face.meanings.items() if each.stem == "eyeBlink" for k in face.keys[n]
    ]
    for mesh in face.character.meshes:
        for key in keys_of_mesh(blinks, mesh):
            travels = np.linalg.norm(stored_offsets(key), axis=1)
            moving = key_positions(key)[travels > 0.8 * travels.max()]
            yield from transformed(np.array(mesh.matrix_world), moving)
