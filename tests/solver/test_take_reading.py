"""Every maker's file gives the same take, or a message with the cause and the row."""

import json
import re
from itertools import pairwise

import numpy as np
import pytest
import take_files as files

from opthandles.solver import ARKIT_KEYS, InputError
from opthandles.solver.face.meanings import meanings_of
from opthandles.solver.takes.reading import read_take

VALUES = files.random_values(70)
CUES = [(0.0, "X"), (0.05, "D"), (0.27, "A"), (0.31, "B"), (0.47, "X")]


def read(text, rate=0.0):
    return read_take(text, "take", rate)


def assert_is_the_take(take):
    assert [each.name for each in meanings_of(take.names).values()] == list(ARKIT_KEYS)
    np.testing.assert_allclose(take.values, VALUES, atol=1e-6)
    np.testing.assert_allclose(take.times, np.arange(70) / 60, atol=5e-4)


@pytest.mark.parametrize("source", files.CAPTURES)
def test_each_capture_is_read(source):
    take = read(files.CAPTURES[source](VALUES))
    assert (take.source, take.notes) == (source, ())
    assert_is_the_take(take)


SPREADSHEETS = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs and Windows' lines": lambda text: text.replace(",", "\t").replace("\n", "\r\n"),
    "upper case": str.upper,
    "lower case": str.lower,
    "a title": lambda text: f"Smile,take 3\n,,\n{text}\n,,\n",
    "quotes": lambda text: "\n".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(","))
        for line in text.splitlines()
    ),
}


@pytest.mark.parametrize("write", [files.live_link, files.face_cap])
@pytest.mark.parametrize("change", SPREADSHEETS)
def test_a_spreadsheet_changes_nothing(write, change):
    assert_is_the_take(read(SPREADSHEETS[change](write(VALUES))))


@pytest.mark.parametrize("rate", [24, 25, 30, 50, 60, 120])
@pytest.mark.parametrize("start", [0, 86399])
def test_the_timecodes_rate_is_found_despite_dropped_rows_and_midnight(rate, start):
    ticks = np.arange(0, 6 * rate, 2)
    ticks = ticks[np.random.default_rng(rate).uniform(size=len(ticks)) > 0.15]
    take = read(files.live_link(files.random_values(len(ticks)), ticks, rate, start=start))
    np.testing.assert_allclose(take.times, (ticks - ticks[0]) / rate, atol=1e-9)


def test_rows_without_a_face_or_with_a_repeated_time_are_dropped():
    lines = files.live_link(VALUES[:5], [0, 1, 2, 2, 3]).splitlines()
    lines[2] = lines[2].split(",")[0] + ",0"
    take = read("\n".join(lines))
    np.testing.assert_allclose(take.times * 60, [0, 2, 3], atol=1e-6)
    np.testing.assert_allclose(take.values, VALUES[[0, 2, 4]], atol=1e-6)


def test_scores_without_a_clock_take_the_given_rate_or_say_so():
    results = list(files.mediapipe_results(VALUES[:3]))
    results[1] = {"faceBlendshapes": []}
    text = "\n".join(map(json.dumps, results))
    assert "no clock" in read(text).notes[0]
    assert (read(text, 10).times.tolist(), read(text, 10).notes) == ([0, 0.2], ())
    np.testing.assert_allclose(read(json.dumps(results[0])).values, VALUES[:1], atol=1e-6)


@pytest.mark.parametrize("times", [(5000, 5040, 5080), (5, 5.04, 5.08)])
def test_a_timestamp_is_in_milliseconds_or_seconds(times):
    take = read("note,timestamp,jawOpen\n" + "".join(f"ok,{time},0.5\n" for time in times))
    np.testing.assert_allclose(take.times, [0, 0.04, 0.08])
    assert take.names == ("jawOpen",)


def test_both_makers_head_angles_mean_the_same():
    linked = read(files.live_link(VALUES[:1], head=np.radians([[-20, -10, -30]])))
    capped = read(files.face_cap(VALUES[:1], head=(10, 20, 30)))
    np.testing.assert_allclose([linked.head, capped.head], np.radians([[[10, 20, 30]]] * 2), 1e-6)


def test_rhubarbs_files_agree():
    table = files.rhubarb_tsv(CUES)
    german = "Time;Shape\n" + table.replace("\t", ";").replace(".", ",").lower()
    for take in map(read, (table, german, files.rhubarb_json(CUES))):
        assert take.times.tolist() == [start for start, _ in CUES]
        shown = [take.names[row.argmax()] if row.any() else "" for row in take.values]
        assert shown == ["", "viseme_aa", "viseme_PP", "viseme_SS", ""]


def with_cell(text, row, column, cell):
    rows = [line.split(",") for line in text.splitlines()]
    rows[row - 1][column] = cell
    return "\n".join(map(",".join, rows))


LINKED = files.live_link(VALUES)
REFUSALS = {
    "Row 4 .* BrowDownLeft is '#NAME\\?'": with_cell(LINKED, 4, 2, "#NAME?"),
    "Row 4 .* BrowDownLeft is ''": with_cell(LINKED, 4, 2, ""),
    "Row 5 .* BrowDownLeft is nan": with_cell(LINKED, 5, 2, "nan"),
    "Row 6 .* is 1.236.*e\\+09, and should be from 0 to 1": with_cell(LINKED, 6, 2, "1236470118"),
    "Row 2 .* decimal commas": LINKED.replace(".", ","),
    "Row 2 .* the time is 'hms'": LINKED.replace("\n", "\nhms,n\n", 1),
    "Row 71 .* ends before the column": LINKED[:-400],
    "Row 30 .* earlier": with_cell(LINKED, 30, 0, "12:59:00:00"),
    "Row 3 .* the time is '04:31.6'": with_cell(LINKED, 3, 0, "04:31.6"),
    "lasts 4 hours": with_cell(with_cell(LINKED, 71, 0, "17:00:01:00"), 3, 2, "never read"),
    "lasts 27.8 hours": files.rhubarb_tsv([(0, "X"), (1e5, "X")]),
    "no frame with a face": LINKED.splitlines()[0],
    "Row 1 .* 'Q' is none of the mouth shapes": files.rhubarb_tsv([(0, "Q"), (1, "X")]),
    "Cue 2 .* earlier": files.rhubarb_json([(0, "X"), (2, "B"), (1, "X")]),
    "Row 1 .* no valid JSON": files.audio2face(VALUES)[:-9],
    "Row 1 .* cut short": files.audio2face(VALUES)[:200] + "\n",
    "Row 1 .* a time, but no mouth shape": "0.00\t\n0.10\t\n",
    "Frame 1 .* 52 values": files.audio2face(VALUES[:, 1:]),
    "the frame rate is 0": files.audio2face(VALUES, rate=0),
    "is no take": "source_vertex,target_vertex\n1,2\n",
    "no row names its channels": '{"asset": [1, 2]}',
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_bad_file_is_refused_with_its_cause(message):
    with pytest.raises(InputError, match=message):
        read(REFUSALS[message])


@pytest.mark.parametrize("write", [*files.CAPTURES.values(), lambda _: files.rhubarb_json(CUES)])
def test_random_damage_gives_a_sound_take_or_a_refusal(write):
    text, random, refused = write(VALUES[:3]), np.random.default_rng(0), 0
    for _ in range(60):
        at, cut = random.integers(len(text)), random.choice([1, 5, 300])
        try:
            take = read(text[:at] + random.choice(list('",\n-e9[}\0')) + text[at + cut :])
        except InputError:
            refused += 1
        else:
            assert np.isfinite(take.values).all()
            assert (np.diff(take.times) > 0).all()
    assert refused > 10


@pytest.mark.parametrize(("name", "step"), [("time", 40), ("t", 4e4), ("timestamp", 4e4)])
def test_a_clock_in_a_smaller_unit_than_usual_is_told_by_its_steps(name, step):
    table = f"{name},jawOpen\n" + "".join(f"{step * row},0.5\n" for row in range(400))
    results = enumerate(files.mediapipe_results(VALUES[:3]))
    for take in map(read, (table, json.dumps([{name: step * at} | each for at, each in results]))):
        np.testing.assert_allclose(take.times[:3], [0, 0.04, 0.08])
        assert f"'{name}' was read as m" in take.notes[0]
    assert read("seconds,jawOpen\n0,0\n5,1\n").times.tolist() == [0, 5]


def test_a_jump_of_the_clock_and_a_missing_rate_are_named():
    (note,) = read(files.live_link(VALUES[:4], [0, 1, 216001, 216002])).notes
    assert "Row 4 comes 3600 s after" in note
    numbered = "frame,jawOpen\n101,0\n125,1\n"
    assert "numbers its frames" in read(numbered).notes[0]
    assert (read(numbered, 24).times.tolist(), read(numbered, 24).notes) == (
        pytest.approx([0, 1]),
        (),
    )


def test_a_clock_that_is_corrected_a_little_loses_only_that_row():
    take = read("seconds,jawOpen\n0,0\n0.1,0.1\n0.08,0.2\n0.2,0.3\n")
    np.testing.assert_allclose(take.times, [0, 0.1, 0.2])


def test_a_title_over_a_number_is_no_header():
    assert_is_the_take(read("Smile,take\n3,\n" + files.CAPTURES["Live Link Face"](VALUES)))


def test_names_lose_the_spaces_around_them():
    take = read(re.sub(r'(categoryName": ")(\w+)', r"\1 \2 ", files.mediapipe(VALUES)))
    assert take.names == ARKIT_KEYS


def test_rhubarbs_xml_and_a_table_with_empty_columns_are_read():
    cues = "".join(
        f'<mouthCue start="{a}" end="{b}">{s}</mouthCue>' for (a, s), (b, _) in pairwise(CUES)
    )
    xml = f'<?xml version="1.0"?>\n<rhubarbResult><mouthCues>{cues}</mouthCues></rhubarbResult>'
    table = files.rhubarb_tsv(CUES)
    for text in (xml, table.replace("\t", "\t\t").replace("\n", "\t\n")):
        np.testing.assert_array_equal(read(text).values, read(table).values)
    with pytest.raises(InputError, match=r"Row 2 .* no valid XML"):
        read(xml[:-30])


def test_audio2faces_older_names_all_have_a_meaning():
    sided = (
        "browLower innerBrowRaiser outerBrowRaiser eyesClose eyesUpperLidRaiser squint cheekRaiser "
        "cheekPuff noseWrinkler dimpler lipCornerPuller lipCornerDepressor lipStretcher "
        "upperLipRaiser lowerLipDepressor"
    )
    others = (
        "eyesLookLeft eyesLookRight eyesLookUp eyesLookDown jawDrop jawDropLipTowards jawThrust "
        "jawSlideLeft jawSlideRight mouthSlideLeft mouthSlideRight chinRaiser lipPressor pucker "
        "funneler lipSuck"
    )
    known = meanings_of([stem + side for stem in sided.split() for side in "LR"] + others.split())
    assert len({each.name for each in known.values()}) == 46
    assert known["jawSlideLeft"].name == "jawLeft"
    assert known["jawDropLipTowards"].arkit == {"jawOpen": 0.6, "mouthClose": 0.6}
