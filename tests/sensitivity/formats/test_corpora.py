"""A quick sample of each corpus; benchmarks/corpora.py runs them whole."""

import shutil
import tarfile
from collections import Counter

import pytest

from benchmarks import corpus_checks, corpus_exports, corpus_xppaut
from benchmarks.corpus_runner import unpacked
from studies import Study
from tests.support import shared_corpus


def sample(archive, suffix, step, folder, largest=40_000):
    """Unpack every so many of the smaller models, with the files that go with them."""
    with tarfile.open(shared_corpus(f"{archive}.tar.xz")) as tar:
        members = tar.getmembers()
        names = sorted(
            one.name for one in members if one.name.endswith(suffix) and one.size < largest
        )
        stems = tuple(name.removesuffix(suffix) for name in names[::step])
        tar.extractall(
            folder, [one for one in members if one.name.startswith(stems)], filter="data"
        )
    return [folder / name for name in names[::step]]


def counted(check, paths, *arguments):
    found = {path.stem: check(path, *arguments) for path in paths}
    assert not {name: one for name, one in found.items() if one.result in ("wrong", "failed")}
    return Counter(one.result for one in found.values())


@pytest.mark.parametrize("through_study", [False, True])
def test_cases_of_the_sbml_test_suite(tmp_path, through_study):
    paths = sample("sbml_cases", ".xml", 11 if through_study else 9, tmp_path)
    counts = counted(corpus_checks.sbml_case, paths, through_study)
    assert counts["right"] > 70 and counts["refused"] > 10


def test_published_models_agree_with_libroadrunner(tmp_path):
    paths = sample("biomodels", ".xml", 12, tmp_path)
    assert counted(corpus_checks.biomodel, paths)["right"] > 10
    assert counted(corpus_checks.biomodel_eigenvalues, paths)["right"] > 4


def test_exports_of_published_models_follow_our_orbits_in_libroadrunner(tmp_path):
    paths = sample("biomodels", ".xml", 25, tmp_path)
    assert counted(corpus_exports.exported, paths)["right"] > 4


@pytest.mark.skipif(not shutil.which("xppaut"), reason="xppaut is absent; see CONTRIBUTING.md")
def test_examples_agree_with_xppaut(tmp_path):
    paths = [
        path for path in sample("xpp_models", ".ode", 3, tmp_path) if "kuramot" not in path.name
    ]
    counts = counted(
        corpus_xppaut.xpp_model, [path for path in paths if path.stem != "crazy"], True
    )
    assert counts["right"] > 8 and counts["refused"] + counts["noise"] + counts["network"] > 3


def test_an_audit_goes_on_where_a_term_has_no_stretch_round_its_arguments():
    shared_corpus("biomodels.tar.xz")
    with unpacked("biomodels") as folder:
        study = Study.load(folder / "BIOMD0000000546.xml")
        result = study.audit(workers=1, progress=False, effort=0.01)
    assert "undefined" in set(result.table["status"])
