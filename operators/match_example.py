# mypy: disable-error-code="valid-type"
"""Match Example."""

from bpy.props import StringProperty
from bpy.types import Context, Object, Operator

from ..scene.rigs.pose import match_example
from .rig_action import RigOperator


class OPTHANDLES_OT_match_example(RigOperator, Operator):
    """Pose the handles like this example"""

    bl_idname = "opthandles.match_example"
    bl_label = "Match Example"

    name: StringProperty(
        name="Example",
        description="The example's name. If empty, the one highlighted in the list",
        options={"SKIP_SAVE"},
    )

    def act(self, _context: Context, owner: Object) -> None:
        rig, name = owner.opthandles.rig, self.properties.name
        if not name and 0 <= rig.active_example < len(rig.examples):
            name = rig.examples[rig.active_example].name
        match_example(owner, name)
        rig.active_example = rig.examples.find(name)
