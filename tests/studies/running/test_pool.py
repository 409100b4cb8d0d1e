"""Workers that hang are reported, and workers that are only slow are left alone."""

import os
import time

import pytest

from studies import Study
from studies.analyses.base import Analysis
from studies.running import pool
from studies.running.progress import Progress
from studies.running.schedule import Schedule


class Awkward(Analysis):
    name = "awkward"

    def evaluate(self, point):
        time.sleep(point.parameters["a"])
        return {"awkward": [{"input": os.path.samestat(os.fstat(0), os.stat(os.devnull))}]}


def start(value):
    problem = Study(parameters={"a": 0})._problem
    schedule = Schedule(1, [], None)
    analysis = Awkward(problem, Awkward.Settings(sweep={"a": [value]}))
    workers = pool.Pool(analysis, schedule, Progress("awkward", 1, False))
    workers.grow(1)
    return workers, schedule


def impatient_once_started(schedule, monkeypatch):
    while schedule.free:
        time.sleep(0.01)
    monkeypatch.setattr(pool, "_SILENT_SECONDS", 4.0)


@pytest.fixture
def mute(tmp_path, monkeypatch):
    (tmp_path / "mute.py").write_text("import time; time.sleep(600)")
    monkeypatch.setattr(pool.worker, "__file__", str(tmp_path / "mute.py"))


def test_a_long_point_is_waited_for_and_standard_input_is_left_free(monkeypatch, capsys):
    workers, schedule = start(6.0)
    impatient_once_started(schedule, monkeypatch)
    workers._threads[0].join()
    workers.stop()
    assert list(schedule.chunks[0].tables["awkward"]["input"]) == [True]
    assert not capsys.readouterr().err


def test_a_worker_that_never_answers_is_ended_and_reported(mute, monkeypatch, capsys):
    monkeypatch.setattr(pool, "_SILENT_SECONDS", 0.2)
    workers, schedule = start(0.0)
    workers._threads[0].join()
    workers.stop()
    assert "it gave no answer" in capsys.readouterr().err and schedule.free == 1


def test_it_is_reported_when_the_run_ends_first(mute, monkeypatch, capsys):
    monkeypatch.setattr(pool, "_SLOW_START_SECONDS", 0.0)
    workers, _ = start(0.0)
    while not workers._starting:
        time.sleep(0.01)
    workers.stop()
    assert "used fewer cores" in capsys.readouterr().err
