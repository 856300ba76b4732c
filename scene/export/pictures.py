"""Pictures for the exporters: each material with one file that holds its colours and its alpha."""

from contextlib import ExitStack
from dataclasses import replace

import bpy
import numpy as np
from bpy.types import Material, Mesh, Object

from ...solver.errors import InputError
from ...solver.notes import Note
from ..core.arrays import read_array
from ..core.naming import suffixed
from ..pictures.images import cut_out, packed_image, read_pixels
from ..pictures.materials import Look, read_look, write_look
from .textures import LONGEST_SIDE, passing_copy


def plain_pictures(restore: ExitStack, copies: list[Object], names: dict[str, str]) -> list[Note]:
    """Give the stand-ins `copies` materials that exporters read, in place of those of our pictures.

    The new ones have temporary names, which are added to `names` with the names for the file.
    """
    notes = []
    slots = [(copy, slot) for copy in copies for slot in copy.material_slots]
    for material in dict.fromkeys(slot.material for _, slot in slots if slot.material):
        if not (found := read_look(material)):
            continue
        try:
            plain = _plain_material(restore, material, *found)
        except InputError as refusal:
            notes.append(Note("export_differs", str(refusal)))
            continue
        names[plain.name] = material.name
        for copy, slot in slots:
            if slot.material == material:
                slot.material = plain
                _to_first_uv_map(copy.data, slot.slot_index, found[0].uv_map)
    return notes


def _plain_material(restore: ExitStack, material: Material, look: Look, is_grey: bool) -> Material:
    name, pixels = material.name, read_pixels(look.image, LONGEST_SIDE)
    if look.matte:
        pixels = cut_out(pixels, read_pixels(look.matte, LONGEST_SIDE)[..., 0 if is_grey else 3])
    image = look.image
    if look.matte:
        image = packed_image(suffixed(name, " Texture"), pixels)
        restore.callback(bpy.data.images.remove, image)
    plain = passing_copy(restore, material)
    is_opaque = bool(pixels[..., 3].min() == 1)
    look = replace(look, image=image, matte=None, is_solid=look.is_solid or is_opaque)
    write_look(plain, look, blends_in_fbx=not is_opaque)
    return plain


def _to_first_uv_map(mesh: Mesh, slot: int, uv_map: str) -> None:
    """Copy the UVs of one material slot's faces into the first UV map.

    FBX does not say which map a texture uses, so importers take the first.
    """
    shown = (each for each in mesh.uv_layers if each.active_render)
    layer = mesh.uv_layers.get(uv_map) or next(shown, None)
    if layer is None or layer == mesh.uv_layers[0]:
        return
    slots, sizes = (
        read_array(mesh.polygons, name, 1, np.int32)[:, 0]
        for name in ("material_index", "loop_total")
    )
    first, own = (read_array(m.uv, "vector", 2, np.float32) for m in (mesh.uv_layers[0], layer))
    corners = np.repeat(slots == slot, sizes)
    first[corners] = own[corners]
    mesh.uv_layers[0].uv.foreach_set("vector", first.ravel())
