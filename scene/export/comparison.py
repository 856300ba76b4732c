"""Checking a file: playing what was read back from it beside the scene."""

from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np
from mathutils.kdtree import KDTree

from ...solver.export.animation import Span
from ...solver.export.player import FileScene
from ...solver.export.skin import Skin
from ...solver.export.transforms import ROTATION
from ...solver.mesh.vectors import longest
from ...solver.typedefs import Floats, Indices, Mask
from .binding import Model
from .differences import USUAL_INFLUENCES, Difference
from .engines import metres_in_unit
from .playing import Player
from .sampling import Timeline
from .stand_ins import shown_points

_SAME_PLACE = 1e-5  # of the diagonal
_POINTS_A_STEP = 20_000


def telling_rows(model: Model, spans: list[Span], activity: Floats) -> Mask:
    """Return the rows (F,) to compare: the default pose, and of each clip four that are evenly
    spread and those where it moves most, bends most, or a conversion misses most.

    `activity` (F,) says how far the character is from its default pose.
    """
    misses = np.max([mesh.conversion_miss for mesh in model.meshes], axis=0)
    bends = np.zeros(len(activity))
    for node in model.nodes[1:]:
        bends += np.abs(node.channels[:, ROTATION] - node.channels[0, ROTATION]).sum(axis=1)
    rows = np.arange(len(activity)) == 0
    for span in spans:
        own = rows[span.rows]
        own[np.linspace(0, len(own) - 1, 4).astype(int)] = True
        own[[each[span.rows].argmax() for each in (activity, misses, bends)]] = True
    return rows


class Comparison:
    """A check of a file against the scene. `names` are those of the model's meshes in the file."""

    def __init__(self, model: Model, file: FileScene, names: list[str]) -> None:
        self._model, self._file = model, file
        self._by_name = {n: Difference(m) for n, m in zip(names, model.meshes, strict=True)}
        self.differences = list(self._by_name.values())

    @property
    def largest(self) -> float:
        """Return the largest difference of any mesh that is in the file, as a share of the
        diagonal."""
        return max((each.share for each in self.differences if each.share < np.inf), default=0.0)

    def run(
        self, player: Player, timeline: Timeline, spans: list[Span], rows: Mask
    ) -> Iterator[None]:
        """Compare the file with the scene at some of the rows (F,), and yield after each step."""
        model, file, pairs = self._model, self._file, {}
        for name, difference in self._by_name.items():
            if name in file.meshes:
                written, own = file.meshes[name].skin.points, difference.mesh.skin.points
                pairs[name] = yield from _pairs(written, own, _SAME_PLACE * model.size)
            else:
                difference.share = np.inf
            yield
        times = [("", np.zeros(1)), *((s.name, s.times[rows[s.rows]]) for s in spans)]
        played = ((clip, poses) for clip, own in times for poses in file.play(clip, own))
        # Both sides are measured in diagonals, each from its own unit.
        metres = metres_in_unit(player.context.scene)
        diagonal = model.size / float(np.linalg.norm(model.to_file[:3, 0]))
        with closing(timeline.play(player, rows)) as shown_rows:
            for _, (clip, poses) in zip(shown_rows, played, strict=True):
                for name, own_pairs in pairs.items():
                    difference, skin = self._by_name[name], file.meshes[name].skin
                    shown = shown_points(
                        player.context, difference.mesh.stand_in.stack.mesh, np.eye(4)
                    )
                    moves, values = poses[name]
                    pose = moves / (metres * diagonal), values
                    _measure(difference, clip, skin, pose, shown / diagonal, own_pairs)
                yield


def _measure(
    difference: Difference,
    clip: str,
    skin: Skin,
    pose: tuple[Floats, Floats],
    shown: Floats,
    pairs: tuple[Indices, Indices],
) -> None:
    """Pose the file's `skin`, measure how far it is from the scene's vertices `shown` (N, 3), and
    keep that in `difference` if it is the worst so far."""
    own = difference.mesh.skin
    matches = pairs if len(shown) == len(own.points) else None
    share = float(
        np.nan_to_num(_apart(skin.posed(*pose), shown, matches), nan=np.inf, posinf=np.inf)
    )
    if share > difference.share:
        difference.share, difference.clip, difference.is_matched = share, clip, bool(matches)
    if own.influences > USUAL_INFLUENCES:
        fewer = _apart(skin.limited(USUAL_INFLUENCES).posed(*pose), shown, matches)
        difference.with_four = max(difference.with_four, fewer)


def _tree(points: Floats) -> KDTree:
    tree = KDTree(len(points))
    for number, point in enumerate(points.tolist()):
        tree.insert(point, number)
    tree.balance()
    return tree


def _pairs(
    written: Floats, own: Floats, reach: float
) -> Generator[None, None, tuple[Indices, Indices]]:
    """Return pairs of vertices that lie in one place at rest: those of the file (P,), and those of
    the scene (P,). glTF splits and renumbers vertices, so one may have several partners."""
    if written.shape == own.shape and longest(written - own) <= reach:
        return np.arange(len(own)), np.arange(len(own))
    tree, found = _tree(own), []
    for at, point in enumerate(written.tolist()):
        found += [(at, hit[1]) for hit in tree.find_range(point, reach) or [tree.find(point)]]
        if (at + 1) % _POINTS_A_STEP == 0:
            yield
    pairs = np.array(found)
    return pairs[:, 0], pairs[:, 1]


def _apart(written: Floats, shown: Floats, pairs: tuple[Indices, Indices] | None) -> float:
    """Return how far the file's vertices (n, 3) are from the scene's (N, 3), at most."""
    if pairs:
        gaps = np.linalg.norm(written[pairs[0]] - shown[pairs[1]], axis=1)
        return float(np.minimum.reduceat(gaps, np.flatnonzero(np.diff(pairs[0], prepend=-1))).max())
    if not len(shown):
        return np.inf
    gaps = []
    for points, others in ((written, shown), (shown, written)):
        tree = _tree(others)
        gaps += [tree.find(point)[2] for point in points[:: 1 + len(points) // 2000].tolist()]
    return float(max(gaps))
