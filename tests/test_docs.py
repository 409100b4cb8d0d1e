import importlib
import re
import tomllib
import warnings

import pytest

from function_spaces import StructsensWarning
from studies import Study
from studies.keys.study_file import EXAMPLES, examples
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def studies(page):
    return [text for text in blocks(page, "toml") if re.search(r"^\[(model|fit)\]", text, re.M)]


def pages(having):
    return pytest.mark.parametrize("page", list(filter(having, PAGES)), ids=lambda page: page.name)


@pages(lambda page: blocks(page, "python"))
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StructsensWarning)
        for code in blocks(page, "python"):
            exec(compile(code, page.name, "exec"), namespace)
    assert capsys.readouterr().out or list(tmp_path.iterdir())


@pages(studies)
def test_study_files_run(page, monkeypatch):
    # The data that the docs name are those of the bundled examples.
    monkeypatch.chdir(EXAMPLES)
    for text in studies(page):
        study = Study(**tomllib.loads(text))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StructsensWarning)
            results = study.run(workers=1, progress=False)
        assert all(len(result.table) for result in results.values())


@pages(lambda page: True)
def test_links_and_example_names_exist(page):
    text = page.read_text("utf-8")
    for target in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"]+)', text):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for name in re.findall(r"structsens run ([a-z_]+)(?![\w.])", text):
        assert name in examples()


@pytest.mark.parametrize("package", ["function_spaces", "sensitivity", "studies"])
def test_the_api_page_lists_the_public_names(package):
    section = (ROOT / "docs" / "api.md").read_text("utf-8").split(f"## `{package}`")[1]
    rows = re.findall(r"^\| `(\w+)` \|(.*)\|$", section.split("\n## ")[0], re.M)
    module = importlib.import_module(package)
    assert sorted(name for name, _ in rows) == sorted(module.__all__)
    study = Study.load("predator_allee")
    instances = {"Family": study.family("h"), "Model": study.model}
    instances["InputError"] = getattr(module, "InputError", lambda *_: None)("", "", "")
    for name, members in rows:
        owner = instances.get(name) or getattr(module, name)
        known = {*dir(owner), *getattr(owner, "__annotations__", ())}
        assert set(re.findall(r"`(\w+)`", members)) <= known
