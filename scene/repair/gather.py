"""Making a family one rig again, as far as its records go. Each change can be taken back."""

from dataclasses import replace

import bpy
from bpy.types import Action, Collection, Context, Object

from ...solver.notes import Note
from ..animation import assign_action, slotted_curves, used_actions
from ..bones.guests import OURS
from ..direction import kept_control
from ..examples.reading import RestShape
from ..lookup import borrowed_objects, exists, is_rigged, linked_objects, rig_layers
from ..naming import home_collections, listed
from ..properties.records import read_record, write_record
from ..properties.stored import FORMAT_VERSION, LEFT_ALONE
from ..rigs.binding import Binding, unbind
from ..rigs.board import slider_name
from ..rigs.build import add_collection
from ..rigs.controls import is_driven
from ..rigs.kinds import kind_of, rig_of
from ..rigs.rig import Rig
from ..rigs.solution import Kept
from ..rigs.spots import find_spots
from ..rigs.wired import BOARD
from ..rigs.wiring import driver_of, keys_on, slider_of
from ..write.copies import delete_objects
from ..write.draft import Draft
from ..write.drivers import property_path
from .family import Family


def gather(context: Context, family: Family, draft: Draft) -> Rig:
    """The family's rig, which knows all its meshes and has controls of its own."""
    owner = family.owner
    for mesh in family.meshes:
        is_set = mesh.is_property_set("opthandles")
        draft.callback(_put_back, mesh, read_record(mesh.opthandles) if is_set else None)
    if family.spare:
        _inherit(owner, family.spare)
    for member, heir in family.heirs.items():
        if heir and not is_rigged(heir):
            _bind_like(heir, member)
    stored = owner.opthandles.rig
    for mesh in family.meshes if any(e.control != LEFT_ALONE for e in stored.examples) else ():
        if mesh.data.users > 1 and (
            family.lender or mesh in family.strays
        ):  # It needs its own keys.
            draft.callback(setattr, mesh, "data", mesh.data)
            mesh.data = draft.add(mesh.data.copy())
    if family.lender:
        _own_controls(context, family, draft)
    for mesh in family.strays:
        _give_up_borrowed(mesh, owner)
        mesh.opthandles.property_unset("rig")
    stored.members.clear()
    for mesh in family.meshes[1:]:
        stored.members.add().object = mesh
        mesh.opthandles.binding.anchor = owner.opthandles.binding.anchor
    _bring_back_deleted(context, owner, draft)
    context.view_layer.update()
    return kind_of(owner)(owner)


def rename_examples(rig: Rig, renamed: dict[str, str], draft: Draft) -> None:
    """With the rigger's choices for them, and their properties on the board."""
    board, keys, stored = rig.extras.get(BOARD), rig.character.keys, rig.stored
    wired = keys_on(board, rig.character.key_blocks)
    # A driver tells a key that was renamed and sculpted too.
    gone = {slider_name(example.name): example.name for example in stored.examples}
    by_driver = {gone.get(wired.get(next(iter(own.values())), "")): n for n, own in keys.items()}
    renamed = renamed | {
        old: new
        for old, new in by_driver.items()
        if old and old not in keys and new not in stored.examples
    }
    for item in [*stored.examples, *stored.sliders, *rig.owner.opthandles.key_options]:
        item.name = renamed.get(item.name, item.name)
    for old, new in renamed.items() if board else ():
        if slider_name(old) in board and slider_name(new) not in board:
            _rename_property(board, slider_name(old), slider_name(new))
            draft.callback(_rename_property, board, slider_name(new), slider_name(old))


def adopted_controls(family: Family, rig: Rig, rest: RestShape) -> list[Kept]:
    """The point handles of the rigs that were joined in. Of their bones, the places alone count."""
    adopted, taken = [], set(rig.vertices(rest).tolist())
    for keeper in family.absorbed:
        other = kind_of(keeper)(keeper)
        other.spots = find_spots(other.stored, family.meshes)
        for index, record in enumerate(
            other.stored.handles if other.holder_type != "JOINED" else ()
        ):
            if record.region or other.spots[other.first_columns[index]].is_lost:
                continue
            kept = kept_control(other, index, rest)
            if other.holder_type != "EMPTY" or rig.holder_type != "EMPTY":
                kept = Kept(kept.vertex, kept.pinned)
            if not any(
                (rest.positions[kept.vertex] == rest.positions[each]).all() for each in taken
            ):
                adopted.append(replace(kept, record=-1))
                taken.add(kept.vertex)
    return adopted


def clear_away(family: Family, rig: Rig) -> list[Note]:
    """Once the rig is whole, remove what is left of deleted meshes' rigs, but for animation."""
    left, own = (
        [],
        {control.id_data for control in [*rig.controls, *rig.extras.values()] if control},
    )
    for old in [*family.heirs, *family.absorbed, *filter(exists, [_living(family.spare)])]:
        if not old.is_property_set("opthandles") or old == rig.keeper:
            continue
        stored, binding = old.opthandles.rig, old.opthandles.binding
        for mesh in rig.meshes:
            names = {*binding.layers.keys()} - {*rig_layers(mesh)}
            Binding(mesh, layers=[n for n in names if n.startswith((".", "OH"))]).remove()
        if old.type == "MESH":
            unbind(old)
            continue
        links = [*linked_objects([*stored.handles, *stored.sliders]), stored.board, stored.root]
        spared = [obj for obj in {*links, old} - own - {None} if obj.pose or obj in links]
        left += [obj for obj in spared if obj.pose or is_driven(obj)]
        collections = [each for each in (stored.helper_collection, stored.collection) if each]
        doomed = {*spared, *linked_objects(binding.helpers), old} - {*left} - own
        old.property_unset("opthandles")
        delete_objects(list(doomed))
        _empty_out(collections, own, rig)
    names = [
        obj.name
        for obj in left
        if not obj.pose or OURS in obj or obj not in rig.character.armatures
    ]
    note = f"Left in the scene for their animation, though they move nothing now: {listed(names)}"
    return [Note("controls_left", note)] * bool(names)


def _living(obj: Object | None) -> Object | None:
    try:
        return obj if obj and obj.name else None
    except ReferenceError:
        return None


def _empty_out(collections: list[Collection], own: set[Object], rig: Rig) -> None:
    for collection in collections:
        if collection not in (rig.stored.collection, rig.stored.helper_collection):
            for obj in [
                o
                for o in own
                if collection in o.users_collection[:] and len(o.users_collection) > 1
            ]:
                collection.objects.unlink(obj)
            if not collection.objects and not collection.children:
                bpy.data.collections.remove(collection)


def _put_back(mesh: Object, record: dict | None) -> None:
    mesh.property_unset("opthandles")
    if record:
        write_record(mesh.opthandles, record)


def _inherit(mesh: Object, keeper: Object) -> None:
    """A member keeps its own binding, and any other mesh takes the deleted owner's too."""
    record, was_member = read_record(keeper.opthandles), is_rigged(mesh)
    write_record(
        mesh.opthandles, {n: record[n] for n in record if n != "binding" or not was_member}
    )
    stored = mesh.opthandles
    stored.format_version, stored.binding.anchor = FORMAT_VERSION, stored.binding.anchor or keeper
    if keeper.pose:
        for handle in stored.rig.handles:
            handle.object = keeper
    elif not was_member and stored.binding.anchor != keeper:
        stored.binding.space = keeper
    if not was_member and stored.rig.wiring == "JOINED":
        stored.binding.helpers[0].object = keeper


def _bind_like(heir: Object, member: Object) -> None:
    write_record(heir.opthandles, {"binding": read_record(member.opthandles.binding)})
    heir.opthandles.format_version = member.opthandles.format_version
    _give_up_borrowed(heir, member)


def _give_up_borrowed(mesh: Object, *lenders: Object) -> None:
    """Its modifiers are still known by their groups and their node tree."""
    binding = mesh.opthandles.binding
    lent = borrowed_objects(mesh).union(
        *({*linked_objects(each.opthandles.binding.helpers)} for each in lenders),
        [each.opthandles.binding.space for each in lenders],
    )
    for index in reversed(range(len(binding.helpers))):
        if binding.helpers[index].object in lent:
            binding.helpers.remove(index)
    if binding.space in lent:
        binding.space = None


def _own_controls(context: Context, family: Family, draft: Draft) -> None:
    """Copy the controls that the owner borrows, with their animation."""
    owner, stored = family.owner, family.owner.opthandles.rig
    borrowed, actions = borrowed_objects(owner), dict[Action, Action]()
    stored.collection = add_collection(home_collections(context, owner)[0], draft)
    stored.helper_collection, root = None, stored.root
    controls = {*linked_objects([*stored.handles, *stored.sliders]), stored.board} & borrowed
    twins = {obj: draft.add(obj.copy()) for obj in [*controls, *filter(None, [root])]}
    for twin in twins.values():
        stored.collection.objects.link(twin)
        if (data := twin.animation_data) and data.action:
            slot = getattr(data, "action_slot", None)
            action = actions.get(data.action) or draft.add(data.action.copy())
            actions[data.action] = action
            assign_action(data, action, slot and action.slots[slot.identifier])
    for link in [*stored.handles, *stored.sliders]:
        link.object = twins.get(link.object, link.object)
    stored.board, stored.root = twins.get(stored.board, stored.board), twins.get(root)
    keys = [key for m in family.meshes if m.data.shape_keys for key in m.data.shape_keys.key_blocks]
    curves = filter(slider_of, map(driver_of, keys))
    users = [(v.targets[0], "id") for curve in curves for v in curve.driver.variables]
    users += [(c, "target") for c in owner.constraints if c.type == "COPY_TRANSFORMS"]
    for user, name in [(user, name) for user, name in users if getattr(user, name) in twins]:
        draft.callback(setattr, user, name, getattr(user, name))
        setattr(user, name, twins[getattr(user, name)])
    lent = rig_of(family.lender)
    for mesh in family.meshes:
        _give_up_borrowed(mesh, *(lent.meshes if lent else ()))
    if not (anchor := owner.opthandles.binding.anchor) or anchor in borrowed:
        owner.opthandles.binding.anchor = stored.handles[0].object
    for record in stored.handles:
        record.seat = None


def _bring_back_deleted(context: Context, owner: Object, draft: Draft) -> None:
    """A control that was deleted from the scene lives on in the file, with its animation."""
    stored = owner.opthandles.rig
    holders = {*linked_objects([*stored.handles, *stored.sliders]), stored.board} - {None}
    is_ours = [o for o in holders if not o.pose or OURS in o or not stored.wiring]
    for obj in [obj for obj in is_ours if not exists(obj)]:
        if stored.collection not in context.scene.collection.children_recursive:
            stored.collection = add_collection(home_collections(context, owner)[0], draft)
        stored.collection.objects.link(obj)
        draft.callback(stored.collection.objects.unlink, obj)


def _rename_property(board: Object, old: str, new: str) -> None:
    """With its keyframes, its driver, and the drivers that read it."""
    paths, holder = (property_path(board, old), property_path(board, new)), board.id_data
    board[new] = board[old]
    board.id_properties_ui(new).update_from(board.id_properties_ui(old))
    board.property_overridable_library_set(f'["{bpy.utils.escape_identifier(new)}"]', True)
    del board[old]
    lists = [own for action in used_actions(holder) for _, own in slotted_curves(action)]
    lists += [holder.animation_data.drivers] if holder.animation_data else []
    for curve in [curve for curves in lists for curve in curves if curve.data_path == paths[0]]:
        curve.data_path = paths[1]
    for block in [*bpy.data.shape_keys, *bpy.data.objects]:
        for curve in block.animation_data.drivers if block.animation_data else ():
            for target in (variable.targets[0] for variable in curve.driver.variables):
                if target.id == holder and target.data_path == paths[0]:
                    target.data_path = paths[1]
