"""The kinds of rig, and the rig that an object belongs to."""

from bpy.types import Context, Object

from ..lookup import active_object, owner_of
from .armature import ArmatureRig
from .hooks import HookRig
from .nodes import NodeRig
from .puppet import PuppetRig
from .rig import Rig

KINDS: dict[str, type[Rig]] = {rig.kind: rig for rig in (HookRig, NodeRig, ArmatureRig, PuppetRig)}


def rig_of(obj: Object | None) -> Rig | None:
    """The rig that `obj` is a mesh or a control of. A mesh whose owner is gone has no controls."""
    owner = owner_of(obj)
    return KINDS.get(owner.opthandles.rig.kind, HookRig)(owner) if owner else None


def active_rig(context: Context) -> Rig | None:
    return rig_of(active_object(context))
