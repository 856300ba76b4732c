"""What a body carries: passengers and props, and the loose parts that are neither."""

import numpy as np
import pytest
from body_measures import FOUR_FEET, diagonal, error, limb_names, rebuilt
from creatures import biped, cloth, fish, person, quadruped, rod

from opthandles.solver import InputError, fit_body, track_body
from opthandles.solver.mesh.rotations import fit_rigid


@pytest.fixture
def animal():
    return quadruped()


def test_passengers_go_with_the_nearest_skin_and_do_not_disturb_the_fit(animal):
    poses, count = animal.poses(6), len(animal.rest)
    top = animal.rest[:, 2].argmax()
    hat = animal.rest[top] + 0.03 * np.eye(4)[:, :3]
    rest, faces = np.vstack([hat, animal.rest]), np.vstack([[0, 1, 2], [1, 2, 3], animal.faces + 4])
    left_behind = np.concatenate([np.tile(hat, (6, 1, 1)), poses], axis=1)
    bare = fit_body(animal.rest, animal.faces, poses)
    fit = fit_body(rest, faces, left_behind, passengers=range(4))
    np.testing.assert_allclose(fit.weights[-count:], bare.weights, atol=1e-6)
    assert fit.vertices.tolist() == (bare.vertices + 4).tolist()
    assert np.ptp(fit.weights[:4], axis=0).max() == 0
    arrays = fit.skeleton, fit.weights, fit.tweak_weights
    played = rebuilt(rest, fit, track_body(rest, left_behind, *arrays, passengers=range(4)))
    assert np.linalg.norm(played[:, 3] - poses[:, top], axis=1).max() < 0.02 * diagonal(rest)
    with pytest.raises(InputError, match="no passengers"):
        fit_body(rest, faces, left_behind, passengers=range(len(rest)))


def test_props_ride_on_one_bone_and_leave_the_skeleton_as_it_is_without_them():
    creature = biped()
    laden = (
        creature.holding("arm2.R", *rod((-0.55, -0.55, 0), (-0.55, -0.56, 2.2), 0.03))
        .holding("arm2.L", *rod((0.53, -0.5, 1.29), (0.53, -1.3, 1.2), 0.03))
        .holding("trunk1", *cloth((0, 0, 1.7), (0, 0.9, 0.8), 1.2))
    )
    count, poses = len(creature.rest), laden.poses(8)
    bare = fit_body(creature.rest, creature.faces, poses[:, :count])
    fit = fit_body(laden.rest, laden.faces, poses)
    assert fit.skeleton.names == bare.skeleton.names
    np.testing.assert_allclose(fit.skeleton.heads, bare.skeleton.heads, atol=1e-9)
    assert (fit.weights[count:].max(axis=1) == 1).all()
    assert not fit.tweak_weights[count:].any()
    carriers = [fit.skeleton.names[bone] for bone in fit.weights[count:].argmax(axis=1)]
    staff, sword, cape = dict.fromkeys(carriers)
    assert (staff, sword, cape[:5]) == ("hand.R", "hand.L", "spine")
    found = rebuilt(laden.rest, fit, fit.poses)
    assert fit.error == pytest.approx(error(laden.rest, found, poses), rel=1e-6)
    assert fit.error < 0.3


def test_a_backpack_is_a_prop_and_a_loose_head_is_rigid():
    creature = person()
    laden = creature.holding("trunk1", *rod((0, 0.3, 1.45), (0, 0.3, 1.15), 0.15))
    count, poses = len(creature.rest), laden.poses(8)
    bare = fit_body(creature.rest, creature.faces, poses[:, :count])
    fit = fit_body(laden.rest, laden.faces, poses)
    np.testing.assert_allclose(fit.skeleton.heads, bare.skeleton.heads, atol=1e-9)
    assert (fit.weights[count:].max(axis=1) == 1).all()
    head = laden.weights[:, laden.names.index("head0")] == 1
    assert fit.weights[head, fit.skeleton.names.index("head")].min() > 0.99
    assert fit.weights.any(axis=0).all()


def test_a_flying_cape_hides_no_arms(load_set):
    data = load_set("body_a")
    rest, poses = data["rest"], data["poses"][:8]
    ground, height = rest[:, 2].min(), np.ptp(rest[:, 2])
    back = np.linalg.norm((rest - (0, 0, ground))[:, ::2] / height - (0, 0.76), axis=1) < 0.05
    top = np.array([0, rest[back, 1].max() + 0.01 * height, ground + 0.82 * height])
    cape, faces = cloth(top, top + height * np.array([0, 0.15, -0.65]), 0.4 * height)
    lifts = np.linspace(0, 0.6 / height, 8)[:, None, None] * (top - cape)[:, 2:] ** 2 * (0, 1, 0)
    turns, shifts = fit_rigid(rest[back], poses[:, back])
    flying = (cape + lifts) @ turns.swapaxes(1, 2) + shifts[:, None]
    faces = np.vstack([data["faces"], faces + len(rest)])
    fit = fit_body(np.vstack([rest, cape]), faces, np.hstack([poses, flying]))
    assert limb_names(fit) == ["foot.L", "foot.R", "hand.L", "hand.R"]
    assert sum("rides stiffly" in note for note in fit.notes) == 1


def test_a_leg_that_no_pose_moves_is_no_prop(animal):
    poses = animal.poses(6, still=[f"hind{joint}.R" for joint in range(3)])
    assert limb_names(fit_body(animal.rest, animal.faces, poses)) == FOUR_FEET


def test_stiff_parts_that_move_by_themselves_keep_their_bones():
    creature = fish()
    poses = creature.poses(8, still=["fin1"])
    fit = fit_body(creature.rest, creature.faces, poses)
    assert {"fin.L", "fin.R"} <= set(fit.skeleton.names)
    assert fit.error < 0.2
