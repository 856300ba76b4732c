"""The manual's scripts and commands run, and its links, labels, calls and flags exist."""

import inspect
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import bpy
import numpy as np
import pytest
import take_files
from blender_kit import add_sheet, sheet_points, sheet_shapes

from opthandles import cli, solver
from opthandles.scene.transfer.table import read_table, write_table
from tools.project import source_files

ROOT = Path(__file__).resolve().parents[2]
PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]}
FENCED = re.compile(r"^[ >]*(`{3,}|~{3,})([^\n]*)\n(.*?)^[ >]*\1", re.DOTALL | re.MULTILINE)
NO_FILES = {"python", "sh", "diagram"}
EXAMPLE_FILES = {
    f"{path.stem}-{number}.{language}": (language, textwrap.dedent(content))
    for path, text in sorted(PAGES.items())
    for number, (_, language, content) in enumerate(FENCED.findall(text), start=1)
    if language not in NO_FILES
}
SNIPPETS = {
    f"{path.stem}-{number}": code
    for path, text in sorted(PAGES.items())
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", text, re.DOTALL), start=1)
}
PRINTS = {"architecture-1": "drivers='FLAT'", "python-1": "[0 5]", "scripting-1": "1.0"}
# Two are Blender's own, and the source puts two together from parts.
OTHER_LABELS = {"Data", "Value", "Add Sample Animal", "Add Sample Head"}


def page(name):
    return PAGES[ROOT / "docs" / f"{name}.md"]


def prose(text):
    """A page without its fenced blocks, and with its lines joined."""
    return " ".join(FENCED.sub("", text).split())


def what_the_text_assumes():
    """The meshes and arrays that snippets name without making them."""
    sheet = add_sheet("Sample")
    add_sheet("Cousin", sheet_points() * [1, 1.2, 1], keys=None)
    rest, faces = sheet_points(), np.array([each.vertices for each in sheet.data.loop_triangles])
    return {
        "bpy": bpy,
        "solver": solver,
        "rest": rest,
        "faces": faces,
        "examples": np.stack(list(sheet_shapes().values())),
        "moves": np.zeros((8, 3)),
        "target_rest": 2 * rest,
        "target_faces": faces,
        "weights": np.ones((len(rest), 1)),
    }


@pytest.mark.parametrize("name", SNIPPETS)
def test_a_snippet_runs(name, template, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(SNIPPETS[name], what_the_text_assumes())  # noqa: S102
    printed = capsys.readouterr().out
    assert "Error:" not in printed
    assert PRINTS.get(name, "") in printed


def read_markers(path):
    """The example is also just what Export Markers writes."""
    write_table(path.with_name("again.csv"), read_table(path, (10**6, 10**6)))
    assert path.with_name("again.csv").read_text("utf-8") == path.read_text("utf-8")


READERS = {"csv": read_markers}


@pytest.mark.parametrize("name", EXAMPLE_FILES)
def test_an_example_file_is_read(name, tmp_path):
    language, content = EXAMPLE_FILES[name]
    assert language in READERS, "name the block's language, and give a new file type a reader"
    (tmp_path / name).write_text(content, "utf-8")
    READERS[language](tmp_path / name)


def test_every_reader_has_an_example():
    assert {language for language, _ in EXAMPLE_FILES.values()} >= READERS.keys()


def test_the_commands_run(template, tmp_path):
    """They run in their order, since one reads what another has written."""
    for kind, name in (("MESH", "new-character"), ("HEAD", "head"), ("CHARACTER", "")):
        bpy.ops.wm.read_homefile(use_empty=True)
        bpy.ops.opthandles.add_sample(kind=kind)
        if name:
            bpy.ops.wm.obj_export(filepath=str(tmp_path / f"{name}.obj"))
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "character.glb"))
    take = take_files.live_link(take_files.posed({}, {"jawOpen": 0.8}), [0, 30])
    (tmp_path / "take.csv").write_text(take)

    lines = re.findall(r"^opthandles .*", "\n".join(PAGES.values()), re.MULTILINE)
    assert len(lines) >= 4
    for words in map(shlex.split, dict.fromkeys(lines)):
        command = [sys.executable, "-m", "opthandles.cli", *words[1:]]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert (result.returncode, result.stderr) == (0, ""), words
        assert (tmp_path / words[words.index("-o") + 1]).exists()


def test_the_flags_are_those_of_the_command(capsys):
    for command in ("optimize", "transfer", "arkit", "take"):
        with pytest.raises(SystemExit):
            cli.main([command, "--help"])
    texts = capsys.readouterr().out, page("command-line")
    real, listed = (set(re.findall(r"--[a-z][a-z-]+", text)) for text in texts)
    assert listed == real


def calls_in(name):
    """Each call in a page's prose, such as `keep_pose(name)`, with its arguments' names."""
    calls = re.findall(r"`(\w+)\((.*?)\)`", prose(page(name)))
    return [(call, set(re.findall(r"(?:^|, )(\w+)", arguments))) for call, arguments in calls]


def test_every_operator_is_listed_with_real_arguments():
    table = [row.split("|")[1] for row in re.findall(r"^\| `.*", page("scripting"), re.MULTILINE)]
    calls = [*calls_in("scripting"), ("optimize", set(re.findall(r"\w+", " ".join(table))))]
    assert {call for call, _ in calls} == set(dir(bpy.ops.opthandles))
    for call, arguments in calls:
        real = getattr(bpy.ops.opthandles, call).get_rna_type().properties.keys()
        assert arguments <= set(real), call


def test_every_function_of_the_solver_is_listed_with_real_arguments():
    functions = {name for name in solver.__all__ if name.islower()}
    assert functions <= set(re.findall(r"(\w+)\(", page("python")))
    for call, arguments in calls_in("python"):
        if call in functions:
            assert arguments <= inspect.signature(getattr(solver, call)).parameters.keys(), call


def test_bold_words_are_labels():
    """A bold sentence heads a paragraph, and is none."""
    source = "".join(path.read_text("utf-8") for path in source_files() if path.suffix == ".py")
    labels = set(re.findall(r'"([A-Z][^"\n]*)"', source)) | OTHER_LABELS
    texts = [text for path, text in PAGES.items() if "benchmarks" not in path.name]
    bold = {words for text in texts for words in re.findall(r"\*\*(.+?)\*\*", prose(text))}
    assert {words for words in bold - labels if not words.endswith(".")} == set()


def anchors_of(text):
    """The anchors that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", text), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_anchors_and_pictures_exist():
    links = [
        ((path.parent / (target or path.name)).resolve(), anchor)
        for path, text in PAGES.items()
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(text))
    ]
    assert [file for file, _ in links if not file.exists()] == []
    assert [(f.name, at) for f, at in links if at and at not in anchors_of(PAGES[f])] == []
    assert set(ROOT.glob("docs/**/*.*")) <= {file for file, _ in links}
