# mypy: disable-error-code="valid-type"
"""What the add-on keeps in a .blend, all of it under `Object.opthandles`.

A rig deforms without any of this. No object points to itself or to its rig's owner, because such
a pointer would keep a deleted mesh in the file.
"""

import bpy
from bpy.props import (
    BoolProperty,
    CollectionProperty,
    FloatProperty,
    IntProperty,
    PointerProperty,
    StringProperty,
)
from bpy.types import Collection, NodeTree, Object, PropertyGroup

FORMAT_VERSION = 1


class OptHandlesText(PropertyGroup):
    """A string, held in `name`."""


class OptHandlesObjectLink(PropertyGroup):
    """An object, found again whatever it is renamed to."""

    object: PointerProperty(type=Object)


class OptHandlesHandle(PropertyGroup):
    """A handle, and the vertex that it sits on."""

    object: PointerProperty(type=Object)
    mesh_index: IntProperty(description="0 for the rig's owner, then its members in order")
    vertex: IntProperty()


class OptHandlesExample(PropertyGroup):
    """An example. Its item "offsets" holds the handles' locations, (K * 3,)."""

    error: FloatProperty(name="Fit Error", description="In % of the mesh's diagonal")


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


class OptHandlesRig(PropertyGroup):
    """A rig and the solve that made it. Kept on its owner: the mesh that the handles follow."""

    kind: StringProperty()
    source: StringProperty()
    handles: CollectionProperty(type=OptHandlesHandle)
    members: CollectionProperty(type=OptHandlesObjectLink, description="The other rigged meshes")
    poses: CollectionProperty(type=OptHandlesObjectLink, description="Objects used as examples")
    collection: PointerProperty(type=Collection)
    helper_collection: PointerProperty(type=Collection)
    examples: CollectionProperty(type=OptHandlesExample)
    active_example: IntProperty(name="Example")
    error: FloatProperty()
    even_error: FloatProperty()
    domain: StringProperty()
    device: StringProperty()
    notes: CollectionProperty(type=OptHandlesText)


class OptHandlesBinding(PropertyGroup):
    """What a rig added to one mesh."""

    anchor: PointerProperty(type=Object, description="The first handle; the same for a whole rig")
    helpers: CollectionProperty(type=OptHandlesObjectLink)
    tree: PointerProperty(type=NodeTree)
    layers: CollectionProperty(type=OptHandlesText, description="Vertex groups or attributes")


class OptHandlesCopy(PropertyGroup):
    """Set on a mesh that was made as an undeformed copy of an animated one."""

    original: PointerProperty(type=Object)
    original_was_hidden: BoolProperty()
    original_was_rendered: BoolProperty()
    signature: StringProperty(description="Tells whether the user has worked on the copy")


class OptHandlesObject(PropertyGroup):
    """Everything that is stored on one object."""

    format_version: IntProperty(description="0 unless the object is rigged")
    rig: PointerProperty(type=OptHandlesRig)
    binding: PointerProperty(type=OptHandlesBinding)
    copied: PointerProperty(type=OptHandlesCopy)
    key_options: CollectionProperty(type=OptHandlesKeyOption)
    active_key: IntProperty(name="Shape Key")


_register_classes, _unregister_classes = bpy.utils.register_classes_factory(
    (
        OptHandlesText,
        OptHandlesObjectLink,
        OptHandlesHandle,
        OptHandlesExample,
        OptHandlesKeyOption,
        OptHandlesRig,
        OptHandlesBinding,
        OptHandlesCopy,
        OptHandlesObject,
    )
)


def register() -> None:
    _register_classes()
    Object.opthandles = PointerProperty(type=OptHandlesObject)


def unregister() -> None:
    del Object.opthandles
    _unregister_classes()
