"""Small PEtab problems with closed forms, written as a modeller would."""

import antimony
import yaml

DECAY = "compartment c = 2; species A in c = 4; J: A => ; c*k*A; k = 0.5"
# A comes to rest at s/k.
TURNOVER = "compartment c = 1; species A in c = 1; => A; s; A => ; k*A; k = 0.5; s = 1"


def write_problem(folder, model, version=1, **tables):
    """Write tables, given as lines whose cells are parted by |, and return the YAML's path."""
    antimony.clearPreviousLoads()
    assert antimony.loadAntimonyString(model) >= 0, antimony.getLastError()
    (folder / "model.xml").write_text(antimony.getSBMLString(antimony.getMainModuleName()))
    for kind, lines in tables.items():
        rows = ("\t".join(cell.strip() for cell in line.split(" | ")) for line in lines)
        (folder / f"{kind}.tsv").write_text("\n".join(rows) + "\n")
    files = {f"{kind[:-1]}_files": [f"{kind}.tsv"] for kind in tables}
    if version == 1:
        del files["parameter_files"]
        problems = [{"sbml_files": ["model.xml"], **files}]
        keys = {"format_version": 1, "parameter_file": "parameters.tsv", "problems": problems}
    else:
        models = {"m": {"language": "sbml", "location": "model.xml"}}
        keys = {"format_version": "2.0.0", "model_files": models, **files}
    (folder / "problem.yaml").write_text(yaml.safe_dump(keys))
    return folder / "problem.yaml"


def parameters(*rows, more=""):
    return [
        f"parameterId | parameterScale | lowerBound | upperBound | nominalValue | estimate{more}",
        *rows,
    ]


def decay_problem(folder, **changes):
    """Two doses that decay at one rate, seen through a scale."""
    tables = {
        "parameters": parameters(
            "k | log10 | 0.01 | 10 | 0.4 | 1",
            "scale | lin | 0 | 10 | 2 | 1",
            "sd | log | 0.01 | 9 | 0.3 | 1",
        ),
        "conditions": ["conditionId | A", "low | 1", "high | NaN"],
        "observables": [
            "observableId | observableFormula | noiseFormula",
            "seen | observableParameter1_seen * A | noiseParameter1_seen",
        ],
        "measurements": [
            "observableId | simulationConditionId | time | measurement | "
            "observableParameters | noiseParameters",
            *(
                f"seen | low | {t} | {y} | scale | sd"
                for t, y in [(0, 2.2), (1, 1.1), (1, 1.5), (3, 0.5)]
            ),
            *(f"seen | high | {t} | {y} | scale | sd" for t, y in [(0, 7.7), (2, 3.3), (5, 0.7)]),
        ],
    }
    return write_problem(folder, changes.pop("model", DECAY), **tables | changes)
