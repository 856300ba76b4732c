"""Install an extension zip, rig the sample, and write what happened as JSON.

    python press_the_button.py ZIP REPORT [--cluttered]

Set BLENDER_USER_RESOURCES to a scratch folder first: the extension is installed there.
"""

import importlib.util
import json
import os
import sys
import sysconfig
from pathlib import Path

import bpy
import numpy as np


def evaluated_positions(model):
    mesh = model.evaluated_get(bpy.context.evaluated_depsgraph_get()).data
    return np.array([vertex.co[:] for vertex in mesh.vertices])


def clutter():
    """Leave what pip, other extensions and other programs leave on a rigger's machine."""
    refusal = "raise ImportError('The wrong one was imported')"
    pooled = Path(importlib.util.find_spec("threadpoolctl").origin).parent
    (pooled / "dataclasses.py").write_text(refusal)
    put_first = Path.cwd() / "another add-on"
    for folder in (Path(sysconfig.get_path("purelib")), put_first):
        (folder / "scipy").mkdir(parents=True)
        (folder / "scipy" / "__init__.py").write_text(refusal)
    sys.path.insert(0, str(put_first))
    os.environ |= {"PYTHONHOME": str(put_first), "PYTHONPATH": str(put_first)}


def numpy_of_the_solver():
    """The compiled core that the warm child has loaded; nothing where the system does not say."""
    try:
        import psutil

        (child,) = [p for p in psutil.Process().children(recursive=True) if not p.children()]
        return [each.path for each in child.memory_maps() if "_multiarray_umath" in each.path]
    except (ImportError, AttributeError):
        return []


def main(archive, report, *flags):
    libraries = ("scipy", "embreex", "psutil", "opthandles")
    before = [name for name in libraries if importlib.util.find_spec(name)]
    bpy.ops.wm.read_factory_settings(use_empty=True)
    bpy.ops.extensions.package_install_files(
        filepath=archive, repo="user_default", enable_on_install=True
    )
    scipy = importlib.util.find_spec("scipy").origin
    if "--cluttered" in flags:
        clutter()
    bpy.ops.opthandles.add_sample()
    bpy.ops.opthandles.optimize(count=24, domain="VOLUME")
    model = bpy.context.active_object
    rest = evaluated_positions(model)
    bpy.ops.opthandles.match_example(name="earFlop.L")
    wanted = np.array([point.co[:] for point in model.data.shape_keys.key_blocks["earFlop.L"].data])
    miss = np.linalg.norm(evaluated_positions(model) - wanted) / np.linalg.norm(rest - wanted)
    outcome = {
        "libraries_before": before,
        "scipy": scipy,
        "numpy": importlib.util.find_spec("numpy").origin,
        "numpy_of_the_solver": numpy_of_the_solver(),
        "handles": sum(item.type == "EMPTY" for item in bpy.context.selectable_objects),
        "share_of_motion_missed": miss,
    }
    Path(report).write_text(json.dumps(outcome), encoding="utf-8")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    finally:
        # The bpy wheel hangs on exit while an add-on is registered.
        bpy.ops.preferences.addon_disable(module="bl_ext.user_default.opthandles")
