"""Shape keys as examples: each alone, at full value, as Blender evaluates it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from bpy.types import Context, Object, ShapeKey

from ...solver.typedefs import Floats
from ..arrays import basis_positions, evaluated_positions, key_positions
from ..state import probe
from .reading import Example, Reading, join, listed
from .still import rest_in_place


def shape_keys(mesh: Object) -> list[ShapeKey]:
    """All keys but the basis."""
    keys = mesh.data.shape_keys
    return list(keys.key_blocks)[1:] if keys else []


def key_names(meshes: list[Object]) -> list[str]:
    """One name an example: keys of the same name on several meshes count as one."""
    return list(dict.fromkeys(key.name for mesh in meshes for key in shape_keys(mesh)))


def has_examples(mesh: Object) -> bool:
    """Whether some key is neither muted nor the same as what it is relative to."""

    def moves(key: ShapeKey) -> bool:
        keys = key.id_data
        start = key.relative_key if keys.use_relative else keys.reference_key
        return not np.array_equal(key_positions(key), key_positions(start))

    return any(not key.mute and moves(key) for key in shape_keys(mesh))


def list_key_options(meshes: list[Object]) -> None:
    """Bring the first mesh's list of choices in step with the keys, keeping what was chosen."""
    options = meshes[0].opthandles.key_options
    chosen = {option.name: (option.use, option.weight) for option in options}
    options.clear()
    for name in key_names(meshes):
        option = options.add()
        option.name = name
        option.use, option.weight = chosen.get(name, (True, 1.0))


def full_value(key: ShapeKey) -> float:
    """The top of the slider, or its bottom if it only goes down."""
    return float(key.slider_max if key.slider_max > 0 else key.slider_min)


class KeyShapes:
    """The shapes of one mesh's keys, (n, 3) in its own space."""

    def __init__(self, context: Context, mesh: Object, cleanup: ExitStack) -> None:
        self._context, self._mesh, self._cleanup = context, mesh, cleanup
        self._stand_in: Object | None = None
        self.keys = {key.name: key for key in shape_keys(mesh)}
        self.rest = basis_positions(mesh.data)
        if self.keys and not mesh.data.shape_keys.use_relative:
            self.rest = self.evaluated(mesh.data.shape_keys.reference_key)

    def shape(self, name: str) -> Floats:
        """The rest shape if this mesh has no such key, or has muted it."""
        key = self.keys.get(name)
        if key is None or key.mute:
            return self.rest
        if key.vertex_group or not key.id_data.use_relative:
            return self.evaluated(key)
        with np.errstate(invalid="ignore"):
            change = key_positions(key).astype(np.float64) - key_positions(key.relative_key)
            return self.rest + full_value(key) * change

    def evaluated(self, key: ShapeKey) -> Floats:
        """The slow way, for masks and absolute keys: ask Blender, on a stand-in."""
        if self._stand_in is None:
            self._stand_in = self._cleanup.enter_context(probe(self._context, self._mesh, ()))
            self._stand_in.show_only_shape_key = False
        keys = self._stand_in.data.shape_keys
        if keys.use_relative:
            # Muted, because a slider's range may not include zero.
            for other in keys.key_blocks[1:]:
                other.mute = other.name != key.name
            keys.key_blocks[key.name].value = full_value(key)
        else:
            keys.eval_time = key.frame
        return evaluated_positions(self._stand_in, self._context.evaluated_depsgraph_get())


@contextmanager
def open_shape_keys(context: Context, meshes: list[Object]) -> Iterator[Reading]:
    first = meshes[0]
    options = first.opthandles.key_options if first.is_property_set("opthandles") else ()
    weights = {option.name: option.weight * option.use for option in options}
    names = [name for name in key_names(meshes) if weights.get(name, 1.0) > 0]
    notes: list[str] = []
    with ExitStack() as cleanup:
        readers = [KeyShapes(context, mesh, cleanup) for mesh in meshes]
        rest = rest_in_place(meshes, [reader.rest for reader in readers])
        to_rig = [piece.to_rig for piece in rest.pieces]

        def examples() -> Iterator[Example]:
            muted, empty = [], []
            for name in names:
                positions = join([reader.shape(name) for reader in readers], to_rig)
                if not np.array_equal(positions, rest.positions):
                    yield Example(name, positions, weights.get(name, 1.0))
                elif all(reader.keys[name].mute for reader in readers if name in reader.keys):
                    muted.append(name)
                else:
                    empty.append(name)
            if muted:
                notes.append(f"Skipped muted shape keys: {listed(muted)}")
            if empty:
                notes.append(f"Skipped shape keys that move nothing: {listed(empty)}")

        yield Reading(rest, len(names), examples(), notes)
