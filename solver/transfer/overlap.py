"""Laying the source on the target, when either may be only a part of the other.

The two are matched whole first. Only if that crumples one, or leaves much of one bare, is either
sought on the other, which is then cropped to it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..mesh.vectors import lengths
from ..typedefs import Floats, Indices, Mask
from .alignment import Similarity
from .cropping import CroppedMesh, between_boxes, covering, cropped, islands_of, surroundings
from .layers import LayeredMesh
from .locating import locate_part, polished, settle_part
from .markers import check_markers, fit_markers, marker_sites, spans_plane
from .registration import likeness, register
from .resemblance import Samples, bumps, resemblance
from .result import ENOUGH_SURE, MOST_BARE

# Chosen from the benchmark `transfer-parts`, and the whole pairs of `transfer-likeness`.
_SURELY_WHOLE = 0.9  # a likeness
_BARE_GAP = 0.04  # of the target's diagonal
# Right places reached 0.23 to 0.9. Wrong ones stayed under 0, but for a whole horse on a dragon's
# trunk at 0.16, so what has no cut must resemble its place more.
_RESEMBLING, _RESEMBLING_UNCUT = 0.12, 0.3
_CUT = 0.15  # the diagonal of an open border that is no eye's or mouth's
_SMALL = 0.55  # A larger part of the whole's diagonal must end in an open border.
_LEAST_REST = 0.2  # of the whole's area
_MARKER_MISS = 0.2  # of the part's diagonal
_WARP_WIDTH = 0.25


@dataclass(frozen=True)
class Overlap:
    """The source and the target, of which one may be cropped, and how they lie on each other."""

    source: LayeredMesh
    target: LayeredMesh
    pairs: Indices  # (K, 2) their sites at the markers that are `held`
    held: Mask  # for each marker given, whether it lies within the crop
    laid: Floats  # (n, 3) the source's sites on the target
    start: Similarity | None = None  # a part's placement, before any bending

    @cached_property
    def likeness(self) -> float:
        return likeness(self.source, self.laid)

    @cached_property
    def bare(self) -> float:
        """Return the larger share of either's area that the other does not come near."""
        sides = (self.source, self.laid), (self.target, self.target.points)
        shares = []
        for (mesh, points), (_, others) in (sides, sides[::-1]):
            tree = KDTree(others, balanced_tree=False)
            gaps = tree.query(points, eps=0.5, distance_upper_bound=_BARE_GAP)[0]
            shares.append(float(mesh.mass @ (gaps > _BARE_GAP)))
        return max(shares)

    @property
    def part(self) -> str:
        """Return which mesh is a part of the other: "source", "target", or "" for neither."""
        if isinstance(self.target, CroppedMesh):
            return "source"
        return "target" if isinstance(self.source, CroppedMesh) else ""

    def check_markers(self, numbers: Sequence[int] | None) -> None:
        """Refuse held markers that cannot describe a match. `numbers` name all that were given."""
        names = np.arange(1, len(self.held) + 1) if numbers is None else np.array(numbers)
        check_markers(self.source, self.target, self.pairs, names[self.held].tolist())

    def uncovered(self) -> Mask:
        """Return a mask of the cropped mesh's sites that lie past the end of the part."""
        sides = [(self.source, self.laid), (self.target, self.target.points)]
        (part, ours), (crop, theirs) = sides if self.part == "source" else sides[::-1]
        assert isinstance(crop, CroppedMesh)
        skin, cut = np.flatnonzero(part.layers == 0), crop.cut_vertices[crop.vertices]
        gaps, found = KDTree(ours[skin]).query(theirs)
        past = cut | part.border[skin[found]] | (gaps > _BARE_GAP + crop.spacing)
        # What lies behind an eye's opening is past a border too, but not joined to the cut.
        islands = islands_of(crop, past)
        wholly_past = np.bincount(crop.parts, ~past)[crop.parts] == 0
        return past & (np.isin(islands, islands[cut]) | (wholly_past & ~crop.inside))


def find_overlap(
    source: LayeredMesh,
    target: LayeredMesh,
    pairs: Indices,
    guessed: bool = False,
    progress: Callable[[float], None] = lambda done: None,
) -> Overlap:
    """Lay the source on the target, with site pairs (K, 2) held together.

    Pairs that are only `guessed` do not vouch for a part that is unlike the place they put it.
    """
    laid = register(source, target, pairs, lambda done: progress(0.6 * done))
    whole = Overlap(source, target, pairs, np.ones(len(pairs), dtype=bool), laid)
    if whole.likeness > _SURELY_WHOLE and whole.bare < MOST_BARE:
        return whole
    markers = np.column_stack([source.vertices[pairs[:, 0]], target.vertices[pairs[:, 1]]])
    for is_source, fit in _placements(source, target, pairs, guessed):
        progress(0.8)
        found = _on_part(source, target, markers, is_source, fit)
        if found and found.likeness > min(whole.likeness, _SURELY_WHOLE):
            return found
    return whole


def _placements(
    source: LayeredMesh, target: LayeredMesh, pairs: Indices, guessed: bool
) -> Iterator[tuple[bool, Similarity]]:
    """Yield whether the source is the part, and its place on the whole; the likeliest first."""
    ways = {True: (source, target, pairs), False: (target, source, pairs[:, ::-1])}
    by_markers = []
    if spans_plane(source.points[pairs[:, 0]]) and spans_plane(target.points[pairs[:, 1]]):
        is_source = fit_markers(source, target, pairs)[0].scale < 1
        part, whole, own = ways[is_source]
        fit, samples = (
            fit_markers(part, whole, own)[0],
            (Samples(part, True), Samples(whole, False)),
        )
        settled = settle_part(*samples, fit)[1]
        agrees = _agreeing(part, whole, own, settled) > 0.5
        if agrees and resemblance(*samples, settled) > _least_resemblance(part):
            yield is_source, polished(*samples, settled)
            return
        by_markers = [] if guessed else [(is_source, fit)]
    if len(pairs) < ENOUGH_SURE:
        # A part is the stouter of the two, or else ends in an open border, as an arm does.
        for is_source in (source.area > target.area, source.area <= target.area):
            part, whole, own = ways[is_source]
            if part.area < whole.area and not _is_cut(part):
                continue
            samples = Samples(part, True), Samples(whole, False)
            found, least = locate_part(*samples), _least_resemblance(part)
            fits = [fit for figure, fit in found if figure > least]
            shares = [_agreeing(part, whole, own, fit) for fit in fits]
            if fits and (max(shares) > 0.5 or not by_markers):
                yield is_source, polished(*samples, fits[int(np.argmax(shares))])
    yield from by_markers


def _is_cut(mesh: LayeredMesh) -> bool:
    """Return whether the skin ends in a wide opening."""
    border = mesh.border & (mesh.layers == 0)
    loops = islands_of(mesh, border)
    spans = (np.ptp(mesh.points[loops == loop], axis=0) for loop in np.unique(loops[border]))
    return any(lengths(span) > _CUT for span in spans)


def _least_resemblance(part: LayeredMesh) -> float:
    return _RESEMBLING if _is_cut(part) else _RESEMBLING_UNCUT


def _agreeing(part: LayeredMesh, whole: LayeredMesh, pairs: Indices, fit: Similarity) -> float:
    """Return the share of the site pairs (K, 2) that a placement brings about together."""
    misses = lengths(fit(part.points[pairs[:, 0]]) - whole.points[pairs[:, 1]])
    return np.count_nonzero(misses < _MARKER_MISS * fit.scale) / max(len(pairs), 1)


def _on_part(
    source: LayeredMesh, target: LayeredMesh, markers: Indices, is_source: bool, fit: Similarity
) -> Overlap | None:
    """Match again with the whole cropped to the part. Return None if that is about all of it."""
    part, whole = (source, target) if is_source else (target, source)
    on_part, on_whole = (markers if is_source else markers[:, ::-1]).T
    marked = part.points[part.site_of[on_part]]
    misses = whole.points[whole.site_of[on_whole]] - fit(marked)
    near = lengths(misses) < 2 * _MARKER_MISS * fit.scale
    # The crop follows the markers, as to an arm that is held at another angle.
    stiffness = bumps(marked[near], marked[near], _WARP_WIDTH) + 0.3 * np.eye(near.sum())
    warp = bumps(part.points, marked[near], _WARP_WIDTH) @ np.linalg.solve(stiffness, misses[near])
    lying = part, whole, fit(part.points) + warp, fit.scale
    kept, past_border = surroundings(*lying)
    rest = whole.mass @ ~kept if fit.scale < _SMALL else past_border
    if rest < _LEAST_REST or (crop := cropped(whole, kept, covering(*lying))) is None:
        return None
    held, start = crop.within[on_whole], fit.then(between_boxes(whole, crop))
    source, target, start = (part, crop, start) if is_source else (crop, part, start.inverse)
    pairs = marker_sites(source, target, markers[held])
    return Overlap(
        source, target, pairs, held, register(source, target, pairs, placed=start), start
    )
