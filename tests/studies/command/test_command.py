"""The command, used as a person would: each verb, and input that is wrong."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from function_spaces.support.errors import SolveError
from function_spaces.support.worker import Worker
from studies import Result, Study
from studies.analyses.dynamics.equilibria.analysis import Equilibria
from studies.drawing.process import DrawingQueue
from studies.keys.study_file import EXAMPLES, examples
from tests.watched_runs import ENVIRONMENT, command, files_in

GOOD = """
title = "Saturating removal"
[model]
equations = ["x' = x*(1 - x/K) - f(x)*y", "y' = f(x)*y - m*y"]
states = { x = [0, 5], y = [0, 9] }
[parameters]
K = 3
m = 0.5
eps = 0.05
D = 10
[functions.f]
variable = "x"
domain = [0, 5]
base = "x/(1 + x)"
band = { relative = "eps" }
shape = ["f(0) = 0", "increasing", "-D <= f'' <= 0"]
[degree]
sweep = { K = [0.5, 1.5, 3] }
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    """The output of the good study, and what its run printed."""
    folder = tmp_path_factory.mktemp("earlier")
    (folder / "good.toml").write_text(GOOD)
    outcome = command("run", folder / "good.toml", "--out", folder / "out", "--workers", 1)
    assert outcome.exit_code == 0
    return folder / "out", outcome.stdout


def assert_one_message(outcome, words, status=2, after_summary=False):
    assert outcome.exit_code == status, outcome.stderr
    assert bool(outcome.stdout) == after_summary
    (message,) = (line for line in outcome.stderr.splitlines() if not line.endswith(" so far"))
    assert message.startswith("Error: ")
    assert re.search(words, outcome.stderr), outcome.stderr


def test_a_run_writes_its_files_and_sums_up(earlier):
    out, printed = earlier
    assert {"degree.csv", "degree.nc", "degree.png", "report.html"} <= {
        name for name in files_in(out) if name in printed
    }
    table = pd.read_csv(out / "degree.csv")
    # The equilibrium is at x = 1 for the base, so it needs K > 1; it loses stability at K = 3.
    assert list(table["status"]) == ["no_equilibrium", "ok", "ok"]
    assert table["degree"][1] < 0.01 < 0.5 < table["degree"][2]
    assert "Saturating removal" in printed and re.search(r"\b1 .*no_equilibrium", printed)


def test_a_second_process_draws_the_same_files(earlier):
    script = (
        "import sys; from studies.command.cli import app; app(standalone_mode=False); "
        "assert 'studies.analyses.stability.degree.figures' not in sys.modules"
    )
    words = ["run", earlier[0].parent / "good.toml", "--out", "out", "--workers", "2"]
    subprocess.run([sys.executable, "-c", script, *words], env=ENVIRONMENT, check=True)
    assert files_in(Path("out")) == files_in(earlier[0])


def test_what_a_lost_process_was_to_draw_is_drawn_here():
    worker, here = Worker(), os.getpid()
    files = DrawingQueue(worker).submit(
        lambda: {"a.png": b""} if os.getpid() == here else os._exit(1)
    )
    assert files() == {"a.png": b""}


def test_pdfs_can_be_added_later_and_do_not_outlive_their_result(earlier):
    shutil.copytree(earlier[0], "out")
    assert not list(Path("out").glob("*.pdf"))
    for words in (["--pdf"], []):
        assert command("report", "out", *words).exit_code == 0
        assert Path("out/degree.pdf").read_bytes().startswith(b"%PDF")
    Result.load("out").save("out")
    assert files_in(Path("out")).keys() == files_in(earlier[0]).keys()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[degree]", "[degre]", "'degre'.*Did you mean 'degree'"),
        ("sweep =", "swep =", "degree: .*'swep'.*Did you mean 'sweep'"),
        ("{ K = [", "{ k = [", "degree.sweep: .*Did you mean 'K'"),
        ("- m*y", "- mm*y", "'mm'.*Did you mean 'm'"),
        ("- m*y", "- m*(y", "equations"),
        ("- m*y", "- __import__('os').getcwd()", "equations"),
        ("- m*y", "- 9**9**9*y", "equations"),
        ("K = 3", 'K = "three"', "parameters.K: .*three"),
        ("K = 3", "K = nan", "parameters.K: .*not finite"),
        ("K = 3", "K = 3,5", "line 7: .*with a point"),
        ("x = [0, 5],", "x = [5, 0],", "model.states.x: .*reversed"),
        ('"increasing"', '"f*f <= 1"', "shape.*linear"),
        ('"increasing"', '"decreasing"', "functions.f.*decreasing"),
        ("[0.5, 1.5, 3]", "{ from = 1, to = 2, points = 1e9 }", "sweep.K.points"),
        ("sweep =", 'measure = "smoth"\nsweep =', "Did you mean 'smooth'"),
        ('"x/(1 + x)"', '{ table = "absent.csv" }', "absent.csv"),
        ("[degree]\nsweep = { K = [0.5, 1.5, 3] }", "", "holds no analysis"),
        ("[degree]", '[threshold]\nparameter = "Q"\nrange = [1, 2]\n[degree]', "threshold.*'Q'"),
    ],
)
def test_a_bad_study_gets_one_message_and_damages_nothing(earlier, old, new, words):
    assert old in GOOD
    Path("bad.toml").write_text(GOOD.replace(old, new))
    shutil.copytree(earlier[0], "out")
    assert_one_message(command("run", "bad.toml", "--out", "out"), words)
    assert files_in(Path("out")) == files_in(earlier[0])
    assert_one_message(command("run", "bad.toml"), words)
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run predator_alee", "Did you mean 'predator_allee'"),
        ("run god.toml", "Did you mean 'good.toml'"),
        ("check .", "it is a folder"),
        ("run good.toml --workers 0", "workers: 0"),
        ("run good.toml --workers 2 --scheduler unused", "also given"),
        ("run good.toml --out good.toml", "a file is in the way"),
        ("run good.toml --out good.toml/inside", "a file is in the way"),
        ("compare good.toml", "needs from 2"),
        ("compare good.toml absent.toml", "absent.toml"),
        ("report absent", "no such file"),
        ("report good.toml", "not a folder"),
        ("report .", "holds no result"),
        ("new good.toml", "exists"),
        pytest.param("new " + "a" * 300, "Choose another", id="long name"),
        ("new --from predator_alee", "Did you mean 'predator_allee'"),
    ],
)
def test_bad_arguments_get_one_message(arguments, words):
    Path("good.toml").write_text(GOOD)
    assert_one_message(command(*arguments.split()), words)
    assert os.listdir() == ["good.toml"] and Path("good.toml").read_text() == GOOD


@pytest.mark.parametrize("arguments", ["rn", "run", "run a --workers many", "run a --outt b"])
def test_bad_usage_has_status_2(arguments):
    assert command(*arguments.split()).exit_code == 2


@pytest.mark.parametrize("name", ["degree.csv", "degree_band.csv", "report.html"])
def test_a_file_that_is_not_ours_is_not_overwritten(name):
    Path("good.toml").write_text(GOOD)
    Path(name).write_text("mine")
    before = files_in(Path())
    # Which further tables a result has is known only once it is computed.
    outcome, is_late = command("run", "good.toml", "--out", "."), name == "degree_band.csv"
    assert_one_message(outcome, f"{name}.*will not overwrite", after_summary=is_late)
    assert files_in(Path()) == before


def test_text_cannot_steer_the_terminal():
    Path("s.toml").write_text(GOOD.replace("[degree]", '["\\u001b[2J[/bold]"]'))
    outcome = command("run", "s.toml")
    assert_one_message(outcome, r"\[/bold\]")
    assert "\x1b" not in outcome.stderr


def failing(error):
    def fail(*_):
        raise error

    return fail


def test_a_failed_computation_has_status_1(monkeypatch):
    monkeypatch.setattr(Equilibria, "evaluate", failing(SolveError("no root")))
    Path("s.toml").write_text(GOOD.replace("[degree]", "[equilibria]"))
    assert_one_message(command("run", "s.toml"), "no root", status=1)


def test_an_interrupt_in_compiled_code_is_an_interrupt(monkeypatch):
    error = SystemError("returned a result with an exception set")
    error.__cause__ = KeyboardInterrupt()
    monkeypatch.setattr(Equilibria, "evaluate", failing(error))
    Path("s.toml").write_text(GOOD.replace("[degree]", "[equilibria]"))
    outcome = command("run", "s.toml")
    assert outcome.exit_code == 1 and outcome.stderr.startswith("Interrupted.")


def test_a_fault_in_a_figure_keeps_the_tables_and_the_traceback(tmp_path, monkeypatch):
    monkeypatch.setattr(Equilibria, "figures", failing(KeyError("planted")))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    Path("s.toml").write_text(GOOD.replace("[degree]", "[equilibria]"))
    assert_one_message(command("run", "s.toml"), "planted.*tables are saved", 1, after_summary=True)
    assert set(Result.load("results/s").table["K"]) == {0.5, 1.5, 3}
    assert "Traceback" in next(tmp_path.glob("structsens-*.log")).read_text()


def test_the_new_study_checks_and_runs():
    assert command("new", "mine").exit_code == 0
    checked = command("check", "mine.toml")
    assert checked.exit_code == 0 and "81 points" in checked.stdout
    assert Path("results/mine/family_f.png").read_bytes().startswith(b"\x89PNG")
    outcome = command("run", "mine.toml", "--workers", 1)
    assert outcome.exit_code == 0 and "Warning" not in outcome.stderr
    assert Result.load("results/mine").table["degree"].max() > 0.9


def test_the_tables_that_the_new_study_suggests_are_valid():
    command("new")
    head, tail = Path("study.toml").read_text().split("[degree]")
    Path("study.toml").write_text(head + "[degree]" + re.sub(r"(?m)^# (?=\[|\w+ = )", "", tail))
    assert Study.load("study.toml").analyses == ("audit", "degree", "threshold")


def test_check_estimates_the_cost_and_refuses_an_empty_family():
    Path("s.toml").write_text(GOOD)
    assert "Estimated cost: 3 ×" in command("check", "s.toml", "--cost").stdout
    Path("s.toml").write_text(GOOD.replace("D = 10", "D = 0.01").split("[degree]")[0])
    assert_one_message(command("check", "s.toml"), "functions.f")


def test_every_example_is_listed_and_can_be_copied():
    listed = command("examples").stdout.split()
    for name in examples():
        assert name in listed
        assert command("new", f"{name}/copy.toml", "--from", name).exit_code == 0
        assert Study.load(f"{name}/copy.toml").analyses
        for file, content in files_in(Path(name)).items():
            assert (EXAMPLES / file.replace("copy.toml", f"{name}.toml")).read_bytes() == content


def test_the_report_is_rebuilt_from_the_stored_result_alone(earlier):
    os.makedirs("results/mailed")
    shutil.copy(earlier[0] / "degree.nc", "results/mailed")
    assert_one_message(command("report", "results"), "such as results/mailed")
    assert command("report", "results/mailed").exit_code == 0
    assert files_in(Path("results/mailed"))["report.html"] == files_in(earlier[0])["report.html"]


def test_results_of_another_study_are_left_out_of_the_report(earlier):
    shutil.copytree(earlier[0], "out")
    for text, shown in [(GOOD, True), (GOOD.replace("m = 0.5", "m = 0.4"), False)]:
        Path("s.toml").write_text(text.replace("[degree]", "[equilibria]"))
        outcome = command("run", "s.toml", "--out", "out")
        assert ("different study" not in outcome.stderr) == shown
        assert ('id="degree"' in Path("out/report.html").read_text("utf-8")) == shown


def imported_by(*arguments):
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "studies.command.cli", *arguments],
        env=ENVIRONMENT | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        text=True,
        check=True,
    )
    return set(re.findall(r"\| +([\w.]+)$", ran.stderr, re.MULTILINE))


@pytest.mark.parametrize("verb", ["--help", "examples", "new"])
def test_verbs_that_compute_nothing_import_no_numerical_library(verb):
    imported = imported_by(verb)
    assert "typer" in imported and not imported & {"numpy", "pandas", "numba"}


def test_a_curve_imports_only_what_it_needs(earlier):
    imported = imported_by("run", str(earlier[0].with_name("good.toml")))
    assert "numba" in imported
    assert not imported & {"cvxpy", "SALib", "xarray", "distributed", "matplotlib.pyplot"}
