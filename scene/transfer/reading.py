"""Reading a transfer's two sides, turned and scaled as the user sees them in the world."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
from bpy.types import Context, Object

from ...solver.errors import InputError
from ...solver.typedefs import Floats, Indices
from ..character.meshes import Character, shape_keys
from ..character.rest import rest_shapes
from ..character.roles import is_usable
from ..core.arrays import check_invertible, nearest_vertex, transformed
from ..core.state import overridden
from ..examples.frames import open_frames
from ..examples.reading import Example, Reading, RestShape, rest_in_place
from ..examples.shape_keys import KeyReader, full_value
from ..examples.suspended import resumed
from .rig import rig_examples


class Side:
    """A character as the solver gets it. A modifier may have added to the vertices of `rest`;
    markers count the meshes' own."""

    def __init__(self, rest: RestShape, origin: Object | None = None) -> None:
        """Set the solver's space to the world's, moved to `origin` or else to the character."""
        for mesh in rest.meshes:
            check_invertible(mesh)
        self.rest, self.to_solver = rest, np.array(rest.meshes[0].matrix_world, dtype=np.float64)
        self.to_solver[:3, 3] -= np.array((origin or rest.meshes[0]).matrix_world.translation)
        self._own = rest_in_place(rest.meshes).positions

    def placed(self, positions: Floats) -> Floats:
        """Map `positions` (N, 3) from the character's space to the solver's."""
        return transformed(self.to_solver, positions)

    def offsets(self, shapes: Floats) -> Floats:
        """Turn the solver's shapes (M, N, 3) into offsets in the character's space, in place."""
        rest, to_own = self.placed(self.rest.positions), np.linalg.inv(self.to_solver[:3, :3])
        for shape in shapes:
            shape[:] = np.einsum("ij,nj->ni", to_own, shape - rest)
        return shapes

    def to_read(self, vertices: Indices) -> Indices:
        """Map the markers' vertices (K,), which are the meshes' own, to those of `rest`."""
        return _same_vertices(vertices, self._own, self.rest.positions)

    def to_own(self, vertices: Indices) -> Indices:
        """Map vertices (K,) of `rest` to the meshes' own, which markers count."""
        return _same_vertices(vertices, self.rest.positions, self._own)


def resolve_result(source: Character, result: str) -> str:
    """Return the kind of result. "AUTO" is shape keys if the source has any in use, or frames."""
    if result != "AUTO":
        return result
    keys = (key for mesh in source.meshes for key in shape_keys(mesh))
    return "SHAPE_KEYS" if any(map(is_usable, keys)) else "FRAMES"


def key_steps(source: Character) -> dict[str, float]:
    """Return how far each key's value is turned from the rest shape to transfer it: to the end of
    its slider, or for a setting back to zero if that is farther."""
    settings, steps = source.settings, {}
    for name, (key, *_) in source.keys.items():
        value = key.value if name in settings else 0.0
        steps[name] = max(-value, full_value(key) - value, key=abs) or 1.0
    return steps


def rest_without(character: Character, names: Iterable[str]) -> RestShape:
    """Return a character's rest shape without the named keys, which are about to be replaced."""
    return rest_in_place(
        character.meshes, rest_shapes(Character(character.meshes, frozenset(names)))
    )


@contextmanager
def bones_at_rest(context: Context, meshes: list[Object]) -> Iterator[None]:
    """Put what a bone carries, such as a hat, where it lies on the unposed body."""
    whole = Character(meshes)
    with ExitStack() as restore:
        restore.callback(context.view_layer.update)
        for armature in whole.armatures if any(map(_is_on_bone, meshes)) else ():
            restore.enter_context(overridden(armature.data, pose_position="REST"))
        context.view_layer.update()
        yield


@contextmanager
def open_examples(
    context: Context,
    source: Character,
    result: str | None,
    frames: range,
    keys: list[str] | None = None,
) -> Iterator[Reading]:
    """Open the source's examples for a kind of result, or its shape alone if there is none.

    `keys` are the ones to read, if not all. This needs Object Mode.
    """
    if result == "FRAMES":
        with resumed(source.meshes), open_frames(context, source, frames) as reading:
            yield replace(reading, examples=map(_with_root_motion, reading.examples))
    elif result == "SHAPE_KEYS":
        if not source.keys:
            raise InputError(
                f"The source '{source.name}' has no shape keys: choose another Result, or another "
                "source"
            )
        with KeyReader(context, source, as_stored=True) as reader:
            rest, steps, names = reader.rest, key_steps(source), keys or reader.keys
            shapes = (Example(n, rest.positions + reader.offsets(n, steps[n])) for n in names)
            yield Reading(rest, len(names), shapes)
    else:
        rest = rest_in_place(source.meshes)
        yield rig_examples(rest) if result == "RIG" else Reading(rest)


def _is_on_bone(obj: Object) -> bool:
    return bool(obj.parent and (obj.parent_type == "BONE" or _is_on_bone(obj.parent)))


def _with_root_motion(example: Example) -> Example:
    return replace(example, positions=transformed(example.root_motion, example.positions))


def _same_vertices(vertices: Indices, among: Floats, others: Floats) -> Indices:
    if len(among) == len(others):
        return vertices
    return np.array([nearest_vertex(others, each) for each in among[vertices]], dtype=np.int64)
