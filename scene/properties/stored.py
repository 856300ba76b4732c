# mypy: disable-error-code="valid-type"
"""What the add-on keeps with an object: its rig, and a transfer's markers.

A rig deforms without any of this. No object points to itself or to its rig's owner, because such
a pointer would keep a deleted mesh in the file.
"""

from bpy.props import (
    BoolProperty,
    CollectionProperty,
    EnumProperty,
    FloatProperty,
    FloatVectorProperty,
    IntProperty,
    IntVectorProperty,
    PointerProperty,
    StringProperty,
)
from bpy.types import Action, Object, PropertyGroup

from .rigs import OptHandlesBinding, OptHandlesEntry, OptHandlesRig, OptHandlesText

# The numbers are what a file holds.
_STATES = (
    ("PROPOSED", "Proposed", "Placed by the add-on, which may move it again", "RADIOBUT_OFF", 0),
    ("CONFIRMED", "Confirmed", "Known to be right. It guides the proposals", "CHECKMARK", 1),
    ("SKIPPED", "Skipped", "Left out: the target has no such point", "X", 2),
)
_ROLES = (
    ("AUTO", "Auto", "A setting if it stands at a value, unless a rig plays it", 0),
    ("EXAMPLE", "Example", "An expression or a pose for a rig to play, whatever its value", 1),
    ("SETTING", "Setting", "Part of the rest shape at its value, unless it has keyframes", 2),
)


class OptHandlesRegion(PropertyGroup):
    """A vertex group that moves as one piece."""

    name: StringProperty(name="Region", description="A vertex group that moves as one rigid piece")


class OptHandlesDirection(PropertyGroup):
    """The vertex groups that direct a solve."""

    still: StringProperty(name="Stay Still", description="Vertices that no handle may move")
    forbidden: StringProperty(name="No Handles Here", description="Vertices that get no handle")
    importance: StringProperty(
        name="Importance", description="Where the fit matters more: ten times at full weight"
    )
    regions: CollectionProperty(type=OptHandlesRegion)


class OptHandlesOverlay(PropertyGroup):
    """The colour map on a mesh, and what it took the place of."""

    layer: StringProperty()
    caption: StringProperty()
    shown_before: StringProperty()
    shading_before: StringProperty()


class OptHandlesSuspended(PropertyGroup):
    """Shape-key animation that is suspended, because the handles play it since a bake."""

    in_use: BoolProperty()
    action: PointerProperty(type=Action)
    slot: IntProperty()
    had_fake_user: BoolProperty()
    used_tracks: BoolProperty()
    drivers: CollectionProperty(type=OptHandlesText)


class OptHandlesKeyOption(PropertyGroup):
    """The user's choice for the shape keys of one name."""

    use: BoolProperty(name="Use", description="Fit the handles to this shape key", default=True)
    weight: FloatProperty(
        name="Weight",
        description="How much this shape key counts beside the others",
        default=1.0,
        min=0.0,
        soft_max=10.0,
    )
    role: EnumProperty(
        name="Role", description="What this shape key is for", items=_ROLES, options=set()
    )
    meaning: StringProperty(description="What the user says that it does to the face, if anything")
    likeness: StringProperty(description="The meaning that Identify Keys found by its shape")

    @property
    def is_default(self) -> bool:
        """Tell whether the user has chosen nothing here, so that nothing is lost with it."""
        is_unknown = not (self.meaning or self.likeness)
        return bool(self.use and self.weight == 1.0 and self.role == "AUTO" and is_unknown)


class OptHandlesKeyTie(PropertyGroup):
    """A shape key, by its name, that plays as part of an example of another name."""

    example: StringProperty()


class OptHandlesCopy(PropertyGroup):
    """The link from an undeformed copy to the animated mesh that it was made from."""

    original: PointerProperty(type=Object)
    original_was_hidden: BoolProperty()
    original_was_rendered: BoolProperty()
    hides_skeleton: BoolProperty(description="Whether the original's armature was hidden with it")
    topology: StringProperty(description="Tells whether its vertices are still the original's")
    signature: StringProperty(description="Tells whether the user has worked on the copy")


class OptHandlesObject(PropertyGroup):
    """Everything that the add-on stores on one object. The first three members are the entry of
    its first rig, where scripts look for it."""

    format_version: IntProperty(description="0 unless the object is rigged")
    rig: PointerProperty(type=OptHandlesRig)
    binding: PointerProperty(type=OptHandlesBinding)
    more: CollectionProperty(type=OptHandlesEntry, description="The entries of its other rigs")
    active_rig: StringProperty(description="The tag of the rig that the buttons act on")
    copied: PointerProperty(type=OptHandlesCopy)
    direction: PointerProperty(type=OptHandlesDirection)
    overlay: PointerProperty(type=OptHandlesOverlay)
    shelf: PointerProperty(type=OptHandlesSuspended)  # Files know it by this name.
    key_options: CollectionProperty(type=OptHandlesKeyOption)
    key_ties: CollectionProperty(type=OptHandlesKeyTie)
    active_key: IntProperty(name="Shape Key")


class OptHandlesMarker(PropertyGroup):
    """A vertex of the source, and the one that it corresponds to on the target. A character's
    vertices are numbered through its meshes."""

    source_vertex: IntProperty()
    target_vertex: IntProperty()
    state: EnumProperty(
        name="State", description="How the transfer uses this marker", items=_STATES, options=set()
    )
    doubt: FloatProperty()


class OptHandlesClick(PropertyGroup):
    """A vertex that was clicked as a named point of the face."""

    vertex: IntProperty()
    vertex_count: IntProperty(description="Of the mesh, when it was clicked")


class OptHandlesFace(PropertyGroup):
    """The clicks that hit one mesh."""

    clicks: CollectionProperty(type=OptHandlesClick)
    picks: StringProperty(description="Where they were, to find them after an edit")


class OptHandlesMarkers(PropertyGroup):
    """One target's markers."""

    format_version: IntProperty(description="0 unless there are markers")
    source: PointerProperty(type=Object)
    vertex_counts: IntVectorProperty(size=2, description="Of source and target, when marked")
    markers: CollectionProperty(type=OptHandlesMarker)
    source_picks: StringProperty(description="Where they were, to find them after an edit")
    target_picks: StringProperty()
    active: IntProperty(name="Marker", description="The marker that a click places", options=set())
    mirrors: FloatVectorProperty(
        size=32, description="Each mesh's 4 x 4 reflection in its own space, or zeros"
    )
