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
from bpy.types import Action, Collection, NodeTree, Object, PropertyGroup

FORMAT_VERSION = 3
# On each generated bone, the place of its record, which outlasts a renaming; the root has none.
BONE_NUMBER = "opthandles_handle"
ROOT_NUMBER = -1
SLIDER, LEFT_ALONE = -1, -2  # in place of an example's control
MARK_ENDINGS = ("_place", "_motion", "_weights")  # of the names of a mesh's hidden attributes
# The numbers are what a file holds.
_STATES = (
    ("PROPOSED", "Proposed", "Placed by the add-on, which may move it again", "RADIOBUT_OFF", 0),
    ("CONFIRMED", "Confirmed", "Known to be right. It guides the proposals", "CHECKMARK", 1),
    ("SKIPPED", "Skipped", "Left out: the target has no such point", "X", 2),
)


class OptHandlesText(PropertyGroup):
    """A string, held in `name`."""


class OptHandlesObjectLink(PropertyGroup):
    """An object, found again whatever it is renamed to."""

    object: PointerProperty(type=Object)


class OptHandlesHelper(PropertyGroup):
    """A hidden object of a rig, and how it was wired."""

    object: PointerProperty(type=Object)
    drivers: IntProperty()
    constraints: IntProperty()


class OptHandlesSite(PropertyGroup):
    """The vertex of one column of the weights, named after the marks that tell it again."""

    vertex: IntProperty(description="Its number at the time, which is tried first")
    place: FloatVectorProperty()
    motion: FloatVectorProperty()


class OptHandlesKeyPeak(PropertyGroup):
    """A shape key as it was rigged. Its peak tells it again under another name."""

    peak: FloatProperty(description="The length of its largest offset")


class OptHandlesHandle(PropertyGroup):
    """A handle or bone by its name, and the vertex that it sat on when the rig was built. A
    region's item "frame" holds the joined vertices that its columns of the weights belong to."""

    object: PointerProperty(type=Object, description="The empty, or the bone's armature")
    mesh_index: IntProperty(description="0 for the rig's owner, then its members in order")
    vertex: IntProperty()
    position: FloatVectorProperty(description="Where it rests, in the owner's space")
    axes: FloatVectorProperty(size=9, description="Of its location, in its vertex's mesh's space")
    seat: PointerProperty(type=Object, description="What keeps it on the skin")
    partner: IntProperty(description="The record of its mirror image, or its own")
    pinned: BoolProperty()
    region: StringProperty(description="The vertex group that it moves as one piece")


class OptHandlesLayer(PropertyGroup):
    """A vertex group or attribute, which adds `scale` times its values to a column of weights."""

    column: IntProperty(default=-1)
    scale: FloatProperty(default=1.0)


class OptHandlesCountError(PropertyGroup):
    """The fit error at one count."""

    count: IntProperty()
    error: FloatProperty()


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


class OptHandlesExample(PropertyGroup):
    """An example. Its item "offsets" holds the handles' locations, (K * 3,), and with bones or
    regions "turns" holds their quaternions, (K * 4,)."""

    error: FloatProperty(name="Fit Error", description="In % of the mesh's diagonal")
    missed: FloatProperty(name="Missed Motion", description="0 if rebuilt, 1 if the rig stays put")
    control: IntProperty(default=LEFT_ALONE, description="The record of the control that plays it")
    is_chosen: BoolProperty(description="Whether the rigger has put it there")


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


class OptHandlesKeyTie(PropertyGroup):
    """A shape key, by its name, that plays as part of an example of another name."""

    example: StringProperty()


class OptHandlesRig(PropertyGroup):
    """A rig and the solve that made it. Kept on its owner: the mesh that the handles follow."""

    kind: StringProperty()
    source: StringProperty()
    handles: CollectionProperty(type=OptHandlesHandle)
    sites: CollectionProperty(type=OptHandlesSite)
    bones: StringProperty(description="How its bones rested, as JSON")
    members: CollectionProperty(type=OptHandlesObjectLink, description="The other rigged meshes")
    poses: CollectionProperty(type=OptHandlesObjectLink, description="Objects used as examples")
    collection: PointerProperty(type=Collection)
    helper_collection: PointerProperty(type=Collection)
    root: PointerProperty(type=Object, description="The empty that plays baked root motion")
    wiring: StringProperty(
        description="EMPTY or BONE for controls with drivers, or JOINED for bones in the skeleton"
    )
    axes: FloatVectorProperty(size=9, description="The board's axes; in format 2, every control's")
    tag: StringProperty(description="What its bones in a shared armature are marked with")
    board: PointerProperty(
        type=Object, description="The empty, or its armature, with keys' sliders"
    )
    sliders: CollectionProperty(type=OptHandlesObjectLink, description="Named after their examples")
    examples: CollectionProperty(type=OptHandlesExample)
    active_example: IntProperty(name="Example")
    active_handle: IntProperty(name="Handle")
    options: StringProperty(description="The solve's options, as JSON")
    curve: CollectionProperty(type=OptHandlesCountError)
    error: FloatProperty()
    distance: FloatProperty(description="The fit error, as a length in the world")
    largest_distance: FloatProperty(description="The largest error of bones, in the world")
    missed: FloatProperty(description="The examples' median missed motion")
    even_error: FloatProperty()
    even_missed: FloatProperty()
    domain: StringProperty()
    device: StringProperty()
    notes: CollectionProperty(type=OptHandlesText)


class OptHandlesBinding(PropertyGroup):
    """What a rig added to one mesh. Its item "groups" numbers the bones that have a group."""

    anchor: PointerProperty(type=Object, description="The first handle or the armature")
    space: PointerProperty(type=Object, description="The mesh's space when it was rigged")
    helpers: CollectionProperty(type=OptHandlesHelper)
    tree: PointerProperty(type=NodeTree)
    layers: CollectionProperty(type=OptHandlesLayer)
    modifiers: IntProperty(description="How many it added")
    mirrors: StringProperty(description="Tells whether its Mirror seams are still the same")
    from_rig: FloatVectorProperty(size=9, description="Turns the handles' offsets into its space")
    marks: StringProperty(description="The start of its hidden attributes' names")
    shape_keys: CollectionProperty(type=OptHandlesKeyPeak)


class OptHandlesCopy(PropertyGroup):
    """Set on a mesh that was made as an undeformed copy of an animated one."""

    original: PointerProperty(type=Object)
    original_was_hidden: BoolProperty()
    original_was_rendered: BoolProperty()
    topology: StringProperty(description="Tells whether its vertices are still the original's")
    signature: StringProperty(description="Tells whether the user has worked on the copy")


class OptHandlesObject(PropertyGroup):
    """Everything that a rig stores on one object."""

    format_version: IntProperty(description="0 unless the object is rigged")
    rig: PointerProperty(type=OptHandlesRig)
    binding: PointerProperty(type=OptHandlesBinding)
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
