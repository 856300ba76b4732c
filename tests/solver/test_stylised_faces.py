"""Finding and animating faces that are unlike the template: anime heads, and muzzles."""

from dataclasses import replace

import anime
import heads
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.arkit_measures import blink_cover
from opthandles import solver
from opthandles.solver.examples import Examples
from opthandles.solver.face import template as parts
from opthandles.solver.face.between import face_to_face
from opthandles.solver.face.clicked import clicked_axes
from opthandles.solver.face.evidence import Evidence
from opthandles.solver.face.figure import prepare_figure
from opthandles.solver.face.result import CLICKS, NEEDED_CLICKS
from opthandles.solver.face.sighting import LEAST_SCORE, best_sighting
from opthandles.solver.transfer.result import FaceSearch

BUILDS = {
    "holes": {},
    "huge eyes": {"eye": (2.6, 2.8), "mouth": 0.7, "nose": 0},
    "drawn": {"is_drawn": True},
}
TURN = 0.01 * Rotation.from_euler("zyx", [65, 40, 115], degrees=True).as_matrix()


def sighted(rest, faces, evidence=None):
    """The eight marks of the face that is found by its parts, or None."""
    figure = prepare_figure(rest, faces, evidence)
    found = best_sighting(figure)
    return (
        figure.centre + figure.size * found.landmarks
        if found and found.score >= LEAST_SCORE
        else None
    )


def only(person, *kept):
    return person.faces[np.isin(person.parts[person.faces[:, 0]], kept)]


def assert_marks(marks, person):
    wanted = np.array(list(person.clicks.values()))
    eyes, wanted_eyes = (each[:4].reshape(2, 2, 3).mean(axis=1) for each in (marks, wanted))
    np.testing.assert_allclose(eyes[:, :2], wanted_eyes[:, :2], atol=0.6)
    assert marks[5:7, 1].mean() == pytest.approx(wanted[5, 1], abs=0.4)


@pytest.fixture(scope="module", params=BUILDS)
def acted(request, template):
    person = anime.make_anime(**BUILDS[request.param])
    found = solver.arkit_keys(person.rest, person.faces)
    return person, {name: found.offsets_of(name, len(person.rest)) for name in solver.ARKIT_KEYS}


def left(person, *kinds):
    return np.isin(person.parts, kinds) & (person.rest[:, 0] > 0)


def test_a_blink_hides_the_eye_and_leaves_the_mouth_and_the_brow(acted):
    person, keys = acted
    blink, eye = keys["eyeBlinkLeft"], left(person, anime.WHITE, anime.IRIS, anime.HIGHLIGHT)
    skin, lash = person.parts == anime.SKIN, left(person, anime.LASH)
    assert blink_cover(person.rest, person.faces, blink, eye, skin, np.eye(3)) > 0.94
    at_mouth = (
        np.abs(person.rest[:, :2] - [0, -5.5]) < [person.clicks[CLICKS[5]][0] + 0.5, 0.5]
    ).all(1)
    assert np.abs(blink[at_mouth]).max() < 0.1
    assert np.abs(blink[person.parts == anime.BROW]).max() < 0.5
    assert blink[lash, 1].min() < -1.5
    assert np.diff((person.rest + blink)[lash, 1])[::2] == pytest.approx(0.4, abs=0.2)


def test_the_iris_looks_around_with_its_highlight_before_a_still_white(acted):
    person, keys = acted
    look = keys["eyeLookOutLeft"]
    assert look[left(person, anime.IRIS, anime.HIGHLIGHT), 0].min() > 0.4
    assert np.abs(look[left(person, anime.WHITE)]).max() < 0.1


def test_brows_rise_whole_and_the_bangs_over_them_stay(acted):
    person, keys = acted
    rises = keys["browInnerUp"][left(person, anime.BROW), 1]
    assert rises[0] > max(0.5, rises[-1])
    np.testing.assert_allclose(rises[::2], rises[1::2], atol=0.02)
    assert not any(key[person.parts >= anime.HAIR].any() for key in keys.values())


def test_loose_brows_that_slide_alone_raise_another_heads_skin(template):
    source, target = anime.make_anime(), heads.make_person(template)
    raised = source.rest + np.outer(source.parts == anime.BROW, [0, 0.8, 0])
    search = FaceSearch(template, np.zeros(len(target.rest), int), ["up"], (None, None))
    meshes = (source.rest, source.faces), (target.rest, target.faces)
    examples = Examples(source.rest, raised[None])
    keys = face_to_face(meshes[0], examples, meshes[1], search, lambda *_: None).keys
    assert keys.offsets[0, target.parts[keys.vertices] == parts.SKIN, 1].max(initial=0) > 0.3


def test_a_mouth_without_lips_opens(acted):
    person, keys = acted
    x, y, z = person.rest.T
    kind = anime.MOUTH if (person.parts == anime.MOUTH).any() else anime.SKIN
    at_slit = (person.parts == kind) & (np.abs(x) < 0.05) & (np.abs(y + 5.5) < 0.07) & (z > 4)
    assert np.ptp(keys["jawOpen"][at_slit, 1]) > 0.8


@pytest.mark.parametrize("build", BUILDS)
def test_an_anime_face_is_found_at_any_turn_and_size(build):
    person = anime.make_anime(**BUILDS[build])
    assert_marks((sighted(person.rest @ TURN + 3, person.faces) - 3) @ np.linalg.inv(TURN), person)


def test_buttons_blink_and_the_larger_brows_over_them_do_not():
    toy = anime.make_toy()
    blink = solver.arkit_keys(toy.rest, toy.faces).offsets_of("eyeBlinkLeft", len(toy.rest))
    assert np.ptp((toy.rest + blink)[left(toy, anime.IRIS), 1]) < 0.4
    assert np.abs(blink[np.isin(toy.parts, (anime.BROW, anime.SKIN))]).max() < 0.1


def test_openings_alone_show_a_face():
    person = anime.make_anime()
    assert_marks(sighted(person.rest, only(person, anime.SKIN)), person)


def test_evidence_finds_a_face_that_is_only_in_the_texture():
    person = anime.make_anime(is_drawn=True)
    (x, y, z), faces = person.rest.T, only(person, anime.SKIN, anime.SHIRT)
    evidence = replace(
        Evidence.none(len(x)),
        eyes=(np.hypot(np.abs(x) - 3.6, y) < 1.8) & (z > 0),
        jaw=(y < -5.5) & (person.parts == anime.SKIN),
    )
    assert sighted(person.rest, faces) is None
    assert_marks(sighted(person.rest, faces, evidence), person)


@pytest.mark.parametrize("height", [0.6, 0.75, 1])
def test_a_mouth_that_nothing_shows_is_put_well_above_the_chin(height):
    person = anime.make_anime(is_drawn=True)
    rest, kept = person.rest.copy(), set(person.parts) - {anime.MOUTH}
    rest[rest[:, 1] < -2, 1] = -2 + height * (rest[rest[:, 1] < -2, 1] + 2)
    evidence = replace(Evidence.none(len(rest)), head=person.parts == anime.SKIN)
    marks = sighted(rest, only(person, *kept), evidence)
    assert marks[5, 1] == pytest.approx(-2 - 3.5 * height, abs=1.2)
    assert rest[person.parts == anime.SKIN, 1].min() <= marks[7, 1] < marks[5, 1] - 1


def test_wrong_evidence_does_not_hide_a_face():
    person = anime.make_anime()
    on_shirt = person.parts == anime.SHIRT
    evidence = replace(Evidence.none(len(on_shirt)), eyes=on_shirt, mouth=on_shirt, head=on_shirt)
    assert_marks(sighted(person.rest, person.faces, evidence), person)
    with pytest.raises(solver.InputError, match="one value for each vertex"):
        prepare_figure(person.rest, person.faces, Evidence.none(3))


def test_two_buttons_and_a_buckle_are_no_face():
    person = anime.make_anime(is_drawn=True)
    kept = np.isin(person.parts, (anime.WHITE, anime.MOUTH))
    rest = person.rest.copy()
    rest[kept, 1] -= 30
    rest[kept, 2] = 1.1 * np.sqrt(12.5**2 - rest[kept, 0] ** 2) - 1.9
    assert sighted(rest, only(person, anime.WHITE, anime.MOUTH, anime.SHIRT)) is None


def muzzled(points):
    """A face drawn out to a snout."""
    shares = np.exp(-((points[:, 0] / 4) ** 2) - ((points[:, 1] + 6.5) / 4.5) ** 4)
    return points + np.outer(shares * (points[:, 2] + 6).clip(0, 6) / 6, [0, 0, 12])


@pytest.mark.parametrize("names", [CLICKS, NEEDED_CLICKS])
def test_clicks_on_a_muzzle_are_taken_unless_swapped(template, names):
    person = heads.make_person(template)
    figure = prepare_figure(muzzled(person.rest), person.faces)
    points = muzzled(np.array([person.clicks[name] for name in names]))
    right, swapped = (
        dict(zip(names, (points * [way, 1, 1] - figure.centre) / figure.size, strict=True))
        for way in (1, -1)
    )
    assert clicked_axes(figure, right)[0, 0] > 0.99
    assert clicked_axes(figure, swapped) is None


def test_a_muzzle_opens_its_lower_jaw_alone(template):
    person = heads.make_person(template)
    clicks = dict(zip(CLICKS, muzzled(np.array(list(person.clicks.values()))), strict=True))
    found = solver.arkit_keys(muzzled(person.rest), person.faces, clicks=clicks)
    falls = -found.offsets_of("jawOpen", len(person.rest))[:, 1]
    x, y, z = person.rest.T
    front = (person.parts == parts.SKIN) & (np.abs(x) < 1) & (z > 2)
    assert falls[front & (y < -7)].min() > 1
    assert falls[front & (y > -5.3)].max() < 0.5


def test_a_pitch_that_was_applied_to_the_mesh_is_told_by_the_body():
    person, turn = anime.make_anime(is_drawn=True), Rotation.from_euler("x", 0.5).as_matrix()
    axes = best_sighting(prepare_figure(person.rest @ turn.T, person.faces)).axes
    np.testing.assert_allclose(axes @ turn, np.eye(3), atol=0.06)


def test_the_bridge_of_glasses_stays_with_their_lenses(template):
    person = anime.make_anime(is_drawn=True)
    rest, faces = person.rest, only(person, *range(anime.HAIR))
    for x, y, z in (((0.5, 7), (-3, 3), 8), ((-7, -0.5), (-3, 3), 8), ((-2, 2), (1.5, 2), 7.9)):
        across, up = np.meshgrid(np.linspace(*x, 3), y, indexing="ij")
        faces = np.vstack([faces, heads.grid_faces(3, 2) + len(rest)])
        rest = np.vstack([rest, np.column_stack([across.ravel(), up.ravel(), np.full(6, z)])])
    assert solver.arkit_keys(rest, faces, clicks=person.clicks).vertices.max() < len(person.rest)
