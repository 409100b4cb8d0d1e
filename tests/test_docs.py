import importlib
import re
import tomllib
from decimal import Decimal

import pytest

from studies import Study
from studies.keys.study_file import EXAMPLES, examples
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"(?<![\w.])\d+(?:\.\d+)?(?:e[-+]?\d+)?"

pytestmark = pytest.mark.filterwarnings("ignore::function_spaces.StructsensWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def studies(page):
    return [text for text in blocks(page, "toml") if re.search(r"^\[(model|fit)\]", text, re.M)]


def pages(having):
    return pytest.mark.parametrize("page", list(filter(having, PAGES)), ids=lambda page: page.name)


def assert_quoted(quotation, output):
    """Every number in the quotation must be one of the output's, to the digits that it has."""
    found = [float(number) for number in re.findall(NUMBER, output)]
    for quoted, percent in re.findall(f"({NUMBER})(%?)", quotation):
        numbers = found + [100 * number for number in found if percent]
        digit = 10.0 ** Decimal(quoted).as_tuple().exponent
        assert any(abs(n - float(quoted)) <= digit * 0.51 for n in numbers), (quoted, output)


@pages(lambda page: blocks(page, "python"))
def test_python_examples_print_what_their_comments_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace, printed = {}, ""
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), namespace)
        output = capsys.readouterr().out
        assert bool(output) == ("print(" in code)
        assert not re.search(r"\bnan\b", output)
        assert_quoted(" ".join(re.findall(r"^print\(.*  # (.*)", code, re.M)), output)
        printed += output
    assert printed or list(tmp_path.iterdir())


@pages(studies)
def test_study_files_give_answers(page, monkeypatch):
    """A block of text right after a study quotes its summary."""
    # The data that the docs name are those of the bundled examples.
    monkeypatch.chdir(EXAMPLES)
    for text in studies(page):
        results = Study(**tomllib.loads(text)).run(workers=1, progress=False).values()
        for result in results:
            assert len(result.table)
            if "status" in result.table:
                assert (result.tables.get("claims", result.table)["status"] == "ok").any()
                assert not result.table["status"].isin(["not_converged", "undefined"]).any()
        summary = " ".join(sentence for result in results for sentence in result.summary)
        assert not re.search(r"\bnan\b", summary)
        after = page.read_text("utf-8").partition(text)[2]
        if quotation := re.match(r"```\n+```text\n(.*?)^```", after, re.S | re.M):
            assert_quoted(quotation[1], summary)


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
        known = {*dir(owner), *getattr(owner, "__dataclass_fields__", ())}
        known |= set(getattr(owner, "__annotations__", ()))
        assert set(re.findall(r"`(\w+)`", members)) <= known
