"""Laying out controls, on a small made-up face and on real ones."""

import subprocess
import sys
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from shapes import ball, join, sheet, soup, waves

from benchmarks import controls as measures
from opthandles.solver import Direction, InputError
from opthandles.solver.controls.candidates import Candidates
from opthandles.solver.controls.costs import Costs
from opthandles.solver.controls.keys import NO_TWIN
from opthandles.solver.controls.layout import lay_out_controls
from opthandles.solver.controls.named import FacePlan
from opthandles.solver.controls.search import search_layout
from opthandles.solver.process import store

# Each key's centre, radius and motion on a face that looks along Z. Those off the centre line also
# have a twin.
BUMPS = {
    "smile": ((0.2, -0.15), 0.1, (0.03, 0.05, -0.02)),
    "frown": ((0.2, -0.15), 0.1, (0, -0.04, 0)),
    "blink": ((0.25, 0.25), 0.06, (0, -0.05, 0.01)),
    "wide": ((0.25, 0.25), 0.06, (0, 0.03, 0)),
    "open": ((0, -0.4), 0.12, (0, -0.06, -0.02)),
    "jut": ((0, -0.4), 0.12, (0, 0, 0.05)),
}


class Face:
    """A mask with keys by name, and a tongue in a closed mouth behind it."""

    def __init__(self):
        skin, faces = sheet(21, 21)
        skin -= [0.5, 0.5, 0]
        skin[:, 2] = -0.5 * skin[:, 0] ** 2
        corners, sides = ball(1)
        mouth, tongue = ((size * corners + [0, -0.15, -0.4], sides) for size in (0.2, 0.04))
        self.rest, self.faces = join((skin, faces), mouth, tongue)
        index = np.arange(len(self.rest))[:, None]

        def bump(centre, radius, motion):
            squares = ((self.rest[:, :2] - centre) ** 2).sum(axis=1, keepdims=True)
            return np.exp(-squares / (2 * radius**2)) * (index < len(skin)) * motion

        keys = {}
        for name, (centre, radius, motion) in BUMPS.items():
            keys[name + ".L" * bool(centre[0])] = bump(centre, radius, motion)
            if centre[0]:
                flipped = np.multiply(centre, [-1, 1]), radius, np.multiply(motion, [-1, 1, 1])
                keys[name + ".R"] = bump(*flipped)
        keys["laugh"] = 0.8 * (keys["smile.L"] + keys["smile.R"]) + 0.5 * keys["open"]
        keys["puff"] = bump((0.4, 0), 0.05, (0.04, 0, 0)) + bump((-0.4, 0), 0.05, (-0.04, 0, 0))
        keys["tongue"] = (index >= len(self.rest) - len(corners)) * [0, 0.001, 0]
        keys["nothing"] = 0 * self.rest
        self.key = {name: index for index, name in enumerate(keys)}
        self.poses = self.rest + np.array(list(keys.values()))

    def vertex(self, x, y):
        return int(np.linalg.norm(self.rest[: 21 * 21, :2] - [x, y], axis=1).argmin())

    def lay_out(self, **options):
        options.setdefault("front", (0, 0, 1))
        return lay_out_controls(self.rest, self.faces, self.poses, **options)

    def place(self, layout, name):
        assert layout.owners[self.key[name]] >= 0
        return layout.vertices[layout.owners[self.key[name]]]


FACE = Face()


def assert_sound(layout, rest, poses):
    """What holds for any layout of any mesh."""
    controls = np.arange(len(layout.vertices))
    assert len(set(layout.vertices)) == len(controls)
    assert (layout.partners[layout.partners] == controls).all()
    assert (layout.sides[layout.partners] == -layout.sides)[layout.partners != controls].all()
    assert set(layout.slider_reasons) == set(np.flatnonzero(layout.owners < 0))
    for key, owner in enumerate(layout.owners):
        motion = (poses[key] - rest)[layout.vertices[owner]] if owner >= 0 else np.zeros(3)
        assert layout.offsets[key] == pytest.approx(motion)
        alone = np.eye(len(poses))[key] * (owner >= 0)
        assert layout.values(np.outer(controls == owner, motion)) == pytest.approx(alone, abs=1e-6)


def test_a_face_gets_the_rig_that_its_keys_were_made_for():
    layout = FACE.lay_out()
    assert_sound(layout, FACE.rest, FACE.poses)
    assert len(layout.vertices) == 5
    for name, ((x, y), *_) in BUMPS.items():
        for suffix, side in [(".L", 1), (".R", -1)] if x else [("", 0)]:
            at = FACE.rest[FACE.place(layout, name + suffix)]
            assert at[:2] == pytest.approx((side * x, y), abs=0.051)  # The vertices are 0.05 apart.
            control = layout.owners[FACE.key[name + suffix]]
            assert layout.sides[control] == side
            assert layout.vertices[layout.partners[control]] == FACE.vertex(-at[0], at[1])
    assert layout.slider_reasons == {
        FACE.key["laugh"]: "repeats_others",
        FACE.key["puff"]: "both_sides",
        FACE.key["tongue"]: "hidden",
        FACE.key["nothing"]: "no_motion",
    }


def test_a_key_that_reshapes_the_whole_mesh_gets_a_slider():
    rest, faces = ball(3)
    longer = rest * (1, 1.2, 1)
    gaps = np.linalg.norm(rest - rest[rest[:, 2].argmax()], axis=1) / np.ptp(rest[:, 2])
    nose = rest + np.outer(np.exp(-30 * gaps**2), (0, 0.1, 0))
    layout = lay_out_controls(rest, faces, [longer, nose], front=(0, 0, 1), plan=FacePlan({}))
    assert layout.slider_reasons == {0: "no_direction"}
    assert len(layout.vertices) == 1


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_the_front_is_found_and_the_layout_kept_however_the_face_is_turned(scale):
    turn = Rotation.from_euler("xz", [90, 90], degrees=True).as_matrix().round()
    # A head behind the mask tells its front from its back.
    points, sides = ball(2)
    rest, faces = join((FACE.rest, FACE.faces), (points * [0.9, 1.2, 0.4] + [0, 0, -0.33], sides))
    poses = np.array([np.vstack([pose, rest[len(pose) :]]) for pose in FACE.poses])
    rest, poses = (scale * (each @ turn.T + [3, 0, 5]) for each in (rest, poses))
    layout, upright = lay_out_controls(rest, faces, poses), FACE.lay_out()
    assert layout.front == pytest.approx(turn[:, 2])
    assert list(layout.vertices) == list(upright.vertices)
    assert list(layout.owners) == list(upright.owners)


def test_left_is_where_the_direction_says():
    layout = FACE.lay_out(direction=Direction(symmetry="auto", left=(-1, 0, 0)))
    assert layout.sides[layout.owners[FACE.key["smile.L"]]] == -1


def test_without_symmetry_no_control_has_a_side():
    layout = FACE.lay_out(direction=Direction(symmetry="off"))
    assert_sound(layout, FACE.rest, FACE.poses)
    assert not layout.sides.any()
    assert FACE.place(layout, "smile.R") == FACE.vertex(-0.2, -0.15)


def test_one_lid_closes_both_eyes_if_no_key_has_a_twin():
    blink = FACE.poses[FACE.key["blink.L"]] + FACE.poses[FACE.key["blink.R"]] - FACE.rest
    layout = lay_out_controls(FACE.rest, FACE.faces, [blink], front=(0, 0, 1))
    assert list(layout.vertices) == [FACE.vertex(0.25, 0.25)]


def test_of_equal_keys_the_first_gets_the_control():
    poses = FACE.poses[[FACE.key["open"]] * 3]
    layout = lay_out_controls(FACE.rest, FACE.faces, poses)
    assert layout.slider_reasons == {1: "repeats_others", 2: "repeats_others"}


def test_pins_come_first_and_take_the_keys_around_them():
    pinned = [FACE.vertex(-0.5, 0.5), FACE.vertex(-0.2, -0.2), FACE.vertex(0, -0.35)]
    layout = FACE.lay_out(direction=Direction(pinned=pinned, symmetry="auto"))
    assert_sound(layout, FACE.rest, FACE.poses)
    assert list(layout.vertices[:3]) == pinned
    assert 0 not in layout.owners
    assert [FACE.place(layout, name) for name in ("smile.R", "open")] == pinned[1:]
    assert FACE.place(layout, "smile.L") == FACE.vertex(0.2, -0.2)


@pytest.mark.parametrize("kind", ["forbidden", "still"])
def test_no_control_goes_where_it_may_not(kind):
    barred = [*np.flatnonzero(FACE.rest[:, 1] > 0.05), FACE.vertex(-0.2, -0.15)]
    layout = FACE.lay_out(direction=Direction(symmetry="auto", **{kind: barred}))
    assert not set(barred) & set(layout.vertices)
    assert layout.slider_reasons[FACE.key["blink.L"]] == "forbidden"
    assert layout.owners[FACE.key["smile.R"]] >= 0


def test_the_riggers_assignments_are_kept():
    key, cheek, chin = FACE.key, FACE.vertex(-0.4, 0), FACE.vertex(0, -0.4)
    assigned = {key["blink.L"]: -1, key["puff"]: cheek, key["laugh"]: chin}
    layout = FACE.lay_out(assigned=assigned)
    assert_sound(layout, FACE.rest, FACE.poses)
    assert layout.slider_reasons[key["blink.L"]] == "chosen"
    assert FACE.place(layout, "blink.R") == FACE.vertex(-0.25, 0.25)
    assert [FACE.place(layout, name) for name in ("puff", "laugh")] == [cheek, chin]
    assert layout.owners[key["open"]] != layout.owners[key["laugh"]]


def test_assigning_every_key_where_it_is_changes_nothing():
    first = FACE.lay_out()
    assigned = dict(enumerate(np.where(first.owners < 0, -1, first.vertices[first.owners])))
    second = FACE.lay_out(assigned=assigned)
    for name in ("vertices", "owners", "sides", "partners"):
        assert list(getattr(second, name)) == list(getattr(first, name))


def test_a_control_keeps_the_named_one_of_welded_vertices():
    rest, faces = soup(FACE.rest, FACE.faces)
    vertex = np.flatnonzero(FACE.faces.ravel() == FACE.vertex(0.2, -0.15))[-1]
    layout = lay_out_controls(rest, faces, FACE.poses[:, FACE.faces.ravel()], assigned={0: vertex})
    assert layout.vertices[layout.owners[0]] == vertex


@pytest.mark.parametrize("seed", range(6))
def test_any_keys_and_assignments_give_a_sound_layout(seed):
    random = np.random.default_rng(seed)
    rest, faces = ball(2, seed)
    poses, vertices = waves(rest, 9, seed), random.choice(len(rest), 3, replace=False)
    direction = Direction(pinned=vertices[:2], symmetry=["on", "off"][seed % 2])
    assigned = {0: vertices[0], 1: vertices[2]}
    layout = lay_out_controls(rest, faces, poses, direction=direction, assigned=assigned)
    assert_sound(layout, rest, poses)
    assert list(layout.vertices[layout.owners[:2]]) == [vertices[0], vertices[2]]
    assert len(layout.rules) > 4
    assert measures.share_right_after_slip(layout) >= 0.9


@pytest.mark.parametrize("vertex_count", [1, 2, 40])
def test_vertices_without_faces_get_controls(vertex_count):
    rest = np.random.default_rng(0).normal(size=(vertex_count, 3))
    poses = [rest + np.outer(np.arange(vertex_count) == 0, [0.3, 0.2, 0.1])]
    layout = lay_out_controls(rest, [], poses)
    assert_sound(layout, rest, poses)
    assert list(layout.vertices) == [0]


@pytest.mark.parametrize("poses", [None, np.zeros((0, len(FACE.rest), 3)), [FACE.rest]])
def test_without_motion_there_are_no_controls(poses):
    layout = lay_out_controls(FACE.rest, FACE.faces, poses)
    assert len(layout.vertices) == 0
    assert not layout.values(np.zeros((0, 3))).any()
    assert [note.code for note in layout.notes] == ["no_examples"] * (len(layout.owners) == 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"front": (0, 0, 0)}, "The front must be"),
        ({"front": (0, np.nan, 1)}, "The front must be"),
        ({"names": ["one"]}, "1 names for 14 keys"),
        ({"assigned": {14: 0}}, "there are 14 keys"),
        ({"assigned": {"smile.L": 0}}, "there are 14 keys"),
        ({"assigned": {0: -2}}, "'smile.L' is assigned to a vertex that the mesh lacks"),
        ({"assigned": {13: 0}}, "'nothing' does not move the skin"),
        ({"assigned": dict.fromkeys([0, 10], FACE.vertex(0.3, 0))}, "'smile.L' and 'laugh' move"),
    ],
)
def test_bad_input_is_refused_by_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        FACE.lay_out(**{"names": list(FACE.key)} | options)


def test_more_keys_than_a_driver_can_tell_apart_are_refused():
    rest, faces = ball(1)
    with pytest.raises(InputError, match="can have 6 keys, and that of '0' has 7"):
        lay_out_controls(rest, faces, waves(rest, 7), assigned=dict.fromkeys(range(7), 0))


def test_offsets_for_other_controls_are_refused():
    with pytest.raises(InputError, match=r"the shape \(5, 3\)"):
        FACE.lay_out().values(np.zeros((4, 3)))


@pytest.mark.parametrize("seed", range(8))
def test_the_search_finds_what_trying_every_layout_does(seed):
    random, keys, places = np.random.default_rng(seed), 5, 4
    turns = random.uniform(0, 7, (keys, 1, places)).repeat(2, axis=1)
    candidates = Candidates(
        sites=np.tile(np.arange(places), (2, 1)),
        points=np.tile(random.uniform(0, 0.1, (places, 3)), (2, 1, 1)),
        motions=np.stack([np.cos(turns), np.sin(turns), 0 * turns], axis=-1),
        awkwardness=random.random(places),
        placing=random.uniform(0, 3, (keys, 1, places)).repeat(2, axis=1),
        slider=random.uniform(1, 5, keys),
        twins=np.full(keys, NO_TWIN),
        overlap=np.full((keys, keys), 0.7),
        pins=frozenset(),
        reasons={},
        front=np.array([0, 0, 1.0]),
    )
    costs = Costs(candidates)

    def total(at):
        used, cost = set(at) - {-1}, candidates.slider[np.equal(at, -1)].sum()
        for place in used:
            group = frozenset(np.flatnonzero(np.equal(at, place)).tolist())
            cost += dict(zip(*costs.of_group(group), strict=True)).get(place, np.inf)
        return cost + sum(costs.crowding(one)[other] for one, other in combinations(used, 2))

    found = np.full(keys, -1)
    for each in search_layout(candidates, lambda *_: None):
        found[list(each.left | each.right)] = each.candidate
    assert total(found) == pytest.approx(min(map(total, product(range(-1, places), repeat=keys))))


@pytest.mark.parametrize("seed", range(3))
def test_keys_can_join_exactly_where_their_group_has_a_cost(seed):
    random, keys, places = np.random.default_rng(seed), 9, 11
    sites = np.arange(places) + places * np.outer([0, 1], np.arange(places) % 3 > 0)
    candidates = Candidates(
        sites=sites,
        points=random.random((2 * places, 3))[sites],
        motions=random.normal(size=(keys - 1, 2 * places, 3))[:, sites],
        awkwardness=random.random(places),
        placing=np.where(random.random((keys, 2 * places)) < 0.6, 1, np.inf)[:, sites],
        slider=np.array([1, 1, 1, 1, 1, 1, np.inf, np.inf, np.inf]),
        twins=np.array([1, 0, 3, 2, 4, NO_TWIN, NO_TWIN, NO_TWIN, NO_TWIN]),
        overlap=np.full((keys - 1, keys - 1), 0.7),
        pins=frozenset({keys - 1}),
        reasons={},
        front=np.array([0, 0, 1.0]),
    )
    costs, answers = Costs(candidates), []
    for size in range(1, 5):
        for key, *others in combinations([*range(keys), keys + 5], size):
            answers.append(costs.can_join(frozenset(others), key))
            assert answers[-1] == (len(costs.of_group(frozenset([key, *others]))[0]) > 0)
    assert 0.1 < np.mean(answers) < 0.9


def test_a_layout_survives_the_trip_between_processes(tmp_path):
    layout = FACE.lay_out()
    store.save(tmp_path / "layout.npz", layout)
    loaded = store.load(tmp_path / "layout.npz")
    assert_sound(loaded, FACE.rest, FACE.poses)
    assert loaded.slider_reasons == layout.slider_reasons


def test_a_layout_is_read_without_scipy():
    code = "import sys, opthandles.solver.controls.result; sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@cache
def real(name):
    face = measures.load_face(name)
    return face, lay_out_controls(*face.arrays)


@pytest.mark.usefixtures("data_dir")
@pytest.mark.parametrize(
    ("name", "sides", "front"), [("ict", ("_L", "_R"), 2), ("mh_face", ("Left", "Right"), 1)]
)
def test_real_faces_get_a_riggers_layout(name, sides, front):
    face, layout = real(name)
    assert_sound(layout, face.rest, face.poses)
    assert abs(layout.front[front]) == 1
    assert len(layout.vertices) <= 30
    assert len(layout.slider_reasons) <= 6
    assert measures.share_right_after_slip(layout) >= 0.9
    assert measures.steepness(layout) < 3
    assert ((layout.partners != np.arange(len(layout.sides))) == (layout.sides != 0)).all()

    def controls(keys, side=""):
        return {layout.owners[face.names.index(key + side)] for key in keys.split()}

    groups = [controls("jawOpen jawLeft jawRight")]
    for side in sides:
        groups += [controls("mouthSmile mouthFrown", side), controls("eyeBlink eyeWide", side)]
        groups += [controls("eyeLookUp eyeLookDown eyeLookIn eyeLookOut", side)]
    assert [len(group - {-1}) for group in groups] == [1] * 7
    assert len(set.union(*groups)) == 7


@pytest.mark.usefixtures("data_dir")
def test_the_chin_opens_the_jaw_and_a_lip_corner_smiles(load_set):
    face, layout = real("ict")
    landmarks = load_set("ict")["landmarks68"]
    for key, nearest in (("jawOpen", 8), ("mouthSmile_L", 54)):
        at = face.rest[layout.vertices[layout.owners[face.names.index(key)]]]
        choices = [8, 57, 54, 51, 13]  # the chin, lower lip, lip corner, upper lip and cheek
        gaps = np.linalg.norm(face.rest[landmarks[choices]] - at, axis=1)
        assert choices[gaps.argmin()] == nearest
