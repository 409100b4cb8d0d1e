"""Real processes are interrupted and killed; the same command must end with the same table."""

import errno
import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from studies import Result, Study
from studies.running import fingerprint
from tests.watched_runs import (
    POINTS,
    STUDY,
    Run,
    Watched,
    command,
    files_in,
    process,
    wait_until,
    watching,
)


@pytest.fixture
def run(tmp_path):
    return Run(tmp_path)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    run = Run(tmp_path_factory.mktemp("undisturbed"))
    assert run.finish().exit_code == 0
    assert sorted(point for _, point in run.log) == list(range(POINTS))
    return run


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A run on two processes, with a rival for its folder, that is then killed by kill -9."""
    run = Run(tmp_path_factory.mktemp("killed"))
    with run.start("--workers", 2) as running:
        run.workers = wait_until(lambda: {pid for pid, _ in run.log} - {running.pid})
        wait_until(lambda: len(run.checkpoints) >= 2)
        run.rival = command("run", run.study, "--out", run.out)
        running.kill()
    return run


@pytest.fixture
def interrupted(killed, run):
    shutil.copytree(killed.out, run.out)
    return run


def assert_resumes(run, undisturbed, *options):
    outcome = run.finish(*options)
    assert outcome.exit_code == 0
    assert 0 < len(run.log) < POINTS
    assert f"Resuming: {POINTS - len(run.log)} of {POINTS} points" in outcome.stderr
    assert run.table == undisturbed.table
    assert not run.checkpoints


def interrupt(*_):
    raise KeyboardInterrupt


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(("sign", "workers"), [(signal.SIGINT, 2), (signal.SIGTERM, 1)])
def test_an_interrupted_run_goes_on(run, undisturbed, sign, workers):
    with run.start("--workers", workers) as running:
        wait_until(lambda: len(run.log) > 20 and len({pid for pid, _ in run.log}) == workers)
        # A terminal signals the whole group.
        os.killpg(running.pid, sign)
        _, errors = running.communicate()
    assert running.returncode == 1
    assert "Interrupted" in errors and "Traceback" not in errors
    assert "Estimated cost" in errors and "remaining" in errors
    assert not (run.out / "equilibria.csv").exists()
    assert all(is_gone(pid) for pid, _ in run.log)
    assert_resumes(run, undisturbed)


def test_a_run_killed_outright_goes_on(interrupted, undisturbed):
    assert_resumes(interrupted, undisturbed)


def test_workers_do_not_outlive_a_killed_run(killed):
    assert wait_until(lambda: all(map(is_gone, killed.workers)))


def test_two_runs_cannot_write_one_folder(killed):
    assert killed.rival.exit_code == 2
    assert "another run is writing" in killed.rival.stderr


def test_a_changed_study_starts_afresh(interrupted, undisturbed):
    interrupted.study.write_text(STUDY.replace("m = 0.5", "m = 0.5000001"))
    assert "starts afresh" in interrupted.finish().stderr
    assert len(interrupted.log) == POINTS
    assert not set(interrupted.table.splitlines()[-2:]) <= set(undisturbed.table.splitlines())


@pytest.mark.parametrize(
    "source", ['base = { table = "f.csv" }', 'data = { file = "f.csv", x = "x", y = "value" }']
)
def test_a_changed_data_file_starts_afresh(run, source, monkeypatch):
    def stopped_early(height):
        rows = (f"{k / 2},{height * k / (2 + k) + 0.01 * (-1) ** k}" for k in range(19))
        (run.folder / "f.csv").write_text("\n".join(["x,value", *rows]))
        with monkeypatch.context() as patch:
            patch.setattr("studies.report.publishing.publish", interrupt)
            assert "Interrupted" in run.finish().stderr
        return len(run.log)

    monkeypatch.setattr("studies.running.checkpoints.SAVE_SECONDS", 0)
    text = STUDY.replace("x*y/(1 + x)", "f(x)*y").replace(f"= {POINTS}", "= 5")
    run.study.write_text(f'{text}[functions.f]\nvariable = "x"\ndomain = [0, 9]\n{source}')
    assert [stopped_early(height) for height in (1, 1, 1.01)] == [5, 0, 5]


def test_an_interrupted_comparison_keeps_its_finished_variants(run, monkeypatch):
    other = run.folder / "other.toml"
    other.write_text(STUDY.replace("m = 0.5", "m = 0.4").replace(f"= {POINTS}", "= 5"))
    run.study.write_text(STUDY.replace(f"= {POINTS}", "= 5"))
    arguments = ("compare", run.study, other, "--out", run.out, "--workers", 1)
    monkeypatch.setattr("studies.running.checkpoints.SAVE_SECONDS", 0)
    with watching():
        with monkeypatch.context() as patch:
            patch.setattr("studies.comparison.Comparison._files", interrupt)
            assert command(*arguments).exit_code == 1
        assert command(*arguments).exit_code == 0
    assert len(run.log) == 10 and not list(run.out.rglob("*.json.gz"))


def test_workers_start_during_a_long_first_point(run, monkeypatch):
    def evaluate(analysis, point, evaluate=Watched.evaluate):
        wait_until(lambda: run.log)
        return evaluate(analysis, point)

    # Only this process is patched, and its first point waits for a worker's.
    monkeypatch.setattr(Watched, "evaluate", evaluate)
    run.study.write_text(STUDY.replace(f"= {POINTS}", "= 2"))
    assert run.finish("--workers", 2).exit_code == 0
    assert [pid == os.getpid() for pid, _ in run.log] == [False, True]


def test_a_damaged_checkpoint_is_computed_again(interrupted, undisturbed):
    damaged = bytearray(interrupted.checkpoints[0].read_bytes())
    damaged[len(damaged) // 2] ^= 1
    interrupted.checkpoints[0].write_bytes(damaged)
    assert_resumes(interrupted, undisturbed)


def test_a_killed_worker_changes_nothing(run, undisturbed):
    with run.start("--workers", 2) as running:
        (worker,) = wait_until(lambda: {pid for pid, _ in run.log} - {running.pid})
        os.kill(worker, signal.SIGKILL)
        wait_until(lambda: len({pid for pid, _ in run.log}) == 3)
        run.hurry()
        _, errors = running.communicate()
    assert running.returncode == 0
    assert "A worker was lost, since it was killed" in errors
    assert run.table == undisturbed.table


def test_a_disk_that_fills_during_the_sweep(run, undisturbed):
    with run.start("--workers", 1, file_limit=60) as running:
        _, errors = running.communicate()
    assert running.returncode == 1
    assert os.strerror(errno.EFBIG) in errors and "Traceback" not in errors
    assert not list(run.out.rglob("*.partial"))
    assert_resumes(run, undisturbed)


def test_a_disk_that_fills_while_saving_keeps_the_earlier_output(run, undisturbed, monkeypatch):
    def full_at_the_report(descriptor):
        if list(run.out.rglob("report.html.partial")):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    shutil.copytree(undisturbed.out, run.out)
    before = files_in(run.out)
    run.study.write_text(STUDY.replace("m = 0.5", "m = 0.4"))
    monkeypatch.setattr("studies.running.checkpoints.SAVE_SECONDS", 0)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_at_the_report)
        outcome = run.finish()
    assert outcome.exit_code == 1 and "No space left" in outcome.stderr
    assert files_in(run.out) == before
    assert run.finish().exit_code == 0
    assert not run.log
    expected = Study.load(run.study).equilibria(workers=1).table
    assert Result.load(run.out).table.equals(expected)


def test_a_script_with_no_main_guard_runs_once(run):
    script = run.folder / "script.py"
    script.write_text(
        "import threading\n"
        "from studies import Study\n"
        "from tests import watched_runs as w\n"
        "print('begun')\n"
        f"run = w.Run(w.Path({str(run.folder)!r}))\n"
        "(run.folder / 'slow').touch()\n"
        "shared = lambda: len({pid for pid, _ in run.log}) == 2\n"
        "threading.Thread(target=lambda: w.wait_until(shared) and run.hurry()).start()\n"
        "with w.watching():\n"
        "    print(Study.load(run.study).equilibria(workers=2).table['K'].nunique())\n"
    )
    with process(script, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as running:
        printed, errors = running.communicate()
    assert printed.split() == ["begun", str(POINTS)] and "begun" not in errors


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of a `dask scheduler` with two `dask worker` processes, all on loopback."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    quiet = {"stderr": subprocess.DEVNULL}
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    local += ("--scheduler-file", folder / "scheduler.json")
    worker = ("-m", "dask", "worker", *local, "--nthreads", 1, "--no-nanny")
    worker += ("--local-directory", folder)
    with (
        process("-m", "dask", "scheduler", *local, "--port", 0, **quiet) as scheduler,
        process(*worker, **quiet),
        process(*worker, **quiet),
        distributed.Client(
            scheduler_file=folder / "scheduler.json", set_as_default=False
        ) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        client.scheduler_process = scheduler
        yield client


def test_dask_from_python_gives_the_same_table(cluster, undisturbed):
    result = Study.load(undisturbed.study).equilibria(client=cluster)
    assert result.table.equals(Result.load(undisturbed.out).table)


def test_dask_takes_over_a_local_run(cluster, interrupted, undisturbed):
    assert_resumes(interrupted, undisturbed, "--scheduler", cluster.scheduler.address)
    assert os.getpid() not in {pid for pid, _ in interrupted.log}


def test_a_dask_worker_with_other_code_is_refused(cluster, run, monkeypatch):
    other = fingerprint.software() | {"source code": "other"}
    monkeypatch.setattr(fingerprint, "software", lambda: other)
    outcome = run.finish("--scheduler", cluster.scheduler.address)
    assert (
        outcome.exit_code == 2 and "differs from the main process in: source code" in outcome.stderr
    )


# This test and the next use the cluster up, so they come last.
def test_a_killed_dask_worker_changes_nothing(cluster, run, undisturbed):
    with run.start("--scheduler", cluster.scheduler.address) as running:
        wait_until(lambda: len({pid for pid, _ in run.log}) == 2)
        os.kill(run.log[-1][0], signal.SIGKILL)
        run.hurry()
        _, errors = running.communicate()
    assert running.returncode == 0 and "Traceback" not in errors
    assert run.table == undisturbed.table


def test_a_run_that_loses_its_scheduler_goes_on_locally(cluster, run, undisturbed):
    with run.start("--scheduler", cluster.scheduler.address) as running:
        wait_until(lambda: run.checkpoints)
        cluster.scheduler_process.kill()
        _, errors = running.communicate()
    assert running.returncode == 1 and "scheduler" in errors and "Traceback" not in errors
    run.hurry()
    assert run.finish().exit_code == 0
    assert 0 < [pid for pid, _ in run.log].count(os.getpid()) < POINTS
    assert run.table == undisturbed.table


def test_a_scheduler_that_does_not_answer_is_bad_input(run, monkeypatch):
    pytest.importorskip("distributed")
    import socket

    monkeypatch.setattr("studies.running.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        outcome = run.finish("--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert outcome.exit_code == 2 and "no scheduler answers" in outcome.stderr
    assert not run.out.exists()


def test_without_dask_the_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with watching():
        outcome = command("run", run.study, "--out", run.out, "--scheduler", "unused")
    assert outcome.exit_code == 2 and "structsens[cluster]" in outcome.stderr
