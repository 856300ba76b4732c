"""ARKit's keys on real characters, through the operator; and what the search takes for a face."""

import bpy
import numpy as np
from scipy.spatial.transform import Rotation

from opthandles.scene.character.meshes import Character, keys_of_mesh, stored_offsets
from opthandles.scene.examples.reading import rest_in_place
from opthandles.scene.transfer.reading import Side
from opthandles.solver.face.figure import prepare_figure
from opthandles.solver.face.fit import Source, fit_found
from opthandles.solver.face.result import ARKIT_KEYS
from opthandles.solver.face.template import load_template
from opthandles.solver.process import warm_children
from opthandles.solver.typedefs import Floats

from .arkit_measures import artists_twins, blink_covers, cosines
from .blender_scene import add_object, blender_session
from .data import data_folder, load_set
from .measure import Rows, timed

_Z_UP = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
VIEWS = {"ict": np.eye(3), "vitruvian": _Z_UP, "valid_avatar.glb": _Z_UP}
FACE_CAP = "FaceCapHeadGeneric.fbx"
_FACES = (*VIEWS, "body_b", "human-sintel.glb", "LeePerrySmith.glb")
_OTHERS = ("human-male.glb", "RobotExpressive.glb")
_ANIMALS = ("fox-dog.glb", "horse-animations.glb", "dragon-animations.glb")


def open_character(name: str) -> Side:
    """A set or a scene in a new file, with its largest mesh active and nothing else selected."""
    importers = {
        ".glb": bpy.ops.import_scene.gltf,
        # Only the newer importer reads an FBX that is text.
        ".fbx": bpy.ops.wm.fbx_import if name == FACE_CAP else bpy.ops.import_scene.fbx,
        ".obj": bpy.ops.wm.obj_import,
    }
    if name[-4:] in importers:
        bpy.ops.wm.read_homefile(use_empty=True)
        importers[name[-4:]](filepath=str(data_folder() / "scenes" / name))
    else:
        add_object(load_set(name))
    meshes = [obj for obj in bpy.context.visible_objects if obj.type == "MESH"]
    meshes.sort(key=lambda mesh: -len(mesh.data.vertices))
    for obj in bpy.context.selected_objects:
        obj.select_set(False)
    bpy.context.view_layer.objects.active = meshes[0]
    return Side(rest_in_place(meshes))


def read_keys(side: Side) -> dict[str, Floats]:
    """Each key's offsets (N, 3) in the world, by its name without its mesh's prefix."""
    rest = side.rest
    found, still = {}, side.placed(rest.positions)
    for name, keys in Character(rest.meshes).keys.items():
        shapes = [
            p.local_rest + sum(map(stored_offsets, keys_of_mesh(keys, p.mesh))) for p in rest.pieces
        ]
        found[name.rpartition(".")[2]] = side.placed(rest.join(shapes)) - still
    return found


def measure(name: str) -> dict[str, object]:
    """Replace a character's own keys by ARKit's, and compare."""
    side = open_character(name)
    twins = artists_twins(name, read_keys(side))
    for mesh in side.rest.meshes:
        mesh.shape_key_clear()
    warm_children.stop()
    seconds = timed(bpy.ops.opthandles.add_arkit_keys)[1]
    keys, rest = read_keys(side), side.placed(side.rest.positions)
    assert sorted(keys) == list(ARKIT_KEYS)
    alike = np.array(list(cosines(keys, twins).values()))
    return {
        "median cosine": float(np.median(alike)),
        "keys over 0.75": f"{np.sum(alike >= 0.75)} of {len(alike)}",
        "blinks cover": tuple(blink_covers(rest, side.rest.triangles, keys, VIEWS[name])),
        "seconds": seconds,
    }


def beside_artists() -> Rows:
    """Optimize Handles runs on the artist's keys, with a script's defaults. Both start cold."""
    rows = []
    with blender_session():
        for name in VIEWS:
            open_character(name)
            warm_children.stop()
            unit = timed(bpy.ops.opthandles.optimize)[1]
            row = measure(name)
            rows.append({"character": name, **row, "over Optimize Handles": row["seconds"] / unit})
    return rows


def search() -> Rows:
    """The likeness of the best fit, by shape alone. Each face is also tried at a random turn."""
    rows, source = [], Source(load_template())
    with blender_session():
        for number, name in enumerate(_FACES + _OTHERS + _ANIMALS):
            side, row = open_character(name), {"character": name}
            turns = {
                "upright": np.eye(3),
                "turned": Rotation.random(random_state=number).as_matrix(),
            }
            for label, turn in list(turns.items())[: 1 + (name in _FACES)]:
                figure = prepare_figure(
                    side.placed(side.rest.positions) @ turn, side.rest.triangles
                )
                fit = fit_found(figure, source)
                verdict = "found" if fit and fit.is_a_face else "asks"
                row[label] = f"{verdict}, {fit.likeness:.2f}" if fit else verdict
            rows.append(row)
    return rows
