import math

import pytest

from function_spaces.support.errors import InputError
from sensitivity.model import equations
from sensitivity.model.model import Model


@pytest.mark.parametrize(
    "voltage",
    [
        "if(t > 5, step, hold)",
        "hold + (step - hold)*heaviside(t - 5)",
        "hold*(t <= 5) + step*(t > 5)",
        "max(hold, min(step, hold + 100*(t - 5)))",
    ],
)
@pytest.mark.parametrize("above", ["0.01*(V + 55)", "(0.01*V + 0.55)"])
@pytest.mark.parametrize("step", [10, -55])
def test_a_rate_keeps_its_value_and_its_limit_under_a_voltage_step(voltage, above, step):
    text = f"V = {voltage}; n' = {above}/(1 - exp(-(V + 55)/10))"
    rates = Model(text, parameters={"hold": -65, "step": step}).right_hand_side()
    assert rates(0, [0])[0] == pytest.approx(-0.1 / (1 - math.e))
    assert rates(9, [0])[0] == pytest.approx(0.1 if step < 0 else 0.65 / (1 - math.exp(-6.5)))


def test_a_flux_with_several_factors_of_its_exponent_has_its_limit():
    model = Model("V' = z*z*F*V/(1 - exp(-z*F*V/R))", parameters={"z": 2, "F": 3, "R": 5})
    assert model.right_hand_side()(0, [0])[0] == pytest.approx(10)


def test_helpers_that_double_are_refused_before_any_is_written_out(monkeypatch):
    monkeypatch.setattr(equations, "_written_out", lambda *_: pytest.fail("written out"))
    helpers = [f"h{k + 1}(s) = h{k}(s + 1)*h{k}(2*s)" for k in range(29)]
    with pytest.raises(InputError, match="pass the limit"):
        Model(["h0(s) = s/(1 + s)", *helpers, "x' = h29(x) - x"], parameters={})


@pytest.mark.parametrize(
    "text",
    [
        "dx = -x*dt + s*dW",
        "dx/dt = -x + s*dW/dt",
        "dX_t = s X_t dB_t",
        "x' = s*randn()",
        "x' = 2dW1",
    ],
)
def test_noise_is_refused_by_its_name(text):
    with pytest.raises(InputError, match="is noise"):
        Model(text, parameters={"s": 1})


def test_a_parameter_may_be_called_dw():
    assert Model("x' = -dW*x", parameters={"dW": 2}).right_hand_side()(0, [3])[0] == -6
