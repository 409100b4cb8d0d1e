"""What holds for each analysis: the same numbers however it is run, saved and reported."""

import pickle
import subprocess
import tomllib

import pandas as pd
import pytest
import xarray as xr

from studies import Result, Study
from studies.analyses.registry import ANALYSES
from studies.report.assumptions import study_text
from tests.support import ROOT
from tests.watched_runs import ENVIRONMENT, process

STORED = ROOT / "tests" / "stored"
STUDIES = [
    STORED / "every_analysis.toml",
    STORED / "fit.toml",
    STORED / "later_analyses.toml",
    STORED / "refitted.toml",
]

# A worker's view: nothing cached by a check or by earlier points, and more threads than here.
BACKWARDS = """
import pickle, sys
from studies import Study
from studies.running.chunks import evaluate_chunk, join, point_order
from studies.running.cores import limited_threads
found = {}
with limited_threads(None):
    for path, parcel in reversed(pickle.load(sys.stdin.buffer)):
        analysis = pickle.loads(parcel)
        order = point_order(analysis)
        spans = [range(k, k + 1) for k in reversed(range(len(order)))]
        tables, _ = join([evaluate_chunk(analysis, order, span) for span in spans])
        resumed = Study.load(path)._analysis(analysis.name, {})
        found[analysis.name] = {**tables, **resumed.finish(tables)}
pickle.dump(found, sys.stdout.buffer)
"""

pytestmark = pytest.mark.filterwarnings("ignore:.*Raise draws")


@pytest.fixture(scope="module")
def results():
    runs = (Study.load(path).run(workers=1) for path in STUDIES)
    return {name: result for run in runs for name, result in run.items()}


@pytest.fixture(scope="module")
def backwards(results):
    parcels = [
        (path, pickle.dumps(study._analysis(name, {})))
        for path, study in zip(STUDIES, map(Study.load, STUDIES), strict=True)
        for name in study.analyses
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": False}
    with process("-c", BACKWARDS, env=ENVIRONMENT | {"OMP_NUM_THREADS": "2"}, **pipes) as worker:
        return pickle.loads(worker.communicate(pickle.dumps(parcels))[0])


def assert_same_tables(found, expected):
    assert list(found) == list(expected)
    for key, table in expected.items():
        # How long a model took is no result.
        tables = (
            each.reset_index(drop=True).drop(columns="seconds", errors="ignore")
            for each in (found[key], table)
        )
        pd.testing.assert_frame_equal(*tables, check_exact=True, check_column_type=False, obj=key)


@pytest.mark.parametrize("name", ANALYSES)
def test_numbers_do_not_depend_on_the_process_or_the_chunks(results, backwards, name):
    assert_same_tables(backwards[name], results[name].tables)


@pytest.mark.parametrize("name", ANALYSES)
def test_a_result_is_loaded_as_it_was_saved(results, name, tmp_path):
    path = tmp_path / f"{name}.nc"
    for file, content in results[name]._table_files().items():
        (tmp_path / file).write_bytes(content)
    result, loaded = results[name], Result.load(path)
    assert_same_tables(loaded.tables, result.tables)
    assert (loaded.summary, loaded.methods) == (result.summary, result.methods)
    with xr.open_dataset(path) as data:
        xr.testing.assert_equal(data, result.data)
    assert len(pd.read_csv(path.with_suffix(".csv"))) == len(result.table) > 0


@pytest.mark.parametrize("name", ANALYSES)
def test_the_study_in_the_report_has_the_same_settings(results, name, monkeypatch):
    monkeypatch.chdir(STORED)
    written = Study(**tomllib.loads(study_text([results[name]])))
    again = Result._of(written._analysis(name, {}), {}, [])
    # What was a default is now written out.
    assert again.study | {"defaults": []} == results[name].study | {"defaults": []}
    assert again.settings == results[name].settings
