"""Mirroring a shape key, and splitting one into its left and its right."""

from collections.abc import Callable
from functools import partial

import numpy as np
from bpy.types import Context

from ...solver.errors import ConsentError, InputError
from ...solver.typedefs import Floats
from ..character.key_names import split_side, twin_name
from ..character.meshes import Character, keys_of_mesh, stored_offsets
from ..character.rigged import check_editable
from ..character.roles import leaders_of
from ..character.symmetry import Sides
from ..core.naming import suffixed
from ..examples.shape_keys import KeyReader, check_relative
from ..write.draft import Draft
from ..write.drivers import drive_alike
from ..write.shape_keys import change_key, draft_key


class KeyWriter:
    """A writer of keys that are made from one of a character's, by its name in `character.keys`."""

    def __init__(self, context: Context, character: Character, name: str) -> None:
        check_relative(character)
        self._character, self._source = character, character.keys[name]
        with KeyReader(context, character, as_stored=True) as reader:
            self._rest, self.offsets = reader.rest, reader.offsets(name, 1.0)
        if not (self.offsets.any() and np.isfinite(self.offsets).all()):
            raise InputError(f"The key '{name}' moves nothing, or is not finite")

    def write(
        self, rename: Callable[[str], str], offsets: Floats, replace: bool, draft: Draft
    ) -> str:
        """Give the meshes a key with offsets (N, 3), and return its name.

        Each mesh names it after its own key. One that is there keeps its animation.
        """
        name = rename(self._source[0].name)
        old, source, leader = self._character.keys.get(name, []), self._source[0], None
        if old and not replace:
            question = f"'{self._character.name}' has the shape key '{name}' already"
            raise ConsentError(question, "Replace Its Shape", "replace")
        are_followers = any(leaders_of(key) for key in self._source[1:])
        for piece in {each.mesh.data: each for each in self._rest.pieces}.values():
            mesh, own = piece.mesh, piece.local(offsets)
            keys = keys_of_mesh(old, mesh)
            if not (keys or own.any()):
                continue
            check_editable(mesh)
            if keys:
                draft.set(keys[0], vertex_group="")
                change_key(keys[0], own - stored_offsets(keys[0]), draft)
                continue
            namesake = [*keys_of_mesh(self._source, mesh), source][0]
            key = draft_key(mesh, rename(namesake.name), own, draft)
            key.slider_min, key.slider_max = source.slider_min, source.slider_max
            if leader := leader or next(iter(old), None):
                if are_followers:
                    draft.keep_drivers(key.id_data)
                    drive_alike(leader, key, "value")
            else:
                leader = key
        return name


def mirror_key(
    context: Context, character: Character, name: str, replace: bool, draft: Draft
) -> str:
    """Write a key's mirror image under the name of its twin, and return that name."""
    writer = KeyWriter(context, character, name)
    if (image := Sides(character).mirrored(writer.offsets)) is None:
        raise InputError(
            f"'{character.name}' has no mirror image of what '{name}' moves: sculpt the other side "
            "by itself"
        )
    present = {key.name for keys in character.keys.values() for key in keys}

    def twin(own: str) -> str:
        other = twin_name(own, present)
        return other if other != own else suffixed(own, " mirrored")

    return writer.write(twin, image, replace, draft)


def split_key(
    context: Context, character: Character, name: str, softness: float, replace: bool, draft: Draft
) -> list[str]:
    """Write a key's two halves, which add up to it, and return their names."""
    writer = KeyWriter(context, character, name)
    left = Sides(character).left_shares(writer.offsets, softness) * writer.offsets
    halves = left, writer.offsets - left
    if split_side(name)[1] or not all(half.any() for half in halves):
        raise InputError(f"The key '{name}' is of one side already")
    is_arkit = any(each.endswith("Left") for each in character.keys)
    endings = ("Left", "Right") if is_arkit else (".L", ".R")
    return [
        writer.write(partial(suffixed, suffix=ending), half, replace, draft)
        for ending, half in zip(endings, halves, strict=True)
    ]
