"""Writing ARKit's keys on the meshes that they move."""

import numpy as np
from bpy.types import Context, Object

from ...solver.errors import InputError
from ...solver.face.result import ARKIT_KEYS, FaceKeys
from ..character.meshes import Character, shape_keys
from ..character.rigged import check_editable
from ..core.animation import animated_paths
from ..core.naming import listed
from ..transfer.choice import KeyChoice
from ..transfer.keys import ClashError, check_replaceable
from ..transfer.reading import Side
from ..write.drivers import drive_alike
from ..write.shape_keys import add_key

_ON_THE_SKIN = ARKIT_KEYS.index("cheekPuff")  # It moves the skin most, and no eye or tooth.


def key_names(character: Character, choice: KeyChoice) -> dict[str, str]:
    """Return the name on the character of each ARKit key that it is to get.

    Refuse to replace a key unasked.
    """
    names = choice.among(list(ARKIT_KEYS), "ARKit")
    own = {key.name: mesh for mesh in character.meshes[::-1] for key in shape_keys(mesh)}
    check_replaceable(character, names, choice)
    if choice.clash == "ASK" and (taken := [name for name in names if name in own]):
        question = f"'{own[taken[0]].name}' has the shape keys {listed(taken)} already"
        raise ClashError(question, "Replace Existing", "replace")
    if not (given := choice.names_beside(set(own), names)):
        raise InputError(
            f"'{character.name}' has all of these keys already, and keeps them: set On Clash to "
            "Replace or Rename"
        )
    return given


def moved_meshes(side: Side, found: FaceKeys, names: list[str]) -> list[Object]:
    """Return the mesh with the face's skin, and then the others that the named keys move."""
    rows = [ARKIT_KEYS.index(name) for name in names]
    moved = found.vertices[found.offsets[rows].any(axis=(0, 2))]
    cheek = found.vertices[np.abs(found.offsets[_ON_THE_SKIN]).sum(axis=1).argmax()]
    skin = side.rest.meshes[side.rest.locate(int(cheek))[0]]
    others = [
        p.mesh for p in side.rest.pieces if ((moved >= p.rows.start) & (moved < p.rows.stop)).any()
    ]
    return list(dict.fromkeys([skin, *others]))


def check_meshes(character: Character, moved: list[Object]) -> None:
    """Refuse meshes that cannot take the keys."""
    for mesh in moved:
        check_editable(mesh)
        if shape_keys(mesh) and not mesh.data.shape_keys.use_relative:
            raise InputError(
                f"'{mesh.name}' would have both relative and absolute shape keys: use a copy of it "
                "that has no keys"
            )
        if twins := [
            other for other in character.meshes if other != mesh and other.data == mesh.data
        ]:
            raise InputError(
                f"'{mesh.name}' and '{twins[0].name}' share one mesh, and need keys of their own: "
                "use Object > Relations > Make Single User"
            )


def write_face_keys(
    side: Side, found: FaceKeys, names: dict[str, str], skin: Object, follow: bool
) -> None:
    """Write the ARKit keys: all on the skin, since face trackers expect them all, and on each other
    mesh those that move it. A key that is replaced keeps its animation."""
    to_own = np.linalg.inv(side.to_solver[:3, :3])
    pieces = sorted(side.rest.pieces, key=lambda piece: piece.mesh != skin)
    for name, new_name in names.items():
        offsets = np.einsum("ij,nj->ni", to_own, found.offsets_of(name, len(side.rest.positions)))
        for piece in pieces:
            mesh = piece.mesh
            is_replaced = any(key.name == new_name for key in shape_keys(mesh))
            if mesh == skin or is_replaced or offsets[piece.rows].any():
                key = add_key(mesh, new_name, piece.local(offsets), replace=is_replaced)
                is_played = key.path_from_id("value") in animated_paths(key.id_data)
                if follow and mesh != skin and not is_played:
                    drive_alike(skin.data.shape_keys.key_blocks[new_name], key, "value")


def select_face(context: Context, meshes: list[Object]) -> None:
    """Select the meshes for Optimize Handles, and make the first one active."""
    objects = context.view_layer.objects
    if shown := [mesh for mesh in meshes if mesh.name in objects and mesh.visible_get()]:
        for obj in list(objects.selected):
            obj.select_set(False)
        for mesh in shown:
            mesh.select_set(True)
        objects.active = shown[0]
