"""However a sweep is cut up, the result is the same; and a changed study is told apart."""

import functools
import math
import os
import pickle
import subprocess
import sys
import types
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from function_spaces.support.errors import InputError, warn
from studies import Study
from studies.analyses.base import Analysis
from studies.running import checkpoints
from studies.running.chunks import evaluate_chunk, join, point_order
from studies.running.fingerprint import digest, ingredients
from studies.running.progress import Progress, cost
from studies.running.schedule import Schedule
from tests.support import ROOT
from tests.watched_runs import wait_until

KEYS = {
    "model": {"equations": ["x' = a - f(x)"], "states": {"x": [0, 1]}},
    "parameters": {"a": 0.5, "eps": 0.1},
    "functions": {
        "f": {"variable": "x", "domain": [0, 1], "base": "x", "band": {"absolute": "eps"}}
    },
}


class Ragged(Analysis):
    """Rows whose number, columns and types change from point to point."""

    name = "ragged"

    def evaluate(self, point):
        k = point.index
        warn(f"warning {k % 3}")
        row = {
            "number": [k, k / 7, None, np.float32(0.1), math.inf][k % 5],
            "count": np.int64(k),
            "flag": [True, None, np.False_][k % 3],
            "word": None if k < 9 else "β",
            **({"late": k} if k > 12 else {}),
        }
        return {"ragged": [row] * (k % 3), "wide": {"s": np.arange(k % 4) / 3, "kind": "text"}}


@functools.cache
def ragged():
    settings = Ragged.Settings(sweep={"a": list(range(8)), "eps": [0.1, 0.2, 0.3]})
    return Ragged(Study(**KEYS)._problem, settings)


def cut(edges):
    edges = [0, *sorted(edges), 24]
    order = point_order(ragged())
    return [evaluate_chunk(ragged(), order, span) for span in map(range, edges, edges[1:])]


def assert_same(found, expected):
    assert list(dict.fromkeys(found[1])) == list(dict.fromkeys(expected[1]))
    assert list(found[0]) == list(expected[0])
    for name, table in expected[0].items():
        pd.testing.assert_frame_equal(found[0][name], table, check_exact=True)


@pytest.mark.filterwarnings("ignore:warning")
def test_a_table_is_its_rows_in_the_order_of_the_sweep():
    points = [ragged().sweep[k] for k in range(24)]
    rows = [
        {**point.labels, **row} for point in points for row in ragged().evaluate(point)["ragged"]
    ]
    table = join(cut([]))[0]["ragged"]
    pd.testing.assert_frame_equal(table, pd.DataFrame(rows), check_dtype=False, check_exact=True)


@given(st.sets(st.integers(1, 23)), st.randoms())
def test_cuts_leave_no_trace(edges, random):
    chunks = cut(edges)
    random.shuffle(chunks)
    assert_same(join(chunks), join(cut([])))


def test_checkpoints_keep_every_value_and_type(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SAVE_SECONDS", 0)
    store = checkpoints.Checkpoints(tmp_path, ragged())
    for chunk in [*cut([1, 2, 9, 20]), *cut([1, 2, 9, 20])[:2]]:
        store.keep(chunk)
    store.flush()
    assert_same(join(checkpoints.Checkpoints(tmp_path, ragged()).load()), join(cut([])))


@given(st.sets(st.integers(1, 23)), st.lists(st.integers(0, 3), max_size=30))
def test_workers_share_the_missing_points_exactly_once(edges, turns):
    done = cut(edges)[::2]
    schedule = Schedule(24, done, None)
    evaluate = functools.partial(evaluate_chunk, ragged(), point_order(ragged()))
    workers = [schedule.serve(evaluate) for _ in range(4)]
    for turn in turns:
        next(workers[turn], None)
    list(workers[0])
    assert sorted(k for chunk in schedule.chunks for k in chunk.span) == list(range(24))


def test_a_short_sweep_starts_no_worker_and_writes_no_checkpoint(tmp_path, monkeypatch):
    clock = types.SimpleNamespace(
        monotonic=lambda: 0, perf_counter=lambda: 0, process_time=lambda: 0
    )
    for module in ("schedule", "local", "checkpoints"):
        monkeypatch.setattr(f"studies.running.{module}.time", clock)
    monkeypatch.setattr("studies.running.local.Parcel.of", lambda _: pytest.fail("a worker"))
    monkeypatch.setattr(checkpoints, "write_whole", lambda *_: pytest.fail("a checkpoint"))
    result = Study(**KEYS).equilibria(sweep={"a": np.linspace(0.1, 0.9, 30)}, out=tmp_path)
    assert result.table["x"].to_numpy() == pytest.approx(np.linspace(0.1, 0.9, 30))


def test_a_log_hears_of_one_long_point(capsys):
    with Progress("[audit]", "working", visible=True, quiet=0):
        line = wait_until(lambda: capsys.readouterr().err)
    assert line.startswith("[audit] working; ")


def test_the_estimate_of_cost():
    assert "10,000 × 720 ms a point, about 2.0 h on one core, or 15 min on 8" in cost(
        10_000, 0.72, 8
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"workers": 0},
        {"workers": 1.5},
        {"workers": True},
        {"workers": 2, "scheduler": "a"},
        {"client": "a"},
        {"out": True},
    ],
)
def test_impossible_resources_are_refused(keys):
    with pytest.raises(InputError):
        Study(**KEYS).equilibria(**keys)


def study_print(study, **keys):
    return digest(ingredients(study._analysis("equilibria", keys)))


def test_every_change_but_the_title_changes_the_fingerprint():
    study = Study(**KEYS)
    prints = {
        study_print(study),
        study_print(study, sweep={"a": [1]}),
        study_print(study.replace(parameters={"a": np.nextafter(0.5, 1)})),
        study_print(study.replace(functions={"f": {"base": "x^2"}})),
        study_print(study.replace(functions={"f": {"shape": ["increasing"]}})),
    }
    assert len(prints) == 5
    assert study_print(Study(**KEYS, title="Other")) == study_print(study)


def test_a_changed_file_changes_the_fingerprint(tmp_path):
    def tabulated(power):
        s = np.linspace(0, 1, 20)
        pd.DataFrame({"x": s, "value": s**power}).to_csv(tmp_path / "f.csv", index=False)
        base = {"table": str(tmp_path / "f.csv")}
        return Study(**KEYS).replace(functions={"f": {"base": base}})

    assert study_print(tabulated(1)) == study_print(tabulated(1)) != study_print(tabulated(2))
    # A study goes on computing with the table that it read, whatever the file now holds.
    earlier, later = tabulated(1), tabulated(2)
    assert study_print(earlier) != study_print(later)


def defined(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace["outcome"]


@pytest.mark.parametrize(
    "source",
    [
        "outcome = lambda run: run + VALUE",
        "outcome = lambda run, k=VALUE: run + k",
        "LIMIT = VALUE\noutcome = lambda run: [x > LIMIT for x in run]",
        "def inner(): return VALUE\ndef outcome(run): return inner() + outcome(run)",
        "outcome = (lambda k: lambda run: k)(VALUE)",
        "import functools\noutcome = functools.partial(max, VALUE)",
        "import numpy as np\nw = np.eye(99); w[50, 50] = VALUE\noutcome = lambda r: np.dot(w, r)",
        "class A:\n def __call__(self, run): return VALUE\noutcome = A()",
        "class A:\n def get(self, run): return self.k\na = A(); a.k = VALUE\noutcome = a.get",
        "import functools\n@functools.cache\ndef g(): return VALUE\noutcome = lambda run: g()",
        "import numba\n@numba.njit\ndef inner(): return VALUE\noutcome = lambda run: inner()",
        "import types\nm = types.ModuleType('mine'); m.k = VALUE\noutcome = lambda run: m.k",
        "import scipy.stats\noutcome = scipy.stats.norm(scale=VALUE)",
        "import pandas as pd\noutcome = pd.DataFrame({'x': [0] * 99 + [VALUE]})",
    ],
)
def test_a_changed_python_object_changes_the_digest(source):
    first, again, other = (digest(defined(source.replace("VALUE", value))) for value in "112")
    assert first == again != other
    # A cached function of a script cannot be sent to a worker at all.
    if "cache" not in source:
        sent = cloudpickle.dumps(defined(source.replace("VALUE", "1")))
        assert digest(pickle.loads(sent)) == first


def test_the_fingerprint_is_the_same_in_another_process():
    def here():
        return digest([{"b", "a", "c"}, scipy.stats.norm(1, 2), math.exp, Path("a")])

    code = (
        "import math, pathlib, scipy.stats; from studies.running.fingerprint import digest;"
        "print(digest([{'c', 'a', 'b'}, scipy.stats.norm(1, 2), math.exp, pathlib.Path('a')]))"
    )
    environment = {**os.environ, "PYTHONHASHSEED": "7"}
    there = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment)
    assert there.decode().strip() == here()
