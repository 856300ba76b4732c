"""The rigger's own choices, checked: the front, and the keys that were moved by hand."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from ..checks import diagonal_of
from ..errors import InputError
from ..examples import NO_MOTION, Examples
from ..mesh.prepared import PreparedMesh
from ..typedefs import Floats
from .rule import LEAST_ANGLE, MOST_KEYS, angle_between


def checked_front(front: ArrayLike | None) -> Floats | None:
    """Return the front as a unit vector (3,), if one is given."""
    if front is None:
        return None
    vector = np.asarray(front, dtype=np.float64)
    if vector.shape != (3,) or not np.isfinite(vector).all() or not vector.any():
        raise InputError("The front must be a direction of three finite numbers, not all 0")
    return vector / np.linalg.norm(vector)


def checked_assignments(
    assigned: Mapping[int, int], names: Sequence[str] | None, mesh: PreparedMesh, keys: Examples
) -> dict[int, int]:
    """Return each assigned key's vertex or -1, in order. Refuse what no rule could play."""
    names = [str(key) for key in range(len(keys))] if names is None else names
    if len(names) != len(keys):
        raise InputError(f"There are {len(names)} names for {len(keys)} keys")
    by_site: dict[int, list[tuple[str, Floats]]] = {}
    for key, vertex in assigned.items():
        if not _is_index(key, 0, len(keys)):
            raise InputError(f"Key {key!r} is assigned, but there are {len(keys)} keys")
        if not _is_index(vertex, -1, len(keys.rest)):
            raise InputError(f"Key '{names[key]}' is assigned to a vertex that the mesh lacks")
        if vertex >= 0:
            motion = keys.position(key)[vertex] - keys.rest[vertex]
            if np.linalg.norm(motion) <= NO_MOTION * diagonal_of(keys.rest):
                raise InputError(
                    f"Key '{names[key]}' does not move the skin at its control: "
                    "choose another control, or a slider"
                )
            by_site.setdefault(mesh.site_of[vertex], []).append((names[key], motion))
    for held in by_site.values():
        check_shared(held)
    return {int(key): int(assigned[key]) for key in sorted(assigned)}


def check_shared(held: list[tuple[str, Floats]]) -> None:
    """Refuse keys that cannot share a control, given their names and their drags (3,)."""
    if len(held) > MOST_KEYS:
        raise InputError(
            f"A control can have {MOST_KEYS} keys, and that of '{held[0][0]}' has {len(held)}: "
            "choose another control, or a slider"
        )
    for (first, one), (second, other) in combinations(held, 2):
        if angle_between(one, other) < LEAST_ANGLE:
            raise InputError(
                f"Keys '{first}' and '{second}' move their control the same way: "
                "give one of them another control, or a slider"
            )


def _is_index(value: object, start: int, stop: int) -> bool:
    return isinstance(value, int | np.integer) and bool(start <= value < stop)
