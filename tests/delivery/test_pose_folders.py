"""Folders of OBJ and PLY poses become the right shape keys, or are refused by name."""

import bpy
import numpy as np
import pytest

from opthandles.scene.files.loading import load
from opthandles.solver.errors import InputError


def loaded_keys(folder):
    load(folder)
    blocks = bpy.context.active_object.data.shape_keys.key_blocks
    return {key.name: np.array([point.co[:] for point in key.data]) for key in blocks}


def test_poses_come_in_natural_order_and_the_first_is_the_rest_shape(poses, sheet):
    (poses / "._pose2.obj").write_bytes(b"\0\5\26\7")
    (poses / "pose1.mtl").touch()
    keys = loaded_keys(poses)
    assert list(keys) == ["Basis", "pose2", "pose10"]
    np.testing.assert_array_equal(list(keys.values()), [sheet.pose(lift) for lift in (0, 1, 9)])


def test_a_file_named_as_the_rest_shape_is_the_basis(poses, sheet):
    (poses / "z_Neutral.OBJ").write_text(sheet.obj(sheet.pose(-2)))
    keys = loaded_keys(poses)
    assert list(keys) == ["Basis", "pose1", "pose2", "pose10"]
    np.testing.assert_array_equal(keys["Basis"], sheet.pose(-2))


@pytest.mark.parametrize("kind", ["obj", "ply"])
@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8", "\r\n"), ("utf-8-sig", "\n"), ("utf-16", "\r\n"), ("utf-8", "\r")],
)
def test_text_is_read_however_it_was_saved(tmp_path, sheet, kind, encoding, newline):
    for lift in (0, 3):
        text = getattr(sheet, kind)(sheet.pose(lift))
        (tmp_path / f"é{lift}.{kind}").write_text(text, encoding=encoding, newline=newline)
    keys = loaded_keys(tmp_path)
    np.testing.assert_array_equal([keys["Basis"], keys["é3"]], [sheet.rest, sheet.pose(3)])
    assert [face.vertices[:] for face in bpy.context.object.data.polygons] == sheet.faces


def test_stray_spaces_in_a_ply_file_do_not_matter(tmp_path, sheet):
    text = sheet.ply(sheet.rest).replace(" ", "\N{NO-BREAK SPACE}").replace("\n", "  \n")
    (tmp_path / "a.ply").write_text(text, encoding="utf-8")
    load(tmp_path)
    np.testing.assert_array_equal([v.co for v in bpy.context.object.data.vertices], sheet.rest)


def test_binary_ply_is_read_in_both_byte_orders(tmp_path, sheet):
    (tmp_path / "a.ply").write_bytes(sheet.binary_ply(sheet.rest))
    (tmp_path / "b.ply").write_bytes(sheet.binary_ply(sheet.pose(3), "big"))
    keys = loaded_keys(tmp_path)
    np.testing.assert_array_equal([keys["Basis"], keys["b"]], [sheet.rest, sheet.pose(3)])


def test_an_unused_vertex_does_not_shift_the_others(tmp_path):
    (tmp_path / "a.obj").write_text("v 0 0 0\nv 0 0 0\nv 1 0 0\nv 0 1 0\nf 2 -2 -1\n")
    (tmp_path / "b.obj").write_text("v 9 9 9\nv 0 0 1\nv 1 0 0\nv 0 1 0\n")
    assert loaded_keys(tmp_path)["b"].tolist() == [[0, 0, 1], [1, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("kind", ["obj", "ply", "binary_ply"])
def test_a_non_finite_value_is_refused_by_example_name(tmp_path, sheet, kind, value):
    broken = sheet.pose(1)
    broken[4, 1] = value
    for name, points in (("a", sheet.rest), ("wink", broken)):
        content = getattr(sheet, kind)(points)
        content = content if isinstance(content, bytes) else content.encode()
        (tmp_path / f"{name}.{kind[-3:]}").write_bytes(content)
    with pytest.raises(InputError, match=r'"wink\....".* non-finite coordinate at vertex 5 '):
        load(tmp_path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "v 1 2 3\n" + text, 'has 145 vertices, but the rest shape "pose1.obj" has'),
        (lambda text: text.replace("v 2.0", "v 2,0", 1), "line 3 should hold three numbers"),
        (lambda text: text.replace("v 2.0", "v 1e99", 1), "non-finite coordinate at vertex 3"),
        (lambda text: "", "has no vertices"),
    ],
)
def test_a_damaged_obj_is_refused_by_example_name(poses, damage, message):
    path = poses / "pose10.obj"
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=f'Example "pose10.obj".* {message}'):
        load(poses)


def test_shuffled_vertices_are_refused(poses, sheet):
    (poses / "pose3.obj").write_text(sheet.obj(np.random.default_rng(0).permutation(sheet.rest)))
    with pytest.raises(InputError, match=r'"pose3\.obj" lists its vertices in another order'):
        load(poses)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda sheet: sheet.binary_ply(sheet.rest)[: -121 * 17 - 1], "ends after 143 of its 144"),
        (lambda sheet: sheet.ply(sheet.rest).replace("\n1.0 0.0 0.0", "").encode(), "5 values"),
        (lambda sheet: sheet.obj(sheet.rest).encode(), "no PLY header"),
    ],
)
def test_a_damaged_ply_is_refused_by_example_name(tmp_path, sheet, damage, message):
    (tmp_path / "a.ply").write_text(sheet.ply(sheet.rest))
    (tmp_path / "b.ply").write_bytes(damage(sheet))
    with pytest.raises(InputError, match=f'Example "b.ply" cannot be read: .*{message}'):
        load(tmp_path)


@pytest.mark.parametrize(
    ("names", "message"),
    [([], "no OBJ or PLY"), (["a.obj", "b.ply"], "both OBJ and PLY"), (["a.obj"], "no faces")],
)
def test_an_unusable_folder_is_refused(tmp_path, names, message):
    for name in names:
        (tmp_path / name).write_text("v 0 0 0\n")
    with pytest.raises(InputError, match=message):
        load(tmp_path)
