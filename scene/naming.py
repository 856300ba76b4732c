"""Names and places for what the add-on adds to a scene."""

from bpy.types import Collection, Context, Object

# Blender's limit is 63 bytes, and it may need four more for ".001".
_NAME_BYTES = 59


def suffixed(name: str, suffix: str) -> str:
    """`name` and `suffix` within Blender's limit. The name gives way, never inside a letter."""
    room = _NAME_BYTES - len(suffix.encode())
    return name.encode()[:room].decode(errors="ignore") + suffix


def home_collection(context: Context, obj: Object) -> Collection:
    """A collection of this scene that holds `obj` and can take more."""
    top = context.scene.collection
    in_scene = top.children_recursive
    for collection in obj.users_collection:
        if collection in in_scene and not (collection.library or collection.override_library):
            return collection
    return top
