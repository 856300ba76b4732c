"""Puppets: the fit by basis and sample count, the speed of training and playing, and solids."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import bpy
import igl
import numpy as np

import opthandles
from opthandles.operators.puppet.fitting import build_puppet
from opthandles.scene.core.arrays import evaluated_positions
from opthandles.scene.examples.reading import rest_in_place
from opthandles.scene.pictures.images import load_image, read_pixels
from opthandles.solver import Direction, PuppetSettings, optimize_handles, train_puppet
from opthandles.solver.mesh.outline import mesh_outline, signed_areas
from opthandles.solver.mesh.prepared import prepare_mesh
from opthandles.solver.mesh.silhouette import find_silhouette
from opthandles.solver.puppet.fitting import fit_operator
from opthandles.solver.puppet.frame import FramedBody, framed_body
from opthandles.solver.puppet.operator import Operator
from opthandles.solver.puppet.sampling import disc_radii, sample_offsets, solve_samples
from opthandles.solver.puppet.train import pose_error
from opthandles.solver.typedefs import Floats

from .data import data_folder, load_set
from .measure import Rows
from .puppet_drawing import bear

_IMAGES = ("alienBlue_front", "char1_rgba", "char2_rgba", "femaleAdventurer_idle")
_BEAR = "our bear"  # Not among the images on which Reach and Firmness were chosen.
_DEFAULTS = PuppetSettings()
_FRESH = 150


def by_basis() -> Rows:
    """Measure each basis against 150 fresh elastic solves, with 5 handles.

    Flips are inverted triangles in all those poses. Reach and Firmness were chosen on the four
    images, and not on our bear. Firmness 0 is the paper's bare energy, where limbs buckle.
    """
    rows = []
    for settings, vertex_count in ((_DEFAULTS, 1500), (replace(_DEFAULTS, firmness=0), 500)):
        for name in (*_IMAGES, _BEAR):
            framed, offsets = _sampled(name, vertex_count, 5, settings.samples + _FRESH, settings)
            body, count = framed.body, settings.samples
            poses = solve_samples(body, offsets[:count], reduced=True)
            truth = np.array([body.solve(fresh) for fresh in offsets[count:]])
            row: dict[str, Any] = {"image": name, "firmness": settings.firmness}
            for label, basis, used in (
                ("linear", "linear", count),
                ("quadratic", "quadratic", count),
                ("cubic", "cubic", count),
                ("thin plate, 75", "thin_plate", 75),
                ("thin plate, 300", "thin_plate", 300),
                ("thin plate", "thin_plate", count),
            ):
                operator = _fit(framed, offsets[:used], poses[:used], basis)
                row[label] = pose_error(framed, operator.deform(offsets[count:]), truth)
            row["over linear"] = row["thin plate"] / row["linear"]
            cells = body.reference.elements.cells
            row["flips"] = sum(int((signed_areas(p, cells) <= 0).sum()) for p in (*poses, *truth))
            rows.append(row)
    return rows


def training_speed() -> Rows:
    """Measure the processor time of training, with 4,000 vertices, 9 handles and 1,000 samples.

    Solving each from rest is timed on 50 and scaled. Training solves few samples on the whole mesh
    and the others in their span, which gives nearly all of the gain.
    """
    rows = []
    for name in _IMAGES:
        framed, offsets = _sampled(name, 4000, 9, 1050, _DEFAULTS)
        body, offsets, fresh = framed.body, offsets[:1000], offsets[1000:]
        truth, from_rest = _cpu_timed(lambda b, f: np.array([b.solve(x) for x in f]), body, fresh)
        poses, sampling = _cpu_timed(solve_samples, body, offsets, True)
        operator, fitting = _cpu_timed(_fit, framed, offsets, poses, "thin_plate")
        positions = (body.pivots + offsets)[:, None]
        evaluating = _cpu_timed(_play, operator, positions)[1]
        solve = from_rest / len(fresh)
        rows.append(
            {
                "image": name,
                "vertices": len(operator.rest),
                "from rest (s)": solve * len(offsets),
                "training (s)": sampling + fitting,
                "times as fast": solve * len(offsets) / (sampling + fitting),
                "solve over evaluation": solve / (evaluating / len(positions)),
                "error": pose_error(framed, operator.deform(fresh), truth),
            }
        )
    return rows


def in_blender() -> Rows:
    """The default settings: the wait for the button, and the baked nodes beside the operator."""
    rows = []
    opthandles.register()
    try:
        for name in _IMAGES:
            start = time.perf_counter()
            bpy.ops.opthandles.image_to_puppet(filepath=_path(name))
            wait = time.perf_counter() - start
            mesh = bpy.context.active_object
            error = mesh.opthandles.rig.error
            bpy.ops.opthandles.remove_rig()
            rest = evaluated_positions(mesh, bpy.context.evaluated_depsgraph_get()).astype(float)
            puppet = train_puppet(rest, np.array([face.vertices for face in mesh.data.polygons]))
            build_puppet(bpy.context, rest_in_place([mesh]), puppet, [], {})
            moves = np.random.default_rng(0).normal(size=(30, 8, 3)) * 0.06 * puppet.size
            start = time.perf_counter()
            shown = [_posed(mesh, move) for move in moves]
            frame = (time.perf_counter() - start) / len(moves)
            expected = [puppet.evaluate(rest[puppet.vertices] + move) for move in moves]
            misses = (np.array(shown) - expected) / puppet.size
            rows.append(
                {
                    "image": name,
                    "wait (s)": wait,
                    "error": error,
                    "frame (ms)": 1000 * frame,
                    "gap": f"{np.linalg.norm(misses, axis=2).max():.1e}",
                    "gap in the plane": f"{np.linalg.norm(misses[..., ::2], axis=2).max():.1e}",
                }
            )
    finally:
        opthandles.unregister()
    return rows


def solids() -> Rows:
    """6 handles. Each in turn swings 30 degrees about the middle, beside a biharmonic rig."""
    rows = []
    for name in ("body_a", "m2m_horse", "m2m_fox"):
        data = load_set(name)
        rest, faces = data.rest, data.faces
        puppet, seconds = _cpu_timed(train_puppet, rest, faces, None, 6)
        pinned = Direction(pinned=puppet.vertices)
        weights = optimize_handles(rest, faces, None, 6, direction=pinned).weights
        pivots, lengths = rest[puppet.vertices], igl.edge_lengths(rest, faces)
        strains = []
        for handle, arm in enumerate(pivots - pivots.mean(axis=0)):
            for axis in np.linalg.svd(arm[None])[2][1:]:
                moves = np.zeros_like(pivots)
                moves[handle] = np.sin(np.pi / 6) * np.cross(axis, arm)
                moves[handle] += (np.cos(np.pi / 6) - 1) * arm
                poses = puppet.evaluate(pivots + moves), rest + weights @ moves
                changes = [np.abs(igl.edge_lengths(pose, faces) - lengths) for pose in poses]
                strains.append([100 * change.sum() / lengths.sum() for change in changes])
        ours, linear = np.mean(strains, axis=0)
        rows.append(
            {
                "set": name,
                "training (s)": seconds,
                "linear error": puppet.linear_error,
                "thin-plate error": puppet.error,
                "edge change, biharmonic (%)": linear,
                "edge change, puppet (%)": ours,
            }
        )
    return rows


def _path(name: str) -> str:
    return str(data_folder() / "images" / f"{name}.png")


def _sampled(
    name: str, vertex_count: int, handles: int, samples: int, settings: PuppetSettings
) -> tuple[FramedBody, Floats]:
    pixels = bear() if name == _BEAR else read_pixels(load_image(_path(name)))
    mesh = mesh_outline(find_silhouette(pixels).mask, vertex_count)
    rest = np.column_stack([mesh.points, np.zeros(len(mesh.points))])
    framed = framed_body(prepare_mesh(rest, mesh.faces), handles, True, settings.firmness)
    radii = disc_radii(framed.mesh, framed.handles, settings.reach)
    return framed, sample_offsets(framed.body.pivots, radii, samples, np.random.default_rng(0))


def _fit(framed: FramedBody, offsets: Floats, poses: Floats, basis: str) -> Operator:
    body = framed.body
    return fit_operator(body.reference.rest, body.pivots, offsets, poses, basis, _DEFAULTS.modes)


def _play(operator: Operator, frames: Floats) -> None:
    for positions in frames:
        operator.evaluate(positions)


def _posed(mesh: bpy.types.Object, moves: Floats) -> Floats:
    for record, move in zip(mesh.opthandles.rig.handles, moves, strict=True):
        record.object.location = move
    return evaluated_positions(mesh, bpy.context.evaluated_depsgraph_get())


def _cpu_timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return work(*arguments), time.process_time() - start
