"""A source and a target, and the markers between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from bpy.types import Context, Object

from ...solver.errors import InputError
from ...solver.transfer.result import is_within_reach
from ...solver.typedefs import Floats
from ..character.meshes import Character, selected_meshes, whole_character
from ..character.picked import applied_since, find_picks, note_picks
from ..character.rigged import active_object, check_editable, exists
from ..core.arrays import transformed
from ..properties.rigs import FORMAT_VERSION
from .table import Marker


@dataclass(frozen=True)
class Pair:
    """Two different meshes, or with `is_whole` the characters that they are part of."""

    source: Object
    target: Object
    is_whole: bool = False
    more_targets: tuple[Object, ...] = ()
    as_examples: frozenset[str] = frozenset()  # the source's keys that are no settings here

    @cached_property
    def characters(self) -> list[Character]:
        source, target = Character([self.source]), Character([self.target, *self.more_targets])
        if self.is_whole:
            source, target = whole_character(self.source), whole_character(self.target)
        return [replace(source, as_examples=self.as_examples), target]

    @property
    def is_in_place(self) -> bool:
        """Tell whether the target is near enough to be worn, going by the bounding boxes."""
        return is_within_reach(*(box_corners(side.meshes) for side in self.characters))

    @property
    def vertex_counts(self) -> list[int]:
        return [character.vertex_count for character in self.characters]

    @property
    def stored(self) -> Any:
        return self.target.opthandles_markers

    @property
    def _picks(self) -> list[str]:
        """Return the JSON that finds the source's and the target's marked vertices after an edit.

        Formats 1 and 2 have none.
        """
        return list(filter(None, (self.stored.source_picks, self.stored.target_picks)))

    def markers(self) -> list[Marker]:
        """Return the target's markers, on the vertices as they are numbered now."""
        if not has_markers(self.target):
            return []
        if self.stored.source not in (self.source, None) and exists(self.stored.source):
            raise InputError(
                f"The markers of '{self.target.name}' are for the source "
                f"'{self.stored.source.name}': choose that, or clear them"
            )
        moved = list(map(find_picks, self.characters, self._picks)) or [{}, {}]
        counts = zip(self.characters, self.stored.vertex_counts, moved, strict=True)
        for character, count, found in counts:
            lost = sum(vertex is None for vertex in found.values())
            if 2 * lost > len(found) or (not self._picks and character.vertex_count != count):
                raise InputError(
                    f"'{character.name}' has changed too much since the markers were placed: "
                    "clear the markers"
                )
        markers = {}
        for item in self.stored.markers:
            source = moved[0].get(item.source_vertex, item.source_vertex)
            target = moved[1].get(item.target_vertex, item.target_vertex)
            if source is not None:
                state = "SKIPPED" if target is None else item.state
                markers[source] = Marker(source, target or 0, state, item.doubt)
        return list(markers.values())

    def store(self, markers: Sequence[Marker], mirrors: Sequence[Floats] | None = None) -> None:
        """Keep the markers, and each mesh's reflection (4, 4) in its own space."""
        stored = self.stored
        if stored.source != self.source:
            stored.property_unset("mirrors")
        reflections = self.mirrors() if mirrors is None else mirrors
        stored.format_version, stored.source = FORMAT_VERSION, self.source
        stored.vertex_counts = self.vertex_counts
        stored.markers.clear()
        for marker in markers:
            item = stored.markers.add()
            for name, value in vars(marker).items():
                setattr(item, name, value)
        stored.source_picks = note_picks(self.characters[0], [m.source_vertex for m in markers])
        stored.target_picks = note_picks(self.characters[1], [m.target_vertex for m in markers])
        stored.active = max(0, min(stored.active, len(markers) - 1))
        if reflections is not None:
            stored.mirrors = np.ravel(reflections)

    def mirrors(self) -> Floats | None:
        """Return the source's and the target's reflections (2, 4, 4), if both have one."""
        mirrors = np.array(self.stored.mirrors).reshape(2, 4, 4)
        if not mirrors[:, 3, 3].all():
            return None
        for side, noted in enumerate(self._picks):
            applied = applied_since(self.characters[side], noted)
            mirrors[side] = applied @ mirrors[side] @ np.linalg.inv(applied)
        return mirrors


def has_markers(target: Object) -> bool:
    # Reading the group on an object that has none would create it.
    is_set = target.is_property_set("opthandles_markers")
    return bool(is_set and target.opthandles_markers.format_version)


def chosen_pair(context: Context) -> Pair:
    """Return the panel's source and target, or raise an InputError.

    This is free of side effects, since panels call it to draw.
    """
    settings = context.scene.opthandles_transfer
    source, target = settings.source, settings.target
    for role, mesh in (("source", source), ("target", target)):
        if mesh is None or not exists(mesh):
            raise InputError(f"Choose a {role} under Transfer to Another Character")
        if mesh.type != "MESH" or not mesh.data.polygons:
            raise InputError(f"The {role} '{mesh.name}' is no mesh with faces")
    pair = Pair(source, target, settings.whole_characters)
    sources, targets = (character.meshes for character in pair.characters)
    if {mesh.data for mesh in sources} & {mesh.data for mesh in targets}:
        raise InputError("The source and the target must be different meshes")
    for mesh in targets:
        check_editable(mesh)
    if has_markers(target) and target.opthandles_markers.format_version > FORMAT_VERSION:
        raise InputError(
            f"The markers of '{target.name}' were made by a newer OptHandles (format "
            f"{target.opthandles_markers.format_version}, and this one reads {FORMAT_VERSION}): "
            "update the add-on"
        )
    return pair


def selected_pair(context: Context) -> Pair:
    """Return the active mesh as the source, and the other selected ones as its targets.

    This is free of side effects.
    """
    body = active_object(context)
    # Linked duplicates share their keys, so one stands for all.
    worn = {
        mesh.data: mesh
        for mesh in sorted(selected_meshes(context), key=lambda mesh: mesh.name, reverse=True)
        if mesh.data.polygons and body and mesh.data != body.data
    }
    if body is None or body.type != "MESH" or not worn:
        raise InputError("Select the worn meshes, and last the body")
    if not Character([body]).keys:
        raise InputError(f"The active mesh '{body.name}' has no shape keys: select the body last")
    first, *others = sorted(worn.values(), key=lambda mesh: mesh.name)
    for mesh in worn.values():
        check_editable(mesh)
    return Pair(body, first, more_targets=tuple(others))


def box_corners(meshes: list[Object]) -> Floats:
    """Return the corners (8 * M, 3) of the meshes' bounding boxes, in the world.

    It avoids `matrix_world` where it can, which lags until the next update.
    """
    places = [m.matrix_world if m.parent or m.constraints else m.matrix_basis for m in meshes]
    boxes = [np.array(mesh.bound_box) for mesh in meshes]
    return np.vstack(list(map(transformed, map(np.array, places), boxes)))
