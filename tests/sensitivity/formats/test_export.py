"""Exports, run in libRoadRunner and held against closed forms or our own orbits."""

import math
import re
from dataclasses import replace

import libsbml
import numpy as np
import pytest

from benchmarks.corpus_checks import roadrunner, selections
from function_spaces.expressions.parser import parse
from function_spaces.expressions.tree import call, symbol
from function_spaces.functions.function import Function, Spline
from sensitivity.formats.export import ExportError, editor, export_sbml, sbml_ids
from sensitivity.formats.reading import ModelFile, read_model
from sensitivity.model.description import KnownFunction
from sensitivity.model.equations import amend, read_equations
from sensitivity.model.known import with_known
from sensitivity.model.model import Model
from sensitivity.model.terms.replacing import replace_term
from sensitivity.orbits.simulate import simulate

WAVY = Function.from_values([0.5, 1, 2, 3], [0.3, 0.55, 0.6, 0.8], [0.6, 0.2, 0.1, 0.05])
FOOD_CHAIN = """
  compartment cell = 2; species x in cell, y in cell
  food := x
  grow: -> x; cell*x*(1 - x/K)
  eat: x -> ; cell*y*food/(1 + food)
  breed: -> y; cell*y*food/(1 + food)
  die: y -> ; cell*m*y
  K = x; x = 4; y = 0.1; m = 0.5
"""
DECAY = b"""<sbml xmlns="http://www.sbml.org/sbml/level2" level="2" version="1"><model>
<listOfCompartments><compartment id="c"/></listOfCompartments>
<listOfSpecies><species id="y" compartment="c" initialAmount="1"/></listOfSpecies>
<listOfParameters><parameter id="m" value="7"/></listOfParameters>
<listOfReactions><reaction id="die"><listOfReactants><speciesReference species="y"/>
</listOfReactants><kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
<apply><times/><ci>m</ci><ci>y</ci></apply></math>
<listOfParameters><parameter id="m" value="0.8"/></listOfParameters>
</kineticLaw></reaction></listOfReactions></model></sbml>"""


def run(text, names, duration):
    """Return an export's values at 11 times, once it has passed all of libSBML's checks."""
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
    return np.array(roadrunner(text).simulate(0, duration, 11, selections(text, names)))


def assert_same_orbit(text, description, functions, duration):
    system, ids = Model.from_description(description, False).bind(functions), sbml_ids(description)
    names, times = [*description.rates], np.linspace(0, duration, 11)
    ours = simulate(system, system.vector(), times, None, [*map(symbol, names)], tolerance=1e-10)
    theirs = run(text, [ids[name] for name in names], duration)
    assert theirs == pytest.approx(ours.values, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize(("given", "rate"), [(0.5, 0.5), ("m/10", 0.7)])
def test_a_local_parameter_has_the_value_that_the_study_gives(given, rate):
    file = ModelFile("decay.xml", DECAY)
    text = export_sbml(amend(file.description(), {"die_m": given}), {}, file=file)
    assert run(text, ["y"], 2)[-1, 0] == pytest.approx(math.exp(-2 * rate))
    assert "<reaction " in text


@pytest.mark.parametrize("arguments", ["x, y", "x, y, x + y"])
def test_a_function_of_several_variables_runs_beyond_its_knots_too(arguments):
    equations = [f"x' = x*(1 - x/4) - f({arguments})*y", f"y' = f({arguments})*y - y/3"]
    description = read_equations(equations, {"c": 0.3}, ["f"], initial={"x": 3, "y": 0.2})
    count = arguments.count(",") + 1
    breaks = (np.array([0.5, 1, 2.5]), np.array([0.4, 0.9, 1.1, 1.5]), np.array([1.0, 3]))[:count]
    coefficients = np.random.default_rng(0).normal(0, 0.02, (5, 6, 4)[:count])
    formula = parse("s/(1 + s + c*u)", "base")
    names, domain = ("s", "u", "v")[:count], ((0, 9),) * count
    f = Function(names, domain, formula, Spline(breaks, coefficients), weight=formula)
    assert_same_orbit(export_sbml(description, {"f": f}), description, {"f": f}, 20)


def test_a_function_in_several_reactions_with_a_parameter_from_the_start():
    file = ModelFile("chain.ant", FOOD_CHAIN.encode())
    description = replace_term(file.description(), "f", "food/(1 + food)")[0]
    text = export_sbml(description, {"f": WAVY}, file=file, note="f is <wavy>.")
    assert text.count("<reaction ") == 4 and "f is &lt;wavy&gt;." in text
    assert_same_orbit(text, description, {"f": WAVY}, 20)
    moved = export_sbml(description, {"f": WAVY}, {"m": 0.25}, {"x": 1, "y": 2}, file)
    assert run(moved, ["x", "y", "K", "m"], 1)[0].tolist() == [1, 2, 4, 0.25]


def test_a_change_that_reactions_cannot_hold_is_written_with_rate_rules():
    file = ModelFile("cell.ant", b"compartment V = 1; V' = 1; species A in V = 2; A -> ; V*A")
    description = amend(file.description(), initial={"A_amount": 3})
    text = export_sbml(description, {}, file=file)
    assert run(text, ["A"], 1)[-1, 0] == pytest.approx(3 / math.e / 2)
    assert "rate rule" in text


def test_events_that_a_study_adds_to_a_file():
    file = ModelFile("decay.xml", DECAY)
    description = amend(file.description(), events=[{"at": 0, "set": {"y": "3*y"}}])
    text = export_sbml(description, {}, file=file)
    assert run(text, ["y"], 1)[-1, 0] == pytest.approx(3 * math.exp(-0.8))
    assert "<reaction " in text


def test_typed_equations_with_other_letters_formulas_and_events():
    equations = """
        gate = 0.1*(V + 40)/(1 - exp(-(V + 40)/10))
        V' = gate - 2 + atan2(sin(t), -1) - min(β, 0.5) + mod(t, 0.7)
        β' = g(β) - f(β) - (V > -39)*β/4
    """
    events = [
        {"every": 0.73, "set": {"β": "β + 1"}},
        {"every": 0.73, "set": {"β": "β/2"}},
        {"at": "-lag", "every": 1.1, "set": {"V": "V + 1"}},
        {"at": "-lag", "set": {"V": 0}},
        {"when": "β > 1.3", "set": {"V": "V - 0.2"}},
    ]
    description = read_equations(
        equations, {"lag": 0.33}, ["f", "g"], initial={"V": -40, "β": 0.1}, events=events
    )
    formula = read_equations("s' = a/(1 + s)").rates["s"]
    functions = {"f": WAVY, "g": Function("s", (0, 9), formula, parameters={"a": 1.5})}
    text = export_sbml(description, functions)
    assert sbml_ids(description)["β"] == "beta"
    assert_same_orbit(text, description, functions, 3)


def test_an_xppaut_file_and_an_export_that_is_exported_again():
    file = ModelFile("m.ode", b"par a=1\n!b=2*a\nx'=b*x/(1+x)\ninit x=1\nglobal 1 x-2 {a=-1}")
    description = replace_term(file.description(), "f", "x/(1 + x)")[0]
    first = export_sbml(description, {"f": WAVY}, file=file)
    assert_same_orbit(first, description, {"f": WAVY}, 2)
    # The file now has a function f of its own.
    again = ModelFile("export.xml", first.encode())
    rate = again.description().rates["x"]
    description = replace(again.description(), functions=("f",))
    description = replace(description, rates={**description.rates, "x": call("f", rate)})
    assert_same_orbit(
        export_sbml(description, {"f": WAVY}, file=again), description, {"f": WAVY}, 2
    )


def test_a_known_input_that_repeats():
    description = read_equations("x' = L(t) - x", {}, ["L"], initial={"x": 1})
    description = with_known(description, "L", KnownFunction(WAVY, period=2.5))
    assert_same_orbit(export_sbml(description, {}), description, {}, 7)


def test_delays_keep_their_history():
    description = read_equations("x' = -x(t - 1)", {}, initial={"x": "1 + t"})
    system = Model.from_description(read_model(export_sbml(description, {}), "m.xml")).bind()
    assert simulate(system, system.vector(), [0, 1]).values[-1, 0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("equations", "words"), [("x[t+1] = x/2", "difference equations"), ("x' = erf(x)", "erf")]
)
def test_what_sbml_cannot_say_is_named(equations, words):
    with pytest.raises(ExportError, match=words):
        export_sbml(read_equations(equations, {}, initial={"x": 1}), {})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('initialConcentration="4"', 'initialConcentration="4.0001"', "K|start of x"),
        ('value="0.5"', 'value="0.50001"', "value of m"),
        (r"<cn> 0\.55 </cn>", "<cn> 0.5501 </cn>", "eat"),
        ('<species id="x"', '<species id="x" sboTerm="SBO:0000001" units="no"', "read back"),
    ],
)
def test_an_export_that_differs_is_not_returned(monkeypatch, old, new, words):
    written = editor.Editor.written
    monkeypatch.setattr(editor.Editor, "written", lambda *given: re.sub(old, new, written(*given)))
    description = read_model(FOOD_CHAIN, "chain.ant")
    with pytest.raises(ExportError, match=words):
        export_sbml(replace_term(description, "f", "food/(1 + food)")[0], {"f": WAVY})
