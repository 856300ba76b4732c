"""What the names of face keys tell."""

import re

import pytest

from opthandles.solver import ARKIT_KEYS
from opthandles.solver.face.meanings import MEANINGS, REGIONS, VISEMES, arkit_owners, meanings_of


def read(names):
    return {name: meaning.name for name, meaning in meanings_of(names).items()}


def with_underscores(key):
    return re.sub("(?=[A-Z])", "_", key).title()


@pytest.mark.parametrize(
    "spell",
    [
        str,
        str.upper,
        str.lower,
        with_underscores,
        lambda key: key[0].upper() + key[1:],
        lambda key: re.sub("(L)eft$|(R)ight$", r"_\1\2", key),
        lambda key: re.sub("(.*)(Left|Right)$", r"\2 \1", key),
        lambda key: f"blendShape1.{key}",
        lambda key: f"Wolf3D:shapes.{key}",
        lambda key: f"A{ARKIT_KEYS.index(key):02}_{with_underscores(key)}",
        lambda key: f"{key}_geo",
    ],
)
def test_arkit_is_known_in_its_common_spellings(spell):
    assert read([spell(key) for key in ARKIT_KEYS]) == {spell(key): key for key in ARKIT_KEYS}


def test_a_word_of_degree_does_not_hide_a_meaning():
    names = ["Mouth_Large_Opened", "Eyes_Opened_Max_Left", "Mouth_Big_L", "Eyes_Large"]
    assert read(names) == {"Mouth_Large_Opened": "jawOpen", "Eyes_Opened_Max_Left": "eyeWideLeft"}


@pytest.mark.parametrize(
    ("kit", "pairs"),
    [
        ("VRM", "A=viseme_aa I=viseme_ih U=viseme_ou Blink_R=eyeBlinkRight Joy=happy Fun=relaxed"),
        ("VRM", "aa=viseme_aa ee=viseme_E oh=viseme_oh blink=eyeBlink lookLeft=eyeLookLeft"),
        (
            "VRoid",
            (
                "Face.M_F00_000_00_Fcl_MTH_A=viseme_aa Fcl_MTH_I=viseme_ih Fcl_MTH_O=viseme_oh "
                "Fcl_EYE_Close_L=eyeBlinkLeft Fcl_BRW_Angry=browsAngry Fcl_ALL_Sorrow=sad "
                "Fcl_MTH_Sorrow=mouthSad Fcl_MTH_Close= Fcl_HA_Hide="
            ),
        ),
        (
            "MMD",
            (
                "あ=viseme_aa まばたき=eyeBlink ウィンク２=eyeBlinkLeft ｳｨﾝｸ２右=eyeBlinkRight "
                "ウィンク=eyesHappyLeft 困る=browsSad 口角上げ左=mouthSmileLeft 照れ="
            ),
        ),
        ("Oculus", "vrc.v_aa=viseme_aa blendShape1.vrc_v_pp=viseme_PP viseme_U=viseme_ou"),
        (
            "FACS",
            (
                "AU12_L=mouthSmileLeft AU01=browInnerUp AU45R=eyeBlinkRight AU62=eyeLookRight "
                "lipCornerDepressor=mouthFrown AU12_25= AU99="
            ),
        ),
        ("Character Creator", "Cheek_Raise_L=cheekSquintLeft Eye_L_Look_R=eyeLookInLeft"),
        ("Vive", "Eye_Right_Right=eyeLookOutRight Mouth_Sad_Left=mouthFrownLeft"),
    ],
)
def test_other_sets_are_known(kit, pairs):
    expected = dict(pair.split("=") for pair in pairs.split())
    assert read(list(expected)) == {name: each for name, each in expected.items() if each}
    assert {meaning.kit for meaning in meanings_of(list(expected)).values()} == {kit}


@pytest.mark.parametrize(
    "names",
    [
        "heavy thin belly wideHips thigh.L waist Breast_Up elbow_fix_L Hand_Close relaxed",
        "A B C D E F G H I",
        "Hair_A Hair_E Hair_I Ears_Sad Ears_Happy Ears_Angry Tail.Happy Hand_Relaxed",
        "Eye_Up Mouth_Down Jaw Mouth Nose_Wide Jaw_Wide Eyes_Big L R",
        "jawOpen_mouthSmileLeft fix_eyeBlinkLeft smile_corrective",
        "Key_1 Key_2 target_0 target_1 7 _",
    ],
)
def test_other_keys_mean_nothing(names):
    assert read(names.split()) == {}


def test_a_meaning_amounts_to_arkit_keys():
    assert all(MEANINGS[key].arkit == {key: 1} for key in ARKIT_KEYS)
    assert {MEANINGS[key].region for key in ARKIT_KEYS} == set(REGIONS)
    assert all(set(meaning.arkit) <= set(ARKIT_KEYS) for meaning in MEANINGS.values())
    assert MEANINGS["eyeBlink"].arkit == {"eyeBlinkLeft": 1, "eyeBlinkRight": 1}
    assert MEANINGS["eyeLookRight"].arkit == {"eyeLookOutRight": 1, "eyeLookInLeft": 1}
    assert MEANINGS["browsAngryLeft"].arkit == {"browDownLeft": 1}
    assert MEANINGS["cheekPuffLeft"].arkit == {"cheekPuff": 0.5}
    assert len(VISEMES) == 15


def test_arkits_own_spelling_owns_a_key_among_several_sets():
    meanings = meanings_of(["Blink.L", "Eye_Left_Blink", "eyeBlinkLeft", "Blink.R", "Blink"])
    assert arkit_owners(meanings) == {"eyeBlinkLeft": "eyeBlinkLeft", "eyeBlinkRight": "Blink.R"}
