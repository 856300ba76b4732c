"""Bones as the button fits them: every key, the shading, and the lead over peers."""

import igl
import numpy as np
import py_dem_bones

from opthandles.solver import SkinFit, fit_bones
from opthandles.solver.checks import diagonal_of
from opthandles.solver.typedefs import Floats, Indices

from .controls import load_face
from .data import ExampleSet, load_set
from .handle_fit import BUTTON
from .measure import Rows
from .skinning import SETS, refitted_error, skin_error, skinned

_BONES = 40
_ICT_SKIN = 14_062  # Its first so many vertices.


def every_key() -> Rows:
    """40 bones with 4 influences. The scenes' bones join their skins."""
    rows: Rows = []
    for name in ("ict", "mh_face", "valid_avatar.glb", "Godette.glb", "vitruvian"):
        face = load_face(name)
        skin = _imported_skin() if name.endswith(".glb") else None
        fit = fit_bones(*face.arrays, _BONES, skin=skin, direction=BUTTON)
        is_judged = ["pupil" not in key.lower() for key in face.names]
        rows.append(
            {
                "face": name,
                "keys": len(face.names),
                "median missed": float(np.median(fit.missed)),
                "worst but pupils": fit.missed[is_judged].max(),
                "over 0.5": np.sum(fit.missed > 0.5),
                "largest error (%)": 100 * fit.largest_error / diagonal_of(face.rest),
            }
        )
    return rows


def eight_influences() -> Rows:
    """Measure errors of single coordinates on `mh_face`, with 40 bones and 8 influences.

    Kavan et al., "Compressed Skinning for Facial Blendshapes", gave a mean of 0.0481 mm, a worst of
    8.7 mm and a median missed motion of 0.20, with its authors' script and settings.
    """
    face, rows = load_set("mh_face"), []
    for label, direction in (("plain", None), ("the button's", BUTTON)):
        fit = fit_bones(*face.arrays, _BONES, 8, direction=direction)
        errors = 1000 * np.abs(_rebuilt(face, fit) - face.poses)
        figures = {"mean (mm)": errors.mean(), "worst (mm)": errors.max()}
        rows.append({"objective": label, **figures, "median missed": np.median(fit.missed)})
    return rows


def creases() -> Rows:
    """The 99th percentile of the error in the angles between the faces of `ict`'s skin."""
    face = load_set("ict")
    faces = face.faces[face.faces.max(axis=1) < _ICT_SKIN]
    theirs = py_dem_bones.solve_skinning(face.rest, face.poses, _BONES, faces=face.faces)
    shapes = {
        "no motion at all": lambda: np.broadcast_to(face.rest, face.poses.shape),
        "Dem Bones": lambda: skinned(face, theirs.weights.T, theirs.transforms),
        "plain": lambda: _rebuilt(face, fit_bones(*face.arrays, _BONES)),
        "the button's": lambda: _rebuilt(face, fit_bones(*face.arrays, _BONES, direction=BUTTON)),
    }
    wanted, rows = _fold_angles(face.poses, faces), []
    for label, make in shapes.items():
        errors = np.abs((_fold_angles(make(), faces) - wanted + 180) % 360 - 180)
        rows.append(
            {
                "fit": label,
                "all keys (degrees)": np.percentile(errors, 99),
                "jawOpen (degrees)": np.percentile(errors[face.names.index("jawOpen")], 99),
            }
        )
    return rows


def beside_dem_bones() -> Rows:
    """As the plain fit's benchmark of this name."""
    rows: Rows = []
    for name in SETS:
        seen, unseen = load_set(name).split()
        for count in (16, 32):
            theirs = py_dem_bones.solve_skinning(seen.rest, seen.poses, count, faces=seen.faces)
            ours = fit_bones(*seen.arrays, count, direction=BUTTON)
            rigs = (theirs.weights.T, theirs.transforms), (ours.weights, ours.transforms)
            rows.append(
                {
                    "set": name,
                    "bones": count,
                    "seen": tuple(skin_error(seen, *rig) for rig in rigs),
                    "unseen": tuple(refitted_error(unseen, weights) for weights, _ in rigs),
                }
            )
    return rows


def _rebuilt(face: ExampleSet, fit: SkinFit) -> Floats:
    return skinned(face, fit.weights, fit.transforms)


def _fold_angles(shapes: Floats, faces: Indices) -> Floats:
    """The signed angles (M, H) in degrees, at the edges that two faces share."""
    neighbours = igl.triangle_triangle_adjacency(faces)[0]
    first, side = np.nonzero(neighbours > np.arange(len(faces))[:, None])
    angles = []
    for points in shapes.astype(np.float64, copy=False):
        normals = np.cross(*(points[faces[:, corner]] - points[faces[:, 0]] for corner in (1, 2)))
        left, right = normals[first], normals[neighbours[first, side]]
        along = points[faces[first, (side + 1) % 3]] - points[faces[first, side]]
        sines = np.sum(np.cross(left, right) * along, axis=1) / np.linalg.norm(along, axis=1)
        angles.append(np.arctan2(sines, np.sum(left * right, axis=1)))
    return np.degrees(angles)


def _imported_skin() -> Floats:
    """The weights (N, J) of the meshes that `load_face` has just imported and joined."""
    import bpy

    meshes = [obj for obj in bpy.data.objects if obj.type == "MESH" and obj.data.shape_keys]
    names = sorted({group.name for obj in meshes for group in obj.vertex_groups})
    vertices = [(obj, vertex) for obj in meshes for vertex in obj.data.vertices]
    weights = np.zeros((len(vertices), len(names)))
    for row, (obj, vertex) in enumerate(vertices):
        for member in vertex.groups:
            weights[row, names.index(obj.vertex_groups[member.group].name)] = member.weight
    return weights / weights.sum(axis=1, keepdims=True)
