"""A take at a scene's frames, with its options, on faces that have more or fewer keys."""

import numpy as np
import pytest
import take_files as files
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import lsq_linear
from scipy.spatial.transform import Rotation

from opthandles.solver import ARKIT_KEYS, InputError
from opthandles.solver.face.meanings import MEANINGS, VOWELS, meanings_of
from opthandles.solver.takes.acting import Adjustments, act
from opthandles.solver.takes.casting import cast, fit_values
from opthandles.solver.takes.reading import read_take
from opthandles.solver.takes.take import Take
from opthandles.solver.takes.turns import eye_angles, in_bone_space

VRM = ["A", "I", "U", "E", "O", "Blink", "Fun", "Joy"]


def acted(values, rate=60, head=None, **options):
    take = Take("", np.arange(len(values)) / 60, ARKIT_KEYS, values, head)
    return act(take, rate, Adjustments(**options))


def on(keys, acting):
    meanings = meanings_of(keys)
    return cast(acting, meanings, [key for key in keys if key not in meanings])


def spoken(cues, rate=24, **options):
    return act(read_take(files.rhubarb_tsv(cues), ""), rate, Adjustments(**options))


@pytest.mark.parametrize("rate", [24, 30000 / 1001, 120])
def test_a_ramp_stays_a_ramp_at_any_rate(rate):
    times = np.array([0, 0.1, 0.13, 0.9, 2.0])
    values = act(Take("", times, ("jawOpen",), times[:, None] / 2), rate, Adjustments()).values
    assert len(values) == round(2 * rate) + 1
    np.testing.assert_allclose(values[:, 0], (np.arange(len(values)) / rate / 2).clip(0, 1), 1e-6)


def test_smoothing_is_a_gaussian_but_for_blinks():
    noisy = 0.1 + np.random.default_rng(0).normal(0, 0.01, 120)
    noisy[60:63] = 1
    values = on(ARKIT_KEYS, acted(np.tile(noisy[:, None], 52), smoothing=0.5)).values
    expected = gaussian_filter1d(noisy, 0.04 * 60, mode="nearest")
    np.testing.assert_allclose(values["jawOpen"], expected, atol=1e-3)
    blink = values["eyeBlinkLeft"]
    np.testing.assert_allclose(blink[59:64], [0.1, 1, 1, 1, 0.1], atol=0.01)
    assert blink[:55].std() < 0.6 * noisy[:55].std()


def test_the_neutral_frame_is_at_rest_and_a_blink_still_closes():
    frames = files.posed({"eyeBlinkLeft": 1}, {"eyeBlinkLeft": 0.2, "eyeLookDownLeft": 0.3})
    acting = acted(frames, head=np.array([[0.3, 0, 0], [0.1, 0, 0]]), neutral_frame=2)
    expected = files.posed({"eyeBlinkLeft": 1, "eyeLookUpLeft": 0.3}, {})
    np.testing.assert_allclose(acting.values, expected, atol=1e-6)
    np.testing.assert_allclose(acting.head[:, 0], [0.2, 0], atol=1e-6)
    with pytest.raises(InputError, match="among the take's 2 frames"):
        acted(frames, neutral_frame=3)


def test_mirror_and_strengths():
    frames = files.posed({"mouthSmileLeft": 0.8, "jawLeft": 0.6, "eyeLookInRight": 0.4})
    acting = acted(frames, head=np.ones((1, 3)), mirror=True, strengths={"jaw": 0.5})
    shown = {name: values[0] for name, values in on(ARKIT_KEYS, acting).values.items() if values[0]}
    assert shown == pytest.approx({"mouthSmileRight": 0.8, "jawRight": 0.3, "eyeLookInLeft": 0.4})
    assert acting.head.tolist() == [[1, -1, -1]]


def test_a_face_of_few_keys_acts_with_those():
    frames = files.posed(
        {"eyeBlinkLeft": 1, "eyeBlinkRight": 1},
        {"mouthSmileLeft": 0.6, "mouthSmileRight": 0.6, "eyeSquintLeft": 0.4},
        {"jawOpen": 0.6, "mouthClose": 0.6},
        *(MEANINGS[f"viseme_{vowel}"].arkit for vowel in VOWELS),
    )
    found = on(VRM, acted(frames))
    table = np.array(list(found.values.values())).T
    loudest = [list(found.values)[row.argmax()] if row.max() > 0.6 else "" for row in table]
    assert loudest == ["Blink", "Fun", "", "A", "E", "I", "O", "U"]
    assert table[2].max() == 0
    assert "cheekPuff" in found.unplayed
    assert "jawOpen" not in found.unplayed


def test_nothing_plays_twice_on_a_face_with_several_sets():
    found = on([*VRM, "Blink_L", "Jaw_Open", *ARKIT_KEYS], acted(files.random_values(3)))
    assert (sorted(found.values), found.stand_ins, found.unplayed) == (list(ARKIT_KEYS), [], [])


def test_no_emotion_stands_in_that_would_overact_or_play_a_key_again():
    acting = acted(np.full((2, 52), 0.2))
    for names in (["browsRelaxed"], ["happy", "mouthSmileLeft", "mouthSmileRight"]):
        assert cast(acting, {name: MEANINGS[name] for name in names}).stand_ins == []


def test_a_trackers_slack_jaw_opens_no_vowel():
    values = np.outer([0.05, 0.6], np.array(ARKIT_KEYS) == "jawOpen")
    slack, opened = on(VRM, acted(values)).values["A"]
    assert slack == 0 < opened


def test_halves_share_a_channel_and_unknown_channels_go_by_name():
    take = Take("", np.zeros(1), ("cheekPuff", "earWiggle", "tail"), np.array([[0.8, 0.3, 1]]))
    found = on(["Cheek_Puff_L", "Cheek_Puff_R", "EarWiggle"], act(take, 24, Adjustments()))
    shown = {name: values[0] for name, values in found.values.items()}
    assert shown == pytest.approx({"Cheek_Puff_L": 0.8, "Cheek_Puff_R": 0.8, "EarWiggle": 0.3})
    assert found.unplayed == ["tail"]


@pytest.mark.parametrize("seed", range(3))
def test_stand_ins_fit_as_well_as_scipys_bounded_least_squares(seed):
    random = np.random.default_rng(seed)
    mixes = random.uniform(size=(8, 52)) * (random.uniform(size=(8, 52)) < 0.2)
    wanted = random.uniform(0, 1.5, (52, 4))
    for ours, column in zip(fit_values(mixes, wanted).T, wanted.T, strict=True):
        np.testing.assert_allclose(ours, lsq_linear(mixes.T, column, (0, 1)).x, atol=2e-3)


@pytest.mark.parametrize("rate", [12, 24, 60])
@pytest.mark.parametrize("keys", [ARKIT_KEYS, VRM, ["viseme_PP", "viseme_aa", "viseme_E"]])
def test_the_lips_shut_on_every_closed_cue_however_short(rate, keys):
    starts = 0.5 + np.arange(10) * 0.53
    cues = [(0, "D"), *(cue for at in starts for cue in ((at, "A"), (at + 0.01, "D"))), (6, "X")]
    values = on(keys, spoken(cues, rate, strengths={"mouth": 0.8})).values
    opening = sum(values[key] for key in ("jawOpen", "A", "viseme_aa") if key in values)
    shut = np.round((starts + 0.005) * rate - 1e-6).astype(int)
    assert np.minimum(opening[shut], opening[shut + 1]).max() == 0
    assert opening[shut + rate // 4].min() > 0.4
    assert "viseme_PP" not in keys or (values["viseme_PP"] == 1).sum() >= 10


def test_cues_ease_in_and_out_about_their_moment():
    acting = spoken([(0, "C"), (0.5, "D"), (1, "D")], rate=100)
    wide = acting.values[:, acting.names.index("viseme_aa")]
    np.testing.assert_allclose(acting.values.sum(axis=1), 1, atol=1e-5)
    assert wide[[40, 50, 60]].tolist() == [0, 0.5, 1]
    steps = np.diff(wide[44:57])
    assert 0 < 3 * max(steps[0], steps[-1]) < steps.max() < 0.15


def test_angles_in_a_bones_space_match_scipy():
    angles = np.random.default_rng(0).uniform(-0.6, 0.6, (20, 3))
    for frame in Rotation.random(5, random_state=0):
        expected = frame * Rotation.from_euler("xyz", angles) * frame.inv()
        own = Rotation.from_euler("xyz", in_bone_space(angles, frame.as_matrix().T))
        assert (own * expected.inv()).magnitude().max() < 1e-9


def test_the_eyes_turn_as_a_real_takes_own_angles_say(data_dir):
    text = (data_dir / "takes" / "livelink.csv").read_text()
    take = read_take(text, "")
    recorded = np.loadtxt(text.splitlines()[1:], delimiter=",", usecols=range(57, 63))
    acting = acted(
        np.array([take.values[:, take.names.index(n[0].upper() + n[1:])] for n in ARKIT_KEYS]).T
    )
    # The channels show the actor in a mirror, and the angles do not.
    for side, (yaw, pitch) in ((1, recorded.T[3:5]), (-1, recorded.T[:2])):
        gaps = eye_angles(acting, side)[:, :2] - np.column_stack([pitch, -yaw])
        assert np.degrees(np.abs(gaps).max()) < 1.5


def test_strengths_leave_blinks_whole_and_lips_closed():
    frames = files.posed({"jawOpen": 0.8, "mouthClose": 0.8, "eyeBlinkLeft": 1, "eyeWideRight": 1})
    acting = acted(frames, strengths={"jaw": 0.5, "mouth": 2, "eyes": 0.25})
    shown = {name: values[0] for name, values in on(ARKIT_KEYS, acting).values.items() if values[0]}
    assert shown == pytest.approx(
        {"jawOpen": 0.4, "mouthClose": 0.4, "eyeBlinkLeft": 1, "eyeWideRight": 0.25}
    )
