"""The rigger's objective on a toy face: every key counts, and every handle is worth dragging."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from shapes import ball, join, quick_solve, sheet, waves
from test_meshes import damaged

from opthandles.solver import Direction, InputError
from opthandles.solver.counts import solve_to_error
from opthandles.solver.handles import placement
from opthandles.solver.process import store

RIGGERS = Direction(hold_unmoved=True, even_examples=True)
AS_THE_BUTTON = replace(RIGGERS, symmetry="auto", visible=True)


def bump(rest, centre, radius, offset):
    """An example (N, 3) that moves a disc smoothly, and nothing else."""
    along = np.linalg.norm(rest - [*centre, 0], axis=1) / radius
    return rest + np.outer((1 - along.clip(max=1) ** 2) ** 2, offset)


def toy_face():
    """A sheet with six large keys around a mouth, and last two blinks a hundredth as large."""
    rest, faces = sheet(41, 41)
    rng = np.random.default_rng(0)
    spots = [(x, y) for x in (0.35, 0.5, 0.65) for y in (0.25, 0.35)]
    mouth = [bump(rest, spot, 0.2, 0.1 * rng.normal(size=3)) for spot in spots]
    blinks = [bump(rest, (x, 0.75), 0.08, [0, -0.004, 0]) for x in (0.3, 0.7)]
    return rest, faces, np.stack(mouth + blinks)


def test_a_small_key_counts_and_noise_does_not():
    rest, faces, keys = toy_face()
    assert quick_solve(rest, faces, keys, 8).missed[-2:].min() > 0.9
    noise = rest + np.random.default_rng(0).normal(scale=1e-6, size=rest.shape)
    fit = quick_solve(rest, faces, [*keys, noise], 8, direction=RIGGERS)
    assert fit.missed[:-1].max() < 0.3
    assert fit.miss_reasons == {8: "too_small"}
    assert not fit.weights[rest[:, 1] > 0.95].any()


def test_a_dense_patch_does_not_outweigh_a_wider_one():
    coarse, dense = sheet(15, 15), sheet(45, 45)
    rest, faces = join(coarse, (0.4 * dense[0] + [1.2, 0, 0], dense[1]))
    wide, small = bump(rest, (0.5, 0.5), 0.5, [0, 0, 0.1]), bump(rest, (1.4, 0.2), 0.2, [0, 0, 0.1])
    keys = [wide + 0.5 * np.roll(small - rest, 1, axis=1)]  # One handle can carry only one of them.
    by_count, by_area = (
        quick_solve(rest, faces, keys, 1, direction=replace(RIGGERS, even_examples=even))
        for even in (False, True)
    )
    assert rest[by_area.vertices[0], 0] < 1 < rest[by_count.vertices[0], 0]


def test_what_no_key_moves_stays_still_and_takes_no_handle():
    rest, faces, keys = toy_face()
    body, body_faces = ball(3)
    rest, faces = join((rest, faces), (3 * body - [0, 4, 0], body_faces))
    keys = np.concatenate([keys, np.tile(rest[keys.shape[1] :], (len(keys), 1, 1))], axis=1)
    travel = np.linalg.norm(keys - rest, axis=2).max(axis=0)
    fit = quick_solve(rest, faces, keys, 8, direction=RIGGERS)
    assert travel[fit.vertices].all()
    assert not fit.weights[-len(body) :].any()
    assert np.abs(fit.weights[travel == 0]).max() < 0.1, "the border is soft"
    free = quick_solve(rest, faces, keys, 8, direction=replace(RIGGERS, hold_unmoved=False))
    assert np.allclose(free.weights.sum(axis=1), 1)


@pytest.mark.parametrize("left", [1, -1])
def test_uneven_hair_leaves_symmetry_on_and_side_one_is_left(left):
    rest, faces, keys = toy_face()
    keys = np.stack([*keys[-2:], *(bump(rest, (x, 0.3), 0.2, [0, 0.1, 0]) for x in (0.3, 0.7))])
    hair, hair_faces = ball(3)
    rest, faces = join((rest, faces), (0.4 * hair + [0.9, 1.3, 0], hair_faces))
    keys = np.concatenate([keys, np.tile(rest[keys.shape[1] :], (len(keys), 1, 1))], axis=1)
    fit = quick_solve(rest, faces, keys, 4, direction=replace(AS_THE_BUTTON, left=(left, 0, 0)))
    assert np.array_equal(fit.sides, left * np.sign(rest[fit.vertices, 0] - 0.5))
    assert np.allclose(rest[fit.vertices, 0] + rest[fit.vertices[fit.partners], 0], 1)
    assert fit.missed.max() < 0.1
    with pytest.raises(InputError, match="Left must be a direction"):
        quick_solve(rest, faces, keys, direction=Direction(left=(1, 0)))


@pytest.mark.parametrize("direction", [Direction(visible=True), AS_THE_BUTTON])
def test_a_hidden_part_gets_a_handle_only_if_it_moves_on_its_own(direction):
    skin, faces = ball(2)
    rest, faces = join((skin, faces), (0.4 * skin, faces))
    hidden, keys = np.arange(len(rest)) >= len(skin), waves(rest, 3)
    assert not hidden[quick_solve(rest, faces, keys, direction=direction).vertices].any()
    tongue = rest + np.outer(hidden, [0.1, 0, 0.1])
    fit = quick_solve(rest, faces, [*keys, tongue], direction=direction)
    assert hidden[fit.vertices].any()
    assert fit.missed[-1] < 0.5


@pytest.mark.parametrize("refine", [True, False])
def test_handles_keep_their_distance_around_a_sharp_detail(refine):
    rest, faces = sheet(21, 21)
    spots = [(0.5, 0.5), (0.55, 0.5), (0.5, 0.55)]
    keys = [
        bump(rest, spot, 0.08, 0.002 * axis) for spot, axis in zip(spots, np.eye(3), strict=True)
    ]
    crowded = quick_solve(rest, faces, keys, 9, refine=False)
    fit = quick_solve(rest, faces, keys, 9, refine=refine, direction=Direction(even_examples=True))
    assert pdist(rest[crowded.vertices]).min() < 0.06 < 0.07 < pdist(rest[fit.vertices]).min()


def test_lips_that_part_get_a_handle_each():
    lip, faces = sheet(21, 21)
    rest, faces = join((lip, faces), (lip * [1, -1, 1] - [0, 0.002, 0], faces))
    upper = (rest[:, 1:2] >= 0).astype(float)
    moves = bump(rest, (0.5, 0), 0.15, [0, 0.3, 0]) - rest
    fit = quick_solve(
        rest, faces, rest + np.stack([upper, upper - 1]) * moves, 2, direction=RIGGERS
    )
    assert pdist(rest[fit.vertices])[0] < 0.06
    assert fit.missed.max() < 0.05


@pytest.mark.parametrize("seed", range(24))
def test_damaged_meshes_keep_the_limits_on_a_drag(seed):
    rng = np.random.default_rng(seed)
    rest, faces, examples, edges = damaged(rng)
    if seed % 2:  # Half of the mesh never moves.
        examples = np.where(rest[:, :1] > np.median(rest[:, 0]), examples, rest)
    count, domain = int(rng.integers(1, 20)), ["auto", "surface", "volume"][seed % 3]
    options = {"domain": domain, "refine": seed % 5 > 0, "auto_count": seed % 4 == 1}
    fit = quick_solve(rest, faces, examples, count, edges, direction=AS_THE_BUTTON, **options)
    assert len(set(fit.vertices)) == len(fit.vertices) <= count
    assert options["auto_count"] or len(fit.vertices) == count
    assert -0.5 <= fit.weights.min() <= fit.weights.max() <= 1.3
    assert np.allclose(fit.weights[fit.vertices], np.eye(len(fit.vertices)), atol=1e-9)
    assert seed % 2 or np.allclose(fit.weights.sum(axis=1), 1, atol=1e-6)


def test_pins_regions_and_still_vertices_hold_under_the_riggers_objective():
    rest, faces, keys = toy_face()
    pin, still = int(rest.sum(axis=1).argmax()), np.flatnonzero(rest[:, 1] < 0.2)
    region = np.flatnonzero((rest[:, 0] < 0.1) & (rest[:, 1] > 0.9))
    direction = replace(RIGGERS, pinned=[pin], still=still, regions=[region])
    fit = quick_solve(rest, faces, keys, 9, direction=direction)
    assert fit.vertices[0] == pin
    assert np.count_nonzero(fit.weights[:, 0] > 0.3) > 3, "a pin where nothing moves has a reach"
    assert not fit.weights[still].any()
    assert np.allclose(fit.weights[region] @ rest[fit.vertices], rest[region])


def test_too_many_handles_for_the_exchange_still_count_every_key(monkeypatch):
    monkeypatch.setattr(placement, "MOST_EXCHANGED", 4)
    fit = quick_solve(*toy_face(), 12, direction=RIGGERS)
    assert len(fit.vertices) == 12
    assert fit.missed.max() < 0.5


@pytest.mark.parametrize("keys", [1, 5, 10])
def test_auto_count_gives_each_separate_key_a_handle_but_one_in_ten(keys):
    rest, faces = sheet(41, 41)
    spots = [(0.125 + index % 4 / 4, 0.2 + index // 4 * 0.3) for index in range(keys)]
    examples = [bump(rest, spot, 0.1, [0, 0, 0.05]) for spot in spots]
    fit = quick_solve(rest, faces, examples, 40, direction=RIGGERS, auto_count=True)
    assert (len(fit.vertices), fit.notes) == (keys - keys // 10, [])
    assert list(fit.miss_reasons.values()) == ["no_handle"] * (keys // 10)


@pytest.mark.parametrize("needed", [1, 7, 31, 32, 50])
def test_auto_count_stops_at_the_least_that_is_enough(needed):
    some = quick_solve(*ball(1), None, 2)

    def solve(count):
        return replace(some, error=1 / count, missed=np.r_[[0.49 * needed / count] * 9, 1])

    fit = solve_to_error(solve, None, 64, np.ones(10, dtype=bool))
    assert fit.error == 1 / min(count for count in range(1, 65) if 0.49 * needed / count <= 0.5)
    assert len(fit.curve) <= 6


def test_auto_count_says_when_the_most_are_too_few():
    fit = quick_solve(*toy_face(), 2, direction=RIGGERS, auto_count=True)
    assert fit.notes == ["2 handles do not rebuild nine examples in ten: allow more handles"]
    assert sorted(fit.miss_reasons) == np.flatnonzero(fit.missed > 0.5).tolist()
    assert len(quick_solve(*ball(2), None, 40, auto_count=True).vertices) == 16


@pytest.mark.parametrize("cause", ["still", "forbidden"])
def test_a_missed_key_names_the_direction_that_caused_it(cause, tmp_path):
    rest, faces, keys = toy_face()
    eye = np.flatnonzero((rest[:, 0] > 0.5) & (rest[:, 1] > 0.6))
    fit = quick_solve(rest, faces, keys, 8, direction=replace(RIGGERS, **{cause: eye}))
    store.save(tmp_path / "fit.npz", fit)
    assert store.load(tmp_path / "fit.npz").miss_reasons == fit.miss_reasons == {7: cause}
