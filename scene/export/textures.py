"""Textures for FBX, which holds only an image that goes straight into a Principled BSDF."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import bpy
from bpy.types import Image, Material, NodeSocket, Object

from ...solver.errors import InputError
from ...solver.notes import Note
from ..core.naming import free_name, listed
from ..pictures.images import packed_image, read_pixels
from ..write.draft import passing_name

LONGEST_SIDE = 8192  # As floats, such an image takes a gigabyte.
_SUFFIXES = {b"\x89PNG": ".png", b"\xff\xd8\xff": ".jpg"}  # by how a file starts
_TEXTURED = ("Base Color", "Metallic", "Roughness", "Alpha", "Emission Color")


def passing_copy(cleanup: ExitStack, material: Material) -> Material:
    """Return a copy of a material under a temporary name, which `cleanup` deletes."""
    copy = material.copy()
    cleanup.callback(bpy.data.materials.remove, copy)
    copy.name = passing_name()
    return copy


def straighten(cleanup: ExitStack, copies: list[Object], names: dict[str, str]) -> list[Note]:
    """Give the stand-ins materials in which each input takes the nearest image behind it.

    `names` maps temporary names of materials to those for the file, and gets the new ones. The
    result is a note on the images that have no place.
    """
    lost: set[str] = set()
    slots = [slot for copy in copies for slot in copy.material_slots if slot.material]
    for material in dict.fromkeys(slot.material for slot in slots):
        if material.name in names or not _shown_images(material):
            continue
        plain = passing_copy(cleanup, material)
        names[plain.name], tree = material.name, plain.node_tree
        surface = tree.get_output_node("ALL").inputs["Surface"]
        shaders = [each for each in tree.nodes if each.type == "BSDF_PRINCIPLED"]
        if not any(each.outputs[0].is_linked for each in shaders):
            colour, shaders = (
                next(_images_behind(surface)),
                [tree.nodes.new("ShaderNodeBsdfPrincipled")],
            )
            tree.links.new(colour, shaders[0].inputs["Base Color"])
            tree.links.new(shaders[0].outputs[0], surface)
        bumps = [each.inputs["Color"] for each in tree.nodes if each.type == "NORMAL_MAP"]
        for socket in [*(each.inputs[name] for each in shaders for name in _TEXTURED), *bumps]:
            if image := next(_images_behind(socket), None):
                tree.links.new(image, socket)
        lost |= {each.name for each in {*_shown_images(material)} - {*_shown_images(plain)}}
        for slot in (each for each in slots if each.material == material):
            slot.material = plain
    note = (
        f"FBX takes one image for each input of a material, and so lacks {listed(sorted(lost))}. "
        "Bake the material to one image for each input"
    )
    return [Note("export_differs", note)] * bool(lost)


def _images_behind(socket: NodeSocket) -> Iterator[Any]:
    """Yield the outputs of the image nodes that feed an input, the nearest first."""
    waiting = list(socket.links)
    for link in waiting:
        node = link.from_node
        if getattr(node, "image", None):
            yield link.from_socket
        else:
            waiting += [k for each in node.inputs for k in each.links if k not in waiting]


def _shown_images(material: Material) -> list[Image]:
    output = material.node_tree and material.node_tree.get_output_node("ALL")
    return [each.node.image for each in _images_behind(output.inputs["Surface"])] if output else []


def picture_files(
    copies: list[Object], names: list[str], notes: list[Note]
) -> dict[str, tuple[str, bytes]]:
    """Return a file's name and content for each of the named images that the stand-ins show."""
    materials = {slot.material for copy in copies for slot in copy.material_slots if slot.material}
    nodes = (node for each in materials if each.node_tree for node in each.node_tree.nodes)
    images = {each.name: each for node in nodes if (each := getattr(node, "image", None))}
    files, stems = {}, set[str]()
    for name in (each for each in names if each in images):
        try:
            content = _content(images[name])
        except InputError as refusal:
            notes.append(Note("export_differs", str(refusal)))
            continue
        stem = re.sub(r"\W", "_", re.sub(r"(?i)\.(png|jpe?g)$", "", name))
        stems.add(stem := free_name(stem.lower(), stems))
        files[name] = (
            stem + next(s for start, s in _SUFFIXES.items() if content.startswith(start)),
            content,
        )
    return files


def _content(image: Image) -> bytes:
    """Return an image as the bytes of a PNG or JPEG: its own file if that is one and is up to
    date."""
    content, path = b"", Path(bpy.path.abspath(image.filepath, library=image.library))
    if image.source == "FILE" and not image.is_dirty:
        with suppress(OSError):
            content = image.packed_file.data if image.packed_file else path.read_bytes()
    if content.startswith(tuple(_SUFFIXES)):
        return content
    encoded = packed_image(passing_name(), read_pixels(image, LONGEST_SIDE))
    try:
        return bytes(encoded.packed_file.data)
    finally:
        bpy.data.images.remove(encoded)
