"""Rig and pose every character of the data folder with the buttons' defaults, and draw one sheet.

Without that folder, the add-on's own samples are drawn.
"""

import argparse
import sys
import traceback
from pathlib import Path

from PIL import Image

from benchmarks.blender_scene import blender_session
from benchmarks.data import data_folder

from ..project import ROOT
from .cards import Card, fill
from .subjects import Subject, samples, subjects_in

_CARDS_A_COLUMN = 14


def contact_sheet(cards: list[Image.Image]) -> Image.Image:
    """Return the cards in columns of about equal height."""
    columns = -(-len(cards) // _CARDS_A_COLUMN)
    even_height, gap = sum(card.height for card in cards) / columns, 20
    places, x, y = [], 0, 0
    for card in cards:
        if y >= even_height:
            x, y = x + card.width + gap, 0
        places.append((x, y))
        y += card.height
    height = max(top + card.height for card, (_, top) in zip(cards, places, strict=True))
    sheet = Image.new("RGB", (x + cards[0].width, height), "white")
    for card, place in zip(cards, places, strict=True):
        sheet.paste(card, place)
    return sheet


def _chosen(names: list[str]) -> tuple[list[Subject], Path | None]:
    """Return the characters with these names, or else all, and a take to play on their faces."""
    try:
        folder = data_folder()
    except SystemExit:
        known, take = samples(), None
    else:
        known, take = samples() + subjects_in(folder), min(folder.glob("takes/*.csv"), default=None)
    by_name = {subject.name: subject for subject in known}
    if unknown := [name for name in names if name not in by_name]:
        sys.exit(f'There is no character "{unknown[0]}": choose from {", ".join(by_name)}')
    return [by_name[name] for name in names] or known, take


def main() -> int:
    parser = argparse.ArgumentParser(prog="dev.py gallery", description=__doc__)
    parser.add_argument("names", nargs="*", help="only these: files' names without their suffixes")
    parser.add_argument("--size", type=int, default=360, help="a tile's width in pixels")
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "out", help="folder")
    options = parser.parse_args()
    pictures, crashes = [], 0
    with blender_session():
        subjects, take = _chosen(options.names)
        (folder := options.output / "gallery").mkdir(parents=True, exist_ok=True)
        for subject in subjects:
            card = Card(subject.name, options.size)
            try:
                fill(card, subject, take)
            except Exception:  # The other characters are still worth seeing.
                traceback.print_exc()
                card.lines.append(f"Crash: {traceback.format_exc().strip().splitlines()[-1]}")
                crashes += 1
            print(card.name, *card.lines, sep="\n  ", flush=True)
            pictures.append(card.picture())
            pictures[-1].save(folder / f"{card.name}.png")
    contact_sheet(pictures).save(options.output / "gallery.png")
    print(f"Wrote {options.output / 'gallery.png'}, and each character's card into {folder}")
    return int(crashes > 0)


if __name__ == "__main__":
    sys.exit(main())
