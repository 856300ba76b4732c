"""A source and a target, and the markers between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from bpy.types import Object

from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..lookup import check_editable, exists
from .stored import FORMAT_VERSION
from .table import Marker


@dataclass(frozen=True)
class Pair:
    """Two different meshes."""

    source: Object
    target: Object

    @property
    def meshes(self) -> tuple[Object, Object]:
        return self.source, self.target

    @property
    def vertex_counts(self) -> tuple[int, int]:
        return len(self.source.data.vertices), len(self.target.data.vertices)

    @property
    def stored(self) -> Any:
        return self.target.opthandles_markers

    def markers(self) -> list[Marker]:
        """The target's markers. Refuses those that are not for these meshes as they are now."""
        if not has_markers(self.target):
            return []
        if self.stored.source not in (self.source, None) and exists(self.stored.source):
            raise InputError(
                f"The markers of '{self.target.name}' are for the source "
                f"'{self.stored.source.name}': choose that, or clear them"
            )
        for mesh, count in zip(self.meshes, self.stored.vertex_counts, strict=True):
            if len(mesh.data.vertices) != count:
                raise InputError(
                    f"'{mesh.name}' had {count:,} vertices when the markers were placed, and has "
                    f"{len(mesh.data.vertices):,} now: clear the markers"
                )
        return [
            Marker(item.source_vertex, item.target_vertex, item.state, item.doubt)
            for item in self.stored.markers
        ]

    def store(self, markers: Sequence[Marker], mirrors: Sequence[Floats] | None = None) -> None:
        """Keep the markers, and each mesh's reflection (4, 4) in its own space."""
        stored = self.stored
        if stored.source != self.source:
            stored.property_unset("mirrors")
        stored.format_version, stored.source = FORMAT_VERSION, self.source
        stored.vertex_counts = self.vertex_counts
        stored.markers.clear()
        for marker in markers:
            item = stored.markers.add()
            for name, value in vars(marker).items():
                setattr(item, name, value)
        stored.active = max(0, min(stored.active, len(markers) - 1))
        if mirrors is not None:
            stored.mirrors = np.ravel(mirrors)

    def mirrors(self) -> Floats | None:
        """The source's and the target's reflections (2, 4, 4), if both have one."""
        mirrors = np.array(self.stored.mirrors).reshape(2, 4, 4)
        return mirrors if mirrors[:, 3, 3].all() else None


def has_markers(target: Object) -> bool:
    # Reading the group on an object that has none would create it.
    is_set = target.is_property_set("opthandles_markers")
    return bool(is_set and target.opthandles_markers.format_version)


def make_pair(source: Object | None, target: Object | None) -> Pair:
    """The pair, or an InputError. Cheap and free of side effects, since panels call it to draw."""
    for role, mesh in (("source", source), ("target", target)):
        if mesh is None or not exists(mesh):
            raise InputError(f"Choose a {role} in the Transfer panel")
        if mesh.type != "MESH" or not mesh.data.polygons:
            raise InputError(f"The {role} '{mesh.name}' is no mesh with faces")
    assert source is not None
    assert target is not None
    if source.data == target.data:
        raise InputError("The source and the target must be different meshes")
    check_editable(target)
    if has_markers(target) and target.opthandles_markers.format_version > FORMAT_VERSION:
        raise InputError(
            f"The markers of '{target.name}' were made by a newer OptHandles (format "
            f"{target.opthandles_markers.format_version}, and this one reads {FORMAT_VERSION})"
        )
    return Pair(source, target)
