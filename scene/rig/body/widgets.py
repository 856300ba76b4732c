"""How a body rig's controls look: Rigify's shapes and colours, sized to the skin around them."""

from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

import bpy
import numpy as np
from bpy.types import Mesh
from mathutils.bvhtree import BVHTree

from ....solver.checks import diagonal_of
from ....solver.typedefs import Floats, Indices
from ...core.arrays import transformed
from .layout import Kind, Layout, Planned

Colour: TypeAlias = tuple[float, float, float]
# Rigify's hues, but brighter: the theme's own are hard to see on a shaded body.
_RED, _GREEN, _BLUE = (1.0, 0.15, 0.15), (0.2, 0.8, 0.2), (0.15, 0.5, 1.0)
_YELLOW, _ORANGE, ROOT_COLOUR = (1.0, 0.85, 0.1), (1.0, 0.5, 0.05), (0.7, 0.35, 1.0)
_STYLES: dict[Kind, tuple[str, Colour]] = {
    "torso": ("Box", _YELLOW),
    "hips": ("Ring", _YELLOW),
    "head": ("Ring", _YELLOW),
    "fk": ("Ring", _GREEN),
    "curl": ("Curl", _ORANGE),
    "ik": ("Box", _RED),
    "heel": ("Ring", _RED),
    "pole": ("Ball", _RED),
    "twist": ("Ball", _BLUE),
    "knee": ("Ball", _BLUE),
    "tweak": ("Ball", _BLUE),
}
# Set by eye, on animals and people.
_MARGIN = 1.2  # A shape is so much wider than the skin that it goes around.
_REACH = 1.6  # Skin that is further from a wrist, beside the bones' tips, belongs to a prop.
_BALL = 0.008  # its radius, of the diagonal


@dataclass(frozen=True)
class Look:
    """How one control is drawn. The shape has a radius of one about its origin."""

    shape: str
    colour: Colour
    centre: Floats  # (3,) in the space of the bone that it is drawn on
    size: Floats  # (3,)


def looks_of(layout: Layout, points: Floats, faces: Indices, owners: Indices) -> dict[str, Look]:
    """Return each control's look by its role, given the skin's points (N, 3) in the layout's space,
    its faces (F, 3), and the DEF- bone (N,) that carries each point most."""
    ball = np.full(3, _BALL * diagonal_of(points))
    surface = BVHTree.FromPolygons(points.tolist(), faces.tolist(), all_triangles=True)

    def fitted(control: Planned) -> tuple[Floats, Floats]:
        if control.kind in ("pole", "tweak"):
            return np.zeros(3), ball * (1 + (control.kind == "pole") / 2)
        bone, length = control.bone, layout.lengths[control.bone]
        if control.kind in ("twist", "knee"):
            return np.array([0, length / 2 * (control.kind == "twist"), 0]), 0.7 * ball
        frame = layout.bones[layout.fk(bone)].frame if control.kind == "curl" else control.frame
        bones = _carried(layout, bone) if control.kind == "ik" else [bone]
        ends = [layout.skeleton.heads[bone], layout.skeleton.tails[bone]]
        skin = transformed(np.linalg.inv(frame), np.vstack([points[np.isin(owners, bones)], *ends]))
        if control.kind in ("fk", "heel"):  # A ring goes around only what lies beside its bone.
            skin = skin[(skin[:, 1] - skin[-1, 1]) * (skin[:, 1] - skin[-2, 1]) <= 0]
        if control.kind == "ik":  # A box goes around the hand, and not around what that holds.
            tips = transformed(np.linalg.inv(frame), layout.skeleton.tails[bones])
            skin = skin[np.linalg.norm(skin, axis=1) <= _REACH * np.linalg.norm(tips, axis=1).max()]
        low, high = np.quantile(skin, [0, 1] if control.kind == "ik" else [0.02, 0.98], axis=0)
        # On a coarse mesh, a short bone carries few vertices or none, and those on one side.
        girth = transformed(np.linalg.inv(frame), _girth(surface, layout, bone))
        low, high = np.quantile(np.vstack([low, high, girth]), [0, 1], axis=0)
        centre, size = (low + high) / 2, np.maximum(_MARGIN * (high - low) / 2, ball)
        if control.kind == "ik":
            return centre, size
        if control.kind == "torso":
            return np.zeros(3), np.full(3, 1.2 * np.median(size))
        if control.kind == "curl":
            return skin[-1], np.full(3, max(size[0], size[2]) + ball[0])
        centre[1] = skin[-2:, 1].mean()
        return centre, size * (1.0 if control.kind == "fk" else 1.2)

    return {each.role: Look(*_STYLES[each.kind], *fitted(each)) for each in layout.controls}


def widget_mesh(shape: str) -> Mesh:
    """Return a new wire mesh of this shape. A ring goes around its Y axis."""
    points, edges = list[Floats](), list[tuple[int, int]]()
    for line in _lines(shape):
        edges += [(index, index + 1) for index in range(len(points), len(points) + len(line) - 1)]
        points += list(line)
    mesh = bpy.data.meshes.new(f"WGT-OptHandles {shape}")
    mesh.from_pydata(np.array(points).tolist(), edges, [])
    return mesh


def _lines(shape: str) -> list[Floats]:
    """Return the polylines (each (P, 3)) that draw a shape."""
    angles = np.linspace(0, 2 * np.pi, 33)
    ring = np.column_stack([np.cos(angles), 0 * angles, np.sin(angles)])
    if shape == "Ring":
        return [ring]
    if shape == "Ball":
        return [np.roll(ring[::2], axis, axis=1) for axis in range(3)]
    if shape == "Box":
        sides = [np.array([[-1.0, *at], [1.0, *at]]) for at in product((-1, 1), repeat=2)]
        return [np.roll(side, axis, axis=1) for side in sides for axis in range(3)]
    if shape == "Curl":  # An arc about the X axis, with an arrowhead at each end.
        tip = np.array([[0, 0.3, 0.8], [0, 0, 1], [0, 0.3, 1.15]])
        return [ring[16::-1, [1, 2, 0]], tip, tip * [1, 1, -1]]
    arrow = np.array([[-1, 10], [-1, 12], [-2, 12], [0, 14], [2, 12], [1, 12], [1, 10]]) / 10
    arrows = [flip * arrow[:, order] for flip in (1, -1) for order in ([0, 1], [1, 0])]
    return [ring[:, [0, 2, 1]], *(np.pad(each, ((0, 0), (0, 1))) for each in arrows)]


def _girth(surface: BVHTree, layout: Layout, bone: int) -> Floats:
    """Return points (P, 3) of the skin all around a DEF- bone's middle, if it lies inside."""
    frame, middle = layout.frames[bone], (layout.skeleton.heads + layout.skeleton.tails)[bone] / 2
    ways = np.einsum("ij,rj->ri", frame[:3, :3], _lines("Ring")[0][:-1:4])
    found = (surface.ray_cast(middle.tolist(), way.tolist())[3] for way in ways)
    depths = np.array([np.inf if depth is None else depth for depth in found])
    # A ray that goes much further than the others has run along a limb, or met another part.
    is_near = np.isfinite(depths) & (depths < 2 * np.median(depths)) & (np.median(depths) < np.inf)
    return middle + ways[is_near] * depths[is_near, None]


def _carried(layout: Layout, bone: int) -> list[int]:
    """Return a DEF- bone and all that hang from it."""
    bones = [bone]
    for child, parent in enumerate(layout.skeleton.parents):
        bones += [child] * bool(parent in bones)
    return bones
