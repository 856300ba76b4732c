"""One character's card: the buttons are pressed, and what they said stands over a row of poses."""

import textwrap
from dataclasses import dataclass, field
from pathlib import Path

import bpy
import numpy as np
from PIL import Image, ImageDraw

from opthandles.scene.character.meanings import key_meanings
from opthandles.scene.character.meshes import keys_of_mesh, stored_offsets
from opthandles.scene.examples.plan import make_plan
from opthandles.scene.rig.find import listed_rigs
from opthandles.scene.rig.rig import Rig

from ..controls import all_controls, widgets_of
from ..studio import silenced
from .drawing import View, draw, shown_meshes
from .posing import poses_of, shown_points, world_axes
from .subjects import Subject

TILES_A_ROW = 5
_LINE = 15  # pixels
_MUCH = 0.3  # of a key's largest motion
_FEW = 20  # So few vertices make no picture.


@dataclass
class Card:
    name: str
    size: int  # of a tile, in pixels
    lines: list[str] = field(default_factory=list)
    tiles: list[Image.Image] = field(default_factory=list)

    def press(self, button: str, **arguments: object) -> bool:
        """Run an operator, note what it says, and tell whether it finished."""
        operator = getattr(bpy.ops.opthandles, button)
        label = operator.get_rna_type().name + " as Body" * (arguments.get("rig") == "BODY")
        try:
            with silenced() as printed:
                operator(**arguments)
        except RuntimeError as error:
            if "Traceback" in str(error):
                raise
            self.lines.append(f"{label} refuses. {str(error).removeprefix('Error: ').strip()}")
            return False
        reports = [line for line in printed if line.startswith(("Info: ", "Warning: "))]
        self.lines += [f"{label}. {line.removeprefix('Info: ')}" for line in reversed(reports)]
        return True

    def add_tile(self, caption: str, view: View, rigs: list[Rig]) -> None:
        tile = draw(view, widgets_of([each for rig in rigs for each in all_controls(rig)]))
        ImageDraw.Draw(tile).text((4, 2), caption, "black", font_size=12)
        self.tiles.append(tile)

    def picture(self) -> Image.Image:
        width = TILES_A_ROW * self.size
        lines = [part for line in self.lines for part in textwrap.wrap(line, width // 6)]
        top, rows = _LINE * (len(lines) + 2), -(-len(self.tiles) // TILES_A_ROW)
        picture = Image.new("RGB", (width, top + rows * self.size), "white")
        pen = ImageDraw.Draw(picture)
        pen.text((4, 4), self.name, "black", font_size=18)
        for number, line in enumerate(lines):
            ink = "darkred" if " refuses. " in line or line.startswith("Crash") else "black"
            pen.text((4, _LINE * (number + 1.8)), line, ink, font_size=12)
        for number, tile in enumerate(self.tiles):
            row, column = divmod(number, TILES_A_ROW)
            picture.paste(tile, (column * self.size, top + row * self.size))
        return picture


def fill(card: Card, subject: Subject, take: Path | None) -> None:
    """Rig a character as a user would who changes no setting, and pose it."""
    with silenced():
        subject.open()
    if subject.drawing:
        card.press("image_to_puppet", filepath=str(subject.drawing))
        _show_rigs(card, take)
        return
    source = make_plan(bpy.context, "AUTO").source
    if source == "NONE":
        card.press("add_arkit_keys")
    card.press("optimize", rig="AUTO")
    _show_rigs(card, take)
    if source == "ACTIONS" and not any(rig.can("reach") for rig in listed_rigs(bpy.context)):
        with silenced():
            subject.open()
        card.press("optimize", rig="BODY")  # The panel names it for a skinned character.
        _show_rigs(card, take)


def _show_rigs(card: Card, take: Path | None) -> None:
    rigs = listed_rigs(bpy.context)
    if not rigs:
        card.add_tile("as imported", _whole_view(card, np.array([-0.4, 1, -0.2]), []), [])
    for rig in rigs:
        left, up, front = world_axes(rig)
        extents = np.ptp(shown_points(rig.meshes) @ np.c_[left, up, front], axis=0)
        # An animal shows best from its side, a person from the front, and a drawing head-on.
        aside = -front - min(2 * extents[2] / extents.max(), 1.6) * (left + 0.3 * up)
        card.add_tile(rig.title, _whole_view(card, aside, [rig]), [rig])
        close_up = _close_up(card, rig, -front - 0.15 * left) if rig.driven_keys else None
        if close_up:
            card.add_tile("at rest", close_up, [rig])
        for caption in poses_of(rig):
            card.add_tile(caption, close_up or _whole_view(card, aside, []), [rig])
        is_face = close_up and key_meanings(rig.character)
        if take and is_face and card.press("import_take", filepath=str(take)):
            frame = _liveliest_frame(rig)
            bpy.context.scene.frame_set(frame)
            card.add_tile(f"{take.name}, frame {frame}", close_up, [rig])
    card.tiles += [Image.new("RGB", (1, 1), "white")] * (-len(card.tiles) % TILES_A_ROW)


def _whole_view(card: Card, ahead: np.ndarray, rigs: list[Rig]) -> View:
    """Return a view of all meshes as they are now, and of these rigs' controls."""
    widgets = [each for rig in rigs for each in widgets_of(all_controls(rig))]
    points = [part for each in widgets for part in (each.place, each.lines.reshape(-1, 3))]
    return View.of(np.vstack([shown_points(shown_meshes()), *points]), ahead, card.size, 1.15)


def _close_up(card: Card, rig: Rig, ahead: np.ndarray) -> View:
    """Return a view of all that a rig's keys move much."""
    seen = []
    for mesh in rig.meshes:
        keys, points = keys_of_mesh(rig.driven_keys, mesh), shown_points([mesh])
        travels = np.array([np.linalg.norm(stored_offsets(key), axis=1) for key in keys])
        if keys and travels.shape[1] == len(points):  # A modifier may have made other vertices.
            points = points[(travels > _MUCH * travels.max(axis=1, keepdims=True)).any(axis=0)]
        seen.append(points)
    few = sum(map(len, seen)) < _FEW
    return View.of(shown_points(rig.meshes) if few else np.vstack(seen), ahead, card.size, 1.5)


def _liveliest_frame(rig: Rig) -> int:
    scene = bpy.context.scene

    def liveliness(frame: int) -> float:
        scene.frame_set(frame)
        return sum(key.value for key in rig.driven_keys)

    frames = np.linspace(scene.frame_start, scene.frame_end, 12).astype(int).tolist()
    return max(frames, key=liveliness)
