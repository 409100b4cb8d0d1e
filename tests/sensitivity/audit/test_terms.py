import numpy as np
import pytest

from function_spaces import Function, InputError
from function_spaces.expressions.parser import parse
from function_spaces.expressions.tree import TIME, evaluate_all, fold, number
from sensitivity.audit.freeing import Freed
from sensitivity.formats.reading import read_model
from sensitivity.model.equations import read_equations
from sensitivity.model.model import Model
from sensitivity.model.rewriting import written_out
from studies import Study

NETWORK = """
function saturating(s, k) s/(k + s) end
model network
  compartment c = 2; species A in c = 1, B in c = 2, P in c = 1
  feed: -> A; c*v0
  binding: A -> B; c*(kf*A - kr*B)
  enzyme: B -> P; c*V*(B - P/Keq)/(1 + B + P)
  first: P -> ; c*V*P/(K + P)
  second: P -> A; c*W*P/(K + P)
  pumpA: A -> ; c*V*saturating(A, K2)
  pumpB: B -> ; c*W*saturating(B, K2)
  pulse: -> P; c*piecewise(v0, time < 5, kf*A)
  v0 = 1; kf = 2; kr = 3; V = 4; W = 5; K = 6; K2 = 7; Keq = 8
  enzyme is "PFK"; P is "AMP"
end
"""
LOCAL = """<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"><model>
<listOfCompartments><compartment id="c" size="1" constant="true"/></listOfCompartments>
<listOfSpecies><species id="S" compartment="c" initialConcentration="1" constant="false"
 hasOnlySubstanceUnits="false" boundaryCondition="false"/></listOfSpecies>
<listOfReactions><reaction id="R1" reversible="false" fast="false">
<listOfReactants><speciesReference species="S" stoichiometry="1" constant="true"/></listOfReactants>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><ci>S</ci>
<apply><plus/><ci>Km</ci><ci>S</ci></apply></apply></math>
<listOfLocalParameters><localParameter id="Km" value="2"/></listOfLocalParameters></kineticLaw>
</reaction></listOfReactions></model></sbml>"""
SIR = {"S": 990, "I": 10, "R": 0}


def freed(equations, functions=(), quantities=(), **keys):
    description = read_equations(equations.split("; "), None, functions, **keys)
    return Freed.of(description, quantities=quantities)


def texts(model):
    return sorted(term.text for term in model.terms.values())


def rates(description, scaled=None, **values):
    """Evaluate the equations with each multiplier a constant, by default 1."""

    def constant(node, parts):
        return (
            number((scaled or {}).get(node.name, 1)) if node.kind == "call" else node.holding(parts)
        )

    roots = fold(written_out([*description.rates.values()], description.definitions), constant)
    return np.array(evaluate_all(roots, {**description.parameters, **values}))


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ("x' = x*(1 - x/K) - x*y/(1 + x); y' = x*y/(1 + x) - m*y", "x*(1 - x/K), x/(1 + x), y, y"),
        ("x' = x*(1 - x/K - y/(1 + x)); y' = y*(2*x/(1 + x) - 1)", "x*(1 - x/K), x/(1 + x), y, y"),
        ("I' = I*(1.03*(1 - I) - 1)", "I, I*(1 - I)"),
        ("x' = x*(b - d - c*x)", "x, x*(b - c*x)"),
        ("x' = x*(b/(1 + x) - d)", "x, x/(1 + x)"),
        ("x' = (b - d)*x - c*x^2", "x, x, x^2"),
        ("M' = (1 - M)/(1.005 - M) - M", "(1 - M)/(1.005 - M), M"),
        ("x' = 3*x^2/(1 + x^2) - x", "x, x^2/(1 + x^2)"),
        ("S' = D*(S0 - S) - k*S^2", "D*S0, S, S^2"),
        ("V' = -g*n^4*(V - E) - l*(V - L); n' = a*(1 - n) - n", "1 - n, V - E, V - L, n, n^4"),
        ("I' = b*I*(N - I - R) - g*I; R' = g*I", "I, I, N - I - R"),
        ("x[t+1] = x + r*x*exp(-x)", "x*exp(-x)"),
        ("x' = 1; y' = x - y", "x, y"),
    ],
)
def test_which_brackets_are_laws_and_which_are_opened(equations, expected):
    model = freed(equations)
    assert texts(model) == expected.split(", ")
    names = sorted({n for rate in model.original.rates.values() for n in rate.names})
    values = dict(zip(names, np.random.default_rng(0).uniform(0.2, 0.8, len(names)), strict=True))
    assert rates(model.description, **values) == pytest.approx(rates(model.original, **values))


def test_the_zero_of_a_state_s_only_rate_can_move():
    model = freed("x' = r*x*(1 - x/K)")
    (name,) = (name for name, term in model.terms.items() if term.kind == "scale")
    assert rates(model.description, {name: 1.25}, r=1, K=10, x=8) == pytest.approx([0])


def test_every_reaction_can_be_scaled_through_some_term():
    description = read_model(NETWORK, "network.ant")
    model, at = Freed.of(description), {"A": 0.3, "B": 0.7, "P": 1.9, TIME.name: 9.0}
    reached = [rates(model.description, {name: 1.2}, **at) for name in model.terms]
    for reaction in ("feed", "binding", "enzyme", "first", "second", "pumpA", "pumpB", "pulse"):
        lines = [
            one.replace("; c*", "; 1.2*c*") if f" {reaction}:" in one else one
            for one in NETWORK.splitlines()
        ]
        wanted = rates(read_model("\n".join(lines), "network.ant"), **at)
        assert not np.allclose(wanted, rates(description, **at))
        assert any(np.allclose(wanted, one, rtol=1e-12) for one in reached), reaction


def test_terms_with_one_scale_key_have_the_same_multiples():
    model = freed("x' = x - a*x*y; y' = e*a*x*y - y")
    values = {"x": 0.3, "y": 0.7, "a": 2, "e": 0.5}
    scaled = {name: tuple(rates(model.description, {name: 2}, **values)) for name in model.terms}
    assert len({model.scale_key(name) for name in scaled}) == len(set(scaled.values())) == 3
    assert all(scaled[name] == scaled[model.scale_key(name)] for name in scaled)


@pytest.mark.parametrize(
    ("equations", "processes", "totals"),
    [
        ("m' = k - d*m; p' = s*m - e*p", 4, 0),
        ("I' = -(g + u)*I; R' = g*I; D' = u*I", 2, 1),
        ("I' = -0.2*I - 0.01*I; R' = 0.2*I", 2, 0),
        ("A' = -(d + k*B)*A; B' = -k*A*B; C' = k*A*B; D' = d*A", 2, 2),
        ("A' = -2*k*A*B; B' = -k*A*B; C' = k*A*B", 1, 2),
        ("x' = x*(1 - x - a*y); y' = y*(1 - y - b*x)", 4, 0),
    ],
)
def test_rates_are_one_process_only_where_one_feeds_the_other(equations, processes, totals):
    model = freed(equations)
    assert len({model.scale_key(name) for name in model.terms}) == processes
    assert len(model.model.totals) == totals


@pytest.mark.parametrize("total", ["N", "(S + I + R)"])
@pytest.mark.parametrize("births", [False, True])
def test_a_conserved_total_is_a_constant(total, births):
    vital = [f" + u*{total} - u*S", " - u*I", " - u*R"] if births else [""] * 3
    text = f"S' = -b*S*I/{total}{vital[0]}; I' = b*S*I/{total} - g*I{vital[1]}; R' = g*I{vital[2]}"
    summed = freed(f"N = S + I + R; z' = -z; {text}", initial=SIR | {"z": 1})
    fixed = freed(f"z' = -z; {text}".replace(total, "N"), initial=SIR | {"z": 1})
    values = {"S": 500, "I": 200, "R": 300, "z": 1, "b": 0.5, "g": 0.2, "u": 0.01}
    assert [t.label for t in summed.terms.values()] == [t.label for t in fixed.terms.values()]
    for name in fixed.terms:
        # Where a term can change the sum, the constant keeps its value.
        moved = values | {"R": 250} if births else values
        expected = rates(fixed.description, {name: 1.1}, N=1000, **moved)
        assert rates(summed.description, {name: 1.1}, **moved) == pytest.approx(expected)


def test_a_sum_that_an_event_changes_is_no_constant():
    equations = "N = S + I; S' = -S*I/N; I' = S*I/N"
    events = [{"every": 1, "set": {"S": "S + 1"}}]
    assert "1/N" in texts(freed(equations, initial={"S": 9, "I": 1}, events=events))
    assert "1/N" not in texts(freed(equations, initial={"S": 9, "I": 1}))


def test_a_law_counts_if_a_quantity_names_it():
    equations = "A' = -0.3*A; E = 10*A/(1 + A); unused = A^2; level = A/V"
    assert texts(freed(equations)) == ["A"]
    model = freed(equations, quantities=["peak(E)", "final(level)"])
    assert texts(model) == ["A", "A/(1 + A)"]
    assert model.description.definitions["E"].names == {"A"} and model.arguments["multiplier_2"]


@pytest.mark.parametrize(
    ("defined", "eaten"),
    [
        ("", "f({})*{}"),
        ("f(s) = s/(1 + s); ", "f({})*{}"),
        ("f(u, v) = u*v/(1 + u); ", "f({}, {})"),
    ],
)
def test_a_function_or_helper_is_one_term_in_all_patches(defined, eaten):
    rate = eaten.format("x#", "y#")
    patches = [f"x#' = x# - {rate}; y#' = {rate} - y#".replace("#", k) for k in "012"]
    model = freed(defined + "; ".join(patches), functions=() if defined else ["f"])
    (name,) = (name for name, term in model.terms.items() if term.nonlinear)
    assert model.terms[name].label == "function f"
    assert sorted(map(str, model.arguments[name])) == ["x0", "x1", "x2"]


def test_a_bracket_round_a_declared_function_is_opened():
    model = freed("x' = x - f(x)*y; y' = (f(x) - m)*y", ["f"])
    assert {"flow from x to y, dependence on y", "loss of y, dependence on y"} < {
        term.label for term in model.terms.values()
    }


def test_a_known_function_is_no_term():
    study = Study(
        model={"equations": ["x' = u(x) - x/(1 + x)"]},
        functions={"u": {"known": True, "base": "1/(1 + x^2)"}},
    )
    assert texts(Freed.of(study.model.description)) == ["x/(1 + x)"]


def test_a_model_without_states_is_refused():
    with pytest.raises(InputError, match="no state"):
        Freed.of(read_model("y := 2*time", "rule.ant"))


def test_labels_are_unique_and_in_the_file_s_names():
    terms = Freed.of(read_model(NETWORK, "network.ant")).terms.values()
    labels = [term.label for term in terms]
    assert len(set(labels)) == len(labels)
    assert {"PFK, dependence on AMP", "first and second, dependence on AMP"} < set(labels)
    twins = [term.label for term in freed("x' = -a*x - b*x^2").terms.values()]
    assert twins == ["loss of x, dependence on x (in a*x)", "loss of x, dependence on x (in b*x^2)"]


def test_a_local_parameter_is_shown_by_its_own_name():
    (term,) = Freed.of(read_model(LOCAL, "local.xml")).terms.values()
    assert (term.text, term.label) == ("S/(Km + S)", "R1, dependence on S")


@pytest.mark.parametrize(
    "equations", ["x' = a - 3*x/(2 + 2*x)", "h(s) = s/(1 + s); x' = h(y) - 2*h(x); y' = -y"]
)
def test_a_term_that_is_left_unspecified_gives_the_model_back(equations):
    model = freed(equations)
    name, term = next((name, term) for name, term in model.terms.items() if term.nonlinear)
    base = Function(term.variable, (0, 9), parse(str(term.base), "base"))
    state = [0.3, 0.7][: len(model.original.rates)]
    unspecified = Model.from_description(model.unspecified(name, "f"))
    found = unspecified.right_hand_side({"a": 1}, {"f": base})(0, state)
    assert found == pytest.approx(rates(model.original, a=1, x=0.3, y=0.7))
