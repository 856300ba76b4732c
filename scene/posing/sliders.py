"""The shape key values that handles drive."""

from collections.abc import Iterator
from contextlib import ExitStack

import bpy
import numpy as np
from bpy.types import Context, Object, ShapeKey

from ...solver.errors import InputError
from ...solver.posing.keys import KeySolver
from ...solver.typedefs import Floats
from ..sources.reading import join
from ..sources.shape_keys import KeyShapes, full_value, key_names
from ..stored import FORMAT_VERSION
from .curves import curves_of, write_curve
from .handles import HandleRig
from .in_betweens import in_betweens_of
from .modifier import LIVE, is_live


class Sliders:
    """The rig's M keys that are free to be set. Keys of one name on several meshes move as one."""

    def __init__(self, context: Context, rig: HandleRig) -> None:
        self._meshes = rig.meshes
        for mesh in rig.meshes:
            check_relative(mesh)
        unused = {option.name for option in rig.owner.opthandles.key_options if not option.use}
        found: list[tuple[str, Floats, float, float, float]] = []
        self._in_betweens: list[tuple[int, Floats, Floats]] = []
        with ExitStack() as cleanup:
            readers = [KeyShapes(context, mesh, cleanup) for mesh in rig.meshes]
            for name in key_names(rig.meshes):
                keys = self._keys(name)
                if name in unused or any(map(_is_taken, keys)):
                    continue
                moves = _moves_at_one(rig, readers, name)
                if reach := np.linalg.norm(moves, axis=1).max():
                    lower = max(key.slider_min for key in keys)
                    upper = max(lower, min(key.slider_max for key in keys))
                    curves = {n: c for key in keys for n, c in in_betweens_of(key).items()}
                    self._in_betweens += [
                        (len(found), curve, _moves_at_one(rig, readers, other)[rig.vertices])
                        for other, curve in curves.items()
                    ]
                    found.append((name, moves[rig.vertices], reach, lower, upper))
        if not found:
            raise InputError(
                f"'{rig.owner.name}' has no shape key that is free to be set: use Blend Examples"
            )
        names, *arrays = zip(*found, strict=True)
        self.names: list[str] = list(names)
        self.solver = KeySolver(*map(np.array, arrays))

    def reached(self, values: Floats) -> Floats:
        """The offsets (K, 3) that values (M,) and their in-betweens give the handles' vertices."""
        offsets = self.solver.reached(values)
        for index, curve, moves in self._in_betweens:
            offsets += np.interp(values[index], curve[:, 0], curve[:, 1]) * moves
        return offsets

    def check_intact(self) -> None:
        if missing := set(self.names) - set(key_names(self._meshes)):
            raise InputError(f"The shape key '{min(missing)}' was renamed or deleted")

    def read(self) -> Floats:
        """The values (M,), zero for a key that is gone."""
        return np.array([next((key.value for key in self._keys(name)), 0.0) for name in self.names])

    def write(self, values: Floats) -> None:
        for index, key in self._each():
            if key.value != np.float32(values[index]):
                key.value = values[index]

    def keyframe(self, frames: Floats, values: Floats) -> None:
        """Key values (F, M) at frames (F,)."""
        for index, key in self._each():
            write_curve(key, "value", frames, values[:, index, None])

    def mark(self) -> None:
        """Note with the keys that they are driven, in case an undo or a load cuts posing short."""
        for keys in {key.id_data for _, key in self._each()}:
            keys[LIVE] = {"format_version": FORMAT_VERSION, "names": self.names}

    def _each(self) -> Iterator[tuple[int, ShapeKey]]:
        return ((index, key) for index, name in enumerate(self.names) for key in self._keys(name))

    def _keys(self, name: str) -> list[ShapeKey]:
        blocks = [mesh.data.shape_keys.key_blocks for mesh in self._meshes if mesh.data.shape_keys]
        return [keys[name] for keys in blocks if keys.find(name) > 0]


def release_sliders(*, reset: bool) -> None:
    """Take the marks off all keys. Where the handles still hold the pose, `reset` takes it off
    the keys, which go to zero or to their keyframes."""
    frame = bpy.context.scene.frame_current_final
    for keys in filter(is_live, bpy.data.shape_keys):
        for name in keys[LIVE]["names"] if reset else ():
            if key := keys.key_blocks.get(name):
                curves = curves_of(keys, key.path_from_id("value"))
                key.value = curves[0].evaluate(frame) if curves else 0.0
        del keys[LIVE]


def check_relative(mesh: Object) -> None:
    if mesh.data.shape_keys and not mesh.data.shape_keys.use_relative:
        raise InputError(f"The shape keys of '{mesh.name}' are absolute, so they have no values")


def _is_taken(key: ShapeKey) -> bool:
    animation = key.id_data.animation_data
    return bool(key.mute or (animation and animation.drivers.find(key.path_from_id("value"))))


def _moves_at_one(rig: HandleRig, readers: list[KeyShapes], name: str) -> Floats:
    """The offsets (N, 3) of the keys of one name, at a value of one."""
    shapes = []
    for reader in readers:
        full = full_value(reader.keys[name]) if name in reader.keys else 0.0
        shapes.append(reader.rest + (reader.shape(name) - reader.rest) / (full or 1.0))
    moves = join(shapes, [piece.to_rig for piece in rig.rest.pieces]) - rig.rest.positions
    if not np.isfinite(moves).all():
        raise InputError(f"The shape key '{name}' has a non-finite coordinate")
    return moves
