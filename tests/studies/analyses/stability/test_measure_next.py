import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from function_spaces import InputError
from sensitivity.ensembles.information import expected_fall
from tests.lens import oscillator, planar


@pytest.mark.parametrize("error", [0.2, 1.0, 3.0])
def test_the_fall_for_a_normal_value_and_its_sign(error):
    values = np.random.default_rng(1).normal(size=40_000)
    fall, spread = expected_fall(values, values > 0, error)
    # Two values that share a measurement have correlation 1/(1 + error²).
    assert abs(fall - 2 / np.pi * np.arcsin(1 / (1 + error**2))) <= 1.5 * spread < 0.03


def test_noise_in_the_draws_is_not_taken_for_information():
    generator = np.random.default_rng(2)
    falls = [
        expected_fall(generator.normal(size=500), generator.random(500) < 0.5, 0.01)[0]
        for _ in range(20)
    ]
    assert np.median(falls) < 0.01


def test_the_planted_argument_is_named():
    # Stability is decided by the sign of f(0.8) and by nothing else.
    study = planar("x' = y", "y' = -x + y*f(0.8 + 0*x)")
    result = study.measure_next(measurement_error=0.001, draws=4000)
    best = result.table[result.table["best"]].iloc[0]
    assert best["argument"] == pytest.approx(0.8, abs=0.041)
    assert best["degree"] > 0.98
    assert best["fall"] > 0.8
    assert result.table.query("argument < -1.7")["fall"].max() < 0.05
    assert "s = 0.8" in result.summary[0]
    assert any("s = 0.8" in text.get_text() for text in result.plot().axes[0].texts)


def test_listed_forms_are_weighed_exactly():
    study = oscillator().replace(functions={"f": {"forms": {"up": "0.2*s", "down": "0*s"}}})
    table = study.measure_next(measure="forms", measurement_error=0.1, candidates=[0, 1]).table

    def shift(z):
        a, b = norm.pdf(z, 0.2, 0.1), norm.pdf(z, 0, 0.1)
        return (a - b) ** 2 / (a + b) / 2

    np.testing.assert_allclose(table["fall"], [0, quad(shift, -1, 1)[0]], atol=1e-6)


def test_nothing_is_named_where_all_functions_agree():
    result = oscillator(k=1).measure_next(measurement_error={"relative": 0.1}, draws=400)
    assert not result.table["best"].any()
    assert (result.table["fall"] == 0).all()
    assert "No single measurement" in result.summary[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "measurement_error: this key is missing"),
        ({"measurement_error": 0}, "greater than 0"),
        ({"measurement_error": 1, "candidates": [3]}, "outside the domain"),
        ({"measurement_error": 1, "function": "g"}, "no function 'g'"),
        ({"measurement_error": 1, "measure": "projection"}, "smooth"),
    ],
)
def test_wrong_requests(keys, message):
    with pytest.raises(InputError, match=message):
        oscillator().measure_next(**keys)
