"""Sorting a mesh's modifiers by what becomes of each in a file."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from bpy.types import ArmatureModifier, Modifier, NodesModifier, Object

from ..character.meshes import shape_keys
from ..character.rigged import rig_modifiers
from ..character.stack import deformers, static_modifiers
from ..core.animation import animated_paths
from ..core.state import overridden, switched_off
from ..write.node_trees import input_objects


@dataclass(frozen=True)
class Stack:
    """A mesh's modifiers: the one Armature modifier that a file can hold, and the others by
    kind."""

    mesh: Object
    skin: ArmatureModifier | None
    applied: list[Modifier]  # those that stand still, and are applied to the rest shape and keys
    ours: list[Modifier]  # hooks and nodes of our rigs, which become morph targets
    users: list[Modifier]  # the user's deformers, which become morph targets too
    smoothing: list[Modifier]  # Corrective Smooth after the skin

    @classmethod
    def of(cls, mesh: Object) -> "Stack":
        shown = [each for each in mesh.modifiers if each.show_viewport]
        skins = [each for each in shown if isinstance(each, ArmatureModifier) and each.object]
        # Morph targets act before the skin, so an earlier armature is the one to convert.
        skin = next((each for each in reversed(skins) if not each.vertex_group), None)
        skin = skin or next(iter(skins), None)
        own, static = rig_modifiers(mesh), static_modifiers(mesh)
        later = shown[shown.index(skin) + 1 :] if skin else []
        smoothing = [each for each in static if each in later and each.type == "CORRECTIVE_SMOOTH"]
        # These are applied at rest, and change as their target moves.
        wrapping = [each for each in static if each.type == "SHRINKWRAP"]
        wrapping += [m for m in static if isinstance(m, NodesModifier) and input_objects(m)]
        moving = [m for m in shown if m != skin and m in [*own, *deformers(mesh), *wrapping]]
        animated = animated_paths(mesh)
        switched = [m for m in mesh.modifiers if m.path_from_id("show_viewport") in animated]
        moving += [each for each in switched if each not in moving]
        ours = [each for each in moving if each in own and each not in skins]
        applied = [each for each in static if each not in smoothing + switched]
        return cls(mesh, skin, applied, ours, [m for m in moving if m not in ours], smoothing)

    @property
    def armature(self) -> Object | None:
        if self.skin:
            return self.skin.object
        return self.mesh.parent if self.mesh.parent_type == "ARMATURE" else None

    @property
    def converted(self) -> list[str]:
        """Return the names of all that is converted to morph targets, apart from our own rigs."""
        mesh, skin = self.mesh, self.skin
        found = {
            "absolute keys": shape_keys(mesh) and not mesh.data.shape_keys.use_relative,
            "envelopes": skin and skin.use_bone_envelopes,
            "a masked Armature modifier": skin and skin.vertex_group,
            "a deforming parent": mesh.parent and mesh.parent_type == "LATTICE",
        }
        return [each.name for each in self.users] + [name for name in found if found[name]]

    @property
    def learnable(self) -> list[str]:
        """Return what only learned correctives can stand in for, by the names that users know."""
        names = ["Preserve Volume"] * bool(self.skin and self.skin.use_deform_preserve_volume)
        names += ["bendy bones"] * bool(self._bendy_bones)
        return names + [each.name for each in self.smoothing]

    @property
    def applied_after_skin(self) -> list[str]:
        """Return the names of the applied modifiers that come after the Armature modifier."""
        stack = list(self.mesh.modifiers)
        return [m.name for m in self.applied if self.skin and m in stack[stack.index(self.skin) :]]

    @property
    def _bendy_bones(self) -> list[object]:
        bones = self.armature.data.bones if self.armature else ()
        groups = self.mesh.vertex_groups
        return [b for b in bones if b.use_deform and b.bbone_segments > 1 and b.name in groups]

    @contextmanager
    def plainly_skinned(self) -> Iterator[None]:
        """Switch off Preserve Volume, bendy bones and Corrective Smooth for a while."""
        with ExitStack() as restore:
            restore.enter_context(switched_off(self.smoothing))
            if self.skin:
                restore.enter_context(overridden(self.skin, use_deform_preserve_volume=False))
            for bone in self._bendy_bones:
                restore.enter_context(overridden(bone, bbone_segments=1))
            yield
