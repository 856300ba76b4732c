"""What Test Device tells people to install, on each system."""

import platform
import subprocess
import sys
import sysconfig

import pytest

from opthandles.solver.process import advice, bootstrap, launch
from tools.dev import find_python


@pytest.fixture
def advice_on(monkeypatch):
    monkeypatch.setattr(bootstrap, "_NEWEST_WITH_WHEELS", sys.version_info[:2])

    def advise(system, machine, python):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", system)
            patch.setattr(platform, "machine", lambda: machine)
            return advice.torch_advice(python)

    return advise


def test_windows_gets_a_cuda_build_through_powershell(advice_on):
    said = advice_on("win32", "AMD64", r"C:\Users\O'Neil $x\python.exe")
    assert r"In PowerShell, run: & 'C:\Users\O''Neil $x\python.exe' -m pip install " in said
    assert " torch --index-url " in said
    assert "/whl/cu" in said


def test_only_a_mac_whose_gpu_can_be_used_is_told_to_install_torch(advice_on):
    assert advice_on("darwin", "arm64", "/py").endswith(
        "/py -m pip install --force-reinstall torch"
    )
    assert "pip" not in advice_on("darwin", "x86_64", "/py")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
def test_a_shell_reads_the_path_as_one_word(advice_on):
    python = "/my 'own' $HOME/python"
    command = advice_on("linux", "x86_64", python).partition("run: ")[2]
    words = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {command}"], text=True)
    assert words.splitlines() == [python, "-m", "pip", "install", "--force-reinstall", "torch"]


def test_nobody_is_told_to_install_into_blender(advice_on, tmp_path, monkeypatch):
    monkeypatch.setenv(launch.LIBRARIES_VARIABLE, str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    said = advice_on("win32", "AMD64", r"C:\Program Files\Blender\python.exe")
    assert "Python with Torch" in said
    assert "pip" not in said


@pytest.mark.parametrize(
    ("version", "system", "has_wheels"),
    [
        ((3, 11, 0), "win-amd64", True),
        ((3, 14, 9), "linux-x86_64", True),
        ((3, 15, 0), "linux-x86_64", False),
        ((3, 13, 0), "win-arm64", False),
    ],
)
def test_a_python_without_wheels_is_told_of_one_that_has_them(
    monkeypatch, version, system, has_wheels
):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "version_info", version)
        patch.setattr(sysconfig, "get_platform", lambda: system)
        said = bootstrap.why_pip_fails()
    assert ("install Python 3.13" in said) != has_wheels


def test_a_managed_python_needs_an_environment(advice_on, tmp_path, monkeypatch):
    (tmp_path / "EXTERNALLY-MANAGED").touch()
    monkeypatch.setattr(sysconfig, "get_path", lambda _: str(tmp_path))
    monkeypatch.setattr(sys, "prefix", sys.base_prefix)
    assert "-m venv" in advice_on("linux", "x86_64", "/py")
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    assert "-m pip install" in advice_on("linux", "x86_64", "/py")


def test_a_python_that_is_too_old_is_told_so():
    try:
        python = find_python("3.9")
    except SystemExit:
        pytest.skip("needs Python 3.9")
    done = subprocess.run([*python, bootstrap.__file__, "0"], capture_output=True, check=False)
    assert b"is older than Python 3.11: install Python 3.13" in done.stdout
