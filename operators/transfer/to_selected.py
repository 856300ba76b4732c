"""Transfer to Selected: the active mesh's keys onto all that it wears."""

from bpy.types import Context, Operator

from ...scene.properties.settings import OptHandlesTransferSettings, as_arguments
from ...scene.transfer.pair import Pair, selected_pair
from ..job import Job, Steps
from ..long_operation import LongOperation
from .run import Options, carry_steps


class OPTHANDLES_OT_transfer_to_selected(LongOperation, Operator):
    """Give the active mesh's shape keys to the selected clothes, brows or lashes that lie on it"""

    bl_idname = "opthandles.transfer_to_selected"
    bl_label = "Transfer to Selected"

    __annotations__ = as_arguments(OptHandlesTransferSettings, "follow", "replace")

    @classmethod
    def require(cls, context: Context) -> Pair:
        return selected_pair(context)

    def steps(self, job: Job) -> Steps:
        self.take_from(job.context.scene.opthandles_transfer)
        options = Options("SHAPE_KEYS", "WORN", self.follow, self.replace)
        return carry_steps(job, self.require(job.context), options, [])
