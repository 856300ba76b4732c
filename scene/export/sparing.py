"""Speeding up the sampling of bones and key values, by switching off what they do not need."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from bpy.types import FCurve, Object, PoseBone

from ..character.stack import changes_by_itself
from ..core.state import overridden, switched_off
from ..rig.find import rigs_on
from ..rig.rig import Rig
from ..write.drivers import drivers_of
from .movers import Movers, constraints_of


@contextmanager
def spared(movers: Movers) -> Iterator[None]:
    """Switch off the meshes' keys and modifiers, and the drivers that keep face controls on the
    skin. Whatever a parent, a constraint or a driver follows stays on."""
    meshes = movers.character.meshes
    with ExitStack() as restore:
        for mesh in () if _follows_vertices(movers) else meshes:
            if not any(map(changes_by_itself, mesh.modifiers)):  # Those may have a cache.
                restore.enter_context(switched_off(mesh.modifiers))
                restore.enter_context(overridden(mesh, show_only_shape_key=True))
        for rig in rigs_on(meshes):
            if rig.driven_keys and not _follows_controls(movers, rig):
                for curve in _riding_drivers(rig):
                    restore.enter_context(overridden(curve, mute=True))
        yield


def _riding_drivers(rig: Rig) -> list[FCurve]:
    return [curve for record in rig.stored.handles for curve in drivers_of(record.seat)]


def _objects(movers: Movers) -> list[Object]:
    return [block for block in movers.blocks if isinstance(block, Object)]


def _follows_vertices(movers: Movers) -> bool:
    """Tell whether a parent or a constraint follows the vertices of some mesh."""
    objects = _objects(movers)
    constraints: list[Any] = [each for obj in objects for each in constraints_of(obj)]
    reading = (c for c in constraints if c.type == "SHRINKWRAP" or getattr(c, "subtarget", ""))
    return any(obj.parent_type in {"VERTEX", "VERTEX_3"} for obj in objects) or any(
        each.target and each.target.type == "MESH" for each in reading
    )


def _follows_controls(movers: Movers, rig: Rig) -> bool:
    """Tell whether anything depends on where a face rig's controls are, and not on their drags."""
    controls, places = set(filter(None, rig.controls)), list[tuple[Any, str]]()
    for obj in _objects(movers):
        places.append((obj.parent, obj.parent_bone))
        for each in (t for c in constraints_of(obj) for t in [c, *getattr(c, "targets", ())]):
            for start in ("", "pole_"):
                target = getattr(each, f"{start}target", None)
                places.append((target, getattr(each, f"{start}subtarget", "")))
    for curve in (curve for block in movers.blocks for curve in drivers_of(block)):
        placing = (each for each in curve.driver.variables if each.type != "SINGLE_PROP")
        targets = (
            t for each in placing for t in each.targets if t.id != curve.id_data or t.bone_target
        )
        places += [(target.id, target.bone_target) for target in targets]
    followed = {
        obj.pose.bones.get(bone) if bone and obj.pose else obj for obj, bone in places if obj
    }
    has_children = any(each.children for each in controls if isinstance(each, PoseBone))
    return has_children or not controls.isdisjoint(followed)
