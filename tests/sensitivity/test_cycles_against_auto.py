"""Branches of cycles against AUTO-07p, with the models written out again in Fortran."""

import numpy as np
import pytest

from benchmarks.auto07p import LANGFORD, MISSING, Auto, brusselator, is_installed
from sensitivity.bifurcations import bifurcation_diagram
from sensitivity.cycles.field import Chart
from sensitivity.global_bifurcations.cycle_branches import Branches

pytestmark = pytest.mark.skipif(not is_installed(), reason=MISSING)


def both(case, folder, step):
    """Return the branch from the first Hopf point, as each side finds it."""
    system, p = case.system, case.system.vector()
    hopfs = [k for k in bifurcation_diagram(system, p, case.line).points if k.kind == "hopf"]
    ours = Branches(Chart(system, p, case.line), doublings=0)
    ours.add_hopf(min(hopfs, key=lambda point: point.parameters[0]))
    auto = Auto(case, folder)
    return ours, auto.run(auto.cycles(step, 50, 1e-9) + "\nIID=2")


def test_a_torus_bifurcation_lies_within_its_error_of_autos(tmp_path):
    ours, theirs = both(LANGFORD, tmp_path, 0.05)
    (found,) = (own.point for own in ours.points)
    (expected,) = theirs.at("torus")
    assert found.kind == "torus"
    assert abs(found.parameters[0] - expected) < found.errors[0] < 1e-6


def test_ten_states_have_autos_period_and_multipliers(tmp_path):
    ours, theirs = both(brusselator(5), tmp_path, 0.4)
    last = ours.tracks[0].solutions[-1]
    assert (last.z[0], theirs.values[-1]) == pytest.approx((1, 8))
    assert last.period == pytest.approx(theirs.last[-1], rel=1e-7)
    lines = [line for line in (tmp_path / "fort.9").read_text().splitlines() if "Abs. Val." in line]
    moduli = np.sort([float(line.split()[-1]) for line in lines[-10:]])[::-1]
    assert moduli[0] == pytest.approx(1, abs=1e-5)
    assert np.abs(last.multipliers.values[:3]) == pytest.approx(moduli[1:4], rel=1e-4, abs=1e-9)
