"""AMICI on one PEtab problem, for an interpreter that has it: amici_peer.py YAML FOLDER TOLERANCE.

The model is compiled into the folder once, and the processor time that this took is kept there.
The last line of the output is JSON.
"""

import json
import os
import sys
import time
from pathlib import Path

#: AMICI's own absolute tolerance is 1e-16. This looser one is what PEtab's benchmarks use.
ABSOLUTE = 1e-12
_MOST_STEPS = 100_000


def _seconds() -> float:
    return sum(os.times()[:4])


def main(path: str, folder: str, tolerance: str = "") -> None:
    import petab.v1
    from amici.importers.petab.v1 import import_petab_problem
    from amici.sim.sundials import SensitivityMethod, SensitivityOrder, SteadyStateSensitivityMode
    from amici.sim.sundials.petab.v1 import simulate_petab

    problem, kept = petab.v1.Problem.from_yaml(path), Path(folder) / "seconds.json"
    if petab.v1.lint.measurement_table_has_timepoint_specific_mappings(
        problem.measurement_df, allow_scalar_numeric_noise_parameters=True
    ):
        petab.v1.flatten_timepoint_specific_output_overrides(problem)
    model = import_petab_problem(problem, folder, model_name=Path(folder).name, verbose=False)
    if not kept.exists():
        kept.write_text(json.dumps(_seconds()))
    found: dict = {"compile": json.loads(kept.read_text())}
    model.set_steady_state_sensitivity_mode(SteadyStateSensitivityMode.integrateIfNewtonFails)
    for method in ("forward", "adjoint") if tolerance else ():
        solver = model.create_solver()
        solver.set_relative_tolerance(float(tolerance))
        solver.set_absolute_tolerance(ABSOLUTE)
        solver.set_max_steps(_MOST_STEPS)
        solver.set_sensitivity_order(SensitivityOrder.first)
        solver.set_sensitivity_method(getattr(SensitivityMethod, method))
        start, times = time.process_time(), []
        while not times or (len(times) < 5 and time.process_time() - start < 1):
            result = simulate_petab(problem, amici_model=model, solver=solver, failfast=False)
            # The time inside AMICI's compiled code, without its Python layer's tables.
            times.append(sum(one["cpu_time_total"] for one in result["rdatas"]) / 1000)
        if result["sllh"] and result["llh"] == result["llh"]:
            gradient = {name: -float(slope) for name, slope in result["sllh"].items()}
            found[method] = {"seconds": min(times), "value": -result["llh"], "gradient": gradient}
    print(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
