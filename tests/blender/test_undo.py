"""Taking a job back: with Ctrl+Z, or with Esc while it runs."""

import bpy
import pytest
from blender_kit import (
    active,
    add_face,
    add_sheet,
    census,
    optimize,
)
from edits import ops
from repair_kit import faults

from opthandles.operators.job import Job
from opthandles.operators.repair import repair_steps

pytestmark = pytest.mark.workflow


@pytest.mark.parametrize("mode", ["OBJECT", "EDIT", "SCULPT", "WEIGHT_PAINT", "TEXTURE_PAINT"])
@pytest.mark.parametrize("job", ["optimize", "repair_rig", "remove_rig", "show_influence"])
def test_a_job_is_one_undo_step(mode, job):
    bpy.ops.ed.undo_push()
    sheet = add_sheet()
    if job != "optimize":
        optimize(rig="ARMATURE", count=3)
    if job == "repair_rig":
        sheet.vertex_groups.remove(sheet.vertex_groups[0])
    bpy.ops.ed.undo_push()
    bpy.ops.object.mode_set(mode=mode)
    bpy.ops.ed.undo_push()

    def state():
        own = active()
        stored = own.opthandles
        return (
            own.mode,
            len(bpy.data.objects),
            own.vertex_groups.keys(),
            stored.binding.marks,
            stored.overlay.caption,
        )

    before = state()
    getattr(ops, job)("EXEC_DEFAULT")
    bpy.ops.ed.undo_push()  # As the window does after an operator.
    after = state()
    bpy.ops.ed.undo()
    assert after != before == state()
    bpy.ops.ed.redo()
    assert state() == after


@pytest.mark.own_solver
@pytest.mark.parametrize("options", [{"drive_keys": True}, {"rig": "ARMATURE"}])
def test_a_repair_that_is_stopped_leaves_the_scene_as_it_was(options):
    (face, _), _ = add_face()
    optimize(**options)
    face.data.shape_keys.key_blocks["smile.L"].name = "grin.L"
    face.data.shape_keys.key_blocks["jawOpen"].data[0].co.z += 1
    face.vertex_groups.remove(face.vertex_groups[-1])
    for obj in bpy.data.objects:  # Or Blender 5 stops the drivers that read the key, for a while.
        obj.update_tag()
    before, broken = census(), faults(face)
    job = Job(bpy.context, lambda job: repair_steps(job, face))
    while not job.advance().is_waiting:
        pass
    job.stop()
    assert (census(), faults(face)) == (before, broken)
