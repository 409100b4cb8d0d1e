"""The gallery shows every study of the five systems, and nothing but their figures."""

import pytest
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
    stored = imread(draw_gallery.FOLDER / path.name)
    assert imread(path).shape == pytest.approx(stored.shape, rel=0.1)
