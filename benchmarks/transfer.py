"""Deformation transfer against known answers, and the cost of choosing key points."""

import numpy as np

from opthandles import solver
from opthandles.solver.mesh.sampling import farthest_points
from opthandles.solver.transfer.layers import prepare_layered
from opthandles.solver.typedefs import Indices

from .data import ExampleSet, data_folder, load_set
from .measure import Rows, fit_error, timed
from .transfer_cases import blink_closure, decimated, shuffled

_MARKERS = 24
_COUNTS = (6, 8, 12, 16, 32)
_REMESHINGS = {"shuffled": shuffled, "decimated": decimated}
_PAIRS = (
    ("body_a", "body_b", "yes"),
    ("mh_face", "ict", "yes"),
    ("ict", "mh_face", "yes"),
    ("m2m_horse", "m2m_fox", "yes"),
    ("m2m_horse", "m2m_dragon", "partly"),
    ("mh_body", "m2m_horse", "no"),
    ("mh_face", "m2m_horse", "no"),
    ("mh_face", "m2m_fox", "no"),
    ("ict", "m2m_dragon", "no"),
)


def bodies() -> Rows:
    """The error of body_a's poses on body_b, by the markers given."""
    source, truth = load_set("body_a"), load_set("body_b")
    keys, spread = solver.select_key_points(*source.arrays, _MARKERS), _farthest(source, _MARKERS)
    rows = []
    for name, remesh in _REMESHINGS.items():
        target = remesh(truth)
        mesh = target.rest, target.faces
        proposed = solver.propose_markers(source.rest, source.faces, keys, *mesh).markers
        cases = {
            "key points": (target.true_markers(keys), True),
            "farthest points": (target.true_markers(spread), True),
            "proposed": (proposed, True),
            "key points, skinning alone": (target.true_markers(keys), False),
            "farthest points, skinning alone": (target.true_markers(spread), False),
        }
        row = {"target": name, "doing nothing": target.error(target.rest[None])}
        for case, (markers, detail) in cases.items():
            shapes = solver.transfer_shapes(*source.arrays, *mesh, markers, detail=detail)
            row[case] = target.error(shapes)
        rows.append(row)
    return rows


def by_count() -> Rows:
    """Measure the transfer's error by the number of true markers, on every third pose, both ways.

    Past a few markers, key points are no surer than farthest points. With every vertex matched
    truly, the error onto `body_b` is about 1, so a lower one is luck.
    """
    rows: Rows = [{"markers": count} for count in _COUNTS]
    for names in (("body_a", "body_b"), ("body_b", "body_a")):
        source, truth = map(load_set, names)
        shown, target = source.split()[1], decimated(truth.split()[1])
        for row, count in zip(rows, _COUNTS, strict=True):
            candidates = {
                "key points": solver.select_key_points(*source.arrays, count),
                "farthest points": _farthest(source, count),
            }
            for name, keys in candidates.items():
                markers = target.true_markers(keys)
                shapes = solver.transfer_shapes(*shown.arrays, target.rest, target.faces, markers)
                row[f"onto {names[1]}, {name}"] = target.error(shapes)
    return rows


def own_copies() -> Rows:
    """How far a shuffled copy is from its own examples, and the seconds that each step takes."""
    rows = []
    for name in ("m2m_horse", "m2m_dragon", "mh_face", "body_a", "ict"):
        data = load_set(name)
        target = shuffled(data)
        keys, choosing = timed(solver.select_key_points, *data.arrays, _MARKERS)
        optimizing = timed(solver.optimize_handles, *data.arrays, _MARKERS, device="cpu")[1]
        order = np.argsort(target.corners[:, 0])
        markers = np.column_stack([keys, order[keys]])
        shapes, carrying = timed(
            solver.transfer_shapes, *data.arrays, target.rest, target.faces, markers
        )
        rows.append(
            {
                "set": name,
                "error, % of motion": 100
                * fit_error(data, shapes[:, order])
                / fit_error(data, data.rest),
                "key points, s": choosing,
                "times Optimize Handles": choosing / optimizing,
                "transfer, s": carrying,
            }
        )
    return rows


def blinks() -> Rows:
    """Measure how well ict's blinks close on its other identities, decimated, with true markers.

    Closure is that of the gap between the lid landmarks, on the worse eye.
    """
    source, identities = load_set("ict"), load_set("ict_identities")
    with np.load(data_folder() / "sets" / "ict.npz") as stored:
        landmarks = stored["landmarks68"]
    keys = solver.select_key_points(*source.arrays, _MARKERS)
    source = source.examples(np.flatnonzero(["eyeBlink" in name for name in source.names]))
    rows = []
    for index, rest in enumerate(identities.poses):
        identity = ExampleSet(rest.astype(np.float64), source.faces, rest[None], [""])
        target = decimated(identity, 0.6)
        markers = target.true_markers(keys)
        shapes = solver.transfer_shapes(*source.arrays, target.rest, target.faces, markers)
        closure = blink_closure(source, landmarks, target, shapes)
        rows.append({"identity": index, "closure, % of the source's": 100 * closure})
    return rows


def likeness() -> Rows:
    """Measure how alike pairs of meshes are found, and whether their transfer is refused.

    Likeness is the mean cosine by which matching turns the source's normals. Transfer matches again
    from the proposals, so some senseless pairs get only a warning. Whether a pair makes sense is
    model-labelled.
    """
    rows = []
    for source_name, target_name, makes_sense in _PAIRS:
        source = load_set(source_name)
        with np.load(data_folder() / "sets" / f"{target_name}.npz") as stored:
            target = stored["rest"], stored["faces"]
        keys = solver.select_key_points(*source.arrays, 12)
        proposal = solver.propose_markers(source.rest, source.faces, keys, *target)
        try:
            solver.map_surfaces(source.rest, source.faces, *target, proposal.markers, guessed=True)
            outcome = "goes on"
        except solver.InputError:
            outcome = "refused"
        row = {"source": source_name, "target": target_name, "makes sense": makes_sense}
        rows.append(row | {"likeness": proposal.likeness, "Transfer": outcome})
    return rows


def _farthest(data: ExampleSet, count: int) -> Indices:
    shape = prepare_layered(data.rest, data.faces, "source")
    return shape.vertices[farthest_points(shape.graph, shape.points, count)]
