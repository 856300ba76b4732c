"""From a mesh and its shape keys to the controls that play them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import checked_rest, diagonal_of
from ..direction import Direction
from ..examples import NO_MOTION, Examples, as_examples
from ..limits import check_size
from ..mesh.constraints import Constraints, constrain
from ..mesh.prepared import PreparedMesh, prepare_mesh
from ..progress import stage
from ..typedefs import Floats, Indices, Mask, Progress
from .choices import checked_assignments, checked_front
from .costs import Candidates, Costs, placing_costs
from .keys import NO_TWIN, mirror_twins, novelties
from .result import ControlLayout, KeyRule, SliderReason
from .rule import key_rules
from .search import search_layout
from .skin import Skin, key_motions, survey_skin

# These were set by eye, with one set of values for six faces from low-poly to scanned.
_LEAST_SEEN = 0.3  # of its peak. A key that moves nothing in sight as far is hidden.
_LEAST_TRAVEL = 0.003  # of the skin's size
_SLIDER = 7.0  # controls, for a key that is like no other
_OUT_OF_SIGHT, _ON_AN_EDGE = 2.0, 0.5
_OFF_CENTRE = 1.0


def lay_out_controls(
    rest: ArrayLike,
    faces: ArrayLike,
    examples: Any,
    *,
    edges: ArrayLike | None = None,
    direction: Direction | None = None,
    front: ArrayLike | None = None,
    assigned: Mapping[int, int] | None = None,
    names: Sequence[str] | None = None,
    progress: Progress = lambda fraction, stage: None,
) -> ControlLayout:
    """Choose few controls on the skin from which the keys can be played, and each key's rule.

    rest (N, 3); faces (F, 3); examples (M, N, 3), the keys as absolute positions; edges (E, 2) that
    belong to no face. Without a `direction`, symmetry is "auto". `front` (3,) is the way that the
    face looks, and is inferred if None. `assigned` maps a key to the vertex of its control, or to
    -1 for a slider. `names` (M,) appear only in messages.
    """
    keys = as_examples(rest, examples)
    rest = keys.rest
    check_size(len(rest), len(keys), 1)
    checked = (direction or Direction(symmetry="auto")).checked(len(rest))
    front = checked_front(front)
    progress(0.0, "Cleaning the mesh")
    sketch = keys.sketch()
    mesh = prepare_mesh(rest, faces, edges, sketch)
    chosen = checked_assignments(assigned or {}, names, mesh, keys)
    motion_size = np.sqrt(sum((m**2).sum(axis=1) for m in key_motions(keys, mesh.vertices)) + np.zeros(len(mesh.points)))
    constraints = constrain(mesh, checked, motion_size)
    progress(0.2, "Finding what is in sight")
    skin = survey_skin(mesh, keys, constraints, front)

    progress(0.3, "Comparing the keys")
    twins, novelty, reasons = _compare_keys(mesh, keys, skin, constraints, chosen)
    placed = {key: vertex for key, vertex in chosen.items() if vertex >= 0}
    fixed = np.array([*checked.pinned, *placed.values()], dtype=np.int64)
    sites = _candidate_sites(skin, constraints, mesh.site_of[fixed])
    free = [key for key in range(len(keys)) if key not in reasons and key not in placed]
    costs = _costs(mesh, keys, skin, constraints, sites, twins, novelty, free, placed, checked.pinned)
    held: dict[int, list[int]] = {site: [] for site in constraints.pinned.tolist()}
    for control in search_layout(costs, stage(progress, 0.4, 1.0)):
        for site, own in zip(sites[:, control.candidate], costs.held(control.keys), strict=True):
            if own:
                held.setdefault(int(site), []).extend(key for key in own if key < len(keys))

    at = np.array(list(held), dtype=np.int64)
    site_vertices = mesh.vertices.copy()
    site_vertices[mesh.site_of[fixed[::-1]]] = fixed[::-1]
    vertices = site_vertices[at]
    owners, offsets = np.full(len(keys), -1), np.zeros((len(keys), 3))
    rules: dict[int, KeyRule] = {}
    for control, own in enumerate(held.values()):
        own = sorted(set(own))
        owners[own] = control
        for key in own:
            offsets[key] = (keys.position(key) - rest)[vertices[control]]
        rules.update(zip(own, key_rules(offsets[own], skin.front), strict=True))
    for key in free:
        if owners[key] < 0:
            reasons[key] = "no_direction" if np.isfinite(costs._placing[key]).any() else "both_sides"
    sides = np.where(skin.on_centre[at], 0, constraints.sides[at])
    image = {int(a): int(b) for a, b in [*sites.T, *sites[::-1].T] if a in held and b in held}
    partners = np.array([list(held).index(image.get(s, s)) for s in held], dtype=np.int64)
    return ControlLayout(vertices, sides, partners, owners, offsets, rules, skin.front, reasons, constraints.notes)


def _compare_keys(mesh, keys, skin, constraints, chosen):
    reasons = {}
    for key, (peak, seen) in enumerate(zip(skin.peaks, skin.seen_peaks, strict=True)):
        if key in chosen:
            if chosen[key] < 0: reasons[key] = "chosen"
        elif peak <= NO_MOTION:
            reasons[key] = "no_motion"
        elif seen < _LEAST_SEEN * peak:
            reasons[key] = "hidden"
        elif seen < _LEAST_TRAVEL * skin.size:
            reasons[key] = "too_small"
    def shapes(sites, turn):
        m = np.array([(x @ turn * np.sqrt(skin.areas)[:, None]).ravel() for x in key_motions(keys, mesh.vertices[sites])])
        return m.reshape(len(keys), 3*len(sites))
    own = shapes(skin.sites, np.eye(3))
    twins = np.full(len(keys), NO_TWIN)
    if constraints.mirror:
        twins = mirror_twins(own, shapes(constraints.images[skin.sites], constraints.mirror.reflection[:3, :3]))
    usable = ~np.isin(np.arange(len(keys)), list(reasons))
    kept = np.isin(np.arange(len(keys)), list(chosen))
    twins[~usable | kept | (~usable | kept)[twins]] = NO_TWIN
    novelty, repeats = novelties(own, twins, usable, kept)
    reasons |= dict.fromkeys(np.flatnonzero(repeats).tolist(), "repeats_others")
    global DEBUG
    DEBUG = dict(twins=twins, novelty=novelty, skin=skin, mesh=mesh, c=constraints)
    return twins, novelty, reasons


def _candidate_sites(skin, constraints, fixed):
    images, sides = constraints.images, constraints.sides
    sample = skin.sites[skin.on_centre[skin.sites] | (sides[skin.sites] > 0)]
    ones = np.concatenate([fixed, sample])
    others = np.where(skin.on_centre[ones], ones, images[ones])
    pairs = np.where(sides[ones] < 0, [others, ones], [ones, others])
    return pairs[:, np.sort(np.unique(pairs, axis=1, return_index=True)[1])]


def _costs(mesh, keys, skin, constraints, sites, twins, novelty, free, placed, pinned):
    count = len(keys) + len(pinned)
    motions = np.zeros((count, *sites.shape, 3))
    for key, motion in enumerate(key_motions(keys, mesh.vertices[sites])):
        motions[key] = motion / skin.size
    on_centre = sites[0] == sites[1]
    awkward = (_OUT_OF_SIGHT * (1 - skin.exposure) + _ON_AN_EDGE * mesh.border)[sites].mean(axis=0)
    placing = np.full(motions.shape[:3], np.inf)
    for key in free:
        placing[key] = placing_costs(motions[key], skin.seen_peaks[key] / skin.size, skin.front)
        if twins[key] == key:
            placing[key][:, ~on_centre] = np.inf
    slider = np.full(count, np.inf)
    slider[free] = _SLIDER * np.minimum(novelty[free] / 0.6, 1)**2
    twins = np.concatenate([twins, np.full(len(pinned), NO_TWIN)])
    candidates = Candidates(mesh.points[sites] / skin.size, motions, on_centre, awkward, skin.front)
    return Costs(candidates, placing, slider, twins)
