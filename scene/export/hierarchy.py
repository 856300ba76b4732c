"""Choosing the bones of an armature that go into a file, and the parent of each."""

from bpy.types import Bone, Object

_MECHANICS = ("MCH-", "ORG-")


def exported_bones(armature: Object, sockets: set[str]) -> dict[str, str | None]:
    """Return the parent of each bone to export, by name. Parents come before their children.

    These are the deforming bones, the `sockets` that carry objects, and the plain bones above
    those. A control rig's mechanics are left out, with all that hangs from them.
    """
    bones = armature.data.bones
    needed = [bone for bone in bones if bone.use_deform or bone.name in sockets]
    plain = [each for bone in needed for each in bone.parent_recursive if _is_plain(each)]
    kept = {bone.name for bone in [*needed, *plain]}
    parents: dict[str, str | None] = {}
    for bone in (each for each in bones if each.name in kept):
        # Rigify hangs a DEF- bone from the ORG- twin of its true parent.
        above = (each.name for each in bone.parent_recursive)
        choices = (name for each in above for name in (each, f"DEF-{each.removeprefix('ORG-')}"))
        free = (
            name for name in choices if name in kept and not _is_under(name, bone.name, parents)
        )
        parents[bone.name] = next(free, None)
    order = [name for name, parent in parents.items() if parent is None]
    for name in order:
        order += [child for child, parent in parents.items() if parent == name]
    return {name: parents[name] for name in order}


def _is_plain(bone: Bone) -> bool:
    """Tell whether neither a bone nor any above it is named as part of a control rig's
    mechanics."""
    return not any(each.name.startswith(_MECHANICS) for each in [bone, *bone.parent_recursive])


def _is_under(name: str | None, top: str, parents: dict[str, str | None]) -> bool:
    return name is not None and (name == top or _is_under(parents.get(name), top, parents))
