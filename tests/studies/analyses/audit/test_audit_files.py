"""The audit from the command line, its exports in another simulator, and the atlas."""

import shutil

import numpy as np
import pandas as pd
import pytest

from benchmarks.audit_checks import refutations, seen
from studies import Study
from studies.analyses.audit import scope_words
from tests.support import ROOT
from tests.watched_runs import command

QUIET = {"workers": 1, "progress": False}
REACTIONS = """
model predator
  compartment c = 2; species x in c = 1, y in c = 1
  grow: -> x; c*x*(1 - x/K)
  eat: x -> y; c*x*y/(1 + x)
  die: y -> ; c*m*y
  K = 2.5; m = 0.5
end
"""


def test_the_altered_models_show_their_changes_in_another_simulator(tmp_path):
    import antimony

    antimony.loadAntimonyString(REACTIONS)
    path = tmp_path / "predator.xml"
    path.write_text(antimony.getSBMLString("predator"))
    result = Study.load(path).audit(**QUIET)
    assert seen(result, path.read_text()) == {"seen": 4}
    assert refutations(path, result) == {"draw": 20}
    # The check can fail: margins of 50% would be refuted.
    result.table["margin"] = 0.5
    assert any(key.startswith("refuted by a multiple") for key in refutations(path, result))


def test_the_command_audits_a_file_and_a_folder(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "models", tmp_path / "models")
    ran = command("audit", folder / "predator.ode", "--out", tmp_path / "one", "--up-to", "0.015")
    table = pd.read_csv(tmp_path / "one" / "audit.csv")
    assert ran.exit_code == 0 and f"{100 * table['margin'][0]:.3g}%" in ran.output
    assert table["margin"].max() <= 0.015
    page = (tmp_path / "one" / "report.html").read_text("utf-8")
    assert "coloured by their margins" in page and "both from the same initial state" in page
    assert command("audit", folder, "--out", tmp_path / "all", "--workers", "1").exit_code == 0
    atlas = pd.read_csv(tmp_path / "all" / "atlas.csv")
    assert atlas["status"].tolist() == ["refused", "ok"] and "noise" in atlas["reason"][0]
    assert atlas["local_margin"][1] == pytest.approx(0.00851, rel=0.01)


def test_a_model_past_its_time_is_given_up():
    table = Study().atlas(folder=ROOT / "tests" / "stored" / "models", limit=1e-3, **QUIET).table
    assert "timed_out" in set(table["status"])


def test_an_atlas_notices_an_edit_to_a_file_that_a_study_refers_to(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "study.toml").write_text('[model]\nfile = "parts/model.ant"\n')
    inputs = []
    for capacity in ("2.5", "2.6"):
        (tmp_path / "parts" / "model.ant").write_text(REACTIONS.replace("2.5", capacity))
        inputs.append(Study()._analysis("atlas", {"folder": tmp_path}).further_inputs())
    assert inputs[0] != inputs[1]


def test_a_rate_that_does_not_factor_is_also_one_function(tmp_path):
    import antimony

    antimony.loadAntimonyString(REACTIONS.replace("(1 + x)", "(1 + x + y/10)").replace("2.5", "3"))
    path = tmp_path / "crowded.xml"
    path.write_text(antimony.getSBMLString("predator"))
    result = Study.load(path).audit(counterexamples=1, up_to=0.025, linear=False, **QUIET)
    (row,) = result.table[result.table["kind"] == "surface"].to_dict("records")
    assert (row["label"], row["change"]) == ("eat, dependence on x and y together", "oscillates")
    assert seen(result, path.read_text()) == {"seen": 3}
    curves = result.tables["counterexamples"]
    grid = curves[curves["label"] == row["label"]]
    assert (grid["multiplier"] - 1).abs().max() == pytest.approx(row["margin"], rel=0.1)
    assert (grid["multiplier"] - 1).abs().max() <= row["margin"]
    values = grid.pivot_table("value", "argument", "argument_2").to_numpy()
    for axis in (0, 1):
        assert np.diff(values, axis=axis).min() >= 0 and np.diff(values, 2, axis).max() < 1e-7
    result.save(tmp_path / "out")
    assert "under the altered orbit" in (tmp_path / "out" / "report.html").read_text("utf-8")
    # The deeper study declares the function, and its audit finds the change again.
    again = Study.load(tmp_path / "out" / "audit_surface.toml").audit(counterexamples=0, **QUIET)
    assert again.table.set_index("label")["margin"]["function f"] == pytest.approx(
        row["margin"], rel=0.2
    )


@pytest.mark.parametrize(
    ("margin", "words"),
    [(0.023, "seen to alter the orbit is 2.3%"), (np.nan, "no change in it was seen")],
)
def test_a_local_margin_is_told_beside_the_same_term_s_margin(margin, words):
    row = {"label": "eat", "local_margin": 0.01, "margin": margin, "searched": "gradients"}
    (sentence,) = scope_words._local(pd.DataFrame([row]))
    assert "changes with 1% in eat" in sentence and words in sentence
