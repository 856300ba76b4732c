"""The copies that are rigged in place of animated meshes, and showing the originals again."""

import numpy as np
from bpy.types import Context, Object

from ...solver.notes import Note
from ..character.meshes import Character, shape_keys
from ..character.rigged import copies_of, original_of
from ..core.animation import moves_by_itself
from ..core.arrays import evaluated_positions, topology
from ..core.naming import suffixed
from ..core.parenting import take_parent
from ..core.state import activate, evaluable, in_view_layer, overridden, probe
from ..examples.plan import Plan
from ..examples.reading import RestShape
from ..write.copies import delete_objects, show_instead, signature
from ..write.rest_copies import rest_copies, standing_values
from .build import Build
from .drivers.key_retiring import stop_following_controls


def stand_ins_for(build: Build, plan: Plan) -> list[Object]:
    """Return a copy at rest of each of the plan's meshes: those of the last solve, or new ones."""
    context, rest = build.context, build.recipe.rest
    if copies := _earlier_copies(context, plan, rest):
        return copies
    copies, lacking = rest_copies(context, plan, rest, build.draft)
    build.notes += lacking
    stop_following_controls(Character(copies), build.draft)
    if build.recipe.design.controls == "BODY":
        _leave_skeleton(context, copies[0], plan.meshes[0])
    for copy, original in zip(copies, plan.meshes, strict=True):
        record, earlier = copy.opthandles.copied, plan.copies.get(original)
        record.signature, record.topology = signature(copy), topology(copy.data)
        record.original = original
        record.original_was_rendered = not original.hide_render
        record.original_was_hidden = in_view_layer(context, original) and original.hide_get()
        if earlier:  # The original is hidden already, and that copy knows how it was before.
            for name in ("original_was_rendered", "original_was_hidden", "hides_skeleton"):
                setattr(record, name, getattr(earlier.opthandles.copied, name))
        copy.hide_render = not record.original_was_rendered
        _keep_visibility(build, original)
        show_instead(context, copy, original, " Rigged")
    if build.recipe.design.controls == "BODY":
        _hide_skeleton(build, copies[0], plan.meshes[0])
    return copies


def dismiss(build: Build, copy: Object, is_borrowed: bool) -> None:
    """Show the original of a copy that has lost its last rig. The copy goes too, unless the user
    has worked on it, or it is a duplicate that only borrowed the rig."""
    context, original, record = build.context, original_of(copy), copy.opthandles.copied
    if original is None:
        return
    if copies_of(original) == [copy] and not _heir(build, original):
        _keep_visibility(build, original)
        original.hide_render = not record.original_was_rendered
        if in_view_layer(context, original):
            original.hide_set(record.original_was_hidden)
        for skeleton in Character([original]).armatures[: record.hides_skeleton]:
            if in_view_layer(context, skeleton):
                _keep_visibility(build, skeleton)
                skeleton.hide_set(False)
    if not is_borrowed:
        build.leaving_copies.append((copy, original, record.signature))


def delete_copies(build: Build) -> None:
    """Delete the dismissed copies, once nothing of their rigs is left on them."""
    while build.leaving_copies:  # The owner last, since the other copies are its children.
        copy, original, made = build.leaving_copies.pop()
        heir = _heir(build, original)
        if signature(copy) == made and not (copy.constraints or copy.children):
            delete_objects([copy])
        else:
            note = f"Kept the copy '{copy.name}', because it has been worked on: " + (
                "the rig is on a new copy without that work, since the two rest shapes differ. "
                "To keep the rig on your copy, undo, and press Repair Rig"
                if heir
                else "delete it if you do not need it"
            )
            build.notes.append(Note("copy_kept", note))
        if heir:  # The old copy had the name.
            heir.name = heir.data.name = suffixed(original.name, " Rigged")
        elif not build.new:
            activate(build.context, original)


def _heir(build: Build, original: Object) -> Object | None:
    """Return the copy of an original that is getting a rig, even before it has one."""
    # Reading the group on a mesh that has none would create it.
    known = (mesh for mesh in build.meshes if mesh.is_property_set("opthandles"))
    return next((mesh for mesh in known if mesh.opthandles.copied.original == original), None)


def _leave_skeleton(context: Context, copy: Object, original: Object) -> None:
    """Take a copy that gets a body rig off the old skeleton, which an export would take
    along. It goes where its original is in the rest pose."""
    skeleton = original.parent
    if skeleton and skeleton.pose and not moves_by_itself(skeleton):
        with evaluable(context, [original]), overridden(skeleton.data, pose_position="REST"):
            context.view_layer.update()
            place = skeleton.matrix_basis @ skeleton.matrix_world.inverted_safe()
            place @= original.matrix_world
        take_parent(copy, skeleton)
        copy.matrix_basis = place
        context.view_layer.update()


def _hide_skeleton(build: Build, copy: Object, original: Object) -> None:
    """Hide the old armature, which would play amid the new controls, unless it is still of use."""
    in_sight = [obj for obj in build.context.view_layer.objects if obj and obj.visible_get()]
    for skeleton in Character([original]).armatures[:1]:
        users = (obj for obj in in_sight if skeleton in (obj.parent, obj.find_armature()))
        if skeleton in in_sight and not any(users):
            _keep_visibility(build, skeleton)
            skeleton.select_set(False)
            skeleton.hide_set(True)
            copy.opthandles.copied.hides_skeleton = True


def _keep_visibility(build: Build, obj: Object) -> None:
    build.draft.keep(obj, "hide_render")
    if in_view_layer(build.context, obj):
        build.draft.callback(obj.hide_set, obj.hide_get())


def _earlier_copies(context: Context, plan: Plan, rest: RestShape) -> list[Object]:
    """Return the copies of the last solve, if all of them still have the rest shape."""
    copies = [plan.copies[mesh] for mesh in plan.meshes if mesh in plan.copies]
    for copy, piece in zip(copies, rest.pieces, strict=False):
        if len(copies) < len(plan.meshes) or len(copy.data.vertices) != len(piece.local_rest):
            return []
        with probe(context, copy, ()) as stand_in:
            standing = standing_values(piece.mesh)
            for key in shape_keys(stand_in):  # A corrective or a dialled key is no new rest shape.
                key.value = standing.get(key.name, 0.0)
            shape = evaluated_positions(stand_in, context.evaluated_depsgraph_get())
        if not np.allclose(shape, piece.local_rest, rtol=0, atol=1e-6 * np.abs(shape).max()):
            return []
    return copies
