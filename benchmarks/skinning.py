"""Rigid bones beside Dem Bones, and on larger jobs."""

from typing import Any

import numpy as np
import py_dem_bones

from opthandles.solver import fit_bones, fit_transforms
from opthandles.solver.typedefs import Floats

from .data import ExampleSet, load_set
from .measure import Rows, fit_error, timed

_SETS = ("body_a", "m2m_horse", "mh_face", "ict")


def beside_dem_bones() -> Rows:
    """Both fit the seen examples with 4 influences; pairs are Dem Bones and OptHandles."""
    rows, ratios = [], []
    for name in _SETS:
        seen, unseen = load_set(name).split()
        for count in (16, 32):
            theirs, their_seconds = timed(
                py_dem_bones.solve_skinning, seen.rest, seen.poses, count, faces=seen.faces
            )
            ours, seconds = timed(fit_bones, *seen.arrays, count)
            rigs = (theirs.weights.T, theirs.transforms), (ours.weights, ours.transforms)
            pairs: dict[str, Any] = {
                "seen": tuple(_skin_error(seen, *rig) for rig in rigs),
                "unseen": tuple(_refitted_error(unseen, weights) for weights, _ in rigs),
                "seconds": (their_seconds, seconds),
            }
            ratios.append([own / peer for peer, own in pairs.values()])
            rows.append({"set": name, "bones": count, **pairs})
    for label, summary in (("mean ratio", np.mean), ("worst ratio", np.max)):
        figures = dict(zip(pairs, summary(ratios, axis=0), strict=True))
        rows.append({"set": label, "bones": "", **figures})
    return rows


def larger_jobs() -> Rows:
    """More vertices, examples and bones than `body_a` with 32 bones."""
    body = load_set("body_a")
    rows: Rows = []
    for data, count in (
        (body, 32),
        (body.subdivided().subdivided(), 32),
        (load_set("body_a_1000_lbs"), 32),
        (body, 128),
    ):
        fit, seconds = timed(fit_bones, *data.arrays, count)
        size = {"vertices": len(data.rest), "examples": len(data.poses), "bones": count}
        rows.append({**size, "fit error": fit.error, "seconds": seconds})
    return rows


def _skin_error(data: ExampleSet, weights: Floats, transforms: Floats) -> float:
    """The fit error of linear blend skinning, computed from its definition."""
    points = np.column_stack([data.rest, np.ones(len(data.rest))])
    skinning = (weights[:, :, None] * points[:, None]).reshape(len(points), -1)
    stacked = transforms[:, :, :3].swapaxes(2, 3).reshape(len(transforms), -1, 3)
    return fit_error(data, skinning @ stacked)


def _refitted_error(data: ExampleSet, weights: Floats) -> float:
    return _skin_error(data, weights, fit_transforms(data.rest, weights, data.poses))
