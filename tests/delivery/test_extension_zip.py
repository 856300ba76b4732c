"""The zip that users install."""

import json
import os
import subprocess
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.utils import parse_wheel_filename

from tools import extension, project, wheels

THIS_PLATFORM = project.this_platform()


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return extension.build(THIS_PLATFORM, tmp_path_factory.mktemp("dist"))


@pytest.mark.workflow
def test_the_button_works_in_a_blender_without_scipy(archive, python_with, tmp_path):
    # The solver's process is a child of this Python, so it has no SciPy of its own either.
    python = python_with("bpy", "numpy")
    resources, report = tmp_path / "Blender's résources", tmp_path / "report.json"
    resources.mkdir()
    subprocess.run(
        [python, Path(__file__).with_name("press_the_button.py"), archive, report],
        env=os.environ | {"BLENDER_USER_RESOURCES": str(resources)},
        cwd=tmp_path,
        check=True,
        timeout=600,
    )
    outcome = json.loads(report.read_text(encoding="utf-8"))
    assert outcome["libraries_before"] == []
    assert Path(outcome["scipy"]).is_relative_to(resources)
    assert outcome["handles"] == 16
    assert outcome["share_of_motion_missed"] < 0.5


def test_it_holds_only_what_runs(archive):
    with zipfile.ZipFile(archive) as content:
        names = {name for name in content.namelist() if not name.endswith("/")}
        manifest = tomllib.loads(content.read("blender_manifest.toml").decode())
    assert {name.split("/")[0] for name in names} == {
        *("__init__.py", "cli.py", "cli_jobs.py", "operators", "panels", "scene", "solver"),
        *("LICENSE", "blender_manifest.toml", "vendor", "wheels"),
    }
    assert {f"./{name}" for name in names if name.endswith(".whl")} == set(manifest["wheels"])
    assert manifest["platforms"] == [THIS_PLATFORM]
    assert archive.stat().st_size < 200e6


@pytest.mark.parametrize("python", ["cp311", "cp313"])
def test_each_python_finds_each_library_once_by_its_exact_tag(python):
    found = []
    for name in wheels.wheels_to_bundle(THIS_PLATFORM):
        library, version, _, tags = parse_wheel_filename(name)
        if {tag.interpreter for tag in tags} & {python, "py3"}:
            found.append(f"{library}=={version}")
    assert sorted(found) == sorted(project.pinned_wheels())


def test_a_blender_that_ignores_python_tags_takes_the_wheels_for_its_own_python():
    import bpy  # noqa: F401 (it makes the next module importable)
    from _bpy_internal.extensions.wheel_manager import wheel_list_deduplicate_as_skip_set

    # Blender 4.2.0 hands all of a platform's wheels to this function.
    names = list(wheels.wheels_to_bundle(THIS_PLATFORM))
    taken = set(names) - wheel_list_deduplicate_as_skip_set([("opthandles", names)])
    assert taken == {name for name in names if "-cp311" in name or "-py3-" in name}


def test_the_zip_and_the_pip_package_agree():
    package = project.read_toml("pyproject.toml")["project"]
    assert project.read_toml("blender_manifest.toml")["version"] == package["version"]
    bundled = {pin.split("==")[0] for pin in project.pinned_wheels()}
    assert bundled == {need.split(">=")[0] for need in package["dependencies"]} - {"numpy"}
    notices = (project.ROOT / "vendor" / "NOTICES.md").read_text(encoding="utf-8")
    assert all(f"| {name} |" in notices for name in bundled)
