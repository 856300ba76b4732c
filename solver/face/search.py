"""Finding a face on a character, by its relief: each bump in a depth picture is tried as a nose."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..mesh.vectors import lengths, spread_directions, unit
from ..typedefs import Floats, Indices
from .figure import Figure
from .template import Template
from .views import Viewer, view_from

# Set by hand, on the benchmarks' characters.
_PIXELS = 320  # along the side of a square picture
_FACE_HEIGHT = 12.0
_SMALLEST_FACE = 10  # pixels high
_SIZE_STEP = 1.2
_MOST_NOSES = 120  # in one picture
_POLISHED, _OFFERED = 8, 2
_LEAST_RELIEF, _LEAST_SITES = 0.72, 60
_OUTLIER = 2.0  # What lies further from the template's relief is hair or background.
_OBLIQUE_VIEWS, _OBLIQUE_ROLLS = 40, 12
_PIECES_ALONE = 3
_LEVEL = 0.05  # the cosine of a head's left with an axis that may be its up or its front


@dataclass(frozen=True)
class Placement:
    """The place, turn and scale of the template's head on a figure."""

    axes: Floats  # (3, 3) rows: the head's left, up and front
    scale: float  # of the figure's units to a centimetre
    origin: Floats  # (3,)
    likeness: float = 1.0  # the correlation of the two reliefs
    is_child: bool = False  # Whether it was the baby's that matched.

    def to_head(self, points: Floats) -> Floats:
        return (points - self.origin) @ self.axes.T / self.scale

    def to_figure(self, points: Floats) -> Floats:
        return self.origin + self.scale * points @ self.axes

    def is_near(self, other: "Placement") -> bool:
        """Return whether this placement and the other are about the same."""
        is_alike = (
            np.trace(self.axes @ other.axes.T) > 2.8 and 0.85 < self.scale / other.scale < 1.18
        )
        return bool(is_alike and lengths(self.to_head(other.origin)) < 1.5)

    def refined(self, within: "Placement") -> "Placement":
        """Return this placement, corrected by one that was found in its head's space."""
        origin = self.to_figure(within.origin)
        return replace(
            self, axes=within.axes @ self.axes, scale=self.scale * within.scale, origin=origin
        )


def squared_up(axes: Floats, most: float, ways: Floats | None = None) -> Floats:
    """Return a head's axes (3, 3), pitched by up to the angle `most` onto an axis of the figure.

    Artists model a head level, however its face slopes. `ways` (K, 3) stand for the figure's axes.
    """
    ways = np.eye(3) if ways is None else ways
    for way in ways[np.abs(ways @ axes[0]) < _LEVEL]:
        pitch = (np.arctan2(way @ axes[2], way @ axes[1]) + np.pi / 4) % (np.pi / 2) - np.pi / 4
        if abs(pitch) < most:
            return Rotation.from_rotvec(pitch * axes[0]).apply(axes)
    return axes


class Relief:
    """The depth of the template's `points` (n, 3) from brows to chin, behind its nose's tip."""

    def __init__(self, template: Template, points: Floats, step: float) -> None:
        self.nose = template.rest[template.rest[:, 2].argmax()] * [0, 1, 1]
        x, y = np.meshgrid(step * np.arange(-9, 10), np.arange(-9.6, 2.2, step))
        inside = (x / 5.2) ** 2 + ((y + 1.5) / 8.8) ** 2 < 1
        x, y = x[inside], y[inside]
        self.depth = Viewer(points, template.faces).at(x, y).depth - self.nose[2]
        self.x, self.y = x, y - self.nose[1]
        self._tilts = np.linalg.qr(np.column_stack([np.ones(len(x)), x, y]))[0]
        # Any egg has the quadratic part of a face. The rest is the nose, the sockets and the lips.
        self._eggs = np.linalg.qr(np.column_stack([self._tilts, x * x, x * y, y * y]))[0]
        self._detail = self.depth - self._eggs @ (self._eggs.T @ self.depth)

    def likeness(self, depths: Floats) -> Floats:
        """Return how like a face (...) each of some reliefs (..., P) is: one at best."""
        misses = depths - self.depth
        misses = misses - np.sort(misses, axis=-1)[..., misses.shape[-1] // 2, None]
        misses = misses - misses.clip(-_OUTLIER, _OUTLIER) @ self._tilts @ self._tilts.T
        inliers = np.abs(misses) < _OUTLIER
        relief = inliers * (self._detail + misses)
        for _ in range(2):
            relief = inliers * (relief - relief @ self._eggs @ self._eggs.T)
        return relief @ unit(self._detail) / np.linalg.norm(relief, axis=-1).clip(1e-9)


def search_faces(figure: Figure, template: Template) -> Iterator[Placement]:
    """Yield the likeliest placements of a face from several searches, the cheapest first."""
    # Stylised faces are as flat as a baby's, and as wide.
    builds = [
        (Relief(template, points, 1.0), Relief(template, points, 0.6))
        for points in (template.rest, template.child)
    ]
    along_axes = np.vstack([np.eye(3), -np.eye(3)])
    yield from _best(figure.points, figure.faces, along_axes, 4, builds)
    # The head or a piece by itself is rid of hair and glasses, and may fill more of a picture.
    sizes = np.bincount(figure.pieces[figure.faces[:, 0]])
    bare = figure.evidence.head & ~figure.evidence.worn
    alone = [figure.faces[bare[figure.faces].all(axis=1)]]
    alone += map(figure.faces_of, np.argsort(-sizes)[:_PIECES_ALONE])
    for faces in [each for each in alone if _LEAST_SITES < len(each) < len(figure.faces)][
        :_PIECES_ALONE
    ]:
        yield from _best(figure.points, faces, along_axes, 4, builds)
    oblique = spread_directions(_OBLIQUE_VIEWS)
    yield from _best(figure.points, figure.faces, oblique, _OBLIQUE_ROLLS, builds[:1])


def _best(
    points: Floats,
    faces: Indices,
    directions: Floats,
    rolls: int,
    builds: list[tuple[Relief, Relief]],
) -> Iterator[Placement]:
    """Yield the likeliest faces of each build. A build is a coarse and a fine relief."""
    viewer, used = Viewer(points, faces), points[np.unique(faces)]
    pictures = [_Picture(viewer, used, view_from(direction)) for direction in directions]
    for number, (coarse, fine) in enumerate(builds):
        found = [each for picture in pictures for each in picture.noses(rolls, coarse)]
        found.sort(key=lambda each: -each.likeness)
        detailed = (each for each in found[: 8 * _POLISHED] if _is_detailed(used, each))
        polished = [_polished(viewer, each, fine) for each in islice(detailed, _POLISHED)]
        taken: list[Placement] = []
        for each in sorted(polished, key=lambda each: -each.likeness):
            if each.likeness > _LEAST_RELIEF and not any(map(each.is_near, taken)):
                taken.append(each)
        yield from (replace(each, is_child=number == 1) for each in taken[:_OFFERED])


def _is_detailed(points: Floats, placement: Placement) -> bool:
    """Return whether enough of the points (P, 3) lie at a placement to model a face."""
    middle = placement.to_figure(np.array([0, -3.5, 2]))
    return bool(np.count_nonzero(lengths(points - middle) < 7 * placement.scale) >= _LEAST_SITES)


class _Picture:
    """The depth of some points' (P, 3) faces in one view, and its sharpest peaks."""

    def __init__(self, viewer: Viewer, points: Floats, view: Floats) -> None:
        flat = points @ view[:2].T
        self._view, self._low, extent = view, flat.min(axis=0), np.ptp(flat, axis=0)
        self._pixel = pixel = max(np.sqrt(extent.prod()), extent.max() / 4, 1e-6) / _PIXELS
        xs, ys = (self._low[axis] + pixel * np.arange(extent[axis] / pixel + 1) for axis in (0, 1))
        self._depth = depth = viewer.at(xs[:, None], ys, view).depth.clip(-2)
        peaks = (depth == ndimage.maximum_filter(depth, 5)) & (
            ndimage.minimum_filter(depth, 5) > -2
        )
        windows = sliding_window_view(np.pad(depth, 2, mode="symmetric"), (5, 5))
        rises = depth[peaks] - np.median(windows[peaks].reshape(-1, 25), axis=1)
        self._peaks = np.argwhere(peaks)[np.argsort(-rises)[:_MOST_NOSES]]
        steps = np.log(1.2 * extent.max() / pixel / _SMALLEST_FACE + 2) / np.log(_SIZE_STEP)
        self._sizes = _SMALLEST_FACE / _FACE_HEIGHT * _SIZE_STEP ** np.arange(steps)  # pixels a cm

    def noses(self, rolls: int, relief: Relief) -> Iterator[Placement]:
        """Yield the few best placements of a face over all sizes, for each of `rolls` ways up."""
        (columns, rows), depth, scales = self._peaks.T, self._depth, self._pixel * self._sizes
        for angle in 2 * np.pi * np.arange(rolls) / rolls:
            roll = Rotation.from_rotvec([0, 0, -angle]).as_matrix()
            grid = np.column_stack([relief.x, relief.y]) @ roll[:2, :2]
            across, up = (np.rint(self._sizes[:, None] * each).astype(np.int64) for each in grid.T)
            seen = depth[
                (columns[:, None, None] + across).clip(0, depth.shape[0] - 1),
                (rows[:, None, None] + up).clip(0, depth.shape[1] - 1),
            ]
            tips = depth[columns, rows]
            scores = relief.likeness((seen - tips[:, None, None]) / scales[:, None])
            for nose in np.argsort(-scores.max(axis=1))[:2]:
                axes, scale = roll @ self._view, float(scales[scores[nose].argmax()])
                tip = (
                    np.append(self._low + self._pixel * self._peaks[nose], tips[nose]) @ self._view
                )
                origin = tip - scale * relief.nose @ axes
                yield Placement(axes, scale, origin, float(scores[nose].max()))


def _polished(viewer: Viewer, start: Placement, relief: Relief) -> Placement:
    """Shift, scale, stretch and roll a placement until its relief fits best, and level it."""
    for _ in range(2):
        step, axes, scale = 0.25, start.axes, start.scale
        grid = step * np.arange(-40, 41)
        tip = axes @ start.to_figure(relief.nose)
        seen = viewer.at(tip[0] + scale * grid[:, None], tip[1] + scale * grid, axes)
        depth = ((seen.depth - tip[2]) / scale).clip(-20)

        def sampled(tried: Floats, depth: Floats = depth, step: float = step) -> Floats:
            shift_x, shift_y, size, stretch, roll = tried.T[:, :, None]
            x, y = np.exp(size - stretch) * relief.x, np.exp(size + stretch) * relief.y
            places = np.array([shift_x + x - roll * y, shift_y + y + roll * x]) / step + 40
            return ndimage.map_coordinates(depth, places, order=1, mode="nearest") / np.exp(size)

        best, moves = np.zeros(5), np.diag([0.4, 0.4, 0.08, 0.05, 0.1])
        for _ in range(14):
            tried = best + np.vstack([np.zeros(5), moves, -moves])
            tried[:, 3] = tried[:, 3].clip(-0.2, 0.2)
            scores = relief.likeness(sampled(tried))
            best, moves = tried[scores.argmax()], moves if scores.argmax() else moves / 2
        misses = sampled(best[None])[0] - relief.depth
        near = np.abs(misses - np.median(misses)) <= 2 * _OUTLIER
        terms = np.column_stack([np.ones(len(misses)), relief.x, relief.y])
        ahead, by_x, by_y = np.linalg.lstsq(terms[near], misses[near], rcond=None)[0]
        turn = Rotation.from_rotvec(np.clip([by_y, -by_x, best[4]], -0.5, 0.5)).as_matrix()
        nose = (tip + scale * np.array([*best[:2], ahead])) @ axes
        axes, scale = turn.T @ axes, scale * float(np.exp(best[2]))
        start = Placement(axes, scale, nose - scale * relief.nose @ axes, float(scores.max()))
    return start
