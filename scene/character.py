"""The meshes that belong together, the shape keys that they share, and their armatures."""

from dataclasses import dataclass

from bpy.types import Context, Key, Object, ShapeKey

from ..solver.errors import InputError
from .lookup import active_object, copies_of, exists, is_rigged, meshes_of, original_of, owner_of
from .stack import user_modifiers


@dataclass(frozen=True)
class Character:
    """One or several meshes that are treated as one, in the first one's space."""

    meshes: list[Object]

    @property
    def name(self) -> str:
        return str(self.meshes[0].name)

    @property
    def vertex_count(self) -> int:
        return sum(len(mesh.data.vertices) for mesh in self.meshes)

    @property
    def key_blocks(self) -> list[Key]:
        return list(dict.fromkeys(m.data.shape_keys for m in self.meshes if m.data.shape_keys))

    @property
    def keys(self) -> dict[str, dict[Object, ShapeKey]]:
        """Each example's name, and the key that each mesh has for it: the one of that name."""
        found: dict[str, dict[Object, ShapeKey]] = {}
        for mesh in self.meshes:
            for key in shape_keys(mesh):
                found.setdefault(key.name, {})[mesh] = key
        return found

    @property
    def key_weights(self) -> dict[str, float]:
        """How much the user lets each example count; zero if it is left out."""
        first = self.meshes[0]
        options = first.opthandles.key_options if first.is_property_set("opthandles") else ()
        chosen = {option.name: option.weight * option.use for option in options}
        return {name: chosen.get(name, 1.0) for name in self.keys}

    def list_keys(self) -> None:
        """Bring the list that holds those choices in step with the keys."""
        options = self.meshes[0].opthandles.key_options
        chosen = {option.name: (option.use, option.weight) for option in options}
        options.clear()
        for name in self.keys:
            option = options.add()
            option.name = name
            option.use, option.weight = chosen.get(name, (True, 1.0))

    @property
    def skinning_armatures(self) -> list[Object]:
        """The armatures that deform the meshes."""
        modifiers = [m for mesh in self.meshes for m in user_modifiers(mesh) if m.show_viewport]
        parents = [mesh.parent for mesh in self.meshes if mesh.parent_type == "ARMATURE"]
        return _armatures([m.object for m in modifiers if m.type == "ARMATURE"] + parents)

    @property
    def armatures(self) -> list[Object]:
        """Those, and the ones that carry a mesh on a bone."""
        children = [obj for mesh in self.meshes for obj in _with_ancestors(mesh)]
        carriers = [obj.parent for obj in children if obj.parent_type in {"ARMATURE", "BONE"}]
        return _armatures(self.skinning_armatures + carriers)


def shape_keys(mesh: Object) -> list[ShapeKey]:
    """All keys but the basis."""
    keys = mesh.data.shape_keys
    return list(keys.key_blocks)[1:] if keys else []


def main_mesh(context: Context) -> Object | None:
    """The active mesh or the active handle's; after an import, the largest selected mesh."""
    active = active_object(context)
    if owner := owner_of(active):
        return owner
    if active and active.type == "MESH":
        return active
    return max(selected_meshes(context), key=lambda obj: len(obj.data.vertices), default=None)


def required_mesh(context: Context) -> Object:
    if mesh := main_mesh(context):
        return mesh
    raise InputError("Select a mesh")


def selected_meshes(context: Context) -> list[Object]:
    selected = getattr(context, "selected_objects", context.view_layer.objects.selected)
    return [obj for obj in selected if obj.type == "MESH" and obj.data.vertices]


def selected_character(context: Context) -> Character:
    """The selected meshes and all that share a rig with them. A rigged copy stands for its
    original."""
    meshes: list[Object] = []
    for mesh in [required_mesh(context), *selected_meshes(context)]:
        owner = owner_of(mesh if is_rigged(mesh) else next(iter(copies_of(mesh)), None))
        meshes += filter(exists, meshes_of(owner)) if owner else [mesh]
    return _in_order(meshes)


def whole_character(mesh: Object) -> Character:
    """`mesh`, and the scene's meshes that share an ancestor or an armature with it."""

    def ties(obj: Object) -> set[Object]:
        return {*_with_ancestors(obj), *Character([obj]).skinning_armatures}

    own = ties(mesh)
    others = (obj for scene in mesh.users_scene for obj in scene.objects if obj.type == "MESH")
    return _in_order(
        [mesh, *(o for o in others if not o.hide_render and o.data.vertices and ties(o) & own)]
    )


def _in_order(meshes: list[Object]) -> Character:
    """All but the first by name, so that the order of clicking does not change a result."""
    first, *others = dict.fromkeys(meshes)
    return Character([first, *sorted(others, key=lambda obj: (original_of(obj) or obj).name)])


def _with_ancestors(obj: Object | None) -> list[Object]:
    return [obj, *_with_ancestors(obj.parent)] if obj else []


def _armatures(objects: list[Object]) -> list[Object]:
    return [obj for obj in dict.fromkeys(objects) if obj and obj.type == "ARMATURE"]
