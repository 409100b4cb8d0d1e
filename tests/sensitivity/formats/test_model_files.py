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
    ("formula", "value"),
    [
        ("2^3^2", 64),
        ("-2**2", -4),
        ("2*3>2", 2),
        ("1+1&0", 1),
        ("mod(-1,3)+flr(-1.5)+heav(0)", 1),
        ("LN(exp(A))+log10(100)", 4),
        ("if(a>1)then(b)else(1/0)", 6),
        ("sum(0,1)of(shift(u1,i')*(i'+1))", 5),
        ("w(1.5)+g(1,2)", 5.5),
    ],
)
def test_formulas_have_the_values_that_xppaut_gives(formula, value):
    text = f"""p a = 2 # a comment
        !b=3*a
        g(x,y)=x+y
        table w % 3 0 2 t^2
        du[1..2]/dt=0
        u[1..2](0)=[j]
        aux out={formula[:1]}\\
        {formula[1:]}
        d
        nonsense"""
    description = read_model(text, "model.ode")
    values = {"a": 2, "b": 6, "u1": 1, "u2": 2}
    assert description.definitions["out"].evaluate(values) == value


def test_flags_parameters_that_they_set_and_the_spelling_of_names(tmp_path):
    text = (
        "Volt'=rate\nN'=0\npar Rate=1\nglobal 1 volt-1 {VOLT=0;n=n+1+volt;rate=2}\n@ total=2.25\n"
    )
    assert last_row(tmp_path, text)[["time", "Volt", "N", "Rate"]].tolist() == pytest.approx(
        [2.25, 0.5, 3, 2]
    )


def test_maps_and_histories(tmp_path):
    assert last_row(tmp_path, "x(t+1)=2*x+t\ninit x=1\n@ total=4")["x"] == 27
    assert last_row(tmp_path, "x'=delay(x,1)\nx(0)=2\n@ delay=2,total=2")["x"] == pytest.approx(7)
    assert last_row(tmp_path, "x'=delay(x,1)\ninit x=1\n@ delay=2,total=2")["x"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("wiener w", "line 2.*noise"),
        ("y'=int{exp(-t)#x}", "integral"),
        ("0=x-1", "algebraic"),
        ("#include other.ode", "included files"),
        ("table w values.tab", "tables"),
        ("y'=ran(1)", "noise"),
        ("a=b\nb=x", "before they are defined"),
        ("par a=2*3", "no number"),
        ("x(0)=2*3", "take as 2"),
        ("par X=1", "declared twice"),
        ("y'=z", "not declared"),
        ("f(u)=f(u)\ny'=f(x)", "call themselves"),
        ("y[1..999999]'=1", "limit"),
        ("y'=" + "(" * 500 + "x" + ")" * 500, "nested"),
        ("y'=__import__(1)", "no function"),
    ],
)
def test_what_cannot_be_read_is_named(line, words):
    with pytest.raises(InputError, match=words):
        read_model(f"x'=-x\n{line}\n", "model.ode")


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
