"""Every analysis tells the same story of a model, whatever its names, order and units."""

import functools
import math
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from studies import Study

pytestmark = pytest.mark.filterwarnings("ignore::function_spaces.StructsensWarning")


@dataclass(frozen=True)
class Known:
    """A model with a function f of x and a parameter a, and what is known of it in closed form.

    `stable` and `unstable` hold x at the interior equilibria that are no saddles. The initial state
    leads to the first of them, or goes round it. `hopf` holds the Hopf points of a within `over`.
    """

    rates: dict
    base: str
    initial: dict
    a: float
    over: tuple
    stable: tuple = ()
    unstable: tuple = ()
    hopf: tuple = ()
    #: What one unit of x as written here has become, and the name of x.
    unit: float = 1.0
    x: str = "x"
    pace: float = 1.0
    found: dict = field(default_factory=dict, init=False, compare=False)

    @functools.cached_property
    def study(self):
        equations = [f"{name}' = {rate}" for name, rate in self.rates.items()]
        return Study(
            model={"equations": equations, "initial": self.initial},
            parameters={"a": self.a},
            functions={"f": {"base": self.base, "variable": "s"}},
        )

    def run(self, analysis):
        keys = {
            "threshold": {"parameter": "a", "range": self.over},
            "bifurcations": {"over": {"a": self.over}, "cycles": False},
            "audit": {"effort": 0.05, "counterexamples": 0, "linear": False},
            "regimes": {"draws": 20},
            "range": {"quantities": [self.x], "draws": 20},
        }
        if analysis not in self.found:
            self.found[analysis] = getattr(self.study, analysis)(
                workers=1, **keys.get(analysis, {})
            )
        return self.found[analysis]

    def beside(self, rates, initial):
        return replace(self, rates=self.rates | rates, initial=self.initial | initial)


def nerve_hopf(sign):
    """Return a Hopf point of FitzHugh's model, where 1 − x² = 0.08·0.8."""
    x = sign * math.sqrt(1 - 0.064)
    return (x + 0.7) / 0.8 - x + x**3 / 3


def roots(*coefficients):
    return sorted(root.real for root in np.roots(coefficients) if abs(root.imag) < 1e-9)


# For f = x/(1 + x) the prey rests at 1, and the Hopf point is at a = 3.
PREY = Known(
    {"x": "x*(1 - x/a) - f(x)*y", "y": "f(x)*y - 0.5*y"},
    "s/(1 + s)",
    {"x": 1, "y": 1},
    a=2.5,
    over=(0.5, 8),
    stable=(1,),
    hopf=(3,),
)
CYCLING = replace(PREY, a=4, stable=(), unstable=(1,))
NERVE = Known(
    {"x": "x - f(x) - y + a", "y": "0.08*(x + 0.7 - 0.8*y)"},
    "s^3/3",
    {"x": 1, "y": 0},
    a=0.5,
    over=(-10, 300),
    unstable=tuple(roots(-1 / 3, 0, -0.25, -0.375)),
    hopf=(nerve_hopf(-1), nerve_hopf(1)),
)
# x = a + 1e6·x²/(1e10 + x²) has stable roots twelve decades apart.
SWITCH = Known(
    {"x": "y - x", "y": "a + 1e6*f(x) - y"},
    "s^2/(1e10 + s^2)",
    {"x": 1, "y": 1},
    a=1e-6,
    over=(1e-7, 1e4),
    stable=(1e-6, (1e6 + math.sqrt(1e12 - 4e10)) / 2),
)
HARD = {
    "prey beside a decaying state": PREY.beside({"z": "-z"}, {"z": 1}),
    "cycles with a running total": CYCLING.beside({"C": "f(x)*y"}, {"C": 0}),
    "a narrow window of cycles": NERVE,
    "a switch over twelve decades": SWITCH,
}
hard = pytest.mark.parametrize("known", HARD.values(), ids=HARD)


def non_saddles(known):
    table = known.run("equilibria").table
    return table[table["interior"] & (table["kind"] != "saddle")].sort_values(known.x)


def period(known):
    table = known.run("cycles").table.dropna(subset="period")
    return table.loc[table["stable"].astype(bool), "period"].tolist()


@hard
def test_the_verdict_and_the_degree_hold_the_equilibria_that_are_listed(known):
    listed = non_saddles(known)
    assert list(listed["x"]) == pytest.approx([*known.stable, *known.unstable], rel=1e-8)
    assert set(listed["stable"]) == {bool(known.stable)}
    verdict = known.run("verdict").table.iloc[0]
    assert verdict["verdict"] in ("sensitive", "stable" if known.stable else "unstable")
    assert verdict["exists"] == "always"
    assert verdict["alternatives"] == ("always" if len(known.stable) > 1 else "never")
    share = known.run("degree").table.iloc[0]["p_stable"]
    word = "sensitive" if 0 < share < 1 else "stable" if share == 1 else "unstable"
    assert word == verdict["verdict"]


@hard
def test_the_threshold_surrounds_each_hopf_point(known):
    points = known.run("bifurcations").table
    assert list(points.loc[points["kind"] == "hopf", "a"]) == pytest.approx(known.hopf)
    pieces = known.run("threshold").table.dropna(subset="low")
    assert list(pieces["base"]) == pytest.approx(known.hopf, rel=1e-5)
    assert ((pieces["low"] < pieces["base"]) & (pieces["base"] < pieces["high"])).all()
    is_inside = ((pieces["low"] < known.a) & (known.a < pieces["high"])).any()
    assert is_inside == (known.run("verdict").table["verdict"].item() == "sensitive")


@hard
def test_cycles_regimes_the_range_and_the_audit_see_the_same_attractor(known):
    prediction = known.run("audit").tables["prediction"].iloc[0]
    assert prediction["prediction"] == ("settles" if known.stable else "cycles")
    assert period(known) == pytest.approx([prediction["period"]] * len(known.unstable), rel=1e-3)
    commonest = known.run("regimes").table.nlargest(1, "share").iloc[0]
    assert commonest["status"] == "ok"
    assert bool(re.search("cycl|oscillat", commonest["regime"])) == bool(known.unstable)
    reached = known.run("range").table.iloc[0]
    assert reached["status"] == "ok"
    assert reached["base"] == pytest.approx((known.stable or known.unstable)[0], rel=1e-6)


def disguised(known, seed):
    """Return the model with other names, in another order and other units, and with a bystander."""
    generator = np.random.default_rng(seed)
    names = dict(zip("xy", generator.permutation(["N", "P", "b2", "u"]).tolist(), strict=False))
    units = dict(zip("xy", (10.0 ** generator.integers(-9, 10, 2)).tolist(), strict=True))
    pace = 10.0 ** int(generator.integers(-5, 6))

    def rewritten(rate):
        rate = re.sub(
            r"\b[xy]\b", lambda m: f"({names[m[0]]}/{units[m[0]]})", rate.replace("f(x)", "@")
        )
        return rate.replace("@", f"f({names['x']})")

    rates = {names[k]: f"{units[k] * pace}*({rewritten(v)})" for k, v in known.rates.items()}
    bystanders = [f"-{pace}*w", f"{pace}*({rewritten('x')})^2", f"{pace}", f"-{pace}*w^2"]
    rates["w"] = bystanders[seed % len(bystanders)]
    return replace(
        known,
        rates={name: rates[name] for name in generator.permutation(list(rates)).tolist()},
        base=re.sub(r"\bs\b", f"(s/{units['x']})", known.base),
        initial={names[k]: value * units[k] for k, value in known.initial.items()} | {"w": 1},
        unit=units["x"],
        x=names["x"],
        pace=pace,
    )


@pytest.mark.parametrize(
    ("plain", "seed"),
    [(CYCLING, 36), (CYCLING, 37), (NERVE, 20), (NERVE, 22), (SWITCH, 65), (SWITCH, 67)],
)
def test_names_order_units_and_bystanders_change_no_answer(plain, seed):
    other = disguised(plain, seed)
    kinds = [sorted(one.run("equilibria").table["kind"]) for one in (plain, other)]
    assert kinds[0] == kinds[1]
    before, after = non_saddles(plain), non_saddles(other)
    assert list(after[other.x] / other.unit) == pytest.approx(list(before["x"]), rel=1e-8)
    growth = list(after["leading_real"] / other.pace)
    assert growth == pytest.approx(list(before["leading_real"]), rel=1e-6)

    answers = ["verdict", "exists", "alternatives", "invades"]
    before, after = (one.run("verdict").table[answers].fillna("") for one in (plain, other))
    assert after.equals(before)
    before, after = (one.run("degree").table.iloc[0] for one in (plain, other))
    error = before["error"] + after["error"]
    assert after["p_stable"] == pytest.approx(before["p_stable"], abs=error)

    before, after = (one.run("bifurcations").table for one in (plain, other))
    assert list(after["kind"]) == list(before["kind"])
    assert list(after["a"]) == pytest.approx(list(before["a"]), rel=1e-6)
    assert [one * other.pace for one in period(other)] == pytest.approx(period(plain), rel=1e-5)
    before, after = (one.run("audit").tables["prediction"].iloc[0] for one in (plain, other))
    assert after["prediction"] == before["prediction"]
