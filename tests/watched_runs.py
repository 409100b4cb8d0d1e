"""The command with an `[equilibria]` that logs each point and can be slowed, for fault tests.

As a script, this module is the `structsens` command with that analysis.
"""

import contextlib
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

from typer.testing import CliRunner

from studies.analyses.dynamics.equilibria.analysis import Equilibria
from studies.command import cli

ROOT = Path(__file__).parents[1]
POINTS = 600
STUDY = f"""
title = "Logistic prey"
[model]
equations = ["x' = x*(1 - x/K) - x*y/(1 + x)", "y' = x*y/(1 + x) - m*y"]
states = {{ x = [0, 9], y = [0, 9] }}
[parameters]
K = 2
m = 0.5
[equilibria]
sweep = {{ K = {{ from = 0.5, to = 6, points = {POINTS} }} }}
"""
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}


class Watched(Equilibria):
    def evaluate(self, point):
        folder = self.problem.folder
        with (folder / "log").open("a") as log:
            print(os.getpid(), point.index, file=log)
        if (folder / "slow").exists():
            time.sleep(0.15)
        return super().evaluate(point)

    @staticmethod
    def figures(result):
        return {}


@contextlib.contextmanager
def watching():
    with (
        mock.patch("studies.study.analysis_class", lambda name: Watched),
        mock.patch("studies.report.finding.analysis_class", lambda name: Watched),
    ):
        yield


def command(*arguments):
    """Run the command in this process."""
    return CliRunner().invoke(cli.app, list(map(str, arguments)), catch_exceptions=False)


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline, "the awaited event never came"
        time.sleep(0.02)
    return found


@contextlib.contextmanager
def process(*arguments, **keys):
    """Start a Python process, and leave none behind."""
    arguments = [sys.executable, *map(str, arguments)]
    keys = {"env": ENVIRONMENT, "cwd": ROOT, "text": True, **keys}
    with subprocess.Popen(arguments, **keys) as started:
        try:
            yield started
        finally:
            started.kill()


class Run:
    """A study in a folder, and its runs."""

    def __init__(self, folder):
        self.folder, self.out, self.study = folder, folder / "out", folder / "study.toml"
        self.study.write_text(STUDY)

    def start(self, *options, file_limit=None):
        """Start a slow run in a process of its own."""
        (self.folder / "slow").touch()
        limit = {"FILE_LIMIT": str(file_limit)} if file_limit else {}
        return process(
            *("-m", "tests.watched_runs", "run", self.study, "--out", self.out, *options),
            env=ENVIRONMENT | limit,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )

    def hurry(self):
        (self.folder / "slow").unlink(missing_ok=True)

    def finish(self, *options):
        """Run at full speed in this process, with a fresh log."""
        self.hurry()
        (self.folder / "log").write_text("")
        with watching():
            return command("run", self.study, "--out", self.out, *(options or ("--workers", 1)))

    @property
    def log(self):
        """The process and the point of each evaluation."""
        path = self.folder / "log"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [tuple(map(int, line.split())) for line in lines]

    @property
    def checkpoints(self):
        return sorted(self.out.glob(".structsens/chunks/*/*/*.json.gz"))

    @property
    def table(self):
        return (self.out / "equilibria.csv").read_bytes()


if __name__ == "__main__":
    from studies.running import checkpoints
    from tests import watched_runs

    # A shell starts background jobs with Ctrl-C ignored, and their children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def limited(*arguments, write=checkpoints.write_whole):
        # The disk fills after the first checkpoint, part of the way through the second.
        write(*arguments)
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(os.environ["FILE_LIMIT"]),) * 2)
        watched_runs.Watched.evaluate = lambda *given: (
            time.sleep(0.1) or Equilibria.evaluate(*given)
        )

    if "FILE_LIMIT" in os.environ:
        checkpoints.write_whole = limited
    with watched_runs.watching():
        cli.main()
