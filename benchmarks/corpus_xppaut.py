"""An XPPAUT file against `xppaut -silent`, which runs in a temporary folder."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.corpus_checks import Check, follow, read, rewritten
from function_spaces.support.errors import InputError
from sensitivity.model.description import Description
from sensitivity.model.model import Model

_DONE = re.compile(r"^\s*d[^\s=/'(]*(\s*$|\s+[^\s=])", re.IGNORECASE | re.MULTILINE)
_NETWORK = re.compile(r"^\s*special\s", re.IGNORECASE | re.MULTILINE)
# These choose the columns, further runs, or the file of a log.
_STEERING = re.compile(r"^\s*(only|set) .*|\blogfile=[^\s,]*", re.IGNORECASE | re.MULTILINE)
_ROWS = 100


def xppaut(text: str, options: str, seconds: float = 30) -> Any:
    """Return the rows that XPPAUT writes for a model with these options last, or None."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = _STEERING.sub("", text[: end.start()] if (end := _DONE.search(text)) else text)
    usual = "trans=0,range=0,bound=1e30,maxstor=100000,poimap=off,output=out.dat"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.ode").write_text(f"{text}\n\n@ {usual}\n@ {options}\ndone\n", "latin-1")
        command = ["xppaut", "model.ode", "-silent", "-outfile", "out.dat"]
        try:
            subprocess.run(command, cwd=folder, capture_output=True, input=b"", timeout=seconds)
        except subprocess.TimeoutExpired:
            return None
        out = Path(folder, "out.dat")
        return np.loadtxt(out, ndmin=2) if out.exists() and out.stat().st_size else None


def xpp_model(path: Path, through_study: bool = False) -> Check:
    """Compare the states over the file's duration, or its first 20 units of time.

    Beside the usual results there are "absent" if XPPAUT does not run the file, "network", and
    "noise" if its answer depends on the seed.
    """
    text = path.read_text("latin-1")
    one, other = (xppaut(text, f"total=2,dt=0.02,nout=1,meth=euler,seed={k}") for k in (1, 2))
    if one is None or other is None:
        return Check("absent")
    if _NETWORK.search(text):
        return Check("network")
    if not np.array_equal(one, other, equal_nan=True) and _states_differ(path, one, other):
        return Check("noise")
    try:
        description = read(path)
        description = rewritten(description) if through_study else description
        Model.from_description(description, reduce=False)
    except InputError as error:
        return Check("refused", getattr(error, "feature", "") or error.cause)
    for comparison in _comparisons(description):
        if (check := _compared(description, text, *comparison)).result != "unjudged":
            break
    return check


def _states_differ(path: Path, one: Any, other: Any) -> bool:
    """Return whether the seed reaches the states, and not only an auxiliary quantity."""
    try:
        count = len(read(path).rates)
    except InputError:
        return True
    return not np.array_equal(one[:, : 1 + count], other[:, : 1 + count], equal_nan=True)


class _Run(NamedTuple):
    """One of XPPAUT's methods, with so many steps between the rows that are compared."""

    method: str
    steps: int

    def rows(self, text: str, interval: float, count: int) -> Any:
        # Adaptive methods ignore nout, and write a row at each step.
        every = 1 if self.method.startswith("cvode") else self.steps
        options = f"total={interval * count},dt={interval / self.steps},nout={every}"
        found = xppaut(text, f"{options},meth={self.method}")
        return None if found is None else found[:: self.steps // every]


def _comparisons(description: Description) -> list[tuple[float, int, _Run, _Run]]:
    """Return the time between rows, their number, and a fine and a rougher run.

    Fixed steps come first, since XPPAUT's adaptive methods step over pulses and flags.
    """
    assert description.duration is not None
    total = description.duration.value
    if description.kind == "map":
        return [(1.0, int(min(total, 30)), _Run("discrete", 1), _Run("discrete", 1))]
    # XPPAUT keeps each step of the longest delay, which may be far longer than the run.
    steps = 4 if len(description.rates) >= 50 else 10 if description.kind == "delay" else 100
    fixed = _Run("rungekutta", 2 * steps), _Run("rungekutta", steps)
    adaptive = _Run("cvode,tol=1e-10,atol=1e-12", 40), _Run("cvode,tol=1e-8,atol=1e-10", 15)
    return [(min(total, 20) / _ROWS, _ROWS, *runs) for runs in (fixed, adaptive)]


def _compared(
    description: Description, text: str, interval: float, count: int, *runs: _Run
) -> Check:
    """Compare to 0.3% of each state's range, for as long as XPPAUT's runs agree to 0.1%."""
    fine, rough = (run.rows(text, interval, count) for run in runs)
    if fine is None or rough is None:
        return Check("unjudged", "xppaut writes nothing")
    # A parameter that a flag sets is a state here, and has no column there.
    names = [name for name in description.rates if name in description.places]
    names = names or [*description.rates]
    count = min(len(fine), len(rough))
    fine, rough = fine[:count, 1 : 1 + len(names)], rough[:count, 1 : 1 + len(names)]
    # XPPAUT writes single precision.
    sizes = np.ptp(fine, axis=0) + 1e-3 * np.abs(fine).max(axis=0) + 1e-9
    count = int((np.abs(fine - rough) / sizes < 1e-3).all(axis=1).cumprod().sum())
    if count < 3:
        return Check("unjudged", "xppaut's own runs disagree")
    paths = follow(description, names[: fine.shape[1]], interval * np.arange(count), 1e-10)
    if paths.status != "ok":
        return Check("failed", paths.status)
    apart = np.abs(paths.values - fine[:count]) / sizes
    if apart.max() < 3e-3:
        return Check("right")
    row, column = np.argwhere(~(apart < 3e-3))[0]
    return Check("wrong", f"{names[column]} at {interval * row:g}; apart by {apart.max():.2g}")
