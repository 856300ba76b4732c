"""Shape keys as examples: each alone on the rest shape, at full value, as Blender evaluates it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from bpy.types import Context, Object, ShapeKey

from ...solver.errors import InputError
from ...solver.notes import Note
from ...solver.typedefs import Floats
from ..character.meshes import Character, keys_of_mesh, shape_keys, stored_offsets
from ..character.rest import rest_shapes
from ..character.roles import is_muted, is_usable
from ..core.arrays import basis_positions, evaluated_positions
from ..core.naming import listed
from ..core.state import probe
from .reading import Example, Piece, Reading, rest_in_place


def check_relative(character: Character) -> None:
    for mesh in character.meshes:
        if mesh.data.shape_keys and not mesh.data.shape_keys.use_relative:
            raise InputError(f"The shape keys of '{mesh.name}' are absolute: tick Relative first")


def full_value(key: ShapeKey) -> float:
    """Return a key's full value: the top of its slider, or the bottom if it only goes down."""
    if not key.id_data.use_relative:
        return 1.0
    return float(key.slider_max if key.slider_max > 0 else key.slider_min)


class KeyReader(ExitStack):
    """A reader of what a character's keys do.

    `as_stored` takes muted keys too, and absolute ones without the interpolation between them.
    """

    def __init__(self, context: Context, character: Character, as_stored: bool = False) -> None:
        super().__init__()
        self._context, self._as_stored, self.keys = context, as_stored, character.keys
        self._stand_ins: dict[Object, Object] = {}
        rests = [
            self._evaluated(mesh, keys.reference_key)
            if (keys := mesh.data.shape_keys) and not (keys.use_relative or as_stored)
            else rest
            for mesh, rest in zip(character.meshes, rest_shapes(character), strict=True)
        ]
        self.rest = rest_in_place(character.meshes, rests)

    def offsets(self, name: str, value: float | None = None) -> Floats:
        """Return the named example's offsets (N, 3), at `value` or at each key's full value."""
        offsets = np.zeros_like(self.rest.positions)
        for piece in self.rest.pieces:
            for key in keys_of_mesh(self.keys[name], piece.mesh):
                if is_muted(key) and not self._as_stored:
                    continue
                with np.errstate(invalid="ignore"):  # Non-finite keys are refused later, by name.
                    linear = (full_value(key) if value is None else value) * piece.to_rig[:3, :3]
                    own = self.key_offsets(piece, key)
                    offsets[piece.rows] += np.einsum("ij,nj->ni", linear, own)
        return offsets

    def key_offsets(self, piece: Piece, key: ShapeKey) -> Floats:
        """Return the offsets (n, 3) of one mesh's key at a value of one, in its own space."""
        # Blender itself knows best what a mask or an interpolation does.
        if not key.vertex_group if key.id_data.use_relative else self._as_stored:
            return stored_offsets(key)
        start = basis_positions(piece.mesh.data) if key.id_data.use_relative else piece.local_rest
        return self._evaluated(piece.mesh, key).astype(np.float64) - start

    def _evaluated(self, mesh: Object, key: ShapeKey) -> Floats:
        if mesh not in self._stand_ins:
            self._stand_ins[mesh] = self.enter_context(probe(self._context, mesh, ()))
        show_key_alone(self._stand_ins[mesh], key.name)
        return evaluated_positions(self._stand_ins[mesh], self._context.evaluated_depsgraph_get())


def show_key_alone(stand_in: Object, name: str) -> None:
    """Have a probe show one of its keys, at a value of one, or its basis."""
    keys, stand_in.show_only_shape_key = stand_in.data.shape_keys, False
    shown = keys.key_blocks[name]
    if keys.use_relative:
        for key in shape_keys(stand_in):  # Muted, because a slider's range may not include zero.
            key.mute = key != shown
        shown.slider_min, shown.slider_max, shown.value = -1.0, 1.0, 1.0
    else:
        keys.eval_time = shown.frame


@contextmanager
def open_shape_keys(
    context: Context, character: Character, weights: dict[str, float]
) -> Iterator[Reading]:
    """Open the examples that are named in `weights`, each to count by its weight."""
    notes: list[Note] = []

    def examples(reader: KeyReader) -> Iterator[Example]:
        muted: list[str] = []
        empty: list[str] = []
        for name, keys in reader.keys.items():
            if name in weights and (offsets := reader.offsets(name)).any():
                yield Example(name, reader.rest.positions + offsets, weights[name])
            elif name in weights or not any(map(is_usable, keys)):
                (muted if all(map(is_muted, keys)) else empty).append(name)
        if muted:
            notes.append(
                Note(
                    "keys_skipped",
                    f"Skipped muted shape keys: {listed(muted)}. Unmute those that should count",
                )
            )
        if empty:
            notes.append(
                Note("keys_skipped", f"Skipped shape keys that move nothing: {listed(empty)}")
            )

    with KeyReader(context, character) as reader:
        yield Reading(reader.rest, len(weights), examples(reader), notes)
