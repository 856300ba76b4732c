"""The child's entry point, run as a script by any Python: `bootstrap.py FOLDER PARENT_PID`.

It loads the solver from this very folder, reads one request from standard input, and on failure
writes {"kind", "message"} to standard output, which works even when the disk is full.
"""

import errno
import importlib.util
import json
import os
import sys
from pathlib import Path

_PACKAGE = "opthandles_solver"
_OLDEST_PYTHON = (3, 11)
DISK_FULL = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
DISTRIBUTIONS = {
    "numpy": "numpy",
    "scipy": "scipy",
    "igl": "libigl",
    "array_api_compat": "array-api-compat",
    "threadpoolctl": "threadpoolctl",
    "psutil": "psutil",
    "robust_laplacian": "robust-laplacian",
}


def _run() -> None:
    if sys.version_info < _OLDEST_PYTHON:
        raise ImportError(f"{sys.executable} is older than Python 3.11")
    missing = [
        name for module, name in DISTRIBUTIONS.items() if not importlib.util.find_spec(module)
    ]
    if missing:
        missing += [] if importlib.util.find_spec("torch") else ["torch"]
        raise ImportError(
            f"{', '.join(missing)} missing; install with: "
            f'"{sys.executable}" -m pip install {" ".join(missing)}'
        )
    spec = importlib.util.spec_from_file_location(
        _PACKAGE, Path(__file__).parents[1] / "__init__.py"
    )
    if spec is None or spec.loader is None:
        raise ImportError("the solver's files are missing")
    sys.modules[_PACKAGE] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[_PACKAGE])
    importlib.import_module(f"{_PACKAGE}.process.worker").serve(Path(sys.argv[1]), int(sys.argv[2]))


def _kind(error: Exception) -> str:
    # The second is how C++ reports that a thread's stack did not fit.
    if isinstance(error, MemoryError) or str(error) == os.strerror(errno.EAGAIN):
        return "memory"
    if isinstance(error, OSError) and error.errno in DISK_FULL:
        return "disk"
    return "import" if isinstance(error, ImportError) else type(error).__name__


def main() -> None:
    """Serve one request, and exit with 1 if it failed."""
    # Libraries may print; only the outcome may fill the pipe, which nobody reads until the end.
    outcome = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    try:
        _run()
    except Exception as error:
        outcome.write(json.dumps({"kind": _kind(error), "message": str(error)[:600]}))
        outcome.flush()
        raise


if __name__ == "__main__":
    main()
