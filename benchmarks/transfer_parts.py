"""Finding a piece of one body on another, where the shared vertex order gives the truth."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from opthandles import solver
from opthandles.solver.checks import diagonal_of
from opthandles.solver.mesh.graph import face_edges
from opthandles.solver.transfer.proposal import find_markers
from opthandles.solver.transfer.result import Matching, Proposal
from opthandles.solver.typedefs import Floats, Mask

from .data import ExampleSet, load_set
from .measure import Rows, timed
from .transfer_cases import shuffled

_MARKERS = 12
_OUTSIDE, _SHIFT = 0.05, 0.03  # of the piece's diagonal


def parts() -> Rows:
    """Match a turned piece of one body to another whole body, and back, with no clicks.

    The miss is the markers' mean, in % of the piece's diagonal. A key then shifts the piece, and
    vertices that move far from its true place are counted. The step is the largest change of motion
    along an edge at the rim. A thin man's torso is laid wrongly on a heavy woman, with a warning.
    """
    donor, truth = (load_set(name).examples(np.arange(4)) for name in ("body_a", "body_b"))
    whole, turn = shuffled(truth), Rotation.random(random_state=0).as_matrix()
    places, rows = np.argsort(whole.corners[:, 0]), []
    body = ExampleSet(whole.rest, whole.faces, truth.poses[:, whole.corners[:, 0]], truth.names)
    for name, kept in _pieces(donor.rest).items():
        faces = donor.faces[kept[donor.faces].all(axis=1)]
        vertices = np.unique(faces)
        rest, poses = (each[..., vertices, :] @ turn for each in (donor.rest, donor.poses))
        piece = ExampleSet(rest, np.searchsorted(vertices, faces), poses, donor.names)
        spots = whole.rest[places[vertices]]
        found, seconds = timed(_proposal, piece, body)
        there, back = found.markers, _proposal(body, piece).markers[:, ::-1]
        misses = [
            100 * np.linalg.norm(spots[ours] - whole.rest[theirs], axis=1).mean()
            for ours, theirs in (there.T, back.T)
        ]
        shifted = rest, piece.faces, [rest + _SHIFT * diagonal_of(rest) * turn[1]]
        shapes = solver.transfer_shapes(*shifted, body.rest, body.faces, there, guessed=True)
        moved = (shapes != body.rest).any(axis=(0, 2))
        outside = KDTree(spots).query(body.rest)[0] > _OUTSIDE * diagonal_of(spots)
        sides = face_edges(body.faces)
        heads, tails = sides[moved[sides[:, 0]] & ~moved[sides[:, 1]]].T
        edges = np.linalg.norm(body.rest[heads] - body.rest[tails], axis=1)
        rows.append(
            {
                "part": name,
                "likeness": found.likeness,
                "miss onto the whole": misses[0] / diagonal_of(spots),
                "miss from the whole": misses[1] / diagonal_of(spots),
                "moved outside": int((moved & outside).sum()),
                "step": (np.linalg.norm((shapes - body.rest)[:, heads], axis=2) / edges).max(),
                "Find Key Points, s": seconds,
            }
        )
    return rows


def _pieces(rest: Floats) -> dict[str, Mask]:
    """The vertices (N,) of some parts of a standing body, cut at shares of its height."""
    x, _, z = ((rest - [0, 0, rest[:, 2].min()]) / np.ptp(rest[:, 2])).T
    from_tip = np.linalg.norm(rest - rest[x.argmax()], axis=1) / np.ptp(rest[:, 2])
    return {
        "head": z > 0.85,
        "hand": from_tip < 0.13,
        "torso": (z > 0.5) & (z < 0.83) & (np.abs(x) < 0.125),
        "legs": z < 0.42,
    }


def _proposal(source: ExampleSet, target: ExampleSet) -> Proposal:
    matching = Matching(target.rest, target.faces, np.zeros((0, 2), dtype=np.int64), [])
    return find_markers(*source.arrays, matching, _MARKERS, lambda *_: None)
