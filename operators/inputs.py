# mypy: disable-error-code="valid-type"
"""What goes into a solve: Add Sample, List Shape Keys, Add Region and Remove Region."""

from bpy.props import EnumProperty, StringProperty
from bpy.types import Context, Event, Object, Operator

from ..scene.character.meshes import required_mesh
from ..scene.examples.plan import make_plan
from ..scene.sample import add_animal, add_character, add_head, add_sample
from ..scene.solving.request import directed_mesh
from ..solver.errors import InputError
from .operation import Operation

_SAMPLES = (
    ("MESH", "Single Mesh", "A round creature of one mesh, with shape keys"),
    ("CHARACTER", "Character", "A character with a skeleton, shape keys, eyes, teeth and a shirt"),
    ("HEAD", "Bare Head", "A human head without shape keys, for Add ARKit Keys"),
    ("ANIMAL", "Animal", "A four-legged animal with poses, for a body rig"),
)
_ADDERS = {"MESH": add_sample, "CHARACTER": add_character, "HEAD": add_head, "ANIMAL": add_animal}


class OPTHANDLES_OT_add_sample(Operation, Operator):
    """Add a small character to try the add-on on"""

    bl_idname = "opthandles.add_sample"
    bl_label = "Add Sample"
    needs_object_mode = True

    kind: EnumProperty(
        name="Sample", description="What to add", items=_SAMPLES, options={"SKIP_SAVE"}
    )

    def invoke(self, context: Context, _event: Event) -> set[str]:
        """Add the whole character on a click. A script's default stays the single mesh."""
        if not self.is_given("kind"):
            self.kind = "CHARACTER"
        return self.execute(context)

    def act(self, context: Context) -> None:
        _ADDERS[self.kind](context)


class OnMesh(Operation):
    @classmethod
    def require(cls, context: Context) -> Object:
        return required_mesh(context)


class OPTHANDLES_OT_list_keys(OnMesh, Operator):
    """List the shape keys of the selected meshes, to leave some out or to weight them"""

    bl_idname = "opthandles.list_keys"
    bl_label = "List Shape Keys"
    bl_options = {"UNDO"}

    def act(self, context: Context) -> None:
        whole = context.scene.opthandles.whole_character
        make_plan(context, "SHAPE_KEYS", whole).character.list_keys()


class OnRegion(OnMesh):
    group: StringProperty(
        name="Vertex Group",
        description="The region's vertex group. If empty, the active one",
        options={"SKIP_SAVE"},
    )

    def directed(self, context: Context) -> Object:
        settings = context.scene.opthandles
        return directed_mesh(make_plan(context, settings.source, settings.whole_character))


class OPTHANDLES_OT_add_region(OnRegion, Operator):
    """Have the active vertex group move as one rigid piece, with a handle of its own"""

    bl_idname = "opthandles.add_region"
    bl_label = "Add Region"

    def act(self, context: Context) -> None:
        mesh = self.directed(context)
        groups, regions = mesh.vertex_groups, mesh.opthandles.direction.regions
        if self.group and self.group not in groups:
            raise InputError(
                f"'{mesh.name}' has no vertex group named '{self.group}': pick the group again, or "
                "clear the field"
            )
        if not (group := groups.get(self.group) or groups.active):
            raise InputError("Make a vertex group for the region first")
        if group.name not in regions:
            regions.add().name = group.name


class OPTHANDLES_OT_remove_region(OnRegion, Operator):
    """Stop treating this vertex group as a rigid piece, from the next solve on"""

    bl_idname = "opthandles.remove_region"
    bl_label = "Remove Region"

    def act(self, context: Context) -> None:
        mesh = self.directed(context)
        regions, active = mesh.opthandles.direction.regions, mesh.vertex_groups.active
        index = regions.find(self.group if self.is_given("group") or not active else active.name)
        if index < 0:
            raise InputError(
                "That vertex group is not a region: make a region's group the active one"
            )
        regions.remove(index)
