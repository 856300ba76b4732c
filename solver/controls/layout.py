"""From a mesh and its shape keys to the controls that play them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..direction import Direction
from ..examples import as_examples
from ..limits import check_size
from ..mesh.constraints import constrain
from ..mesh.prepared import PreparedMesh, prepare_mesh
from ..notes import Note
from ..progress import stage
from ..typedefs import Indices, Progress
from .candidates import Candidates, find_candidates
from .choices import check_shared, checked_assignments, checked_front
from .keys import KeyTraits, compare_keys
from .named import FacePlan, split_name, twin_of
from .named_layout import place_named
from .result import ControlLayout, KeyRule, NamedControl, SliderReason
from .rule import key_rules
from .search import search_layout
from .skin import measure_skin, motion_size

_SAME_SKIN = 0.2  # A key that overlaps one of a whole ARKit set so much moves its skin.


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
    plan: FacePlan | None = None,
    mesh: PreparedMesh | None = None,
    progress: Progress = lambda fraction, stage: None,
) -> ControlLayout:
    """Choose few controls on the skin from which the keys can be played, and each key's rule.

    rest (N, 3); faces (F, 3); examples (M, N, 3), the keys as absolute positions; edges (E, 2) that
    belong to no face. Without a `direction`, symmetry is "auto". `front` (3,) is the way that the
    face looks, and is inferred if None. `assigned` maps a key to the vertex of its control, or to
    -1 for a slider. `names` (M,) appear only in messages. With a `plan`, its controls come first,
    and of the other keys only the local ones are laid out by their shapes. A `mesh` that is
    prepared from these arrays saves doing so again.
    """
    keys = as_examples(rest, examples)
    check_size(len(keys.rest), len(keys), 1)
    checked = (direction or Direction(symmetry="auto")).checked(len(keys.rest))
    given_front = checked_front(front)
    progress(0.0, "Cleaning the mesh")
    mesh = mesh or prepare_mesh(keys.rest, faces, edges, keys.sketch())
    chosen = checked_assignments(assigned or {}, names, mesh, keys)
    constraints = constrain(mesh, checked, motion_size(mesh, keys))
    progress(0.15, "Finding what is in sight")
    skin = measure_skin(mesh, keys, constraints, given_front)
    progress(0.3, "Comparing the keys")
    named: dict[int, NamedControl] = {}
    if plan and plan.keys:
        taken = mesh.site_of[[vertex for vertex in chosen.values() if vertex >= 0]]
        named, is_near = place_named(mesh, keys, skin, constraints, plan, checked.left, taken)
        pinned = constraints.pinned[~np.isin(constraints.pinned, list(named))]
        constraints = replace(constraints, allowed=constraints.allowed & ~is_near, pinned=pinned)
    drags = {key: drag for control in named.values() for key, drag in control.drags.items()}
    settled = {key: site for site, control in named.items() for key in control.drags}
    settled |= {
        k: mesh.site_of[v] for k, v in chosen.items() if v >= 0 and mesh.site_of[v] in named
    }
    traits = compare_keys(mesh, keys, skin, constraints.mirror, chosen | settled)
    others = {key: vertex for key, vertex in chosen.items() if key not in settled}
    traits = _without(traits, list(settled), others, bool(plan and plan.is_whole))
    candidates = find_candidates(mesh, keys, skin, traits, constraints, others, bool(plan))
    sites, partners, owners = _place(candidates, stage(progress, 0.4, 1.0))
    sides = np.where(skin.on_centre[sites], 0, constraints.sides[sites])
    sides = np.array([*(split_name(each.name)[1] for each in named.values()), *sides], int)
    numbers = {control.name: number for number, control in enumerate(named.values())}
    twins = [numbers.get(twin_of(name), number) for name, number in numbers.items()]
    sites, partners = (
        np.array([*named, *sites], int),
        np.array([*twins, *partners + len(named)], int),
    )
    owners = np.where(owners < 0, -1, owners + len(named))[: len(keys)]
    owners[list(settled)] = [numbers[named[site].name] for site in settled.values()]

    # Of vertices that are welded together, a control keeps the one that the rigger named.
    vertex_at = mesh.vertices.copy()
    given = [*(vertex for vertex in chosen.values() if vertex >= 0), *checked.pinned]
    vertex_at[mesh.site_of[given]] = given
    vertices, offsets = vertex_at[sites], np.zeros((len(keys), 3))
    rules: dict[int, KeyRule] = {}
    for control, vertex in enumerate(vertices):
        own = np.flatnonzero(owners == control).tolist()
        for key in own:
            offsets[key] = drags[key] if key in drags else (keys.position(key) - keys.rest)[vertex]
        if drags.keys() >= {*own}:  # They lie along the face's axes, and each reads its own alone.
            rules |= {k: KeyRule(offsets[[k]] / (offsets[k] @ offsets[k]), False) for k in own}
            continue
        if control < len(named):
            check_shared([(names[key] if names else str(key), offsets[key]) for key in own])
        rules.update(zip(own, key_rules(offsets[own], skin.front), strict=True))
    notes = list(constraints.notes)
    if len(keys) == 0:
        notes.append(Note("no_examples", "There are no shape keys for controls to drive"))
    return ControlLayout(
        vertices=vertices,
        sides=sides,
        partners=partners,
        owners=owners,
        offsets=offsets,
        rules=rules,
        front=skin.front,
        slider_reasons={
            key: candidates.reasons[key] for key in np.flatnonzero(owners < 0).tolist()
        },
        notes=notes,
        named=dict(enumerate(named.values())),
    )


def _without(
    traits: KeyTraits, settled: list[int], chosen: dict[int, int], is_whole: bool
) -> KeyTraits:
    """Return the traits with the keys that are `settled` kept out of the search. If those are a
    whole set, so is every key that moves the same skin, unless the rigger has `chosen` it."""
    overlapping = np.flatnonzero((traits.overlap[settled] > _SAME_SKIN).any(axis=0) & is_whole)
    left_out = {*overlapping.tolist(), *settled} - {*chosen}
    left_out |= {int(traits.twins[key]) for key in left_out if traits.twins[key] >= 0}
    reasons: dict[int, SliderReason] = dict.fromkeys(left_out, "crowded")
    return replace(traits, ruled_out=reasons | traits.ruled_out)


def _place(candidates: Candidates, progress: Progress) -> tuple[Indices, Indices, Indices]:
    """Return the controls' sites (C,) and partners (C,), and each key's control (K,) or -1."""
    site_of_key = np.full(len(candidates.twins), -1)
    images: dict[int, int] = {}
    for control in search_layout(candidates, progress):
        left, right = candidates.sites[:, control.candidate].tolist()
        site_of_key[list(control.left)], site_of_key[list(control.right)] = left, right
        images |= {left: right, right: left}
    # Pins first, and then in the order of the keys.
    in_order = [*site_of_key[sorted(candidates.pins)], *site_of_key[site_of_key >= 0]]
    controls = {site: index for index, site in enumerate(dict.fromkeys(in_order))}
    partners = [controls.get(images[site], index) for site, index in controls.items()]
    owners = [controls.get(site, -1) for site in site_of_key]
    return np.array(list(controls), int), np.array(partners, int), np.array(owners, int)
