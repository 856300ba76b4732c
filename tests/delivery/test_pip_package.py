"""What `pip install .` gives, without the bpy extra and away from the checkout."""

import re
import subprocess
import sys
import tomllib

import pytest
from pip._vendor.packaging.requirements import Requirement

from tools import project

SOLVE = """
import numpy as np
from opthandles import solver
rest = np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0], [0, 0, 1.0]])
faces = np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])
fit = solver.optimize_handles(rest, faces, [rest * (1, 1, 2)], count=2, domain="surface")
np.testing.assert_allclose(fit.weights[fit.vertices], np.eye(2), atol=1e-6)
np.testing.assert_allclose(fit.weights.sum(axis=1), np.ones(5), atol=1e-6)
"""


def test_the_installed_package_solves_and_its_command_asks_for_bpy(python_with, tmp_path):
    checkout = tmp_path / "any folder-name"
    extras = [project.ROOT / name for name in ("pyproject.toml", "LICENSE", "tools/dev.py")]
    project.copy_files([*project.source_files(), *extras], checkout)
    (checkout / "README.md").write_text("OptHandles")
    (checkout / "solver" / "newcomer").mkdir()
    (checkout / "solver" / "newcomer" / "__init__.py").touch()
    python = python_with("numpy", *(pin.split("==")[0] for pin in project.pinned_wheels()))
    pip = [sys.executable, "-m", "pip", "--python", python]
    subprocess.run([*pip, "install", "--quiet", "--no-deps", checkout], check=True)

    (package,) = python.parents[1].glob("[Ll]ib/**/site-packages/opthandles")
    assert (package / "solver" / "newcomer" / "__init__.py").exists()
    assert not (package / "tools").exists()
    subprocess.run([python, "-c", SOLVE], cwd=tmp_path, check=True)

    command = [python.with_name("opthandles"), "optimize", "face.blend"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert "[bpy]" in line


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_command_rigs_a_file_when_installed_elsewhere(origin, python_with, poses, tmp_path):
    checkout = tmp_path / "checkout"
    extras = [project.ROOT / name for name in ("pyproject.toml", "LICENSE", "README.md")]
    project.copy_files([*project.source_files(), *extras], checkout)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    if origin == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, checkout], check=True)
        (package,) = tmp_path.glob("opthandles-*.whl")
    else:
        author = ["-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
        for step in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "All"]):
            subprocess.run(["git", *step], cwd=checkout, check=True)
        package = f"git+{checkout.as_uri()}"
    python = python_with("bpy", "numpy", *(pin.split("==")[0] for pin in project.pinned_wheels()))
    subprocess.run([*pip, "--python", python, "install", "--no-deps", package], check=True)
    checkout.rename(tmp_path / "gone")

    command = [python.with_name("opthandles"), "optimize", poses, "--count", "4", "-o", "rig.blend"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "4 handles" in result.stdout
    assert (tmp_path / "rig.blend").stat().st_size > 10_000


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/command-line.md"])
def test_pip_accepts_the_manuals_git_requirements(page):
    """The parser is that of this environment's pip, which is the one that a new venv gets."""
    metadata = tomllib.loads((project.ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    reference = (project.ROOT / "docs" / "python.md").read_text("utf-8")
    local = re.search(r"write the address as `(.+?)`", reference)[1]
    shown = re.findall(r'pip install "(.*?git\+.*?)"', (project.ROOT / page).read_text("utf-8"))
    assert shown
    for text in shown:
        for address in ("https://example.invalid/opthandles.git", local):
            requirement = Requirement(text.replace("REPOSITORY_URL", address))
            assert (requirement.name, requirement.url) == (metadata["name"], f"git+{address}")
            assert requirement.extras <= set(metadata["optional-dependencies"])
