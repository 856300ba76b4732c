"""The meshes that go into a file, and what stays out."""

from bpy.types import Context, Object

from ...solver.errors import InputError
from ...solver.notes import Note
from ..character.meshes import Character, belongs_with, required_mesh, selected_meshes
from ..character.rigged import copies_of, meshes_of, owner_of
from ..core.animation import animated_paths
from ..core.naming import quoted
from ..correctives.sculpts import original_of

_SHOWN_KINDS = {"CURVE", "CURVES", "FONT", "META", "POINTCLOUD", "SURFACE", "VOLUME"}
_VISIBILITY = {"hide_render", "hide_viewport"}


def exported_character(context: Context) -> Character:
    """Return the selected meshes and armatures, with the rest of their characters that renders.

    A rigged copy stands for its original.
    """
    selected = [required_mesh(context), *selected_meshes(context)]
    if any(map(original_of, selected)):
        raise InputError("Keep or cancel the sculpt first")
    rendered = [obj for obj in _rendered(context) if obj.type == "MESH" and obj.data.vertices]
    armatures = {obj for obj in context.view_layer.objects.selected if obj.pose}
    selected += [m for m in rendered if armatures.intersection(Character([m]).armatures)]
    chosen = [next(iter(copies_of(mesh)), mesh) for mesh in selected]
    chosen += [mesh for owner in map(owner_of, chosen) if owner for mesh in meshes_of(owner)]
    meshes = dict.fromkeys(chosen)
    for mesh in chosen:
        others = filter(belongs_with(mesh), (each for each in rendered if each not in meshes))
        meshes |= dict.fromkeys(sorted(others, key=lambda each: each.name))
    return Character(list(meshes))


def left_out_notes(context: Context, character: Character) -> list[Note]:
    """Return notes on what the user sees of the character, and will not find in the file."""
    meshes, tests = character.meshes, list(map(belongs_with, character.meshes))
    shown = [obj for obj in context.view_layer.objects if obj.visible_get() and obj not in meshes]
    own = [obj for obj in shown if obj.select_get() or any(test(obj) for test in tests)]
    instances = context.evaluated_depsgraph_get().object_instances
    instancers = {each.parent.original for each in instances if each.is_instance}
    others = [obj for obj in [*own, *meshes] if obj.type in _SHOWN_KINDS or obj in instancers]
    notes = []
    if unrendered := [obj for obj in own if obj.type == "MESH" and not copies_of(obj)]:
        note = (
            f"Left out, since they do not render and are not selected: {quoted(unrendered)}. "
            "Select them to export them"
        )
        notes.append(Note("export_differs", note))
    if others:
        note = (
            f"The file lacks the curves, texts or instances of {quoted(others)}: make them meshes"
        )
        notes.append(Note("export_differs", note))
    if blinking := [mesh for mesh in meshes if animated_paths(mesh) & _VISIBILITY]:
        note = f"A file cannot hide {quoted(blinking)} for a while: key a scale of zero instead"
        notes.append(Note("export_differs", note))
    return notes


def _rendered(context: Context) -> list[Object]:
    """Return the objects that a render of this view layer shows at some frame."""
    layers, found = [context.view_layer.layer_collection], dict[Object, None]()
    for layer in layers:
        layers += [e for e in layer.children if not (e.exclude or e.collection.hide_render)]
        found |= dict.fromkeys(layer.collection.objects)
    return [obj for obj in found if not obj.hide_render or "hide_render" in animated_paths(obj)]
