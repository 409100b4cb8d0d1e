import math

import pytest

from function_spaces import InputError
from sensitivity.formats.reading import read_model
from studies import Study
from tests.watched_runs import command

QUIET = {"workers": 1, "progress": False}
ANTIMONY = """
function hill(s, k) s*(k + s)^-1 end
model chain
  compartment cell = 2; species S in cell = 3, P in cell = 0
  make: -> S; cell*v*hill(S, K)
  use: S -> P; cell*S/(K + S)
  lose: P -> ; cell*P
  v = 0.5; K = 1; S is "substrate"
end
"""


def last_row(tmp_path, text, name="model.ode", **keys):
    (tmp_path / name).write_text(text)
    return Study.load(tmp_path / name).orbits(points=3, **QUIET, **keys).table.iloc[-1]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("model.cellml", "<model/>", "it is CellML"),
        ("model.xml", '<model xmlns="http://www.cellml.org/cellml/1.1#"/>', "it is CellML"),
        ("model.R", "x", "it is R code"),
        ("model.ode", "rates <- function(t, y, p) list(-y)", "it is R code"),
        ("model.m", "x", "it is MATLAB code"),
        ("model.txt", "function dy = rates(t, y)\ndy = -y;", "it is MATLAB code"),
        ("model.toml", "function dy = rates(t, y)\ndy = -y;", "it is MATLAB code"),
        ("model.txt", "A -> B; k*A", "looks like Antimony"),
        ("model.ant", "par a=1\nx'=-a*x\n@ total=2\ndone", "looks like an XPPAUT file"),
        ("model.ode", "par a=1\nx'=-b*x\ndone", "'b' is not declared"),
    ],
)
def test_other_languages_are_refused_by_name(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        Study.load(tmp_path / name)


def test_antimony_has_amounts_and_comments_of_several_lines(tmp_path):
    text = "substanceOnly species A in c\nc = 2\nA -> ; k*A /* one\n two */ + 2\nk = 1; A = 3\n"
    assert last_row(tmp_path, text, "model.ant", duration=1)["A"] == pytest.approx(5 / math.e - 2)
    with pytest.raises(InputError, match="line 6"):
        read_model(text + "B = *\n", "model.antimony")


def test_events_happen_in_the_order_of_their_priorities(tmp_path):
    text = "x' = 0; x = 1; at (time > 1), priority = 1: x = x + 1\n"
    text += "at (time > 1), priority = 2, fromTrigger = false: x = 3*x\n"
    text = text.replace("priority = 1", "priority = 1, fromTrigger = false")
    assert last_row(tmp_path, text, "model.ant", duration=2)["x"] == 4
    with pytest.raises(InputError, match="left to chance"):
        read_model(text.replace("priority = 2", "priority = 1"), "model.ant")


def test_entities_are_never_read():
    text = '<?xml version="1.0"?><!DOCTYPE sbml [<!ENTITY a "b">]><sbml>&a;</sbml>'
    with pytest.raises(InputError, match="DOCTYPE"):
        read_model(text, "model.xml")


def test_a_term_is_freed_however_it_was_spelt(tmp_path):
    (tmp_path / "chain.ant").write_text(ANTIMONY)
    model = {"file": tmp_path / "chain.ant"}
    for within, net in ((None, -0.5 * 7), ("use", 0.5 * 0.75 - 7)):
        keys = {"replaces": "S/(K + S)", **({"within": within} if within else {})}
        study = Study(model=model, functions={"f": keys})
        seven = study.family("f").function("7")
        rates = study.model.right_hand_side(study.parameters, {"f": seven})(0, [3, 0])
        assert rates.tolist() == pytest.approx([net, 7])
    with pytest.raises(InputError, match=r"S/\(K \+ S\)"):
        Study(model=model, functions={"f": {"replaces": "S^2"}})


def test_names_that_are_columns_too_and_a_written_out_study(tmp_path):
    text = "time'=-time\nlambda'=time\ninit time=1\n@ total=1\n"
    row = last_row(tmp_path, text)
    assert row[["time", "time_", "lambda"]].tolist() == pytest.approx(
        [1, 1 / math.e, 1 - 1 / math.e]
    )
    assert command("new", tmp_path / "own.toml", "--from", tmp_path / "model.ode").exit_code == 0
    assert Study.load(tmp_path / "own.toml").orbits(points=3, **QUIET).table.iloc[-1].equals(row)
