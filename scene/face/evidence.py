"""Reading what a character's names, bones and keys say about where its face is."""

import numpy as np
from bpy.types import Object

from ...solver.face.evidence import Evidence
from ...solver.typedefs import Floats, Mask
from ..character.meanings import Reason, explained_meanings
from ..character.meshes import Character, shape_keys, stored_offsets
from ..character.part_names import part_named
from ..core.arrays import corner_vertices, read_array, read_vertex_groups
from ..examples.reading import Piece, RestShape

# Keys whose largest motion is at the lips. An open jaw moves the chin as far.
_LIP_STEMS = {"mouthSmile", "mouthPucker", "mouthFunnel", "ih", "ou"}
_JAW_STEMS = {"jawOpen"}
_MOSTLY = 0.5  # of a weight, or of a key's largest motion
_LID_SAMPLES = 40


def read_evidence(rest: RestShape) -> Evidence:
    """Return the evidence at the N joined vertices of a character's meshes."""
    masks = Evidence.none(len(rest.positions)).masks
    for piece in rest.pieces:
        # A modifier may have made other vertices, of which only the object's name tells.
        is_own = len(piece.mesh.data.vertices) == len(piece.local_rest)
        found = [*_by_materials(piece.mesh), *_by_weights(piece.mesh)] if is_own else []
        # A character that was joined has the name of any of its parts.
        if len(rest.pieces) > 1 and not {"eyes", "mouth"} <= {role for role, _ in found}:
            found.append((part_named(piece.mesh.name), np.ones(len(piece.local_rest), dtype=bool)))
        for role, mask in found:
            if role:
                masks[role][piece.rows] |= mask
    for role, mask in _by_keys(rest):
        masks[role] |= mask & ~masks["worn"]
    masks["worn"] &= ~(masks["eyes"] | masks["mouth"] | masks["jaw"])
    return Evidence(**masks, axes=_own_axes(Character(rest.meshes)))


def _own_axes(character: Character) -> Floats:
    """Return the axes (3, 3) in the world of the armature, or else of the largest mesh."""
    largest = max(character.meshes, key=lambda mesh: len(mesh.data.vertices))
    turn = [*character.armatures, largest][0].matrix_world.to_quaternion().normalized()
    rows = np.array(turn.to_matrix(), dtype=np.float64).T
    left, _, right = np.linalg.svd(rows)  # Blender's single precision is not quite square.
    return left @ right


def _by_materials(mesh: Object) -> list[tuple[str, Mask]]:
    """Return the role of each material that has one, with the vertices (n,) of its faces."""
    data, found = mesh.data, []
    slots = read_array(data.polygons, "material_index", 1, np.int32).ravel()
    slots = slots.repeat(read_array(data.polygons, "loop_total", 1, np.int32).ravel())
    for number, slot in enumerate(mesh.material_slots):
        if role := part_named(slot.name):
            corners = corner_vertices(data)[slots == number, 0]
            found.append((role, np.bincount(corners, minlength=len(data.vertices)) > 0))
    return found


def _by_weights(mesh: Object) -> list[tuple[str, Mask]]:
    """Return the role of each bone or group that has one, with its vertices (n,)."""
    names = [
        group.name for group in mesh.vertex_groups if part_named(group.name) not in ("", "worn")
    ]
    found = [
        (part_named(name), own > _MOSTLY) for name, own in read_vertex_groups(mesh, names).items()
    ]
    if mesh.parent_type == "BONE":
        found.append((part_named(mesh.parent_bone), np.ones(len(mesh.data.vertices), dtype=bool)))
    return found


def _by_keys(rest: RestShape) -> list[tuple[str, Mask]]:
    """Return where (N,) the keys move most that blink, shape the lips or open the jaw."""
    found = []
    for name, (meaning, reason) in explained_meanings(Character(rest.meshes)).items():
        # What a key's shape told rests on an earlier search, and is no evidence for it.
        is_known = reason != Reason.SHAPE
        if meaning and is_known and meaning.stem in {"eyeBlink", *_LIP_STEMS, *_JAW_STEMS}:
            offsets = rest.join([_posed(piece, name) for piece in rest.pieces]) - rest.positions
            motion = np.linalg.norm(np.nan_to_num(offsets), axis=1)
            moving = motion > _MOSTLY * motion.max()
            if meaning.stem == "eyeBlink" and moving.any():
                found.append(("eyes", _swept(rest.positions, offsets, moving)))
            else:
                found.append(("jaw" if meaning.stem in _JAW_STEMS else "mouth", moving))
    return found


def _posed(piece: Piece, name: str) -> Floats:
    """Return a mesh's positions (n, 3) with the named key on, if it has that key."""
    keys = [key for key in shape_keys(piece.mesh) if key.name == name]
    if keys and len(keys[0].data) == len(piece.local_rest):
        return piece.local_rest + stored_offsets(keys[0])
    return piece.local_rest


def _swept(points: Floats, offsets: Floats, lids: Mask) -> Mask:
    """Return a mask (N,) of the points that the `lids` (N,) pass in a blink's offsets (N, 3)."""
    swept, vertices = lids.copy(), np.flatnonzero(lids)
    middles = points[vertices] + offsets[vertices] / 2
    reaches = 0.55 * np.linalg.norm(offsets[vertices], axis=1)
    low, high = middles.min(axis=0) - reaches.max(), middles.max(axis=0) + reaches.max()
    near = np.flatnonzero(((points > low) & (points < high)).all(axis=1))
    for index in range(0, len(vertices), 1 + len(vertices) // _LID_SAMPLES):
        swept[near] |= np.linalg.norm(points[near] - middles[index], axis=1) < reaches[index]
    return swept
