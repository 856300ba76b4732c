"""The shape key values that handles drive."""

from collections.abc import Iterator

import bpy
import numpy as np
from bpy.types import Context, ShapeKey

from ...solver.errors import InputError
from ...solver.posing.keys import KeySolver
from ...solver.typedefs import Floats
from ..character.meshes import Character
from ..character.roles import Role, is_free
from ..core.animation import curves_of
from ..examples.shape_keys import KeyReader, check_relative
from ..properties.rigs import FORMAT_VERSION
from ..write.keyframes import write_curve
from .handles import LiveRig
from .in_betweens import in_betweens_of
from .modifier import LIVE, is_live


class Sliders:
    """The rig's M keys that are free to be set. Keys of one name on several meshes move as one."""

    def __init__(self, context: Context, live: LiveRig) -> None:
        self._character = Character(live.meshes).with_examples()
        check_relative(self._character)
        roles = self._character.roles
        found: list[tuple[str, Floats, float, float, float]] = []
        self._in_betweens: list[tuple[int, Floats, Floats]] = []
        with KeyReader(context, self._character) as reader:
            for name, keys in reader.keys.items():
                if roles[name] != Role.EXAMPLE or not all(map(is_free, keys)):
                    continue
                moves = _moves_at_one(reader, name)
                if reach := np.linalg.norm(moves, axis=1).max():
                    lower = max(key.slider_min for key in keys)
                    upper = max(lower, min(key.slider_max for key in keys))
                    curves = {n: c for key in keys for n, c in in_betweens_of(key).items()}
                    self._in_betweens += [
                        (len(found), curve, _moves_at_one(reader, other)[live.vertices])
                        for other, curve in curves.items()
                    ]
                    found.append((name, moves[live.vertices], reach, lower, upper))
        if not found:
            raise InputError(
                f"'{live.owner.name}' has no shape key that is free to be set: use Blend Examples"
            )
        names, *arrays = zip(*found, strict=True)
        self.names: list[str] = list(names)
        self.solver = KeySolver(*map(np.array, arrays))

    def reached(self, values: Floats) -> Floats:
        """Return the held vertices' offsets (K, 3) under values (M,) and their in-betweens."""
        offsets = self.solver.reached(values)
        for index, curve, moves in self._in_betweens:
            offsets += np.interp(values[index], curve[:, 0], curve[:, 1]) * moves
        return offsets

    def check_intact(self) -> None:
        if missing := set(self.names) - set(self._character.keys):
            raise InputError(
                f"The shape key '{min(missing)}' was renamed or deleted: start posing again"
            )

    def read(self) -> Floats:
        """Return the keys' values (M,), with zero for a key that is gone."""
        values = np.zeros(len(self.names))
        for index, key in reversed(list(self._each())):
            values[index] = key.value
        return values

    def write(self, values: Floats) -> None:
        for index, key in self._each():
            if key.value != np.float32(values[index]):
                key.value = values[index]

    def keyframe(self, frames: Floats, values: Floats) -> None:
        """Key values (F, M) at frames (F,)."""
        for index, key in self._each():
            write_curve(key, "value", frames, values[:, index])

    def mark(self) -> None:
        """Note with the keys that they are driven, in case an undo or a load cuts posing short."""
        driven = [key for _, key in self._each()]
        for keys in {key.id_data for key in driven}:
            names = [key.name for key in driven if key.id_data == keys]
            keys[LIVE] = {"format_version": FORMAT_VERSION, "names": names}

    def keep_as_examples(self) -> None:
        """Keep the values that posing leaves behind from turning its keys into settings."""
        release_sliders(reset=False)
        character = Character(self._character.meshes)
        character.choose_role(character.settings.intersection(self.names), Role.EXAMPLE)

    def _each(self) -> Iterator[tuple[int, ShapeKey]]:
        keys = self._character.keys
        return ((i, key) for i, name in enumerate(self.names) for key in keys.get(name, ()))


def release_sliders(*, reset: bool) -> None:
    """Remove the tags that say that posing drives keys.

    Where the handles still hold the pose, `reset` takes it off the keys, which go to zero or to
    their keyframes.
    """
    frame = bpy.context.scene.frame_current_final
    for keys in filter(is_live, bpy.data.shape_keys):
        for name in keys[LIVE]["names"] if reset else ():
            if key := keys.key_blocks.get(name):
                curves = curves_of(keys, key.path_from_id("value"))
                key.value = curves[0].evaluate(frame) if curves else 0.0
        del keys[LIVE]


def _moves_at_one(reader: KeyReader, name: str) -> Floats:
    moves = reader.offsets(name, 1.0)
    if not np.isfinite(moves).all():
        raise InputError(f"The shape key '{name}' has a non-finite coordinate: mend or mute it")
    return moves
