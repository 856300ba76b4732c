"""The manual's Python snippets run, and its links lead somewhere."""

import re
from pathlib import Path

import bpy
import numpy as np
import pytest
from blender_kit import add_sheet, sheet_points, sheet_shapes
from PIL import Image, ImageDraw

from opthandles import solver

ROOT = Path(__file__).resolve().parents[2]
PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]}
SNIPPETS = {
    f"{path.stem}-{number}": code
    for path, text in sorted(PAGES.items())
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", text, re.DOTALL), start=1)
}
PRINTS = {"face-rig-1": "1.0", "rigging-1": "'jawOpen'", "posing-1": "smile.L", "python-1": "[0 5]"}


def what_the_text_assumes():
    """The meshes, arrays and picture that snippets name without making them."""
    picture = Image.new("RGBA", (96, 128))
    for box in ((30, 4, 66, 124), (4, 44, 92, 64)):
        ImageDraw.Draw(picture).rounded_rectangle(box, 9, fill="orange")
    picture.save("hero.png")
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


def test_links_and_pictures_exist():
    links = [
        path.parent / link
        for path, text in PAGES.items()
        for link in re.findall(r"\]\(([^)#]+)[^)]*\)", text)
    ]
    assert [link for link in links if not link.exists()] == []
    assert set(ROOT.glob("docs/**/*.*")) <= {link.resolve() for link in links}
