"""The body fit, on creatures whose true joints are known."""

from dataclasses import replace

import numpy as np
import pytest
from body_measures import FOUR_FEET, diagonal, error, head_of, limb_names, rebuilt
from creatures import biped, fish, person, quadruped, skinned, toon
from scipy.spatial.transform import Rotation

from opthandles.solver import InputError, fit_body, track_body
from opthandles.solver.body import anatomy
from opthandles.solver.process import store
from opthandles.solver.threads import THREADS_VARIABLE

MIRROR = np.array([-1, 1, 1])


def knee_side(skeleton, limb):
    hip, knee, ankle = skeleton.heads[limb.bones[:3]]
    upper, lower = (bone / np.linalg.norm(bone) for bone in (knee - hip, ankle - knee))
    return upper - lower


def reached(skeleton, drop, lifts):
    """Transforms (K, 4, 4) that lower the torso and lift named feet, by two-bone IK in Z."""
    transforms = np.tile(np.eye(4), (len(skeleton.names), 1, 1))
    transforms[:, 2, 3] = -drop
    for limb in skeleton.limbs:
        joints, normal = skeleton.heads[limb.bones[:3]], skeleton.bend_axes[limb.bones[1]]
        hip, ankle = joints[0] - [0, 0, drop], joints[2] + [0, 0, lifts.get(limb.name, 0)]
        (upper, lower), span = np.linalg.norm(np.diff(joints, axis=0), axis=1), ankle - hip
        line, out = span / np.linalg.norm(span), np.cross(span, normal)
        along = (upper**2 - lower**2 + span @ span) / (2 * np.linalg.norm(span))
        knee = hip + along * line + np.sqrt(upper**2 - along**2) * out / np.linalg.norm(out)
        for place, (start, end) in enumerate([(hip, knee), (knee, ankle)]):
            before = [joints[place + 1] - joints[place], normal]
            turn = Rotation.align_vectors([end - start, normal], before, [np.inf, 1])[0].as_matrix()
            transforms[limb.bones[place], :3] = np.c_[turn, start - turn @ joints[place]]
        carried = [limb.bones[2]]
        for bone, parent in enumerate(skeleton.parents):
            carried += [bone] * (parent in carried)
        transforms[carried, :3, 3] = ankle - joints[2]
    return transforms


@pytest.fixture(scope="module")
def animal():
    return quadruped()


@pytest.fixture(scope="module")
def fit(animal):
    return fit_body(animal.rest, animal.faces, animal.poses(10))


@pytest.mark.parametrize(
    ("name", "true"),
    [
        ("thigh.L", "hind0.L"),
        ("shin.R", "hind1.R"),
        ("foot.L", "hind2.L"),
        ("front_thigh.R", "front0.R"),
        ("front_shin.L", "front1.L"),
        ("front_foot.R", "front2.R"),
        ("head", "trunk3"),
    ],
)
def test_joints_are_found_where_they_are(animal, fit, name, true):
    assert np.linalg.norm(head_of(fit, name) - animal.joint(true)) < 0.015 * diagonal(animal.rest)


def test_few_bones_rebuild_the_poses_as_reported(animal, fit):
    poses = animal.poses(10)
    found = rebuilt(animal.rest, fit, fit.poses)
    assert fit.error == pytest.approx(error(animal.rest, found, poses), rel=1e-6)
    assert fit.largest_error == pytest.approx(np.linalg.norm(found - poses, axis=2).max())
    assert fit.error < 0.2
    assert len(fit.skeleton.names) <= len(animal.names) + 4
    assert fit.notes == []


def test_bones_stay_joined_in_every_pose(fit):
    joints = np.column_stack([fit.skeleton.heads, np.ones(len(fit.skeleton.heads))])[1:, :, None]
    own, parents = fit.poses.transforms[:, 1:], fit.poses.transforms[:, fit.skeleton.parents[1:]]
    np.testing.assert_allclose(own @ joints, parents @ joints, atol=1e-9)
    np.testing.assert_allclose(np.linalg.det(own), 1)


def test_other_poses_are_tracked_each_by_itself(animal, fit):
    poses = animal.poses(20, seed=1)
    rig = fit.skeleton, fit.weights, fit.tweak_weights
    tracked = track_body(animal.rest, poses, *rig)
    assert error(animal.rest, rebuilt(animal.rest, fit, tracked), poses) < 0.2
    alone = track_body(animal.rest, poses[7:8], *rig)
    np.testing.assert_allclose(alone.transforms[0], tracked.transforms[7], atol=1e-6)


def test_a_bone_that_the_skin_leaves_open_follows_its_parent(animal, fit):
    bone = fit.skeleton.names.index("foot.L")
    weights = fit.weights.copy()
    weights[:, bone - 1] += weights[:, bone]
    weights[:, bone] = 0
    tracked = track_body(animal.rest, animal.poses(3), fit.skeleton, weights, weights[:, :0])
    turns = tracked.transforms[:, :, :3, :3]
    np.testing.assert_allclose(turns[:, bone], turns[:, bone - 1], atol=0.02)


def test_the_rig_is_mirrored_though_the_poses_are_not(animal, fit):
    skeleton = fit.skeleton
    images = np.linalg.norm(animal.rest[:, None] - animal.rest * MIRROR, axis=2).argmin(axis=1)
    swapped = [name.translate(str.maketrans("LR", "RL")) for name in skeleton.names]
    assert [skeleton.names[bone] for bone in skeleton.partners] == swapped
    np.testing.assert_allclose(
        skeleton.heads[skeleton.partners], skeleton.heads * MIRROR, atol=1e-9
    )
    np.testing.assert_allclose(fit.weights[images][:, skeleton.partners], fit.weights, atol=1e-9)
    axes = skeleton.bend_axes
    paired = skeleton.partners != np.arange(len(axes))
    np.testing.assert_allclose(axes[skeleton.partners][paired], -(axes * MIRROR)[paired], atol=1e-9)


def test_knees_bend_the_way_that_the_poses_do(fit):
    skeleton = fit.skeleton
    assert limb_names(fit) == FOUR_FEET
    along = skeleton.tails - skeleton.heads
    np.testing.assert_allclose(np.sum(along * skeleton.bend_axes, axis=1), 0, atol=1e-9)
    for limb in skeleton.limbs:
        side, (upper, lower) = knee_side(skeleton, limb), limb.bones[:2]
        assert side[1] * (1 if "front" in limb.name else -1) > np.radians(4)
        assert np.cross(along[upper], along[lower]) @ skeleton.bend_axes[lower] > 0


def test_knees_follow_the_poses_against_the_usual_side():
    turned = replace(
        animal := quadruped(), names=[n.replace("hind", "front") for n in animal.names]
    )
    fit = fit_body(turned.rest, turned.faces, turned.poses(6))
    assert [knee_side(fit.skeleton, limb)[1] > 0 for limb in fit.skeleton.limbs] == [True] * 4


def test_weights_are_few_and_local_and_soles_rigid(animal, fit):
    names, weights = np.array(fit.skeleton.names), fit.weights
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    assert np.count_nonzero(weights, axis=1).max() <= 4
    assert weights[weights > 0].min() > 1e-4
    assert weights.any(axis=0).all()
    assert len(set(fit.vertices)) == len(names)
    right_leg = (animal.rest[:, 0] < 0) & (animal.rest[:, 2] < 0.7)
    assert not weights[right_leg][:, np.char.endswith(names, ".L")].any()
    soles = animal.rest[:, 2] < 0.03
    np.testing.assert_allclose(weights[soles][:, np.isin(names, FOUR_FEET)].sum(axis=1), 1)
    assert not fit.tweak_weights[soles].any()


def test_a_tweak_handle_takes_a_bulge_that_no_bone_can(animal):
    belly = np.array([0, 0.05, 0.78])
    bulge = np.exp(-np.square(animal.rest - belly).sum(axis=1) / 0.02)[:, None] * [0, 0, -0.15]
    shapes = [replace(animal, rest=animal.rest + size * bulge) for size in np.linspace(-1, 1, 8)]
    poses = np.array([shape.poses(1, seed)[0] for seed, shape in enumerate(shapes)])
    fit = fit_body(animal.rest, animal.faces, poses)
    places = animal.rest[fit.tweak_weights.argmax(axis=0)]
    assert np.linalg.norm(places - belly, axis=1).min() < 0.1
    assert (np.count_nonzero(fit.tweak_weights == 1, axis=0) == 1).all()
    assert np.count_nonzero(fit.tweak_weights, axis=0).max() < len(animal.rest) / 4
    assert len(set(fit.tweak_names)) == len(places) >= 4
    bare = replace(fit.poses, tweak_offsets=0 * fit.poses.tweak_offsets)
    assert fit.error < 0.85 * error(animal.rest, rebuilt(animal.rest, fit, bare), poses)


def test_a_turned_and_scaled_soup_of_triangles_gets_the_same_rig(animal, fit):
    turn = 40 * Rotation.from_euler("z", 140, degrees=True).as_matrix()
    corners = animal.faces.ravel()
    rest, poses = (
        points[..., corners, :] @ turn.T + 7 for points in (animal.rest, animal.poses(10))
    )
    other = fit_body(rest, np.arange(len(corners)).reshape(-1, 3), poses)
    for name in ("shin.L", "front_foot.R", "head"):
        assert np.linalg.norm(head_of(other, name) - 7 - turn @ head_of(fit, name)) < 40 * 0.04
    np.testing.assert_allclose(other.skeleton.frame[:3, :3], turn / 40, atol=1e-6)


def test_a_tail_on_the_ground_is_no_leg_and_small_arms_are_arms():
    creature = biped()
    fit = fit_body(creature.rest, creature.faces, creature.poses(8), symmetry="off")
    assert limb_names(fit) == ["foot.L", "foot.R", "hand.L", "hand.R"]
    assert head_of(fit, "hand.L")[0] > 0 > head_of(fit, "foot.R")[0]
    assert fit.skeleton.partners.tolist() == list(range(len(fit.skeleton.names)))
    tail = next(chain for chain in fit.skeleton.chains if chain.name == "tail")
    assert fit.skeleton.tails[tail.bones[-1], 1] > 1.4


def test_a_collar_bone_does_not_take_the_place_of_a_wrist_that_never_bends():
    creature = person(wrist=(0.75, 0, 1.45))
    fit = fit_body(creature.rest, creature.faces, creature.poses(8, still=["arm3"]))
    assert np.linalg.norm(head_of(fit, "forearm.L") - creature.joint("arm2.L")) < 0.05
    assert head_of(fit, "hand.L")[0] > 0.65


def test_arms_that_touch_the_hips_are_told_apart_by_the_poses():
    creature = person(wrist=(0.22, 0, 0.9))
    fit = fit_body(creature.rest, creature.faces, creature.poses(8))
    assert limb_names(fit) == ["foot.L", "foot.R", "hand.L", "hand.R"]
    assert fit.error < 0.25


def test_a_jaw_that_looks_like_a_fin_is_known_by_its_motion(load_set, monkeypatch):
    by_shape, data = anatomy._kind, load_set("m2m_fox")
    monkeypatch.setattr(anatomy, "_kind", lambda *given: by_shape(*given).replace("jaw", "fin"))
    skeleton = fit_body(data["rest"], data["faces"], data["poses"][::10]).skeleton
    assert skeleton.names[skeleton.parents[skeleton.names.index("jaw")]] == "head"
    assert "fin" not in skeleton.names


def test_a_shut_mouth_that_the_poses_open_gets_a_jaw(animal, fit):
    creature = animal.with_mouth("trunk3", (0, -0.95, 1.35))
    found = fit_body(creature.rest, creature.faces, creature.poses(10))
    names, size = found.skeleton.names, diagonal(animal.rest)
    assert names[found.skeleton.parents[names.index("jaw")]] == "head"
    for name, true in ("jaw", "jaw"), ("head", "trunk3"):
        assert np.linalg.norm(head_of(found, name) - creature.joint(true)) < 0.02 * size
    assert found.weights[creature.weights[:, -1] > 0.9, names.index("jaw")].min() > 0.7
    assert "jaw" not in fit.skeleton.names


def test_the_ears_of_a_large_head_are_no_arms():
    creature = toon()
    fit = fit_body(creature.rest, creature.faces, creature.poses(4))
    assert limb_names(fit) == ["foot.L", "foot.R", "hand.L", "hand.R"]
    assert "ear.L" in fit.skeleton.names


def test_a_fish_has_fins_and_no_limbs():
    creature = fish()
    fit = fit_body(creature.rest, creature.faces, creature.poses(8))
    assert fit.skeleton.limbs == []
    assert {"head", "tail", "fin.L", "fin.R"} <= set(fit.skeleton.names)
    assert head_of(fit, "head")[1] < -0.4
    assert not any("no IK" in note for note in fit.notes)


def test_a_lopsided_shape_without_limbs_is_told_what_may_hide_them():
    creature = fish()
    rest, poses = (each.copy() for each in (creature.rest, creature.poses(4)))
    for points in rest, *poses:
        points[:, 0] += 0.5 * np.maximum(creature.rest[:, 0], 0) + 0.3 * creature.rest[:, 1] ** 3
    notes = fit_body(rest, creature.faces, poses).notes
    assert sum("deselect what it holds" in note for note in notes) == 1


def test_one_pose_still_gives_whole_legs(animal):
    fit = fit_body(animal.rest, animal.faces, animal.poses(1, still=["hind", "front"]))
    assert limb_names(fit) == FOUR_FEET
    assert 0.4 < head_of(fit, "shin.L")[2] < 0.7
    assert head_of(fit, "foot.L")[2] < 0.25
    assert {note.code for note in fit.notes} == {"add_pose"}
    assert "only one pose" in fit.notes[0]


def test_it_says_which_pose_to_add(animal):
    fit = fit_body(animal.rest, animal.faces, animal.poses(8, still=["front1", "tail"]))
    asked = [note.split(":")[0] for note in fit.notes]
    assert asked == ["Add a pose that bends the front legs", "Add a pose that moves the tail"]


@pytest.mark.parametrize(("degrees", "notes"), [(0, 0), (35, 1)])
def test_a_rest_shape_that_leans_is_reported(degrees, notes):
    creature, turn = biped(), Rotation.from_euler("x", -degrees, degrees=True).as_matrix()
    fit = fit_body(creature.rest @ turn.T, creature.faces, creature.poses(6) @ turn.T)
    assert sum("stands on its feet" in note for note in fit.notes) == notes


def test_the_limit_on_bones_and_influences_holds(animal):
    fit = fit_body(animal.rest, animal.faces, animal.poses(5), 17, 2)
    assert len(fit.skeleton.names) <= 17
    assert limb_names(fit) == FOUR_FEET
    assert np.count_nonzero(fit.weights, axis=1).max() == 2


def test_a_given_skeleton_is_kept_and_its_joints_matter(animal, fit, tmp_path):
    store.save(tmp_path / "fit.npz", fit)
    skeleton = store.load(tmp_path / "fit.npz").skeleton
    same = fit_body(animal.rest, animal.faces, animal.poses(10), skeleton=skeleton)
    assert same.skeleton is skeleton
    assert same.error < 1.3 * fit.error
    knee = skeleton.names.index("shin.L")
    skeleton.heads[knee, 2] = skeleton.tails[knee - 1, 2] = 0.35
    moved = fit_body(animal.rest, animal.faces, animal.poses(10), skeleton=skeleton)
    assert 1.3 * same.error < moved.error < 1
    assert head_of(moved, "shin.L")[2] == 0.35


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"examples": None}, "at least one pose"),
        ({"faces": []}, "with faces"),
        ({"most_bones": 8}, "needs at least 16 bones"),
        ({"max_influences": 0}, "at least 1 influence"),
        ({"axes": np.ones((3, 3))}, "three different directions"),
        ({"symmetry": "both"}, "Unknown symmetry"),
    ],
)
def test_bad_input_is_refused_with_its_cause(animal, change, message):
    given = {"rest": animal.rest, "faces": animal.faces, "examples": animal.poses(1)}
    with pytest.raises(InputError, match=message):
        fit_body(**given | change)


def test_a_skeleton_that_is_no_tree_is_refused(animal, fit):
    looped = replace(fit.skeleton, parents=np.roll(fit.skeleton.parents, -1))
    with pytest.raises(InputError, match="one tree"):
        track_body(animal.rest, animal.poses(1), looped, fit.weights, fit.tweak_weights)


@pytest.mark.parametrize(
    ("name", "limbs"),
    [
        ("m2m_horse", FOUR_FEET),
        ("m2m_fox", FOUR_FEET),
        ("m2m_dragon", FOUR_FEET),
        ("body_a", ["foot.L", "foot.R", "hand.L", "hand.R"]),
    ],
)
def test_ten_poses_of_real_creatures_meet_the_targets(load_set, name, limbs):
    data = load_set(name)
    poses = np.random.default_rng(0).permutation(data["poses"])[:10]
    fit = fit_body(data["rest"], data["faces"], poses)
    assert limb_names(fit) == limbs
    assert len(fit.skeleton.names) <= 48
    assert error(data["rest"], rebuilt(data["rest"], fit, fit.poses), poses) < 0.45
    assert fit.notes == []
    is_right = data["rest"][:, 0] < -0.02 * diagonal(data["rest"])
    assert fit.weights[is_right][:, np.char.endswith(fit.skeleton.names, ".L")].max() < 0.2


@pytest.mark.parametrize("name", ["m2m_horse", "m2m_fox"])
def test_real_animals_crouch_and_lift_a_foot_without_tearing(load_set, name):
    data = load_set(name)
    rest, sides = data["rest"], data["faces"][:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    fit = fit_body(rest, data["faces"], np.random.default_rng(1).permutation(data["poses"])[:10])
    size, skeleton = diagonal(rest), fit.skeleton
    soles = rest[:, 2] < rest[:, 2].min() + 0.02 * size
    ankles = np.array([head_of(fit, foot) for foot in FOUR_FEET])
    feet = np.array(FOUR_FEET)[np.linalg.norm(rest[soles, None] - ankles, axis=2).argmin(axis=1)]
    for drop, lifted in [(0.05, ""), (0, "foot.L"), (0, "front_foot.R")]:
        posed = skinned(rest, fit.weights, reached(skeleton, drop * size, {lifted: 0.08 * size}))
        wanted = rest[soles] + np.outer(feet == lifted, [0, 0, 0.08 * size])
        assert np.linalg.norm(posed[soles] - wanted, axis=1).max() < 0.01 * size
        before, after = (np.linalg.norm(np.diff(p[sides], axis=1), axis=2) for p in (rest, posed))
        assert np.mean(np.abs(after - before) <= 0.2 * before) > 0.9


def test_any_number_of_threads_fits_the_same_bits(monkeypatch):
    creature, fits = fish(), []
    for threads in ("1", "3"):
        monkeypatch.setenv(THREADS_VARIABLE, threads)
        fits.append(fit_body(creature.rest, creature.faces, creature.poses(4)))
    assert np.array_equal(fits[0].weights, fits[1].weights)
    assert np.array_equal(fits[0].poses.transforms, fits[1].poses.transforms)
