"""The places where a control may go, and what it would cost each key to be held there.

Layouts are mirrored by construction. A candidate is a site on the left with its image on the right,
or a site on the centre line. Without a mirror, every site counts as on the centre line. Costs are
in units of one control.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..examples import Examples
from ..mesh.constraints import Constraints
from ..mesh.graph import group_rows
from ..mesh.prepared import PreparedMesh
from ..mesh.typed import query_tree
from ..typedefs import Floats, Indices, Mask
from .keys import NO_TWIN, KeyTraits
from .result import SliderReason
from .rule import as_read
from .skin import Skin, key_motions

# These were set by eye, with one set of values for six faces from low-poly to scanned.
_LEAST_SHARE, _FULL_SHARE = 0.45, 0.9  # of a key's peak in sight: allowed, and free of cost
_OFF_PEAK = 3.0  # at the least share
_OFF_MIDDLE = 3.0  # where a key has no pull at all
_LEAST_PULL, _WEAK_PULL, _FULL_PULL = 0.03, 0.1, 0.4
_EVERYWHERE = 1 / 3  # of the area. A key that moves more, such as a body type, has no one place.
_LEANS, _LEANING = 1.0, (0.5, 0.87)  # for a key that leans out of view, rising between these sines
_IN_DEPTH = 1.0  # more, for one that cannot be dragged from the front at all
_OUT_OF_SIGHT, _EDGE_ON, _ON_CARD = 2.0, 1.0, 1.5
_OFF_RIM, _RIM_WIDTHS = 0.8, (0.025, 0.07)  # Riggers put controls on the edges of lips and lids.
_LONG_OFF_RIM = 4.0  # A smile belongs on the corner of the lips, though the cheek moves further.
_ODD = 7.0  # for a key without a twin, which a flipped pose would lose; less if it is novel
_SLIDER, _NOVEL = 7.0, (0.2, 0.5)  # for a key of full pull, rising between these novelties
_REPEAT_SLIDER = 2.0  # times its novelty, for a key that repeats others: less than a control
_WEIGHTS = (0.7, 2.0)  # the least and the most that a key counts


@dataclass(frozen=True)
class Candidates:
    """P places for K keys: the M shape keys and then the pins, which have no direction."""

    sites: Indices  # (2, P) on the left and on the right
    points: Floats  # (2, P, 3) in units of the skin's size
    motions: Floats  # (M, 2, P, 3) likewise
    awkwardness: Floats  # (P,) the cost of a control there, beyond that of any control
    placing: Floats  # (K, 2, P) each key's cost, infinite where it may not go
    slider: Floats  # (K,) the cost of its slider, infinite if the rigger placed it
    twins: Indices  # (K,)
    overlap: Floats  # (M, M)
    pins: frozenset[int]  # which of the K they are
    reasons: dict[int, SliderReason]  # why each key would have a slider
    front: Floats  # (3,)

    @property
    def on_centre(self) -> Mask:
        """Return whether a candidate's two sides are one site, (P,)."""
        return self.sites[0] == self.sites[1]


def find_candidates(
    mesh: PreparedMesh,
    keys: Examples,
    skin: Skin,
    traits: KeyTraits,
    constraints: Constraints,
    assigned: dict[int, int],
    local_only: bool,
) -> Candidates:
    """Price the skin's sample and the sites that the rigger chose, for every key.

    With `local_only`, a key that moves most of the mesh may go nowhere.
    """
    pins = frozenset(range(len(keys), len(keys) + len(constraints.pinned)))
    fixed = {key: mesh.site_of[vertex] for key, vertex in assigned.items() if vertex >= 0}
    fixed |= dict(zip(sorted(pins), constraints.pinned, strict=True))
    sites = _paired_sites(skin, constraints, fixed.values())
    points, on_centre = mesh.points[sites] / skin.size, sites[0] == sites[1]
    motions = key_motions(keys, mesh.vertices[sites]) / skin.size
    from_rim = off_rim(skin, mesh.points[sites], skin.size)
    awkwardness = awkwardness_of(skin)[sites] + _OFF_RIM * from_rim
    is_open = constraints.allowed[sites] | np.isin(sites, list(fixed.values()))

    count, reasons = len(keys) + len(pins), dict(traits.ruled_out)
    placing, slider = np.full((count, *sites.shape), np.inf), np.zeros(count)
    twins = np.pad(traits.twins, (0, len(pins)), constant_values=NO_TWIN)
    free = [key for key in range(len(keys)) if key not in reasons and key not in fixed]
    peaks = skin.seen_peaks[free] / skin.size
    # A pull counts only where its key travels far, and most of a named face has no free key.
    pulls, is_reached = np.zeros_like(motions), np.zeros(sites.shape, dtype=bool)
    for key, peak in zip(free, peaks, strict=True):
        is_reached |= np.linalg.norm(motions[key], axis=-1) >= _LEAST_SHARE * peak
    pulls[:, is_reached] = traits.pulls(points[is_reached])
    for key, peak in zip(free, peaks, strict=True):
        # Long keys, such as an open jaw or a smile, get the first choice.
        weight, novelty = np.sqrt(peak / np.median(peaks)).clip(*_WEIGHTS), traits.novelty[key]
        costs, pull = _placing(motions[key], pulls[key], peak, skin.front)
        reasons[key] = "crowded" if pull >= _WEAK_PULL else "no_direction"
        if local_only and skin.spreads[key] > _EVERYWHERE and pull < _FULL_PULL:
            costs[:], reasons[key] = np.inf, "no_direction"
        if not np.isfinite(costs[is_open]).any() and np.isfinite(costs).any():
            reasons[key] = "forbidden"
        costs[~is_open] = np.inf
        if twins[key] == NO_TWIN:
            costs += _ODD * traits.is_odd[key] * (1 - novelty)
        elif twins[key] != key:
            costs += _LONG_OFF_RIM * max(weight - 1, 0) * from_rim
        elif traits.has_pairs:
            if np.isfinite(costs).any() and np.isinf(costs[:, on_centre]).all():
                reasons[key] = "both_sides"
            costs[:, ~on_centre] = np.inf
        else:  # With no pose to flip, one lid may as well close both eyes.
            costs[1, ~on_centre] = np.inf
            twins[key] = NO_TWIN
        placing[key] = weight * costs
        slider[key] = weight * _SLIDER * ramp(novelty, *_NOVEL) * min(pull / _FULL_PULL, 1)
        if traits.repeats[key]:
            slider[key], reasons[key] = _REPEAT_SLIDER * novelty, "repeats_others"
    for key, site in fixed.items():
        candidate = np.flatnonzero((sites == site).any(axis=0))[0]
        placing[key, sites[:, candidate] == site, candidate] = 0
        slider[key] = np.inf
    return Candidates(
        sites=sites,
        points=points,
        motions=motions,
        awkwardness=awkwardness.mean(axis=0),
        placing=placing,
        slider=slider,
        twins=twins,
        overlap=traits.overlap,
        pins=pins,
        reasons=reasons,
        front=skin.front,
    )


def awkwardness_of(skin: Skin) -> Floats:
    """Return the cost (n,) of a control at each site, for being hard to see and to grab."""
    costs = _OUT_OF_SIGHT * (1 - skin.exposure) + _EDGE_ON * (1 - skin.facing) ** 2
    return costs + _ON_CARD * skin.on_card


def off_rim(skin: Skin, points: Floats, size: float) -> Floats:
    """Return 0 for points (..., 3) on the edge of a lip or a lid, rising to 1 away from any."""
    return ramp(query_tree(skin.rims, points)[0] / size, *_RIM_WIDTHS)


def ramp(values: Floats, start: float, stop: float) -> Floats:
    """Map values to 0 up to `start`, rising linearly to 1 at `stop`."""
    return np.minimum(np.maximum((values - start) / (stop - start), 0), 1)


def _paired_sites(skin: Skin, constraints: Constraints, fixed: Iterable[int]) -> Indices:
    """Return the candidates' sites (2, P): the `fixed` sites' first, then the skin sample's."""
    sides = np.where(skin.on_centre, 0, constraints.sides)
    # Where the mirror is rough, a site's image may be on the centre line, or be another's too.
    images = np.where(
        sides * sides[constraints.images] < 0, constraints.images, np.arange(len(sides))
    )
    mates: dict[int, int] = {}
    for site in fixed:
        if site not in mates:
            mate = site if images[site] in mates else images[site]
            mates |= {site: mate, mate: site}
    sample = skin.sites[(sides[skin.sites] == 0) | (sides[images[skin.sites]] < sides[skin.sites])]
    pairs = np.array([[*mates, *sample], [*mates.values(), *images[sample]]], dtype=np.int64)
    pairs = np.where(sides[pairs[0]] < 0, pairs[::-1], pairs)
    return pairs[:, group_rows(pairs.T)[0]]


def _placing(motions: Floats, pulls: Floats, peak: float, front: Floats) -> tuple[Floats, float]:
    """Return a key's cost (2, P) given its motions and pulls (2, P, 3), and its best pull."""
    travel = np.linalg.norm(motions, axis=-1)
    headings = motions / travel.clip(1e-300)[..., None]
    pull = np.where(travel >= _LEAST_SHARE * peak, (pulls * headings).sum(axis=-1), 0)
    best = pull.max(initial=_LEAST_PULL)
    costs = _OFF_PEAK * ramp(travel / peak, _FULL_SHARE, _LEAST_SHARE) ** 2
    costs += _OFF_MIDDLE * (1 - pull / best)
    costs += _LEANS * ramp(np.abs(headings @ front), *_LEANING) ** 2
    costs += _IN_DEPTH * ~as_read(motions, front)[1]
    return np.where(pull >= _LEAST_PULL, costs, np.inf), best
