# mypy: disable-error-code="valid-type"
"""The markers that a .blend keeps, on the target, under `Object.opthandles_markers`."""

import bpy
from bpy.props import (
    CollectionProperty,
    EnumProperty,
    FloatProperty,
    FloatVectorProperty,
    IntProperty,
    IntVectorProperty,
    PointerProperty,
)
from bpy.types import Object, PropertyGroup

FORMAT_VERSION = 1
# The numbers are what a file holds.
STATES = (
    ("PROPOSED", "Proposed", "Placed by the add-on, which may move it again", "RADIOBUT_OFF", 0),
    ("CONFIRMED", "Confirmed", "Known to be right. It guides the proposals", "CHECKMARK", 1),
    ("SKIPPED", "Skipped", "Left out: the target has no such point", "X", 2),
)


class OptHandlesMarker(PropertyGroup):
    """A vertex of the source, and the one that it corresponds to on the target."""

    source_vertex: IntProperty()
    target_vertex: IntProperty()
    state: EnumProperty(
        name="State", description="How the transfer uses this marker", items=STATES, options=set()
    )
    doubt: FloatProperty()


class OptHandlesMarkers(PropertyGroup):
    """One target's markers."""

    format_version: IntProperty(description="0 unless there are markers")
    source: PointerProperty(type=Object)
    vertex_counts: IntVectorProperty(size=2, description="Of source and target, when marked")
    markers: CollectionProperty(type=OptHandlesMarker)
    active: IntProperty(name="Marker", description="The marker that a click places", options=set())
    mirrors: FloatVectorProperty(
        size=32, description="Each mesh's 4 x 4 reflection in its own space, or zeros"
    )


_register_classes, _unregister_classes = bpy.utils.register_classes_factory(
    (OptHandlesMarker, OptHandlesMarkers)
)


def register() -> None:
    _register_classes()
    Object.opthandles_markers = PointerProperty(type=OptHandlesMarkers)


def unregister() -> None:
    del Object.opthandles_markers
    _unregister_classes()
