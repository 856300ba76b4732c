"""Example-driven posing: how well it finds poses, and how fast, beside the rig and ARAP."""

from collections.abc import Callable

import igl
import numpy as np

from opthandles.solver import HandleFit, Poser, optimize_handles, prepare_posing
from opthandles.solver.checks import diagonal_of
from opthandles.solver.posing.keys import DEFAULT_SPARSITY, KeySolver
from opthandles.solver.posing.prepare import BASES
from opthandles.solver.typedefs import Floats, Indices

from .data import ExampleSet, load_set
from .measure import Rows, fit_error, handle_error, timed

_DRAG_STEPS = 10


def key_values() -> Rows:
    """32 handles moved as one key moves them; times are medians of an update, in ms."""
    rows = []
    for name in ("ict", "mh_face"):
        data = load_set(name)
        fit = optimize_handles(*data.arrays, count=32, refine=False)
        moves = data.poses - data.rest
        at_handles = moves[:, fit.vertices]
        ranges = np.zeros(len(moves)), np.ones(len(moves))
        solver = KeySolver(at_handles, np.linalg.norm(moves, axis=2).max(axis=1), *ranges)
        found, seconds = zip(*(timed(solver.solve, offsets) for offsets in at_handles), strict=True)
        values = np.array(found)
        moving = np.flatnonzero(at_handles.any(axis=(1, 2)))
        keyed = np.tensordot(values, moves, 1)
        exact = keyed + fit.weights @ (at_handles - keyed[:, fit.vertices])
        rows.append(
            {
                "set": name,
                "right key first": f"{np.sum(values.argmax(1)[moving] == moving)} of {len(moving)}",
                "biharmonic rig": handle_error(data, fit),
                "keys": fit_error(data, data.rest + keyed),
                "keys and rig": fit_error(data, data.rest + exact),
                "solve, ms": 1e3 * np.median(seconds),
                "Blender's evaluation, ms": 1e3 * _evaluation_seconds(data, values),
            }
        )
    return rows


def unseen_poses() -> Rows:
    """Fit error on the unseen third, from 16 handles, each pose solved from the rest shape."""
    rows = []
    for name in ("body_a", "m2m_horse"):
        seen, unseen = load_set(name).largest_part().split()
        fit = optimize_handles(*seen.arrays, count=16, refine=False)
        offsets = (unseen.poses - seen.rest)[:, fit.vertices]
        # ARAP gets the rig's answer to start from, which is kinder to it than the rest shape.
        arap = _arap(seen, fit.vertices, 50)
        rigid = np.array([arap(moved, seen.rest + fit.weights @ moved) for moved in offsets])
        row = {
            "set": name,
            "biharmonic rig": handle_error(unseen, fit),
            "ARAP": fit_error(unseen, rigid),
        }
        for basis in BASES:
            model = prepare_posing(*seen.arrays, fit.vertices, basis=basis)
            shapes = np.array([posed(Poser(model), fit, moved) for moved in offsets])
            row[f"basis: {basis}"] = fit_error(unseen, shapes)
        rows.append(row)
    return rows


def one_hand() -> Rows:
    """One hand of `body_a` is moved a tenth of the diagonal, along each axis and back."""
    seen = load_set("body_a").split()[0]
    fit = optimize_handles(*seen.arrays, count=16, refine=False)
    model, size = prepare_posing(*seen.arrays, fit.vertices), diagonal_of(seen.rest)
    heights = seen.rest[:, 2]
    feet = heights < heights.min() + 0.06 * np.ptp(heights)
    rows = []
    for sparsity in (0.0, DEFAULT_SPARSITY, 1.0):
        drift, active = [], []
        for direction in (*np.eye(3), *-np.eye(3)):
            offsets, poser = np.zeros((16, 3)), Poser(model)
            offsets[seen.rest[fit.vertices, 0].argmax()] = 0.1 * size * direction
            moves = posed(poser, fit, offsets, sparsity) - seen.rest
            drift.append(100 * np.linalg.norm(moves[feet], axis=1).mean() / size)
            active.append(np.count_nonzero(poser.values))
        rows.append(
            {"sparsity": sparsity, "feet move, %": np.mean(drift), "active modes": np.mean(active)}
        )
    return rows


def update_speed() -> Rows:
    """Measure the median ms to update every vertex, with 26 modes and 16 handles.

    A drag reaches an unseen pose in ten steps, and a jump in one.
    """
    rows = []
    for data in (load_set("body_a").largest_part().decimated(2200), load_set("body_a")):
        seen, unseen = data.split()
        fit = optimize_handles(*seen.arrays, count=16, refine=False)
        model, preparing = timed(prepare_posing, *seen.arrays, fit.vertices, count=26)
        arap = _arap(seen.largest_part(), fit.vertices, 10) if len(seen.rest) < 3000 else None
        jumps, drags, rigid = [], [], []
        for offsets in (unseen.poses - seen.rest)[:, fit.vertices]:
            jumps.append(timed(posed, Poser(model), fit, offsets)[1])
            poser = Poser(model)
            shares = np.linspace(0, 1, _DRAG_STEPS + 1)[1:]
            drags += [timed(posed, poser, fit, share * offsets)[1] for share in shares]
            if arap:
                rigid.append(timed(arap, offsets, seen.rest)[1])
        rows.append(
            {
                "vertices": len(seen.rest),
                "nodes solved on": len(model.inverse),
                "modes": len(model.edge_modes),
                "preparing, s": preparing,
                "step of a drag": 1e3 * np.median(drags),
                "jump from rest": 1e3 * np.median(jumps),
                "ten ARAP iterations": 1e3 * np.median(rigid) if rigid else "",
            }
        )
    return rows


def posed(
    poser: Poser, fit: HandleFit, offsets: Floats, sparsity: float = DEFAULT_SPARSITY
) -> Floats:
    return poser.shape(poser.solve(offsets, sparsity), offsets, fit.weights)


def _arap(
    data: ExampleSet, handles: Indices, iterations: int
) -> Callable[[Floats, Floats], Floats]:
    """libigl's ARAP, factored: from the handles' offsets and a start to the vertices."""
    factored = igl.ARAPData()
    factored.max_iter = iterations
    igl.arap_precomputation(data.rest, data.faces, 3, handles.astype(np.int32), factored)
    return lambda offsets, start: igl.arap_solve(data.rest[handles] + offsets, factored, start)


def _evaluation_seconds(data: ExampleSet, values: Floats) -> float:
    """The median time that Blender takes to show each row of key values, with no modifier."""
    import bpy

    from .blender_scene import add_object

    keys, seconds = add_object(data).data.shape_keys.key_blocks[1:], []
    for row in values:
        for key, value in zip(keys, row, strict=True):
            key.value = value
        seconds.append(timed(bpy.context.view_layer.update)[1])
    return float(np.median(seconds))
