"""The report in headless Chromium, as a co-author would open it."""

import os
import re
import shutil
import tomllib
from xml.etree import ElementTree

import pytest

from studies import Result, Study
from studies.comparison import compare
from studies.report.mathml import formula
from studies.results.citations import cited, references

TITLE = '</script><img src=x onerror="document.title=1"> $x^2$ & {{ 7*7 }} ' + "long" * 20
LABEL = "=1+1</script><b id=injected>"
BETAS, WIDTHS = [0.7, 0.9, 1.1, 1.3], [0.01, 0.05]


@pytest.fixture(scope="module")
def browser():
    """Chromium, which CI must have."""
    missing = pytest.fail if os.environ.get("CI", "").lower() in ("true", "1") else pytest.skip
    try:
        from playwright.sync_api import Error, sync_playwright
    except ImportError:
        missing("playwright is not installed")
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    with sync_playwright() as playwright:
        try:
            launched = playwright.chromium.launch(executable_path=next(filter(None, found), None))
        except Error as error:
            missing(f"Chromium cannot be started: {error}")
        yield launched
        launched.close()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    study = Study.load("predator_allee").replace(
        title=TITLE,
        degree={"sweep": {"beta": BETAS, "eps": WIDTHS}},
        equilibria={"cases": {LABEL: {"m": 1.8}, "starved": {"m": 9}}},
    )
    study.run(folder, workers=1)
    return folder


@pytest.fixture
def opened(browser):
    """Open a folder's report offline; any console message, error or request fails the test."""
    context = browser.new_context(offline=True)
    faults = []

    def open_report(folder, width=1000):
        address = (folder / "report.html").as_uri()
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda asked: asked.url == address or faults.append(asked.url))
        page.goto(address)
        return page

    yield open_report
    context.close()
    assert [fault for fault in faults if not fault.startswith("data:")] == []


def test_the_page_holds_every_part(opened, folder):
    page, result = opened(folder), Result.load(folder, "degree")
    assert result.summary[0] in page.inner_text("#findings")
    assert page.locator("#degree img, #equilibria img").count() == len(list(folder.glob("*.png")))
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 500)")
    above, below = (
        page.locator(".equation mfrac").first.locator("> *").nth(k).bounding_box() for k in (0, 1)
    )
    assert above["y"] + above["height"] <= below["y"]
    assert "h'' >= -D on [0.2, 2]" in page.inner_text("#model")
    assert "8 ok" in page.inner_text("#degree")
    assert "Adamson and Morozov 2013" in page.inner_text("#methods blockquote")
    assert "When can we trust our model predictions?" in page.inner_text("#references")
    assert "seed 0" in page.inner_text("#study")
    assert f"numpy {result.versions['numpy']}" in page.inner_text("#study")


def test_titles_and_labels_stay_text(opened, folder):
    page = opened(folder)
    assert page.title() == page.inner_text("h1") == TITLE
    assert LABEL in page.text_content("#equilibria table")
    assert page.locator("#injected, img[src=x]").count() == 0
    assert f"'{LABEL}" in (folder / "equilibria.csv").read_text("utf-8")


def test_the_study_on_the_page_repeats_the_run(opened, folder):
    study = Study(**tomllib.loads(opened(folder).inner_text("#study-file")))
    for name, result in study.run(workers=1).items():
        assert result.table.equals(Result.load(folder, name).table)
    assert study.analyses == ("degree", "equilibria")


def painted(page, outcome):
    """Return the area, in pixels, of one colour of the projection."""
    total = 0.0
    for path in page.locator(f".projection .{outcome}").all():
        numbers = list(map(float, re.findall(r"-?[\d.]+", path.get_attribute("d"))))
        x, y = numbers[::2], numbers[1::2]
        total += abs(sum(x[k - 1] * y[k] - x[k] * y[k - 1] for k in range(len(x)))) / 2
    return total


def test_the_projection_follows_the_sliders(opened, folder):
    page, data = opened(folder), Result.load(folder, "degree").data
    along, width = page.get_by_role("slider").all()
    for position, beta in enumerate(BETAS):
        along.fill(str(position))
        areas = []
        for step, eps in enumerate(WIDTHS):
            width.fill(str(step))
            point = data.sel(beta=beta, eps=eps)
            degree, p_stable = point["degree"].item(), point["p_stable"].item()
            assert f"Δ = {degree:.3f}," in page.inner_text(".readout")
            stable, unstable = painted(page, "stable"), painted(page, "unstable")
            # The picture has 32 slices, where the number has as many as its error needs.
            assert stable / (stable + unstable) == pytest.approx(p_stable, abs=0.02)
            areas.append(stable + unstable)
        assert areas[0] < areas[1]


def test_the_keyboard_and_the_pointer_move_along_the_curve(opened, folder):
    page = opened(folder)
    page.get_by_role("slider").first.press("Home")
    assert "β = 0.7" in page.inner_text(".controls")
    curve = page.locator(".curve")
    curve.click(position={"x": curve.bounding_box()["width"] - 20, "y": 50})
    assert "β = 1.3" in page.inner_text(".controls")


def assert_fits_a_phone(page):
    page.evaluate("document.querySelectorAll('details').forEach((part) => part.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    sizes = page.evaluate(
        "[...document.querySelectorAll('p, li, td, pre, figcaption, svg text')]"
        ".map((part) => parseFloat(getComputedStyle(part).fontSize))"
    )
    assert min(sizes) >= 13


def test_the_page_is_readable_on_a_phone(opened, folder):
    page = opened(folder, width=340)
    assert page.get_by_role("slider").first.bounding_box()["width"] > 140
    assert page.locator(".projection").bounding_box()["width"] > 290
    figure = page.locator("#degree img").first
    assert figure.bounding_box()["width"] <= 340
    figure.click()
    assert figure.bounding_box()["width"] > 650
    assert_fits_a_phone(page)


@pytest.mark.parametrize(
    "keys",
    [{}, {"cases": {LABEL: {"m": 1.8}, "starved": {"m": 9}}}, {"sweep": {"m": [1.8, 9]}}],
    ids=["one point", "cases", "a point with no value"],
)
def test_the_view_of_other_sweeps(opened, tmp_path, keys):
    Study.load("predator_allee").replace(degree=keys).run(tmp_path, workers=1)
    page = opened(tmp_path)
    assert painted(page, "stable") > 1000
    assert page.locator("#injected").count() == 0
    for slider in page.get_by_role("slider").all():
        slider.press("End")
        assert "no_equilibrium" in page.inner_text(".readout")
        assert painted(page, "stable") == 0


def test_the_report_of_a_comparison(opened, tmp_path):
    study = Study.load("predator_allee").replace(degree=None)
    variants = {LABEL: study, "wide": study.replace(parameters={"beta": 1.2})}
    compare(variants, "equilibria", workers=1).save(tmp_path)
    page = opened(tmp_path, width=340)
    assert LABEL in page.inner_text("#findings") and "Variant: wide" in page.inner_text("main")
    assert page.locator("#injected").count() == 0 and page.locator("img").count() == 1
    assert_fits_a_phone(page)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a*x/(1 + x)", "frac(a x,1+x)"),
        ("a/b*c", "frac(a,b) c"),
        ("a/b/c", "frac(a,b c)"),
        ("(a + b)*(c + d)/e", "frac((a+b) (c+d),e)"),
        ("-x^2", "−sup(x,2)"),
        ("(-x)^2", "sup((−x),2)"),
        ("x^y^z", "sup(x,sup(y,z))"),
        ("a - (b - c)", "a−(b−c)"),
        ("2*3*beta_1", "2·3 sub(β,1)"),
        ("1e-7^2", "sup((1×sup(10,−7)),2)"),
    ],
)
def test_a_typeset_formula_means_what_was_typed(text, expected):
    def read(element):
        parts = [read(child) for child in element]
        if element.tag in ("mfrac", "msup", "msub"):
            return f"{element.tag[1:]}({','.join(parts)})"
        return " " if element.tag == "mspace" else element.text or "".join(parts)

    assert read(ElementTree.fromstring(str(formula(text)))) == expected


def test_each_source_is_cited_once_and_listed():
    text = cited("We used SALib 1.6. Errors are Wilson's. Again Wilson's.")
    assert text == (
        "We used SALib 1.6 (Herman and Usher 2017; Iwanaga et al. 2022). "
        "Errors are Wilson's (Wilson 1927). Again Wilson's."
    )
    assert [entry.split()[0] for entry in references(text)] == ["Herman", "Iwanaga", "Wilson"]
    assert cited(text) == text
