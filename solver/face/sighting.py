"""Judging a pair of spots as eyes, by what else of a face lies around them.

Lengths are multiples of the distance between the two eyes. Each cue adds to one score, so that
none is needed, and a wrong name or a missing part does no harm.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import cast

import numpy as np
from scipy import ndimage
from scipy.sparse import csgraph

from ..mesh.falloff import ramp
from ..mesh.graph import distinct_edges, face_edges, length_graph
from ..mesh.vectors import lengths, unit
from ..typedefs import Floats, Indices, Mask, Sparse
from .figure import Figure
from .search import Placement, squared_up
from .spots import Samples, Spot, find_spots, halves_of, mirrored_pairs
from .views import Seen, Viewer

# Set by hand, between the benchmarks' faces and what is none.
LEAST_SCORE = 3.6
_WORTH = {
    "eyes": 1.5,
    "sockets": 1.0,
    "brows": 0.7,
    "nose": 0.5,
    "dome": 0.5,
    "upright": 0.3,
    "lips": 1.5,
    "drawn mouth": 1.0,
    "teeth": 0.7,
    "named eyes": 1.2,
    "named mouth": 1.0,
    "named head": 0.7,
}
_PAIRS_TRIED, _SKINS_TRIED = 150, 3
_EYE_WIDTHS = 0.1, 0.45, 1.0  # the least, the likeliest and the most
_OFF_THE_SKIN = 0.3
_MOUTH_DROPS = 0.25, 2.0  # below the eyes
_DETOUR = 0.04  # The way from lip to lip along the skin is this much longer than the straight one.
_STEP = 0.005
_SQUARE = np.radians(35)
_ASKEW = np.radians(10)  # A body that leans less stands along the figure's axes.
_SLENDER = 1.5  # A body is so much taller than it is deep.
_FOR_THE_AXES = 0.4  # of a score. A tail or a hunch makes a level character's body lean too.


@dataclass(frozen=True)
class Sighting:
    """A possible face. Its points are in the figure's space."""

    cues: dict[str, float]  # each from 0 to 1
    landmarks: Floats  # (8, 3) in the order of CLICKS
    ways: Floats | None = None  # (K, 3) that it is level with, in place of the figure's axes

    @property
    def axes(self) -> Floats:
        """Return the face's left, up and front (3, 3)."""
        left = unit(self.landmarks[0] - self.landmarks[3])
        front = unit(
            np.cross(left, self.landmarks[:4].mean(axis=0) - self.landmarks[5:7].mean(axis=0))
        )
        return squared_up(np.array([left, np.cross(front, left), front]), _SQUARE, self.ways)

    @property
    def score(self) -> float:
        return sum(_WORTH[name] * value for name, value in self.cues.items())


class _Skin:
    """One piece of a figure, as the skin that a face might be on."""

    def __init__(self, figure: Figure, piece: int) -> None:
        self.viewer = Viewer(figure.points, figure.faces_of(piece))

    @cached_property
    def graph(self) -> Sparse:
        return length_graph(self.viewer.points, distinct_edges(face_edges(self.viewer.faces)))


def best_sighting(figure: Figure) -> Sighting | None:
    """Return what is most like a face by its parts, however unlike one it is, or None."""
    evidence = figure.evidence
    spots = [spot for spot in find_spots(figure) if evidence.worn[spot.sites].mean() < 0.5]
    if not spots:
        return None
    pairs, samples = mirrored_pairs(spots) + halves_of(figure, evidence.eyes), Samples(figure)
    skin_of, scene = cache(lambda piece: _Skin(figure, piece)), _Parts(figure, spots, samples)
    likely = sorted(pairs, key=lambda pair: -_eye_likeness(pair) - evidence.eyes[pair[0].sites[0]])
    found = [
        (replace(seen, ways=ways), credit)
        for pair in likely[:_PAIRS_TRIED]
        if _eye_likeness(pair) > 0
        for piece, rough in _frames(pair, samples)
        for frame, ways, credit in _levelled(rough, scene.spread)
        if (seen := _Look(scene, skin_of(piece), frame, pair).sighting())
    ]
    # The credit only chooses among faces. It must not hide one behind what is none.
    found = [each for each in found if each[0].score >= LEAST_SCORE] or found
    return max(found, key=lambda each: each[0].score + each[1], default=(None, 0))[0]


def _levelled(frame: Placement, spread: Floats) -> Iterator[tuple[Placement, Floats, float]]:
    """Yield a frame made level in each way that may be right, with those ways (K, 3) and a credit.

    The figure's axes tell nothing if a turn was applied to its mesh. Then its body may, whose
    area has the covariance `spread` (3, 3).
    """
    sizes, turns = np.linalg.eigh(frame.axes[1:] @ spread @ frame.axes[1:].T)
    body = turns.T[1:] @ frame.axes[1:] if sizes[1] > _SLENDER**2 * sizes[0] else np.zeros((0, 3))
    by_axes, by_body = (squared_up(frame.axes, _SQUARE, ways) for ways in (np.eye(3), body))
    lean, slope = (np.arccos(min(each[1] @ by_body[1], 1.0)) for each in (by_axes, frame.axes))
    if is_square := by_axes is not frame.axes:
        is_outvoted = by_body is not frame.axes and lean > 2 * max(slope, _ASKEW)  # by both
        yield replace(frame, axes=by_axes), np.eye(3), _FOR_THE_AXES * (-1 if is_outvoted else 1)
    if not is_square or lean > _ASKEW:
        yield replace(frame, axes=by_body), body, 0.0


def _eye_likeness(pair: tuple[Spot, Spot]) -> float:
    """Return how like eyes two spots are, from 0 to 1: round, filled, and of the right size."""
    short, long = 4 * np.sqrt(np.linalg.eigvalsh(pair[0].spread)[1:].clip(1e-30))
    width = long / max(float(lengths(pair[0].centre - pair[1].centre)), 1e-9)
    least, likeliest, most = _EYE_WIDTHS
    size = ramp(width, least, 0.7 * likeliest) * ramp(width, 1.1 * most, 0.8 * most)
    return float(size * ramp(short / long, 0.1, 0.55) * pair[0].filled ** 2)


def _frames(pair: tuple[Spot, Spot], samples: Samples) -> Iterator[tuple[int, Placement]]:
    """Yield each piece that may be the skin around two eyes, with a frame for either way up."""
    middle, arm = (pair[0].centre + pair[1].centre) / 2, pair[0].centre - pair[1].centre
    distance, across = float(lengths(arm)), unit(arm)
    near = samples.around(middle, 0.9 * distance)
    pieces, counts = np.unique(samples.pieces[near], return_counts=True)
    for piece in pieces[np.argsort(-counts)[:_SKINS_TRIED]]:
        own = near[samples.pieces[near] == piece]
        sideways = (samples.points[own] - middle) @ across / distance
        if len(own) < 10 or abs(sideways.mean()) > 0.12 or np.abs(sideways).min() > 0.1:
            continue
        # The normals of a patch sum to that of its outline, whatever hollows it has.
        front = samples.normals[own].sum(axis=0)
        front = unit(front - (front @ across) * across)
        wide = samples.around(middle, 1.6 * distance)
        bulk = samples.points[wide[samples.pieces[wide] == piece]].mean(axis=0)
        front *= np.sign(front @ (samples.points[own].mean(axis=0) - bulk))
        for left in (across, -across) if front.any() else ():
            axes = np.array([left, np.cross(front, left), front])
            yield int(piece), Placement(axes, distance, middle)


class _Parts:
    """A figure with its evidence and its loose pieces."""

    def __init__(self, figure: Figure, spots: list[Spot], samples: Samples) -> None:
        self.spread = np.cov(samples.points.T)
        self.points, self.pieces, self.evidence = figure.points, figure.pieces, figure.evidence
        self._loose = [spot for spot in spots if spot.is_piece]
        self._centres = np.reshape([spot.centre for spot in self._loose], (-1, 3))

    def boxes(self, frame: Placement, low: tuple, high: tuple) -> Iterator[tuple[Floats, Floats]]:
        """Yield the two corners (3,) of each piece whose centre is within a box of a frame."""
        centres = frame.to_head(self._centres)
        for index in np.flatnonzero(((centres > low) & (centres < high)).all(axis=1))[:40]:
            own = frame.to_head(self.points[self._loose[index].sites])
            yield own.min(axis=0), own.max(axis=0)


class _Look:
    """A look from the front at two eyes on a skin."""

    def __init__(self, parts: _Parts, skin: _Skin, frame: Placement, pair: tuple[Spot, Spot]):
        self._parts, self._skin, self._frame, self._pair = parts, skin, frame, pair
        self._eye = frame.to_head(parts.points[pair[0].sites])
        self._cues = {"eyes": _eye_likeness(pair)}

    def depth(self, x: Floats | float, y: Floats | float) -> Floats:
        """Return the skin's depth (...) at places of the frame, or -9 beside it."""
        return (self._seen(x, y).depth - self._origin[2]).clip(-9 * self._frame.scale) / (
            self._frame.scale
        )

    def sighting(self) -> Sighting | None:
        """Return the face around the eyes, or None if they do not lie in the skin of a head."""
        if not self._has_eyes():
            return None
        frame, evidence, eye = self._frame, self._parts.evidence, self._eye
        heights = -np.arange(0, _MOUTH_DROPS[1] + 1, _STEP)
        profile = self.depth(0.004, heights)
        mouth, half = self._mouth(heights, profile)
        nose, chin = self._nose_and_chin(heights, profile, mouth)
        mouth = nose + 0.42 * (chin - nose) if mouth is None else mouth
        sites = self._pair[0].sites
        self._cues |= {
            "brows": self._has_brows(),
            "dome": self._has_dome(),
            "upright": float(np.sign(frame.to_head(np.zeros(3))[1]) < 0),
            "named eyes": float(evidence.eyes[sites].mean()),
            "named head": float(evidence.head[self._seen(0.004, 0).feet.corners].mean()),
        }
        x, y = np.array([0, half, -half, 0]), np.array([nose, mouth, mouth, chin])
        # The lips' own depth is taken beside the slit, through which one sees the throat.
        depths = self.depth(x[:, None], y[:, None] + np.outer(y == mouth, [-0.06, 0, 0.06]))
        if depths.max(axis=1).min() < -2:
            return None
        reach = np.clip(np.ptp(eye[:, 0]) / 2, 0.15, 0.35)
        corners = [[x, 0, eye[:, 2].max()] for x in (0.5 + reach, 0.5 - reach)]
        corners += [[-x, y, z] for x, y, z in corners[::-1]]
        landmarks = np.vstack([corners, np.column_stack([x, y, depths.max(axis=1)])])
        return Sighting(self._cues, frame.to_figure(landmarks))

    @cached_property
    def _origin(self) -> Floats:
        return self._frame.axes @ self._frame.origin

    def _seen(self, x: Floats | float, y: Floats | float) -> Seen:
        x, y = (self._origin[k] + self._frame.scale * np.asarray(v) for k, v in enumerate((x, y)))
        return self._skin.viewer.at(x, y, self._frame.axes)

    def _has_eyes(self) -> bool:
        """Return whether the eyes show, level with the skin."""
        eye = self._eye
        front, reach = eye[:, 2].max(), 0.5 * np.ptp(eye[:, 1]) + 0.08
        column = self.depth(np.array([[0.5], [-0.5]]), reach * np.array([-1, -0.2, 0, 0.2, 1]))
        around, behind = column[:, [0, -1]], column[:, 1:-1].min(axis=1).max()
        if np.abs(around.mean(axis=1) - front).max() >= _OFF_THE_SKIN or behind >= front + 0.02:
            return False
        # The skin rises on both sides of a socket. Over a brow, a fringe may rise alone.
        self._cues["sockets"] = float(ramp(around.mean(axis=0).min() - behind, 0.02, 0.08))
        # Lenses hover before the skin.
        self._cues["eyes"] *= float(ramp(eye[:, 2].min() - around.mean(), 0.15, 0.03))
        return True

    def _has_brows(self) -> float:
        top = self._eye[:, 1].max()
        return float(
            all(
                any(
                    1.3 * (high - low)[1] < (high - low)[0] < 1.3 and (high - low)[0] > 0.2
                    for low, high in self._parts.boxes(
                        self._frame, (x - 0.25, 0.5 * top, -0.3), (x + 0.25, top + 0.6, 0.5)
                    )
                )
                for x in (0.5, -0.5)
            )
        )

    def _has_dome(self) -> float:
        """Return 1 if the skin closes over the eyes, as a skull does and a shirt does not."""
        frame = self._frame
        inside = frame.to_figure(np.array([[x, 0.2, -0.7] for x in (-0.2, 0.0, 0.2)]))
        return float((self._skin.viewer.distances(inside, frame.axes[1]) < 4 * frame.scale).all())

    def _mouth(self, heights: Floats, profile: Floats) -> tuple[float | None, float]:
        """Return the mouth's height, or None if nothing shows it, and half its width.

        `profile` (H,) is the skin's depth at `heights` (H,) down the middle of the face.
        """
        signs = [*self._lips(heights, profile), *self._mouth_parts(), *self._named_mouth(heights)]
        signs = [each for each in signs if _MOUTH_DROPS[0] < -each[1] < _MOUTH_DROPS[1]]
        best: dict[str, tuple[float, float]] = {}
        for _, level, _ in signs:
            near = {cue: (y, half) for cue, y, half in signs[::-1] if abs(y - level) < 0.2}
            best = max(best, near, key=lambda cues: sum(_WORTH[cue] for cue in cues))
        self._cues |= dict.fromkeys(best, 1.0)
        return best[max(best, key=_WORTH.__getitem__)] if best else (None, 0.25)

    def _lips(self, heights: Floats, profile: Floats) -> Iterator[tuple[str, float, float]]:
        """Yield the place where the skin parts: the way across it leads around a corner."""
        rim = cast("Floats", ndimage.grey_closing(profile, size=(int(0.35 / _STEP),)))
        outer = np.flatnonzero((profile > rim - 0.08) & (profile > -0.6))
        if len(outer) < 2:
            return
        feet, scale = self._seen(0.004, heights[outer]).feet, self._frame.scale
        ways = csgraph.dijkstra(self._skin.graph, indices=feet.corners[0, 0], limit=6 * scale)
        steps = lengths(np.diff(feet.of(self._parts.points), axis=0))
        detours = (np.diff(feet.of(ways.clip(0, 6 * scale)[:, None])[:, 0]) - 1.4 * steps) / scale
        detours *= (np.abs(np.diff(profile[outer])) < 0.2) & (-heights[outer[1:]] < _MOUTH_DROPS[1])
        # A wide gap is crossed as directly through its corner, but one sees nothing in it.
        gaps = -np.diff(heights[outer]) * (np.abs(np.diff(profile[outer])) < 0.2)
        detours = np.maximum(detours, np.where((gaps > _DETOUR) & (gaps < 0.35), gaps, 0))
        if detours[at := int(detours.argmax())] > _DETOUR:
            level = float(heights[outer[at : at + 2]].mean())
            yield "lips", level, float(np.clip(detours[at], 0.15, 0.45))

    def _mouth_parts(self) -> Iterator[tuple[str, float, float]]:
        """Yield the wide pieces in the middle of the face, on its skin or just behind it."""
        low, high = (-0.06, -_MOUTH_DROPS[1], -1.0), (0.06, -_MOUTH_DROPS[0], 1.0)
        boxes = sorted(self._parts.boxes(self._frame, low, high), key=lambda box: box[0][0])
        for first, last in boxes:
            (width, height, _), level = last - first, float(first[1] + last[1]) / 2
            ahead = last[2] - self.depth(0.004, level + np.array([-0.03, 0.03])).mean()
            if max(0.12, 1.4 * height) < width < 1.4 and -0.35 < ahead < 0.15:
                yield "drawn mouth" if ahead > -0.015 else "teeth", level, float(width) / 2

    def _named_mouth(self, heights: Floats) -> Iterator[tuple[str, float, float]]:
        """Yield where the evidence has the mouth, or the top of the jaw."""
        evidence = self._parts.evidence
        if evidence.mouth.any():
            own = self._frame.to_head(self._parts.points[evidence.mouth])
            x, y, _ = np.median(own[own[:, 2] >= np.median(own[:, 2])], axis=0)
            if abs(own[:, 0].mean()) < 0.2 and abs(x) < 0.4:
                yield "named mouth", float(y), float(np.clip(np.ptp(own[:, 0]) / 2, 0.12, 0.45))
        seen = self._seen(0.004, heights)
        on_jaw: Mask = seen.hit & (seen.feet.of(1.0 * evidence.jaw[:, None])[:, 0] > 0.5)
        if on_jaw.any():
            yield "named mouth", float(heights[on_jaw.argmax()]), 0.3

    def _nose_and_chin(
        self, heights: Floats, profile: Floats, mouth: float | None
    ) -> tuple[float, float]:
        """Return the heights of the two tips, or where they would be on a face that has none."""
        end = heights[np.argmax(np.append(profile[:-1] < -2, True))]  # where the skin ends
        level = np.clip(0.6 * end, -0.9, -_MOUTH_DROPS[0]) if mouth is None else mouth
        above: Indices = np.flatnonzero(heights > level + 0.1)
        rises = profile[above] - np.linspace(profile[0], profile[above[-1]], len(above))
        tip = int(rises.argmax())
        sides = self.depth(np.array([-0.3, 0.3]), heights[tip]).mean()
        self._cues["nose"] = float(ramp(min(rises[tip], profile[tip] - sides - 0.04), 0.02, 0.06))
        has_nose = self._cues["nose"] > 0.5 and heights[tip] < 0.25 * level
        below = np.flatnonzero((heights < level - 0.12) & (heights > 2 * level - 0.1))
        # What shows under a step in depth is the neck.
        below = below[: 1 + np.argmax(np.append(np.diff(profile[below]) < -0.15, True))]
        # The chin is where the profile turns back, beyond the slope that it has at the mouth.
        slope = np.clip((profile[above[-1]] - profile[below[0]]) / 0.22, 0, 1)
        corner = int(below[(profile[below] - (0.8 + slope) * heights[below]).argmax()])
        has_chin = heights[corner] > 2 * level - 0.09 and profile[corner] > -2
        guess = level + min(0.55 * level, -0.55)
        guess = max(guess, end + 0.05) if end < level - 0.17 else guess
        return (
            float(heights[tip]) if has_nose else 0.55 * level,
            float(heights[corner]) if has_chin else guess,
        )
