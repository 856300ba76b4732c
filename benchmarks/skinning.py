"""Rigid bones beside Dem Bones, and on larger jobs."""

from typing import Any

import numpy as np
import py_dem_bones

from opthandles.solver import fit_bones, fit_transforms, fit_weights
from opthandles.solver.skinning.influences import limit_influences
from opthandles.solver.typedefs import Floats

from .data import ExampleSet, data_folder, load_set
from .measure import Rows, fit_error, timed

SETS = ("body_a", "m2m_horse", "mh_face", "ict")


def beside_dem_bones() -> Rows:
    """Both fit the seen examples with 4 influences; pairs are Dem Bones and OptHandles."""
    rows, ratios = [], []
    for name in SETS:
        seen, unseen = load_set(name).split()
        for count in (16, 32):
            theirs, their_seconds = timed(
                py_dem_bones.solve_skinning, seen.rest, seen.poses, count, faces=seen.faces
            )
            ours, seconds = timed(fit_bones, *seen.arrays, count)
            rigs = (theirs.weights.T, theirs.transforms), (ours.weights, ours.transforms)
            pairs: dict[str, Any] = {
                "seen": tuple(skin_error(seen, *rig) for rig in rigs),
                "unseen": tuple(refitted_error(unseen, weights) for weights, _ in rigs),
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


def locked_bones() -> Rows:
    """Weights for a body's own motion, with all its bones and with every fourth left out."""
    body = load_set("body_a_1000_lbs").examples(np.arange(60))
    with np.load(data_folder() / "sets" / "body_a_1000_lbs.npz") as stored:
        weights, affine = stored["weights"], stored["transforms"][:60, :, :3]
    transforms = np.tile(np.eye(4), (*affine.shape[:2], 1, 1))
    transforms[:, :, :3] = affine
    every, rows = np.arange(weights.shape[1]), []
    for bones, helpers in ((every, 0), (every[every % 4 < 3], 0), (every[every % 4 < 3], 8)):
        fit = fit_weights(*body.arrays, transforms[:, bones], helpers=helpers)
        rows.append({"locked": len(bones), "helpers": helpers, "fit error": fit.error})
    limited = limit_influences(weights, 4, fade=False)
    error = skin_error(body, limited, transforms)
    return [*rows, {"locked": "true weights, cut to 4", "helpers": 0, "fit error": error}]


def skinned(data: ExampleSet, weights: Floats, transforms: Floats) -> Floats:
    """Linear blend skinning (M, N, 3), computed from its definition."""
    points = np.column_stack([data.rest, np.ones(len(data.rest))])
    skinning = (weights[:, :, None] * points[:, None]).reshape(len(points), -1)
    stacked = transforms[:, :, :3].swapaxes(2, 3).reshape(len(transforms), -1, 3)
    return skinning @ stacked


def skin_error(data: ExampleSet, weights: Floats, transforms: Floats) -> float:
    return fit_error(data, skinned(data, weights, transforms))


def refitted_error(data: ExampleSet, weights: Floats) -> float:
    return skin_error(data, weights, fit_transforms(data.rest, weights, data.poses))
