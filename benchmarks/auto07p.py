"""AUTO-07p as a peer, and the models that both sides are given.

It runs as a bare executable, without its Python interface, and has exact first derivatives.
"""

import os
import shutil
import subprocess
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.figures import seconds
from function_spaces.support.arrays import FloatArray
from sensitivity.model.model import Model
from sensitivity.model.system import System

HOME = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p"))
MISSING = "AUTO-07p (Debian: auto-07p) and gfortran are needed"
#: AUTO's codes for the kinds of points, and for the end of a range.
CODES = {"fold": 2, "hopf": 3, "fold_of_cycles": 5, "period_doubling": 7, "torus": 8, "end": -4}
_PROGRAM = """
SUBROUTINE FUNC(NDIM, U, ICP, PAR, IJAC, F, DFDU, DFDP)
  IMPLICIT DOUBLE PRECISION (A-H, O-Z)
  DIMENSION ICP(*), U(NDIM), PAR(*), F(NDIM), DFDU(NDIM, NDIM), DFDP(NDIM, *)
{rates}
END
SUBROUTINE STPNT(NDIM, U, PAR, T)
  DOUBLE PRECISION :: U(NDIM), PAR(*), T
{start}
END
""" + "".join(f"SUBROUTINE {name}\nEND\n" for name in ("BCND", "ICND", "FOPT", "PVLS"))


def is_installed() -> bool:
    return (HOME / "lib" / "main.o").exists() and bool(shutil.which("gfortran"))


@dataclass(frozen=True)
class Case:
    """A model in both languages; PAR holds the parameters in the order of `ranges`.

    `start` is an equilibrium at the values `parameters`.
    """

    title: str
    equations: Sequence[str]
    box: Mapping[str, tuple[float, float]]
    ranges: Mapping[str, tuple[float, float]]
    parameters: Mapping[str, float]
    start: Sequence[float]
    fortran: str

    @cached_property
    def system(self) -> System:
        initial = dict(zip(self.box, self.start, strict=True))
        return Model(self.equations, self.box, parameters=self.parameters, initial=initial).bind()

    @property
    def line(self) -> dict[str, tuple[float, float]]:
        """The first of the ranges."""
        return dict(list(self.ranges.items())[:1])


PREDATOR = Case(
    "a predator with an Allee effect",
    ["x' = x*(1 - x) - x*y/(0.8 + x)", "y' = 7.1*x*y^2/(delta + y)/(0.8 + x) - m*y"],
    {"x": (0, 1), "y": (0, 2)},
    {"m": (0.5, 4.0), "delta": (0.01, 0.3)},
    {"m": 7.1 * 0.08 / 0.88 * 0.8096 / 0.8946, "delta": 0.085},
    (0.08, 0.8096),
    """
  X = U(1); Y = U(2); R = X/(0.8D0 + X); H = Y/(PAR(2) + Y)
  F(1) = X*(1 - X) - R*Y
  F(2) = 7.1D0*R*Y*H - PAR(1)*Y
  IF (IJAC == 0) RETURN
  DFDU(1, :) = [1 - 2*X - 0.8D0*Y/(0.8D0 + X)**2, -R]
  DFDU(2, :) = [7.1D0*0.8D0*Y*H/(0.8D0 + X)**2, 7.1D0*R*H*(2 - H) - PAR(1)]
  IF (IJAC == 1) RETURN
  DFDP(:, 1) = [0D0, -Y]; DFDP(:, 2) = [0D0, -7.1D0*R*H*H]""",
)
ROSSLER = Case(
    "Rössler's model",
    ["x' = -y - z", "y' = x + a*y", "z' = 2 + z*(x - 4)"],
    {"x": (-15, 15), "y": (-15, 15), "z": (0, 30)},
    {"a": (-0.01, 0.4)},
    {"a": 0.0},
    (0.0, -0.5, 0.5),
    """
  F = [-U(2) - U(3), U(1) + PAR(1)*U(2), 2 + U(3)*(U(1) - 4)]
  IF (IJAC == 0) RETURN
  DFDU(1, :) = [0D0, -1D0, -1D0]; DFDU(2, :) = [1D0, PAR(1), 0D0]
  DFDU(3, :) = [U(3), 0D0, U(1) - 4]
  IF (IJAC == 2) DFDP(:, 1) = [0D0, U(2), 0D0]""",
)
LANGFORD = Case(
    "Langford's model",
    [
        "x' = (z - 0.7)*x - 3.5*y",
        "y' = 3.5*x + (z - 0.7)*y",
        "z' = 0.6 + a*z - z^3/3 - (x^2 + y^2)*(1 + 0.25*z) + 0.5*z*x^3",
    ],
    {"x": (-2, 2), "y": (-2, 2), "z": (-1, 2.5)},
    {"a": (-0.9, 0.9)},
    {"a": -0.88},
    (0.0, 0.0, 0.6),
    """
  X = U(1); Y = U(2); Z = U(3); R = X*X + Y*Y; G = 1 + Z/4
  F(1:2) = [(Z - 0.7D0)*X - 3.5D0*Y, 3.5D0*X + (Z - 0.7D0)*Y]
  F(3) = 0.6D0 + PAR(1)*Z - Z**3/3 - R*G + Z*X**3/2
  IF (IJAC == 0) RETURN
  DFDU(1, :) = [Z - 0.7D0, -3.5D0, X]; DFDU(2, :) = [3.5D0, Z - 0.7D0, Y]
  DFDU(3, :) = [1.5D0*Z*X*X - 2*X*G, -2*Y*G, PAR(1) - Z*Z - R/4 + X**3/2]
  IF (IJAC == 2) DFDP(:, 1) = [0D0, 0D0, Z]""",
)


def brusselator(cells: int) -> Case:
    """Return a row of Brusselators between two walls at u = 2 and v = 2."""

    def exchange(name: str, cell: int) -> str:
        left, right = (f"{name}{k}" if 0 <= k < cells else "2" for k in (cell - 1, cell + 1))
        return f"({left} - 2*{name}{cell} + {right})"

    equations = []
    for k in range(cells):
        equations.append(f"u{k}' = 2 - (b + 1)*u{k} + u{k}^2*v{k} + {exchange('u', k)}")
        equations.append(f"v{k}' = b*u{k} - u{k}^2*v{k} + 0.5*{exchange('v', k)}")
    return Case(
        f"a row of {cells} Brusselators",
        equations,
        {f"{name}{k}": (0, 20) for k in range(cells) for name in "uv"},
        {"b": (3.9, 8.0)},
        {"b": 4.0},
        [2.0] * (2 * cells),
        """
  IF (IJAC > 0) DFDU = 0
  DO I = 1, NDIM, 2
    X = U(I); Y = U(I + 1); B = PAR(1)
    F(I:I + 1) = [2 - (B + 3)*X + X*X*Y, B*X - X*X*Y - Y]
    DO J = I - 2, I + 2, 4
      IF (J < 1 .OR. J > NDIM) THEN
        F(I:I + 1) = F(I:I + 1) + [2D0, 1D0]
      ELSE
        F(I:I + 1) = F(I:I + 1) + [U(J), U(J + 1)/2]
        IF (IJAC > 0) DFDU(I, J) = 1
        IF (IJAC > 0) DFDU(I + 1, J + 1) = 0.5D0
      END IF
    END DO
    IF (IJAC > 0) DFDU(I, I:I + 1) = [2*X*Y - B - 3, X*X]
    IF (IJAC > 0) DFDU(I + 1, I:I + 1) = [B - 2*X*Y, -X*X - 1]
    IF (IJAC > 1) DFDP(I:I + 1, 1) = [-X, X]
  END DO""",
    )


class Run(NamedTuple):
    """Each point of a run: its code, its first parameter, and the last column, a cycle's period."""

    codes: FloatArray
    values: FloatArray
    last: FloatArray

    def at(self, kind: str) -> FloatArray:
        """Return the parameter at each point of a kind."""
        return self.values[self.codes == CODES[kind]]


class Auto:
    """A case compiled with AUTO-07p in a folder, with its branch of equilibria saved."""

    def __init__(self, case: Case, folder: Path) -> None:
        self.case, self.folder = case, folder
        values = [("U", case.start), ("PAR", [case.parameters[name] for name in case.ranges])]
        start = "\n".join(
            f"  {array}({place}) = {value:.17e}".replace("e", "D")
            for array, numbers in values
            for place, value in enumerate(numbers, 1)
        )
        (folder / "model.f90").write_text(_PROGRAM.format(rates=case.fortran, start=start))
        objects = [str(path) for path in (HOME / "lib").glob("*.o")]
        command = ["gfortran", "-O2", "-fopenmp", "model.f90", *objects, "-o", "model"]
        subprocess.run(command, cwd=folder, check=True)
        self.run(self.equilibria(0.02))
        shutil.copy(folder / "fort.8", folder / "s.branch")

    @staticmethod
    def equilibria(step: float) -> str:
        return f"IPS=1, ICP=[1], IRS=0, ILP=1, ISW=1, DS={step / 2}, DSMAX={step}"

    @staticmethod
    def curve(start: str, step: float) -> str:
        keys = f"ICP=[1, 2], IRS='{start}', ILP=0, ISW=2, DS={step / 2}, DSMAX={abs(step)}"
        return f"IPS=1, s='branch', {keys}"

    @staticmethod
    def cycles(step: float, intervals: int, accuracy: float = 1e-7) -> str:
        return (
            f"IPS=2, s='branch', ICP=[1, 11], IRS='HB1', ILP=1, ISW=1, NTST={intervals}, NCOL=4, "
            f"IAD=3, DS={step / 8}, DSMAX={step}\nEPSL={accuracy}, EPSU={accuracy}"
        )

    def launch(self, keys: str) -> None:
        """Run with some keys over the usual ones, which turn off all output that can be spared."""
        ends = {place: list(span) for place, span in enumerate(self.case.ranges.values(), 1)}
        usual = (
            f"NDIM={len(self.case.start)}, JAC=1, NPAR=12, NMX=5000, NPR=5000, MXBF=0, IID=0\n"
            "ISP=2, EPSL=1e-9, EPSU=1e-9, EPSS=1e-7, DSMIN=1e-7, IADS=1, ITMX=20, ITNW=8, NWTN=8\n"
            f"UZSTOP={ends}\n"
        )
        subprocess.run(
            [self.folder / "model"],
            input=f"{usual}{keys}\n",
            cwd=self.folder,
            env={**os.environ, "OMP_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
            check=True,
        )

    def run(self, keys: str) -> Run:
        """Launch it, and read what it has found."""
        self.launch(keys)
        rows = [line.split() for line in (self.folder / "fort.7").read_text().splitlines()]
        table = np.array([(row[2], row[4], row[-1]) for row in rows if row[0] != "0"], float)
        return Run(np.fmod(table[:, 0], 10), table[:, 1], table[:, 2])

    def seconds(self, runs: Sequence[str], repeats: int) -> tuple[float, float]:
        """Return the processor time of some runs less that of their launches, and the latter."""
        whole = seconds(lambda: [self.launch(keys) for keys in runs], repeats)
        launches = seconds(lambda: [self.launch(f"{keys}\nNMX=1") for keys in runs], repeats)
        return whole - launches, launches


def step_for(points: int, count: Callable[[float], int], step: float = 0.1) -> float:
    """Return the longest step at which `count` of it comes nearest to so many points."""
    tried = {}
    for _ in range(8):
        tried[step] = count(step)
        step = float(f"{step * tried[step] / points:.3g}")
    return min(tried, key=lambda one: abs(tried[one] - points))
