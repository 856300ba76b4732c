"""Which meshes of a file are rigged, and which outputs are refused."""

import bpy
import pytest

import opthandles
from opthandles.scene.files.loading import load
from opthandles.scene.files.saving import check_output
from opthandles.scene.files.selection import select_meshes
from opthandles.solver.errors import InputError

FBX_SCENE_TAKE = {"bake_anim_use_all_actions": False, "bake_anim_use_nla_strips": False}


def add_grid(name, side, key_offset=None):
    bpy.ops.mesh.primitive_grid_add(x_subdivisions=side, y_subdivisions=side)
    grid = bpy.context.object
    grid.name = name
    if key_offset is not None:
        grid.shape_key_add()
        key = grid.shape_key_add()
        key.value = 0  # Blender 5 starts it at 1, which would make it a setting.
        key.data[0].co.z += key_offset
    return grid


@pytest.fixture(autouse=True)
def registered():
    """The add-on, as the command has it."""
    opthandles.register()
    yield
    opthandles.unregister()


@pytest.fixture
def stage():
    bpy.ops.wm.read_homefile(use_empty=True)
    add_grid("Teeth", 2, key_offset=1)
    add_grid("Head", 5, key_offset=1)
    add_grid("Old head", 5, key_offset=1).hide_set(True)
    add_grid("Cape", 3, key_offset=0).modifiers.new("Cloth", "CLOTH")
    add_grid("Floor", 9)


@pytest.mark.usefixtures("stage")
@pytest.mark.parametrize(
    ("names", "source", "expected"),
    [
        ([], "AUTO", ["Head", "Teeth"]),
        ([], "FRAMES", ["Head", "Cape", "Teeth"]),
        (["Teeth", "Old head", "Teeth"], "AUTO", ["Teeth", "Old head"]),
        (["Head"], "SELECTED", ["Head", "Old head"]),
    ],
)
def test_the_expected_meshes_are_selected(names, source, expected):
    assert [item.name for item in select_meshes(names, source)] == expected
    assert {item.name for item in bpy.context.selected_objects} == set(expected)
    assert bpy.context.active_object.name == expected[0]


@pytest.mark.usefixtures("stage")
def test_an_unknown_name_is_answered_with_the_known_ones():
    with pytest.raises(InputError, match=r'no mesh "Hed".*"Head"'):
        select_meshes(["Hed"], "AUTO")


@pytest.mark.parametrize(
    ("suffix", "export"),
    [
        ("glb", lambda path: bpy.ops.export_scene.gltf(filepath=path)),
        ("fbx", lambda path: bpy.ops.export_scene.fbx(filepath=path, **FBX_SCENE_TAKE)),
        ("abc", lambda path: bpy.ops.wm.alembic_export(filepath=path, as_background_job=False)),
    ],
)
def test_an_export_comes_back_with_its_moving_mesh_and_its_length(tmp_path, suffix, export):
    bpy.ops.wm.read_homefile(use_empty=True)
    key = add_grid("Flag", 3, key_offset=1).data.shape_keys.key_blocks[1]
    for key.value, frame in ((0, 1), (1, 7)):
        key.keyframe_insert("value", frame=frame)
    add_grid("Floor", 9)
    bpy.context.scene.frame_end = 7
    export(str(tmp_path / f"flag.{suffix}"))

    load(tmp_path / f"flag.{suffix}")
    assert [item.name for item in select_meshes([], "AUTO")] == ["Flag"]
    assert bpy.context.scene.frame_end - bpy.context.scene.frame_start == 6


def test_a_bone_shape_of_the_gltf_importer_is_not_rigged(data_dir):
    load(data_dir / "scenes" / "Fox.glb")
    assert len(bpy.data.meshes) == 2
    assert [item.name for item in select_meshes([], "AUTO")] == ["fox"]


@pytest.mark.parametrize("suffix", ["blend", "glb", "gltf", "fbx", "abc"])
def test_a_damaged_file_is_refused_by_name_in_one_line(tmp_path, suffix):
    (tmp_path / f"cut.{suffix}").write_bytes(b"not what it should be")
    with pytest.raises(InputError, match=rf'\ABlender cannot read "cut.{suffix}": .+\Z'):
        load(tmp_path / f"cut.{suffix}")


@pytest.mark.parametrize("name", ["rig.blend", "rig.blend1", "rig.blend@"])
@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_no_file_that_saving_writes_may_be_the_input(tmp_path, name, link):
    (tmp_path / name).touch()
    source = tmp_path / "face.blend"
    getattr(source, link)(tmp_path / name)
    with pytest.raises(InputError, match="would overwrite the input"):
        check_output(tmp_path / "rig.blend", [source])


@pytest.mark.parametrize(
    ("output", "message"), [("rig.obj", "must be a .blend"), ("gone/rig.blend", "no folder")]
)
def test_an_output_that_cannot_be_written_is_refused(tmp_path, output, message):
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / output, [])


@pytest.mark.skipif(bpy.app.version < (4, 5), reason="Older importers read only binary FBX")
def test_an_fbx_in_text_is_read(tmp_path):
    (tmp_path / "text.fbx").write_text(
        """; FBX 7.4.0 project file
FBXHeaderExtension: {
    FBXVersion: 7400
}
Objects: {
    Geometry: 1, "Geometry::Corner", "Mesh" {
        Vertices: *9 { a: 0,0,0,1,0,0,0,1,0 }
        PolygonVertexIndex: *3 { a: 0,1,-3 }
    }
    Model: 2, "Model::Corner", "Mesh" {
    }
}
Connections: {
    C: "OO",2,0
    C: "OO",1,2
}
"""
    )
    load(tmp_path / "text.fbx")
    assert len(bpy.data.objects["Corner"].data.polygons) == 1
