"""Transfer to Selected: the active mesh's keys onto all that it wears."""

from bpy.types import Context, Operator

from ...scene.transfer.pair import Pair, selected_pair
from ..job import Job, Steps
from .run import Carrying, Options, carry_steps


class OPTHANDLES_OT_transfer_to_selected(Carrying, Operator):
    """Give the active mesh's shape keys to the selected clothes, brows or lashes that lie on it"""

    bl_idname = "opthandles.transfer_to_selected"
    bl_label = "Transfer to Selected"

    @classmethod
    def require(cls, context: Context) -> Pair:
        return selected_pair(context)

    def steps(self, job: Job) -> Steps:
        choice = self.key_choice(job.context)
        options = Options("SHAPE_KEYS", "WORN", self.follow, self.use_half, choice)
        return carry_steps(job, self.require(job.context), options, [])
