"""Fixtures for every test folder. Nothing here imports bpy."""

import os
from pathlib import Path

import numpy as np
import products
import pytest

# torch's idle threads spin, which on a busy machine turns seconds into minutes.
os.environ.setdefault("OMP_NUM_THREADS", "1")
products.install()

ROOT = Path(__file__).resolve().parents[1]


class RootIsNoTestPackage:
    """Keeps pytest from importing the root's __init__.py under the checkout folder's name."""

    def pytest_collect_directory(self, path, parent):
        return pytest.Dir.from_parent(parent, path=path) if path.resolve() == ROOT else None


def pytest_configure(config):
    config.pluginmanager.register(RootIsNoTestPackage())


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real meshes and scenes, which is not part of the repository."""
    folder = Path(os.environ.get("OPTHANDLES_DATA") or ROOT.parent / "shared" / "data")
    if not folder.is_dir():
        pytest.skip(f"no real data in {folder}: set OPTHANDLES_DATA to its folder")
    return folder.resolve()


@pytest.fixture(scope="session")
def template():
    """The head of ARKit's keys. The first run downloads the package that it is derived from."""
    from opthandles.solver.face.template import load_template
    from tools.face_template import provide_template

    provide_template()
    return load_template()


@pytest.fixture(scope="session")
def load_set(data_dir):
    """A function from a set's name, such as "ict", to its arrays by name."""

    def load(name):
        with np.load(data_dir / "sets" / f"{name}.npz") as arrays:
            return dict(arrays)

    return load
