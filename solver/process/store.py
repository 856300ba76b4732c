"""Saving nested dataclasses of arrays as one `.npz`, without pickles."""

import json
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np


def save(path: Path, value: Any) -> None:
    """Write dataclasses, dicts, arrays, CSR arrays and JSON values, nested in any way."""
    arrays: dict[str, Any] = {}

    def describe(item: Any) -> list[Any]:
        if isinstance(item, np.ndarray):
            arrays[f"array{len(arrays)}"] = item
            return ["array", f"array{len(arrays) - 1}"]
        if is_dataclass(item):
            members = {field.name: describe(getattr(item, field.name)) for field in fields(item)}
            return [type(item).__name__, members]
        if isinstance(item, dict):
            return ["dict", {key: describe(member) for key, member in item.items()}]
        if hasattr(item, "indptr"):
            return ["csr", [*map(describe, (item.data, item.indices, item.indptr)), item.shape]]
        return ["json", item]

    layout = json.dumps(describe(value))
    np.savez(path, layout=np.array(layout), **arrays)


def load(path: Path, classes: Iterable[type]) -> Any:
    """Read what `save` wrote; `classes` are the dataclasses that it may hold."""
    makers = {maker.__name__: maker for maker in (dict, *classes)}

    def rebuild(kind: str, content: Any) -> Any:
        if kind == "json":
            return content
        if kind == "array":
            return arrays[content]
        if kind == "csr":
            from scipy import sparse  # Only the child reads these; Blender never loads SciPy.

            return sparse.csr_array(
                tuple(rebuild(*part) for part in content[:3]), tuple(content[3])
            )
        return makers[kind](**{name: rebuild(*member) for name, member in content.items()})

    with np.load(path) as arrays:
        return rebuild(*json.loads(str(arrays["layout"])))
