"""How well the controls that are laid out for real faces play their shape keys."""

import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from opthandles.solver.controls.layout import lay_out_controls
from opthandles.solver.controls.result import ControlLayout
from opthandles.solver.controls.rule import as_read
from opthandles.solver.typedefs import Floats

from .data import ExampleSet, data_folder
from .measure import Rows, timed

FACES = ("ict", "mh_face", "vitruvian", "valid_avatar.glb", "Godette.glb", "cool_banana.glb")
_SLIP = np.radians(20)


def on_faces() -> Rows:
    """Lay out each face's controls by its shapes alone, and measure how they play its keys.

    An error is the largest in any key's value, with a control dragged to a key, or to where that
    key appears from the front. A key is right after a slip if it stays the largest in all drags
    that are 20 degrees off. Steepness is the most that a value changes over a drag as long as the
    key's. A blend of two keys counts as exact within 0.02.
    """
    rows = []
    for name in FACES:
        face = load_face(name)
        layout, seconds = timed(lay_out_controls, *face.arrays)
        in_ring, in_depth = blend_errors(layout)
        rows.append(
            {
                "face": name,
                "keys": len(face.poses),
                "controls": len(layout.vertices),
                "sliders": len(layout.slider_reasons),
                "keys in depth": len(layout.rules) - len(_ring_keys(layout)),
                "error at a key": f"{error_at_keys(layout):.0e}",
                "error from the front": error_from_the_front(layout),
                "right after a slip (%)": 100 * share_right_after_slip(layout),
                "steepness": steepness(layout),
                "exact blends in view": _count_exact(in_ring),
                "exact blends with depth": _count_exact(in_depth),
                "longest driver": max(len(rule.expression()) for rule in layout.rules.values()),
                "seconds": seconds,
            }
        )
    return rows


def error_at_keys(layout: ControlLayout) -> float:
    """With one control at the offset of one of its keys."""
    return max(_error(layout, [key], layout.offsets[key]) for key in layout.rules)


def error_from_the_front(layout: ControlLayout) -> float:
    """The same with that offset as it looks from the front, for the keys that show there."""
    flat = as_read(layout.offsets, layout.front)[0]
    return max(_error(layout, [key], flat[key]) for key in _ring_keys(layout))


def share_right_after_slip(layout: ControlLayout) -> float:
    """The share of the keys on controls that are the largest after every drag 20 degrees off."""

    def is_right(key: int) -> bool:
        values = np.array([_values(layout, key, drag) for drag in _slips(layout.offsets[key])])
        return bool((values[:, key] > np.delete(values, key, axis=1).max(axis=1, initial=0)).all())

    return float(np.mean([is_right(key) for key in layout.rules]))


def steepness(layout: ControlLayout) -> float:
    """A bound on the slope of every key's value, in units of the key's own offset."""
    return max(
        float(np.linalg.norm(rule.rows, axis=1).max() * np.linalg.norm(layout.offsets[key]))
        for key, rule in layout.rules.items()
    )


def blend_errors(layout: ControlLayout) -> tuple[list[float], list[float]]:
    """The errors of even blends of two keys of a control, in view and with a key in depth.

    Keys that oppose each other do not blend, nor do two that have a third between them.
    """
    errors: tuple[list[float], list[float]] = [], []
    readings, in_ring = as_read(layout.offsets, layout.front)
    for control in range(len(layout.vertices)):
        keys = np.flatnonzero(layout.owners == control)
        units = {key: readings[key] / np.linalg.norm(readings[key]) for key in keys}
        for pair in map(list, combinations(keys, 2)):
            first, second = (units[key] for key in pair)
            others = [units[key] for key in keys if key not in pair and in_ring[key]]
            is_split = any(
                (np.linalg.pinv([first, second]).T @ each > 1e-9).all() for each in others
            )
            if first @ second > np.cos(np.radians(125)) and not is_split:
                error = _error(layout, pair, layout.offsets[pair].mean(axis=0))
                errors[0 if in_ring[pair].all() else 1].append(error)
    return errors


def load_face(name: str) -> ExampleSet:
    """One of `sets/*.npz`, or a scene's meshes that have keys, joined."""
    if name.endswith(".glb"):
        return _imported(name)
    with np.load(data_folder() / "sets" / f"{name}.npz") as stored:
        rest = stored["rest"].astype(np.float64)
        poses = stored["poses"] if "poses" in stored else rest + stored["offsets"]
        return ExampleSet(rest, stored["faces"].astype(np.int64), poses, stored["names"].tolist())


def _imported(name: str) -> ExampleSet:
    import bpy

    bpy.ops.wm.read_factory_settings(use_empty=True)
    bpy.ops.import_scene.gltf(filepath=str(data_folder() / "scenes" / name))
    meshes, faces, start = [], [], 0
    for obj in bpy.data.objects:
        if obj.type != "MESH" or not obj.data.shape_keys:
            continue
        matrix, shapes = np.array(obj.matrix_world), {}
        for key in obj.data.shape_keys.key_blocks:
            points = np.array([point.co for point in key.data])
            # The avatar's keys differ between its meshes by a prefix.
            shapes[re.sub(r"^\w+\.(t_)?", "", key.name)] = points @ matrix[:3, :3].T + matrix[:3, 3]
        meshes.append(shapes)
        faces.append(start + np.array([face.vertices for face in obj.data.loop_triangles]))
        start += len(obj.data.vertices)
    names = list(dict.fromkeys(key for shapes in meshes for key in shapes))
    joined = np.array(
        [np.vstack([each.get(key, each["Basis"]) for each in meshes]) for key in names]
    )
    return ExampleSet(joined[0], np.vstack(faces), joined[1:], names[1:])


def _ring_keys(layout: ControlLayout) -> list[int]:
    in_ring = as_read(layout.offsets, layout.front)[1]
    return [key for key in layout.rules if in_ring[key]]


def _slips(offset: Floats) -> Iterator[Floats]:
    first, second = np.linalg.norm(offset) * np.linalg.svd(offset[None])[2][1:]
    for turn in np.radians(np.arange(0, 360, 10)):
        yield np.cos(_SLIP) * offset + np.sin(_SLIP) * (
            np.cos(turn) * first + np.sin(turn) * second
        )


def _values(layout: ControlLayout, key: int, drag: Floats) -> Floats:
    """All keys' values when one key's control is dragged."""
    return layout.values(np.outer(np.arange(len(layout.vertices)) == layout.owners[key], drag))


def _error(layout: ControlLayout, keys: list[int], drag: Floats) -> float:
    """For a drag that should play these keys in equal parts."""
    wanted = np.isin(np.arange(len(layout.owners)), keys) / len(keys)
    return float(np.abs(_values(layout, keys[0], drag) - wanted).max())


def _count_exact(errors: list[float]) -> str:
    exact = sum(error <= 0.02 for error in errors)
    return f"{exact} of {len(errors)}, worst {max(errors, default=0):.2f}"
