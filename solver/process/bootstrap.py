"""The child's entry point, run as a script by any Python: `bootstrap.py PARENT_PID [PATH...]`.

It imports from the paths after the standard library, loads the solver from this very folder, and
serves requests from standard input. On a failure it writes {"kind", "message"} to standard output,
which works even when the disk is full, and ends. If Windows would not load a library, "library"
adds that file's name and Windows' error code.
"""

from __future__ import annotations  # An old Python must get as far as saying that it is too old.

import ctypes
import errno
import importlib.util
import json
import os
import sys
import sysconfig
from pathlib import Path

_PACKAGE = "opthandles_solver"
_OLDEST_PYTHON = (3, 11)
# torch and all our libraries have wheels up to this one. robust-laplacian has none for later ones.
_NEWEST_WITH_WHEELS = (3, 14)
ADVISED_PYTHON = "Python 3.13"
DISK_FULL = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
RUNTIME_VARIABLE = "OPTHANDLES_C_RUNTIME"
CPP_RUNTIME = "msvcp140.dll"
DLL_NOT_FOUND = 126
DISTRIBUTIONS = {
    "numpy": "numpy",
    "scipy": "scipy",
    "array_api_compat": "array-api-compat",
    "contourpy": "contourpy",
    "embreex": "embreex",
    "psutil": "psutil",
    "robust_laplacian": "robust-laplacian",
    "threadpoolctl": "threadpoolctl",
}


class MissingLibrariesError(Exception):
    """An error whose message is the names on PyPI of the libraries that are missing."""


def why_pip_fails() -> str:
    """Return why pip cannot add the solver's libraries to this Python, and what to do; or ""."""
    is_odd = sysconfig.get_platform() in ("win32", "win-arm64")
    is_odd |= bool(sysconfig.get_config_var("Py_GIL_DISABLED"))
    if is_odd or sys.version_info[:2] > _NEWEST_WITH_WHEELS:
        return (
            f"Some libraries have no wheels for this Python: install {ADVISED_PYTHON} (x64 on "
            "Windows), and enter that as Python with Torch"
        )
    # The Pythons of Debian, Homebrew and uv leave this mark, which their environments ignore.
    is_managed = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").is_file()
    if (is_managed and sys.prefix == sys.base_prefix) or not importlib.util.find_spec("pip"):
        return (
            "pip cannot install into this Python: make an environment with its `-m venv FOLDER`, "
            "and enter the Python in that folder as Python with Torch"
        )
    return ""


def _run() -> None:
    if sys.version_info < _OLDEST_PYTHON:
        raise ImportError(
            f"{sys.executable} is older than Python 3.11: install {ADVISED_PYTHON}, and enter that "
            "as Python with Torch"
        )
    here, paths = Path(__file__).resolve().parent, sys.argv[2:]
    # This is the child's own path, never Blender's.
    sys.path[:] = [path for path in sys.path if Path(path).resolve() != here] + paths
    if sys.platform == "win32":
        import msvcrt

        # A library that cannot load must raise an error, and not wait behind a dialog.
        msvcrt.SetErrorMode(msvcrt.SEM_FAILCRITICALERRORS)
        if paths:
            _load_cpp_runtime(Path(paths[0]))
    missing = [
        name for module, name in DISTRIBUTIONS.items() if not importlib.util.find_spec(module)
    ]
    if missing and not paths and (obstacle := why_pip_fails()):
        raise ImportError(f"{', '.join(missing)} missing. {obstacle}")
    if missing:
        raise MissingLibrariesError(" ".join(missing))
    spec = importlib.util.spec_from_file_location(_PACKAGE, here.parent / "__init__.py")
    if spec is None or spec.loader is None:
        raise ImportError("the solver's files are missing")
    sys.modules[_PACKAGE] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[_PACKAGE])
    importlib.import_module(f"{_PACKAGE}.process.worker").serve(int(sys.argv[1]))


def _load_cpp_runtime(libraries: Path) -> None:
    """Load the bundled C++ runtime on Windows, before any library asks for one.

    Windows may have none, or one before 14.40, which crashes newer code's mutexes. A DLL that is
    loaded already serves every later import of its name.
    """
    if os.environ.get(RUNTIME_VARIABLE):  # Python does not look for DLLs along PATH.
        os.add_dll_directory(os.environ[RUNTIME_VARIABLE])  # type: ignore[attr-defined]
    runtime = libraries / CPP_RUNTIME
    try:
        if runtime.exists():
            ctypes.CDLL(str(runtime))
    except OSError as error:
        raise ImportError(f"{CPP_RUNTIME}: {error}", path=str(runtime)) from error


def unloadable_library(error: BaseException | None) -> tuple[str, int] | None:
    """Return the name of the compiled file whose import led to `error`, and Windows' error code.

    NumPy and SciPy wrap the loader's error in their own, and Python keeps only its text, which is
    in the user's language. So the file is loaded once more, for the code.
    """
    while error is not None:
        path = error.path if isinstance(error, ImportError) else None
        if path and path.lower().endswith((".pyd", ".dll")):
            try:
                ctypes.CDLL(path)
            except OSError as failure:
                # ctypes drops the code when the file, or one that it needs, is not found.
                return Path(path).name, getattr(failure, "winerror", None) or DLL_NOT_FOUND
        error = error.__cause__ or error.__context__
    return None


def _kind(error: Exception) -> str:
    # The others are how C++ and Python report that a thread's stack did not fit.
    no_thread = (os.strerror(errno.EAGAIN), "can't start new thread")
    if isinstance(error, MemoryError) or str(error) in no_thread:
        return "memory"
    if isinstance(error, OSError) and error.errno in DISK_FULL:
        return "disk"
    return "import" if isinstance(error, ImportError) else type(error).__name__


def main() -> None:
    """Serve requests until standard input closes, or exit with 1 when one fails."""
    # Libraries may print; only the outcome may fill the pipe, which nobody reads until the end.
    outcome = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    try:
        _run()
    except Exception as error:
        report = {"kind": _kind(error), "message": str(error)[:600]}
        outcome.write(json.dumps(report | {"library": unloadable_library(error)}))
        outcome.flush()
        raise


if __name__ == "__main__":
    main()
