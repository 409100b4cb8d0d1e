"""Redraw the figures of gallery.md from the bundled studies.

    python docs/draw_gallery.py [STUDY ...]

The page's image `STUDY.STEM.png` is the figure `STEM.png` of `structsens run STUDY`.
Names joined by `+` stand for `structsens compare`.
"""

import re
import sys
from collections import defaultdict
from pathlib import Path

from matplotlib.figure import Figure

from studies import Study, compare
from studies.drawing.style import styled

PAGE = Path(__file__).with_name("gallery.md")
FOLDER = PAGE.parent / "figures" / "gallery"


def shown() -> dict[str, list[str]]:
    """Return the stems of the figures that the page shows, by study."""
    stems = defaultdict(list)
    for name, stem in re.findall(r"figures/gallery/([\w+]+)\.(\w+)\.png", PAGE.read_text("utf-8")):
        stems[name].append(stem)
    return dict(stems)


def draw(name: str, folder: Path = FOLDER) -> None:
    """Run a study or a comparison, print its findings, and save the figures that are shown."""
    results = [compare(name.split("+"))] if "+" in name else Study.load(name).run().values()
    figures: dict[str, Figure] = {}
    for result in results:
        print(name, *result.summary, sep="\n  ", flush=True)
        figures |= result.figures()
    with styled():
        for stem in shown()[name]:
            figures[stem].savefig(folder / f"{name}.{stem}.png", dpi=100)


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    for study in sys.argv[1:] or shown():
        draw(study)
