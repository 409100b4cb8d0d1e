"""The gallery shows every study of the five systems, and nothing but their figures."""

import numpy as np
from matplotlib.image import imread

from docs import draw_gallery
from studies.keys.study_file import examples
from tests.published_systems import SYSTEMS


def test_every_study_of_the_five_systems_stands_with_its_command():
    page, shown = draw_gallery.PAGE.read_text("utf-8"), draw_gallery.shown()
    names = {name for group in shown for name in group.split("+")}
    assert {name for name in examples() if name.startswith(tuple(SYSTEMS))} <= names
    assert names <= set(examples())
    for group in shown:
        verb = "compare" if "+" in group else "run"
        assert f"structsens {verb} {group.replace('+', ' ')}\n" in page


def test_the_folder_holds_exactly_the_figures_that_are_shown():
    files = {f"{name}.{stem}.png" for name, stems in draw_gallery.shown().items() for stem in stems}
    assert {path.name for path in draw_gallery.FOLDER.iterdir()} == files


def test_a_figure_is_redrawn_from_its_study(tmp_path):
    draw_gallery.draw("square_root_diagram", tmp_path)
    (path,) = tmp_path.iterdir()
    drawn, stored = ink(path), ink(draw_gallery.FOLDER / path.name)
    assert np.corrcoef(drawn, stored)[0, 1] > 0.9
    other = ink(draw_gallery.FOLDER / "gause_sigmoid_diagram.bifurcations.png")
    assert np.corrcoef(drawn, other)[0, 1] < 0.9


def ink(path):
    """Return how dark each of 24 × 24 blocks of an image is, which a font hardly moves."""
    dark = 1 - imread(path)[..., :3].mean(axis=2)
    rows = np.array_split(dark, 24)
    return [block.mean() for row in rows for block in np.array_split(row, 24, axis=1)]
