"""tools/dev.py, the demo and the gallery."""

import os
import subprocess
import sys
from itertools import pairwise

import bpy
import numpy as np
import pytest
from PIL import Image

from tools import dev, project, tasks


def test_a_missing_python_is_named():
    with pytest.raises(SystemExit, match=r"needs Python 3\.0, and none was found"):
        dev.find_python("3.0")


def test_requirements_are_installed_again_only_when_they_change(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setattr(tasks, "run_module", lambda *arguments: calls.append(arguments))
    for command in ("demo", "test", "build", "test"):
        tasks.install(tasks.TASKS[command].groups)
    assert ["torch==2.13.0" in call for call in calls] == [False, True]
    monkeypatch.setattr(tasks, "pinned_wheels", lambda: ["scipy==1.16.0"])
    tasks.install(tasks.TASKS["demo"].groups)
    assert len(calls) == 3


def test_the_newest_libraries_are_not_pinned_and_need_no_blender(monkeypatch):
    calls = []
    monkeypatch.setattr(tasks, "run_module", lambda *words: calls.append(" ".join(map(str, words))))
    monkeypatch.setattr(sys, "argv", ["tasks.py", "test"])
    monkeypatch.setenv("OPTHANDLES_NEWEST", "1")
    monkeypatch.delenv("OPTHANDLES_NO_BLAS", raising=False)
    assert tasks.main() == 0
    install = calls[0].replace(str(project.ROOT), "")
    assert "--upgrade-strategy=eager" in install
    assert [word for word in ("wheels.txt", "bpy", "torch") if word in install] == []
    assert "testpaths=tests/solver" in calls[-1]


def test_the_demo_writes_a_rig_and_a_picture_of_it(tmp_path):
    demo = [sys.executable, "-m", "tools.demo", "--samples", "1", "-o", tmp_path]
    printed = subprocess.check_output(demo, cwd=project.ROOT, text=True, timeout=600)
    assert "that play 16 shape keys" in printed
    assert "bones with 4 IK limbs" in printed
    assert len(printed.splitlines()) < 8

    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "demo.blend"))
    assert len(bpy.data.armatures["Skeleton"].collections["OptHandles Controls"].bones) >= 10
    assert "belly" in bpy.data.objects["Shirt"].data.shape_keys.key_blocks
    assert str(tmp_path).encode() not in (tmp_path / "demo.png").read_bytes()
    picture = bpy.data.images.load(str(tmp_path / "demo.png"))
    pixels = np.array(picture.pixels).reshape(picture.size[1], picture.size[0], 4)
    is_fur = pixels[..., 0] - pixels[..., 2] > 0.25
    cut = round(is_fur.shape[1] * 16 / 39) // 2 * 2  # Two faces, and then two dogs.
    for pair in is_fur[:, :cut], is_fur[:, cut:]:
        one, other = np.split(pair, 2, axis=1)
        assert min(one.mean(), other.mean()) > 0.1
        assert (one != other).mean() > 0.01


def gallery(folder, *arguments):
    command = [sys.executable, "-m", "tools.gallery", "--size", "100", "-o", folder, *arguments]
    without_data = os.environ | {"OPTHANDLES_DATA": str(folder / "no data")}
    return subprocess.run(
        command, cwd=project.ROOT, env=without_data, text=True, capture_output=True, check=False
    )


def test_the_gallery_rigs_and_poses_the_samples_without_the_data(tmp_path, template):
    result = gallery(tmp_path, "sample-head", "sample-animal")
    assert result.returncode == 0, result.stderr
    for said in ("Added 52 ARKit keys", "that play 52 shape keys", "4 IK limbs"):
        assert said in result.stdout
    cards = [np.array(Image.open(path)) for path in (tmp_path / "gallery").iterdir()]
    assert Image.open(tmp_path / "gallery.png").height == sum(map(len, cards))
    assert len(cards) == 2
    for card in cards:
        tiles = np.split(card[-80:, :400, 0].astype(int), 4, axis=1)  # below their captions
        assert all(tile.std() > 10 for tile in tiles)
        assert all((np.abs(a - b) > 10).mean() > 0.01 for a, b in pairwise(tiles))


def test_the_gallery_names_its_characters_when_one_is_unknown(tmp_path):
    result = gallery(tmp_path, "nobody")
    assert result.returncode == 1
    assert 'There is no character "nobody": choose from sample-' in result.stderr
