"""Copies of an animated character at rest: without what the examples hold, and with all else."""

from bpy.types import ArmatureModifier, Context, Modifier, Object, ShapeKey
from mathutils import Matrix

from ...solver.notes import Note
from ..character.meshes import Character, shape_keys
from ..character.roles import Role
from ..character.stack import changes_by_itself, shaping_modifiers
from ..core.animation import TRANSFORM_PATHS, animated_paths, moves_by_itself
from ..core.arrays import evaluated_positions, vertex_positions
from ..core.naming import listed
from ..core.state import evaluable
from ..examples.plan import Plan
from ..examples.playback import moving_paths, undeformed
from ..examples.reading import Piece, RestShape
from ..examples.shape_keys import show_key_alone
from ..examples.suspended import resumed
from .animation import copy_drivers, copy_keyframes, has_property
from .copies import delete_objects, evaluated_mesh, unrigged_copy
from .draft import Draft
from .shape_keys import add_shape, copy_key_settings


def rest_copies(
    context: Context, plan: Plan, rest: RestShape, draft: Draft
) -> tuple[list[Object], list[Note]]:
    """Copy each mesh at rest, the first carrying the others.

    Return the copies, and notes on what they lack.
    """
    notes: list[Note] = []
    with evaluable(context, plan.meshes), resumed(plan.meshes):
        twins = {piece.mesh: _copy(context, piece, draft, notes) for piece in rest.pieces}
        for original, copy in twins.items():
            # What moves the object or shapes the mesh is the rig's to play.
            paths = tuple(
                path
                for path in animated_paths(original)
                if not path.startswith(TRANSFORM_PATHS) and has_property(copy, path)
            )
            copy_drivers(original, copy, paths, twins)
            notes += copy_keyframes(context, original, copy, paths)
            if paths := tuple(key.path_from_id() for key in shape_keys(copy)):
                blocks = original.data.shape_keys, copy.data.shape_keys
                copy_drivers(*blocks, paths, twins)
                if plan.source == "FRAMES":  # With Actions, all keyframes were examples.
                    notes += copy_keyframes(context, *blocks, paths)
    first, *others = copies = list(twins.values())
    for copy, piece in zip(others, rest.pieces[1:], strict=True):
        copy.parent = first
        copy.matrix_parent_inverse = Matrix(piece.to_rig.tolist())
        copy.matrix_basis = Matrix.Identity(4)
    _keep_rest_shape(plan.meshes, Character(copies))
    return copies, notes


def standing_values(mesh: Object) -> dict[str, float]:
    """Return the values of an animated mesh's keys that are on and the same in all frames."""
    moving = moving_paths(mesh)
    return {
        key.name: key.value
        for key in shape_keys(mesh)
        if key.value and not key.mute and key.path_from_id("value") not in moving
    }


def _keep_rest_shape(originals: list[Object], copied: Character) -> None:
    """Make settings of the keys that stood at a value in all frames, whatever their role was."""
    standing = {name for mesh in originals for name in standing_values(mesh)}
    copied.choose_role(standing.intersection(copied.keys) - copied.settings, Role.SETTING)


def _copy(context: Context, piece: Piece, draft: Draft, notes: list[Note]) -> Object:
    original, keys = piece.mesh, _spare_keys(piece)
    with undeformed(context, original) as stand_in:
        if keys:
            show_key_alone(stand_in, keys[0].id_data.reference_key.name)
        mesh = evaluated_mesh(context, stand_in, draft)
        copy = unrigged_copy(context, original, mesh, draft)
        copy.animation_data_clear()
        draft.callback(delete_objects, [copy])
        lacking: list[ShapeKey | Modifier] = []
        lacking += [] if keys or _keys_are_examples(original) else shape_keys(original)
        for key in keys:
            show_key_alone(stand_in, key.name)
            stand_in.data.shape_keys.key_blocks[key.name].vertex_group = ""
            shape = evaluated_positions(stand_in, context.evaluated_depsgraph_get())
            if len(shape) != len(vertex_positions(mesh)):  # A modifier has merged other vertices.
                lacking.append(key)
                continue
            made = add_shape(copy, key.name, shape)
            copy_key_settings(key, made)
            made.vertex_group = key.vertex_group
    # Evaluation drops custom properties, and writes the object's materials into the mesh.
    mesh.id_properties_ensure().update(original.data.id_properties_ensure())
    for index, material in enumerate(original.data.materials):
        mesh.materials[index] = material
    for modifier in shaping_modifiers(original):
        armature = modifier.object if isinstance(modifier, ArmatureModifier) else None
        if not armature or ("ARMATURE", armature.name) in piece.posed_by:
            copy.modifiers.remove(copy.modifiers[modifier.name])
            lacking += [] if armature or changes_by_itself(modifier) else [modifier]
    _stand_still(copy, original)
    if names := [each.name for each in [*lacking, *original.constraints]]:
        note = f"On the copy of '{original.name}', these are applied or left out: {listed(names)}"
        notes.append(Note("copy_differs", note, "INFO"))
    return copy


def _spare_keys(piece: Piece) -> list[ShapeKey]:
    """Return the relative keys that no example uses: they are not animated, or stayed at 0."""
    keys = piece.mesh.data.shape_keys
    moving = moving_paths(piece.mesh)
    return [
        key
        for key in shape_keys(piece.mesh)
        if keys.use_relative
        and (key.path_from_id("value") not in moving or ("KEY", key.name) not in piece.posed_by)
    ]


def _keys_are_examples(mesh: Object) -> bool:
    keys = mesh.data.shape_keys
    return not keys or keys.use_relative or "eval_time" in animated_paths(keys)


def _stand_still(copy: Object, original: Object) -> None:
    """Keep the copy where the original is now, under the same parent object."""
    is_carried = moves_by_itself(original) or original.parent_type != "OBJECT"
    place = original.matrix_local if is_carried else original.matrix_basis
    copy.constraints.clear()
    if is_carried:
        copy.parent_type, copy.matrix_parent_inverse = "OBJECT", Matrix.Identity(4)
    copy.delta_location = copy.delta_rotation_euler = (0.0, 0.0, 0.0)
    copy.delta_rotation_quaternion, copy.delta_scale = (1.0, 0.0, 0.0, 0.0), (1.0, 1.0, 1.0)
    if copy.matrix_basis != place:
        copy.matrix_basis = place
