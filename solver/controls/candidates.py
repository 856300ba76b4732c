"""The places where a control may go, and what it would cost each key to be held there.

Layouts are mirrored by construction. A candidate is a site on the left with its image on the right,
or a site on the centre line. Without a mirror, every site counts as on the centre line. Costs are
in units of one control.
"""

from dataclasses import dataclass

import numpy as np

from ..examples import Examples
from ..mesh.constraints import Constraints
from ..mesh.graph import group_rows
from ..mesh.prepared import PreparedMesh
from ..typedefs import Floats, Indices, Mask
from .keys import NO_TWIN, KeyTraits
from .result import SliderReason
from .skin import Skin, key_motions

# These were set by eye, with one set of values for six faces from low-poly to scanned.
_LEAST_SHARE = 0.45  # A control's site travels at least this share of a key's peak in sight.
_OFF_PEAK = 3.0  # at that least share
_OFF_MIDDLE = 3.0  # where a key has no pull at all
_LEAST_PULL = 0.03
_IN_DEPTH = 1.5  # for a key that cannot be dragged from the front; less if it only leans away
_ONE_SIDED = 1.0  # for a key that moves both sides alike, held on one
_OUT_OF_SIGHT, _EDGE_ON, _ON_CARD = 2.0, 1.0, 1.5
_OFF_RIM, _RIM_WIDTHS = 0.8, (0.025, 0.07)  # Riggers put controls on the edges of lips and lids.
_UNPAIRED = 2.5  # for a key without a twin, which a flipped pose would lose
_SLIDER = 7.0  # for a key that is like no other and acts in one place
_REPEAT_SLIDER = 2.0  # times its novelty, for a key that repeats others: less than a control


@dataclass(frozen=True)
class Candidates:
    """P places for K keys. The last keys are the pins, which have a place but no direction."""

    sites: Indices  # (2, P) on the left and on the right
    points: Floats  # (2, P, 3) in units of the skin's size
    motions: Floats  # (K, 2, P, 3) likewise
    awkwardness: Floats  # (P,) the cost of a control there, beyond that of any control
    placing: Floats  # (K, 2, P) each key's cost, infinite where it may not go
    slider: Floats  # (K,) the cost of its slider, infinite if the rigger placed it
    twins: Indices  # (K,)
    overlap: Floats  # (K, K)
    pins: frozenset[int]  # which of the K they are
    reasons: dict[int, SliderReason]  # why each key would have a slider
    front: Floats  # (3,)

    @property
    def on_centre(self) -> Mask:
        """Whether a candidate's two sides are one site, (P,)."""
        return self.sites[0] == self.sites[1]


def find_candidates(
    mesh: PreparedMesh,
    keys: Examples,
    skin: Skin,
    traits: KeyTraits,
    constraints: Constraints,
    assigned: dict[int, int],
) -> Candidates:
    """Price the skin's sample and the sites that the rigger chose, for every key."""
    pins = len(constraints.pinned)
    fixed = {key: mesh.site_of[vertex] for key, vertex in assigned.items() if vertex >= 0}
    fixed |= dict(enumerate(constraints.pinned, start=len(keys)))
    sites = _paired_sites(skin, constraints, np.array(list(fixed.values()), dtype=np.int64))
    points, on_centre = mesh.points[sites] / skin.size, sites[0] == sites[1]
    shape = (len(keys), *points.shape)
    motions = key_motions(keys, mesh.vertices[sites.ravel()]).reshape(shape) / skin.size
    pulls = traits.pulls(points.reshape(-1, 3)).reshape(shape)
    is_open = (constraints.allowed[sites] | np.isin(sites, list(fixed.values()))).all(axis=0)

    twins, reasons = traits.twins.copy(), dict(traits.ruled_out)
    is_symmetric = twins == np.arange(len(keys))
    # With no pair of keys, there is no pose to flip; then one lid may as well close both eyes.
    is_flippable = (~is_symmetric & (twins != NO_TWIN)).any()
    placing, slider = np.full((len(keys) + pins, *sites.shape), np.inf), np.zeros(len(keys) + pins)
    free = [key for key in range(len(keys)) if key not in reasons and key not in fixed]
    # Long keys, such as an open jaw or a smile, get the first choice.
    weights = np.sqrt(skin.seen_peaks / (np.median(skin.seen_peaks[free]) if free else 1)).clip(0.7, 2)
    for key in free:
        costs, pull = _placing(motions[key], pulls[key], skin.seen_peaks[key] / skin.size, skin.front)
        anywhere = np.isfinite(costs).any()
        costs[:, ~is_open] = np.inf
        somewhere = np.isfinite(costs).any()
        if is_symmetric[key]:
            costs[0, ~on_centre] += np.inf if is_flippable else _ONE_SIDED
            costs[1, ~on_centre] = np.inf
            twins[key] = key if is_flippable else NO_TWIN
        elif is_flippable and twins[key] == NO_TWIN:
            costs += _UNPAIRED
        placing[key] = weights[key] * costs
        novelty = traits.novelty[key]
        slider[key] = weights[key] * _SLIDER * ramp(novelty, 0.2, 0.5) * ramp(pull, 0, 0.4)
        if traits.repeats[key]:
            slider[key], reasons[key] = _REPEAT_SLIDER * novelty, "repeats_others"
        elif not somewhere:
            reasons[key] = "forbidden" if anywhere else "no_direction"
        else:
            reasons[key] = "crowded" if np.isfinite(costs).any() else "both_sides"
        DEBUG[key] = f" n{novelty:.2f} p{pull:.2f}"
    for key, site in fixed.items():
        # One candidate alone, though a rough mirror may pair a site with several.
        side, candidate = np.argwhere(sites.T == site)[0, ::-1]
        placing[key, [0, 1] if on_centre[candidate] else side, candidate] = 0
        slider[key] = np.inf
    return Candidates(
        sites,
        points,
        np.concatenate([motions, np.zeros((pins, *points.shape))]),
        _awkwardness(mesh, skin, sites).mean(axis=0),
        placing,
        slider,
        np.pad(twins, (0, pins), constant_values=NO_TWIN),
        np.pad(traits.overlap, (0, pins)),
        frozenset(range(len(keys), len(keys) + pins)),
        reasons,
        skin.front,
    )

DEBUG = {}

def ramp(values: Floats, start: float, stop: float) -> Floats:
    """0 up to `start`, rising to 1 at `stop`."""
    return np.clip((values - start) / (stop - start), 0, 1)


def _paired_sites(skin: Skin, constraints: Constraints, fixed: Indices) -> Indices:
    """The candidates' sites (2, P): first for the `fixed` sites, then for the skin's sample."""
    sample = skin.sites[skin.on_centre[skin.sites] | (constraints.sides[skin.sites] > 0)]
    ones = np.concatenate([fixed, sample])
    others = np.where(skin.on_centre[ones], ones, constraints.images[ones])
    pairs = np.where(constraints.sides[ones] < 0, [others, ones], [ones, others])
    return pairs[:, group_rows(pairs.T)[0]]


def _awkwardness(mesh: PreparedMesh, skin: Skin, sites: Indices) -> Floats:
    """What makes sites (...) poor places for any control."""
    to_rim = skin.rims.query(mesh.points[sites])[0] / skin.size
    costs = _OUT_OF_SIGHT * (1 - skin.exposure) + _EDGE_ON * (1 - skin.facing) ** 2
    return (costs + _ON_CARD * skin.on_card)[sites] + _OFF_RIM * ramp(to_rim, *_RIM_WIDTHS)


def _placing(motions: Floats, pulls: Floats, peak: float, front: Floats) -> tuple[Floats, float]:
    """A key's cost (2, P) given its motions and pulls (2, P, 3), and its best pull."""
    travel = np.linalg.norm(motions, axis=-1)
    headings = motions / travel.clip(1e-300)[..., None]
    pull = np.where(travel >= _LEAST_SHARE * peak, (pulls * headings).sum(axis=-1), 0)
    best = pull.max(initial=_LEAST_PULL)
    costs = _OFF_PEAK * ramp(travel / peak, 1, _LEAST_SHARE) ** 2
    costs += _OFF_MIDDLE * (1 - pull / best)
    costs += _IN_DEPTH * ramp(np.abs(headings @ front), 0.5, 0.87) ** 2
    return np.where(pull >= _LEAST_PULL, costs, np.inf), best
