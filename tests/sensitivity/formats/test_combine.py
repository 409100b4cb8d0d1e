"""SED-ML files and COMBINE archives of a decay, whose orbit is known in closed form."""

import io
import math
import zipfile

import pytest

from benchmarks.corpus_checks import follow, roadrunner
from function_spaces import InputError
from sensitivity.formats.export import export_sbml
from sensitivity.formats.reading import ModelFile
from studies import Study

MATH = 'xmlns="http://www.w3.org/1998/Math/MathML"'
SBML = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
<listOfCompartments><compartment id="c" size="2"/></listOfCompartments>
<listOfSpecies><species id="y" compartment="c" initialAmount="2"/></listOfSpecies>
<listOfParameters><parameter id="k" value="1"/><parameter id="u" value="5"/></listOfParameters>
<listOfReactions><reaction id="die"><listOfReactants><speciesReference species="y"/>
</listOfReactants><kineticLaw><math {MATH}>
<apply><times/><ci>c</ci><ci>k</ci><ci>m</ci><ci>y</ci></apply></math>
<listOfParameters><parameter id="m" value="1"/></listOfParameters>
</kineticLaw></reaction></listOfReactions></model></sbml>"""
MODEL = "/sbml:sbml/sbml:model"
K, U = (f"{MODEL}/sbml:listOfParameters/sbml:parameter[@id='{name}']" for name in "ku")
Y = f"{MODEL}/sbml:listOfSpecies/sbml:species[@id='y']"
HALF = f'<changeAttribute target="{K}/@value" newValue="0.5"/>'


def sedml(changes=HALF, source="model.xml", start=0, language="sbml"):
    return f"""<sedML xmlns="http://sed-ml.org/sed-ml/level1/version4" level="1" version="4">
    <listOfModels><model id="base" language="urn:sedml:language:{language}" source="{source}"/>
    <model id="changed" source="#base"><listOfChanges>{changes}</listOfChanges></model>
    </listOfModels><listOfSimulations><steadyState id="rest"/>
    <uniformTimeCourse id="run" initialTime="{start}" outputStartTime="{start}"
      outputEndTime="{start + 2}" numberOfSteps="10"/></listOfSimulations>
    <listOfTasks><task id="still" modelReference="base" simulationReference="rest"/>
    <task id="first" modelReference="changed" simulationReference="run"/>
    <task id="second" modelReference="base" simulationReference="run"/></listOfTasks>
    <listOfDataGenerators><dataGenerator id="tripled"><listOfVariables>
    <variable id="v" taskReference="first" target="{Y}" symbol="KISAO:0000836"/></listOfVariables>
    <listOfParameters><parameter id="y" value="3"/></listOfParameters>
    <math {MATH}><apply><times/><ci>y</ci><ci>v</ci></apply></math></dataGenerator>
    <dataGenerator id="constant"><listOfVariables>
    <variable id="v" taskReference="first" target="{U}"/></listOfVariables>
    <math {MATH}><ci>v</ci></math></dataGenerator>
    <dataGenerator id="peak"><listOfVariables><variable id="v" taskReference="first" target="{Y}"
      dimensionTerm="KISAO:0000828"/></listOfVariables><math {MATH}><ci>v</ci></math>
    </dataGenerator></listOfDataGenerators></sedML>"""


def archive(files, compression=zipfile.ZIP_DEFLATED):
    formats = {"sedml": "sed-ml", "xml": "sbml", "cellml": "cellml", "bin": "other"}
    entries = "".join(
        f'<content location="./{name}" format="{formats[name.rpartition(".")[2]]}"/>'
        for name in files
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w", compression, compresslevel=1) as packed:
        packed.writestr("manifest.xml", f"<omexManifest>{entries}</omexManifest>")
        for name, text in files.items():
            packed.writestr(name, text)
    return content.getvalue()


def beside(text, model=SBML, task=""):
    files = {"run.sedml": text.encode(), "model.xml": model.encode()}
    return ModelFile.load("run.sedml", files.__getitem__, task)


def at_end(file):
    description = file.description()
    return follow(description, ["y"], [0, description.duration.value], 1e-10).values[-1, 0]


@pytest.mark.parametrize("name", ["run.sedml", "run.xml", "run.omex"])
def test_a_study_gets_the_changes_the_duration_and_the_outputs(tmp_path, name):
    (tmp_path / "model.xml").write_text(SBML)
    packed = archive({"sim/run.sedml": sedml(source="../model.xml"), "model.xml": SBML})
    (tmp_path / name).write_bytes(packed if name == "run.omex" else sedml().encode())
    study = Study.load(tmp_path / name)
    row = study.orbits(points=3, workers=1, progress=False).table.iloc[-1]
    expected = [2, 1 / math.e, 6 / math.e, 5]
    assert row[["time", "y", "tripled", "u"]].tolist() == pytest.approx(expected)
    notes = " ".join(study.model.description.notes)
    assert "chooses another: still, second" in notes and "left out: peak" in notes


@pytest.mark.parametrize(
    ("changes", "value"),
    [
        (f'<changeAttribute target="{Y}/@initialConcentration" newValue="3"/>', 3 * math.exp(-2)),
        (
            f"""<changeAttribute target="{MODEL}/descendant::*[@id='m']" newValue="2"/>""",
            math.exp(-4),
        ),
        (
            f"""{HALF}<computeChange target="{K}"><listOfVariables>
            <variable id="a" modelReference="changed" target="{K}"/>
            <variable id="b" modelReference="base" target="{MODEL}//sbml:reaction[@id='die']"/>
            </listOfVariables><math {MATH}><apply><divide/><ci>a</ci><ci>b</ci></apply></math>
            </computeChange>""",
            math.exp(-0.5),
        ),
        (
            f'<changeXML target="{K}"><newXML><parameter id="k" value="3"/></newXML></changeXML>',
            math.exp(-6),
        ),
        (
            f"""<removeXML target="{K}"/><addXML target="{MODEL}/sbml:listOfParameters">
            <newXML><parameter id="k" value="0"/></newXML></addXML>""",
            1,
        ),
    ],
)
def test_each_kind_of_change_is_made_and_exported(changes, value):
    file = beside(sedml(changes))
    assert at_end(file) == pytest.approx(value)
    text = export_sbml(file.description(), {}, file=file)
    assert roadrunner(text).simulate(0, 2, 2, ["[y]"])[-1, 0] == pytest.approx(value)
    assert "<reaction " in text


def test_a_task_is_chosen_and_time_begins_where_the_simulation_says():
    time = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
    file = beside(sedml(start=1), SBML.replace("<ci>m</ci>", time), "second")
    assert at_end(file) == pytest.approx(math.exp(-4))
    text = export_sbml(file.description(), {}, file=file)
    assert roadrunner(text).simulate(0, 2, 2, ["[y]"])[-1, 0] == pytest.approx(math.exp(-4))
    packed = archive({"a.sedml": sedml(), "b.sedml": sedml(), "model.xml": SBML})
    assert at_end(ModelFile("a.omex", packed, task="b.sedml#second")) == pytest.approx(math.exp(-2))
    assert ModelFile("a.omex", packed, task="model.xml").description().duration is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (sedml(source="urn:miriam:biomodels.db:BIOMD0000000005"), "Nothing is fetched"),
        (sedml(source="https://example.invalid/model.xml"), "Nothing is fetched"),
        (sedml(source="/models/model.xml"), "Nothing is fetched"),
        (sedml(source="../model.xml"), "nothing outside it is read"),
        (sedml(source="#changed"), "made from itself"),
        (sedml(language="cellml.1_0"), "CellML"),
        (sedml(HALF.replace("'k'", "'missing'")), "has nothing at"),
        (sedml(HALF.replace("@id='k'", "position() = 1")), "targets such as"),
        ('<!DOCTYPE sedML [<!ENTITY a "b">]>' + sedml(), "DOCTYPE"),
        (sedml()[:200], "well-formed"),
    ],
    ids=range(10),
)
def test_what_cannot_be_followed_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        ModelFile("run.omex", archive({"run.sedml": text, "model.xml": SBML})).description()


def test_archives_that_are_too_large_damaged_or_of_another_language():
    refused = {
        "limit of 20 MB": archive({"model.xml": SBML + " " * 20_000_000}),
        "limit of 200 MB": archive({f"{k}.bin": bytes(21_000_000) for k in range(10)}),
        "deflate": archive({"model.xml": SBML}, zipfile.ZIP_BZIP2),
        "damaged": archive({"model.xml": SBML})[:-30],
        "CellML": archive({"model.cellml": "<model/>"}),
    }
    for words, content in refused.items():
        with pytest.raises(InputError, match=words):
            ModelFile("run.omex", content).description()
