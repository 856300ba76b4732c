"""Auto count on bodies: each limb gets a handle, and each pose keeps its volume."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from shapes import ball, quick_solve, rebuild, sheet, soup, tube

from opthandles.solver import Direction, optimize_handles
from opthandles.solver.counts import solve_to_error
from opthandles.solver.handles import placement

BUTTON = Direction(symmetry="auto", visible=True, hold_unmoved=True, even_examples=True)
LEGS = np.array([(x, y, -1.0) for x in (-0.8, 0.8) for y in (-0.9, 0.9)])
LEGS /= np.linalg.norm(LEGS, axis=1, keepdims=True)


def animal(swinging=4, travel=0.0, seed=0):
    """A ball with four legs, ten poses that tip it and swing some legs, and its feet (4, N)."""
    rest, faces = ball(3)
    rest = rest / [1.0, 0.7, 0.5]
    reach = np.exp(25 * (rest / np.linalg.norm(rest, axis=1, keepdims=True) @ LEGS.T - 1)).T
    rest = rest * (1 + 2.5 * reach.sum(axis=0))[:, None]
    rng, poses = np.random.default_rng(seed), []
    for _ in range(10):
        pose = rest
        for share in reach[:swinging]:
            pose = Rotation.from_rotvec(np.outer(share, rng.normal(scale=0.2, size=3))).apply(pose)
        tipped = Rotation.from_rotvec(rng.normal(scale=0.8, size=3)).apply(pose)
        poses.append(tipped + travel * rng.normal(size=3))
    return rest, faces, np.array(poses), reach > 0.4


def snake(bend):
    """A thin tube of length one, bent into an arc of so many radians."""
    angles = np.linspace(0, bend, 40)
    return tube(np.column_stack([np.sin(angles), 1 - np.cos(angles), 0 * angles]) / bend, 0.02)


def volumes_kept(rest, faces, poses, fit):
    ours, true = (
        np.linalg.det((shapes - shapes.mean(axis=1, keepdims=True))[:, faces]).sum(axis=1)
        for shapes in (rebuild(rest, poses, fit), poses)
    )
    return ours / true


def auto(rest, faces, poses, most=20, direction=BUTTON, **options):
    return quick_solve(rest, faces, poses, most, direction=direction, auto_count=True, **options)


@pytest.mark.parametrize(("swinging", "travel"), [(4, 0), (4, 30), (1, 0), (0, 0)])
def test_each_leg_gets_a_handle_even_if_it_never_swings(swinging, travel):
    rest, faces, poses, feet = animal(swinging, travel)
    fit = auto(rest, faces, poses)
    assert feet[:, fit.vertices].any(axis=1).all()
    assert volumes_kept(rest, faces, poses, fit).min() > 0.75
    assert len(fit.vertices) < 12
    assert not fit.notes


def test_loose_triangles_are_judged_as_the_body_that_they_make():
    rest, faces, poses, feet = animal()
    corners = faces.ravel()
    fit = auto(*soup(rest, faces), poses[:, corners])
    assert feet[:, corners[fit.vertices]].any(axis=1).all()
    assert volumes_kept(*soup(rest, faces), poses[:, corners], fit).min() > 0.75


def test_a_forbidden_leg_stays_bare_without_a_warning():
    rest, faces, poses, feet = animal(swinging=0)
    leg = np.flatnonzero(rest @ LEGS[0] > 1.1)
    fit = auto(rest, faces, poses, direction=replace(BUTTON, forbidden=leg))
    assert feet[:, fit.vertices].any(axis=1).tolist() == [False, True, True, True]
    assert not fit.notes


def test_one_coiled_pose_among_many_keeps_its_volume():
    rest, faces = snake(1e-3)
    poses = np.array([snake(bend)[0] for bend in (*np.linspace(-1, 1, 12), 5.0)])
    assert volumes_kept(rest, faces, poses, auto(rest, faces, poses, 64)).min() > 0.75


def test_a_thin_body_gets_the_volumes_weights_if_the_surfaces_flatten_it(monkeypatch):
    monkeypatch.setattr(placement, "_volume_wins", lambda *_: False)
    rest, faces = snake(1e-3)
    turns = Rotation.from_rotvec(np.random.default_rng(0).normal(size=(10, 3)))
    poses = np.array([turns[i].apply(snake(b)[0]) for i, b in enumerate(np.linspace(-4, 4, 10))])
    flattened = auto(rest, faces, poses, 14, domain="surface")
    assert flattened.notes == [
        "14 handles do not keep the volume of every pose: allow more handles"
    ]
    fit = auto(rest, faces, poses, 14)
    assert (fit.domain, fit.notes) == ("volume", [])
    assert volumes_kept(rest, faces, poses, fit).min() > 0.75


def test_a_flat_sheet_has_no_volume_to_keep():
    rest, faces = sheet()
    poses = [rest + np.outer(rest[:, 0] ** 2, [0, 0, lift]) for lift in (-0.1, 0.1)]
    fit = auto(rest, faces, poses)
    assert len(fit.vertices) < 10
    assert not fit.notes


def test_too_few_handles_for_a_body_say_what_they_lose():
    rest, faces, poses, _ = animal(travel=30)
    assert auto(rest, faces, poses, most=3).notes == [
        "3 handles do not reach every limb: allow more handles",
        "3 handles do not keep the volume of every pose: allow more handles",
    ]


@pytest.mark.parametrize(
    ("for_motion", "words", "count", "notes"),
    [
        (5, "stay round", 40, ["40 handles do not stay round: allow more handles"]),
        (5, None, 40, []),
        (36, None, 40, []),
        (50, "stay round", 50, []),
    ],
)
def test_only_missed_motion_takes_more_than_forty_handles(for_motion, words, count, notes):
    some = replace(quick_solve(*ball(1), None, 2), notes=[])

    def solve(count):
        return replace(some, error=1 / count, missed=np.array([0.499 * for_motion / count]))

    fit = solve_to_error(solve, None, 64, np.ones(1, dtype=bool), lambda fit: {words: 2.0})
    assert (fit.error, fit.notes) == (1 / count, notes)


@pytest.mark.parametrize("name", ["m2m_horse", "m2m_fox", "m2m_dragon"])
def test_ten_poses_of_a_real_animal(load_set, name):
    data = load_set(name)
    rest, faces = data["rest"], data["faces"]
    poses = data["poses"][np.random.default_rng(0).choice(len(data["poses"]), 10, replace=False)]
    fit = optimize_handles(rest, faces, poses, 64, direction=BUTTON, auto_count=True)
    assert len(fit.vertices) <= 40
    assert volumes_kept(rest, faces, poses, fit).min() > 0.75
    heights = (rest[:, 2] - rest[:, 2].min()) / np.ptp(rest[:, 2])
    soles, low = rest[heights < 0.1, 1], rest[fit.vertices[heights[fit.vertices] < 0.3]]
    assert len({(x > 0, y > (soles.min() + soles.max()) / 2) for x, y, _ in low}) == 4
