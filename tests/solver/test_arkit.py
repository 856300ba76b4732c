"""ARKit's keys on heads whose right answer is known, and the same mending in a plain transfer."""

import heads
import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from benchmarks.arkit_measures import blink_cover, blink_covers, cosines
from opthandles import solver
from opthandles.solver.face import template as parts
from opthandles.solver.face.eyes import turn_eyeball
from opthandles.solver.face.fit import Source
from opthandles.solver.face.result import CLICKS, NEEDED_CLICKS
from opthandles.solver.face.views import Viewer
from opthandles.solver.mesh.graph import face_edges

FRONT = np.eye(3)


def keys_of(rest, faces, **options):
    found = solver.arkit_keys(rest, faces, **options)
    return {name: found.offsets_of(name, len(rest)) for name in solver.ARKIT_KEYS}, found


def growth(rest, faces, offsets):
    """Each side's length in a key, over its length at rest."""
    ends = face_edges(faces).T
    after, before = (
        np.linalg.norm(np.subtract(*pose[ends]), axis=1) for pose in (rest + offsets, rest)
    )
    return after / before


def median_cosine(person, keys):
    count = len(person.truth["jawOpen"])
    return np.median(
        list(cosines({n: key[:count] for n, key in keys.items()}, person.truth).values())
    )


@pytest.fixture(scope="module")
def person(template):
    return heads.make_person(template)


@pytest.fixture(scope="module")
def keys(person):
    return keys_of(person.rest, person.faces)[0]


def test_the_keys_are_the_templates_in_other_proportions(person, keys):
    assert len(keys) == 52
    assert all(key.any() for key in keys.values())
    assert median_cosine(person, keys) > 0.9


def test_any_turn_and_size_give_the_same_keys(person, keys):
    linear = 0.013 * Rotation.from_euler("zyx", [65, 40, 115], degrees=True).as_matrix()
    turned = keys_of(person.rest @ linear + 7, person.faces)[0]
    assert min(cosines(turned, {name: key @ linear for name, key in keys.items()}).values()) > 0.9
    sizes = [np.linalg.norm(each["jawOpen"]) for each in (turned, keys)]
    assert sizes[0] / sizes[1] == pytest.approx(0.013, rel=0.1)


def test_split_seams_stay_shut(person):
    corners = person.faces.ravel()
    split = keys_of(person.rest[corners], np.arange(len(corners)).reshape(-1, 3))[0]
    first = np.unique(corners, return_index=True)[1]
    assert all(np.array_equal(key, key[first][corners]) for key in split.values())
    assert median_cosine(person, {name: key[first] for name, key in split.items()}) > 0.9


def test_eyeballs_turn_rigidly_and_in_place(person, keys):
    eye, faces = person.part(parts.LEFT_EYE)
    turn = keys["eyeLookOutLeft"][person.parts == parts.LEFT_EYE]
    np.testing.assert_allclose(growth(eye, faces, turn), 1, atol=0.01)
    assert turn[eye[:, 2].argmax(), 0] > 0.4
    assert np.linalg.norm(turn.mean(axis=0)) < 0.1
    assert not keys["eyeLookOutLeft"][person.parts == parts.RIGHT_EYE].any()


def test_lower_teeth_go_with_the_jaw_and_upper_ones_stay(person, keys):
    lower = person.parts == parts.LOWER_TEETH
    np.testing.assert_allclose(
        growth(*person.part(parts.LOWER_TEETH), keys["jawOpen"][lower]), 1, atol=0.01
    )
    for part in (parts.LOWER_TEETH, parts.TONGUE):
        assert keys["jawOpen"][person.parts == part, 1].mean() < -1
    assert not any(key[person.parts == parts.UPPER_TEETH].any() for key in keys.values())
    assert not keys["mouthSmileLeft"][lower].any()


@pytest.mark.parametrize("slope", [-0.2, 0.3])
def test_single_teeth_and_a_loose_bag_part_along_a_steep_bite(person, slope):
    person = heads.with_single_teeth(person, slope)
    drops = -keys_of(person.rest, person.faces)[0]["jawOpen"][:, 1]
    assert drops[person.parts == parts.LOWER_TEETH].min() > 0.2
    assert not drops[person.parts == parts.UPPER_TEETH].any()
    bag = person.parts == parts.TONGUE
    heights = person.rest[bag] @ [0, 1, slope]
    assert drops[bag][heights.argmin()] > 0.5
    assert abs(drops[bag][heights.argmax()]) < 0.05


def test_the_teeth_of_a_mask_go_with_their_jaws_though_they_show_from_below(person):
    person = heads.with_single_teeth(person, 0.1)
    middles, labels = person.rest[person.faces].mean(axis=1), person.parts[person.faces[:, 0]]
    is_cut = (labels == parts.SKIN) & ((middles[:, 2] < -2.5) | (middles[:, 1] < -10.5))
    is_cut |= (
        (labels == parts.SKIN)
        & (middles[:, 2] < 0)
        & (np.abs(middles[:, 0]) < 3.5)
        & (middles[:, 1] < -3)
    )
    drops = -keys_of(person.rest, person.faces[~is_cut & (labels < parts.TONGUE)])[0]["jawOpen"][
        :, 1
    ]
    assert drops[person.parts == parts.LOWER_TEETH].min() > 0.2
    assert not drops[person.parts == parts.UPPER_TEETH].any()


def test_upper_teeth_without_lower_ones_all_stay(person):
    person = heads.with_single_teeth(person, 0)
    is_kept = ~np.isin(person.parts[person.faces[:, 0]], (parts.LOWER_TEETH, parts.TONGUE))
    rest, upper = person.rest.copy(), person.parts == parts.UPPER_TEETH
    rest[upper, 1] -= 0.2 * (np.abs(rest[upper, 0]) < 0.73)
    assert not keys_of(rest, person.faces[is_kept])[0]["jawOpen"][upper].any()


def test_a_face_that_is_a_piece_apart_from_its_skull_is_skin(person):
    middles, count = person.rest[person.faces].mean(axis=1), len(person.rest)
    is_skull = (middles[:, 1] > 2.4) | (middles[:, 2] < -9)
    is_skull &= person.parts[person.faces[:, 0]] == parts.SKIN
    rest = np.vstack([person.rest, person.rest - [0, 0, 0.05]])
    keys = keys_of(rest, person.faces + count * is_skull[:, None], clicks=person.clicks)[0]
    assert median_cosine(person, keys) > 0.8


def test_a_collar_that_is_fused_to_the_neck_stays(person):
    rest, (_, y, z) = person.rest.copy(), person.rest.T
    hem = (person.parts == parts.SKIN) & (y < -11.3) & (z > -8) & (z < -3)
    rest[hem] += [0, 1, 16]
    jaw = keys_of(rest, person.faces, clicks=person.clicks)[0]["jawOpen"]
    assert not jaw[hem].any()


def test_a_pupil_stays_within_an_opening_that_is_small_for_its_ball(template):
    source = Source(template)
    ball, turns = source.features.balls[0], np.zeros((len(template.rest), 52, 3))
    turn_eyeball(turns, source.head, ball, 0.5, template, parts.LEFT_EYE)
    assert 0.1 < np.linalg.norm(turns, axis=2).max() < 0.25


def test_the_tongue_comes_out_past_the_lips(person, keys):
    tip = (person.rest + keys["tongueOut"])[person.parts == parts.TONGUE, 2].max()
    lips = (person.parts == parts.SKIN) & (np.abs(person.rest[:, 1] + 6.1) < 0.8)
    assert tip > person.rest[lips, 2].max()


def test_a_lone_tongue_that_rises_towards_the_throat_comes_out(template, load_set):
    body = load_set("body_b")
    found = solver.arkit_keys(body["rest"], body["faces"])
    assert np.abs(found.offsets_of("tongueOut", len(body["rest"]))).max() > 0.01


def test_teeth_and_tongue_never_show_from_the_side(person, keys):
    skin = person.faces[person.parts[person.faces[:, 0]] == parts.SKIN]
    inside = np.isin(person.parts, (parts.UPPER_TEETH, parts.LOWER_TEETH, parts.TONGUE))
    behind_corners = inside & (person.rest[:, 2] < 0)
    for name in set(keys) - {"tongueOut"}:
        pose = person.rest + keys[name]
        assert (
            not Viewer(pose, skin)
            .sees(pose[behind_corners], np.array([[1.0, 0, 0], [-1, 0, 0]]))
            .any()
        ), name


def test_hair_clothes_and_the_back_of_the_head_stay(person, keys):
    still = np.isin(person.parts, (heads.HAIR, heads.SHIRT)) | (person.rest[:, 2] < -11)
    assert not any(key[still].any() for key in keys.values())


def test_a_fringe_a_wig_and_the_top_of_a_neck_stay(person):
    skin = Viewer(*person.part(parts.SKIN))

    def card(left, low, high):
        x, y = np.meshgrid([left, left + 0.5], np.linspace(low, high, 9), indexing="ij")
        return np.c_[x.ravel(), y.ravel(), skin.at(x, y).depth.ravel() + 0.1]

    fringe, lock = card(1, 2.5, 6.5), card(-2, 2.5, 4)
    back_of_wig = lock * [20, 4, 0] + [35, -10, -13]
    neck = np.c_[lock[:, 0] + 1.75, np.full(18, -9.2), -lock[:, 1]]
    rest, faces = np.vstack([person.rest, fringe, lock, back_of_wig, neck]), person.faces
    for start in range(len(person.rest), len(rest), 18):
        faces = np.vstack([faces, heads.grid_faces(2, 9) + start])
    objects = np.repeat([0, 0, 1, 1, 0], [len(person.rest), 18, 18, 18, 18])
    assert solver.arkit_keys(rest, faces, objects=objects).vertices.max() < len(person.rest)


@pytest.mark.parametrize("eye_growth", [0.2, 0.8])
def test_eyes_close_and_painted_strips_keep_their_shape(template, eye_growth):
    person = heads.make_person(template, eye_growth)
    keys, own = keys_of(person.rest, person.faces)[0], person.parts == heads.BROWS
    left, right = blink_covers(person.rest, person.faces, keys, FRONT)
    assert min(left, right) > 0.98
    assert keys["eyeBlinkLeft"][own, 1].min() < -0.6
    assert keys["browInnerUp"][own, 1].max() > 0.2
    for key in keys.values():
        assert np.abs(np.log(growth(*person.part(heads.BROWS), key[own]))).max() < np.log(1.6)


@pytest.mark.parametrize("socket", [0.0, 0.8])
def test_a_doll_needs_clicks_and_then_shuts_its_eyes(template, socket):
    rest, faces, pieces, clicks = heads.make_doll(socket)
    keys, found = keys_of(rest, faces, clicks=clicks)
    assert blink_cover(rest, faces, keys["eyeBlinkLeft"], pieces == 1, pieces == 0, FRONT) > 0.95
    assert not keys["eyeBlinkLeft"][pieces == 2].any()
    assert keys["eyeBlinkLeft"][pieces == 0].any() == bool(socket)
    assert [note for note in found.notes if "lips are joined" in note]


def test_what_has_no_face_gets_no_keys(person):
    assert solver.arkit_keys(*person.part(heads.SHIRT)) is None
    assert solver.arkit_keys(*heads.make_doll(0)[:2]) is None


def test_four_rough_clicks_are_enough(person):
    clicks = {name: person.clicks[name] for name in NEEDED_CLICKS}
    keys, found = keys_of(person.rest, person.faces, clicks=clicks)
    assert median_cosine(person, keys) > 0.85
    assert np.linalg.norm(found.landmarks[4] - person.clicks["nose, tip"]) < 0.6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda at: {**at, "ear": at[CLICKS[0]]}, "no click 'ear'"),
        (lambda at: {name: at[name] for name in CLICKS[1:]}, "'left eye, outer corner' is missing"),
        (lambda at: {**at, CLICKS[4]: (0, np.nan, 0)}, "three finite numbers"),
        (lambda at: dict.fromkeys(at, at[CLICKS[0]]), "do not lie as on a face"),
        (
            lambda at: {name: spot * [-1, 1, 1] for name, spot in at.items()},
            "left is the character's",
        ),
        (lambda at: {name: spot + 500 for name, spot in at.items()}, "do not lie as on a face"),
    ],
)
def test_bad_clicks_are_refused(person, change, message):
    with pytest.raises(solver.InputError, match=message):
        solver.arkit_keys(person.rest, person.faces, clicks=change(person.clicks))


def test_without_the_template_the_error_names_the_extra(monkeypatch, tmp_path):
    monkeypatch.setattr(parts, "BUNDLED", tmp_path / "none.npz")
    monkeypatch.setattr(parts, "find_spec", lambda name: None)
    with pytest.raises(solver.InputError, match=r"\[arkit\]"):
        parts.load_template()


def transferred_blink(template, rest, faces, skin, clicks):
    source = heads.make_person(template, 0.0)
    count = len(template.rest)
    ours = KDTree(source.rest[:count][template.parts == parts.SKIN]).query(
        list(source.clicks.values())
    )[1]
    theirs = KDTree(rest[skin]).query(list(clicks.values()))[1]
    blink = source.rest[:count] + source.truth["eyeBlinkLeft"]
    markers = np.column_stack([ours, theirs])
    return (
        solver.transfer_shapes(source.rest[:count], template.faces, [blink], rest, faces, markers)[
            0
        ]
        - rest
    )


def test_a_plain_transfer_shuts_a_dolls_large_eye(template):
    rest, faces, pieces, clicks = heads.make_doll(0.8)
    blink = transferred_blink(template, rest, faces, pieces == 0, clicks)
    assert blink_cover(rest, faces, blink, pieces == 1, pieces == 0, FRONT) > 0.95


def test_a_plain_transfer_keeps_a_painted_lashs_width(template):
    person = heads.make_person(template, 0.7)
    kept = person.parts <= heads.BROWS
    rest, faces, labels = (
        person.rest[kept],
        person.faces[kept[person.faces[:, 0]]],
        person.parts[kept],
    )
    blink = transferred_blink(template, rest, faces, labels == parts.SKIN, person.clicks)
    assert (
        blink_cover(rest, faces, blink, labels == parts.LEFT_EYE, labels == parts.SKIN, FRONT)
        > 0.95
    )
    assert blink[labels == heads.BROWS, 1].min() < -0.8
    assert growth(*person.part(heads.BROWS), blink[labels == heads.BROWS]).max() < 1.6
