"""Continuation of equilibria, folds and Hopf points against AUTO-07p.

Both sides follow the predator-Allee model with the same longest step, and must agree on the
special points. AUTO-07p is given a starting point and exact first derivatives, and runs as a
bare executable, without its Python interface. Compilation is left out on both sides.
"""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.command import structsens
from benchmarks.figures import Figure, seconds
from sensitivity.bifurcations import bifurcation_diagram
from sensitivity.continuation.diagram import Diagram
from sensitivity.continuation.planes import follow_curves
from sensitivity.continuation.tracks import Effort, position
from sensitivity.equilibria.faces import Faces
from sensitivity.model.model import Model
from studies.analyses.dynamics.bifurcations.words import kind_name

EQUATIONS = ["x' = x*(1 - x) - x*y/(0.8 + x)", "y' = 7.1*x*y^2/(delta + y)/(0.8 + x) - m*y"]
PLANE = {"m": (0.5, 4.0), "delta": (0.01, 0.3)}
DELTA = 0.085
FORTRAN = """
SUBROUTINE FUNC(NDIM, U, ICP, PAR, IJAC, F, DFDU, DFDP)
  INTEGER :: NDIM, ICP(*), IJAC
  DOUBLE PRECISION :: U(NDIM), PAR(*), F(NDIM), DFDU(NDIM, NDIM), DFDP(NDIM, *), X, Y, R, H
  X = U(1); Y = U(2); R = X/(0.8D0 + X); H = Y/(PAR(2) + Y)
  F(1) = X*(1 - X) - R*Y
  F(2) = 7.1D0*R*Y*H - PAR(1)*Y
  IF (IJAC == 0) RETURN
  DFDU(1, 1) = 1 - 2*X - 0.8D0*Y/(0.8D0 + X)**2
  DFDU(1, 2) = -R
  DFDU(2, 1) = 7.1D0*0.8D0*Y*H/(0.8D0 + X)**2
  DFDU(2, 2) = 7.1D0*R*H*(2 - H) - PAR(1)
  IF (IJAC == 1) RETURN
  DFDP(1, 1) = 0; DFDP(1, 2) = 0; DFDP(2, 1) = -Y; DFDP(2, 2) = -7.1D0*R*H*H
END
SUBROUTINE STPNT(NDIM, U, PAR, T)
  INTEGER :: NDIM
  DOUBLE PRECISION :: U(NDIM), PAR(*), T
  U(1) = 0.08D0; U(2) = (1 - U(1))*(0.8D0 + U(1)); PAR(2) = 0.085D0
  PAR(1) = 7.1D0*U(1)/(0.8D0 + U(1))*U(2)/(PAR(2) + U(2))
END
""" + "".join(f"SUBROUTINE {name}\nEND\n" for name in ("BCND", "ICND", "FOPT", "PVLS"))
CONSTANTS = """NDIM=2, IPS=1, JAC=1, NPAR=12, NMX=5000, NPR=5000, MXBF=0, IID=0, ISP=2
EPSL=1e-9, EPSU=1e-9, EPSS=1e-7, DSMIN=1e-7, DSMAX=0.02, IADS=1, ITMX=20, ITNW=8, NWTN=8
UZSTOP={1: [0.5, 4.0], 2: [0.01, 0.3]}
"""


class Auto:
    """The model compiled with AUTO-07p in a folder."""

    def __init__(self, folder: Path, home: Path) -> None:
        self.folder = folder
        (folder / "model.f90").write_text(FORTRAN)
        objects = [str(path) for path in (home / "lib").glob("*.o")]
        command = ["gfortran", "-O2", "-fopenmp", "model.f90", *objects, "-o", "model"]
        subprocess.run(command, cwd=folder, check=True)

    def run(self, keys: str) -> None:
        subprocess.run(
            [self.folder / "model"],
            input=f"{CONSTANTS}{keys}\n",
            cwd=self.folder,
            env={**os.environ, "OMP_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
            check=True,
        )

    def branch(self) -> None:
        self.run("ICP=[1], IRS=0, ILP=1, ISW=1, DS=0.01")

    def curve(self, start: str) -> None:
        """Follow the curve from a labelled point of the saved branch, in both directions."""
        for step in (0.01, -0.01):
            self.run(f"ICP=[1, 2], IRS='{start}', ILP=0, ISW=2, s='branch', DS={step}")

    def difference(self, diagram: Diagram, kind: str, tolerance: float = 1e-6) -> str:
        """Say how well our point agrees with the last run's labelled points; raise if badly."""
        rows = [line.split() for line in (self.folder / "fort.7").read_text().splitlines()]
        theirs = np.array([float(row[4]) for row in rows if row[0] != "0" and row[3] != "0"])
        ours = next(point.parameters[0] for point in diagram.points if point.kind == kind)
        miss = np.abs(theirs / ours - 1).min()
        if not miss < tolerance:
            raise RuntimeError(f"the {kind} point is at {ours}, but AUTO-07p has {theirs}")
        return f"The {kind_name(kind)} points differ by {miss:.0e}."


def _ratio(what: str, ours: Callable[[], object], theirs: Callable[[], object], how: str) -> Figure:
    own, peer = seconds(ours, 25), seconds(theirs, 25)
    method = f"{1e3 * own:.1f} ms against {1e3 * peer:.1f} ms for AUTO-07p's executable; {how}"
    return Figure(what, peer / own, "×", 1, True, method)


def _memory() -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        _, peak = structsens("run", "predator_allee_surfaces", "--out", folder, "--workers", "1")
    method = (
        "The command on predator_allee_surfaces: three forms in three parameters, with figures."
    )
    return Figure("Memory of a bifurcation study", peak, "MB", 1000, False, method)


def measure() -> list[Figure]:
    """Return the figures; those against AUTO-07p need it and gfortran to be installed."""
    home = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p"))
    if not (home / "lib" / "main.o").exists() or not shutil.which("gfortran"):
        print("continuation: no ratios, for they need AUTO-07p (Debian: auto-07p) and gfortran")
        return [_memory()]
    memory = _memory()
    return [*_ratios(home), memory]


def _ratios(home: Path) -> list[Figure]:
    system = Model(EQUATIONS, {"x": (0, 1), "y": (0, 2)}).bind({})
    p = system.vector({"m": 2, "delta": DELTA})

    def branches() -> Diagram:
        return bifurcation_diagram(system, p, {"m": PLANE["m"]})

    starts = {point.kind: np.append(position(point), DELTA) for point in branches().points}

    def curve(kind: str) -> Diagram:
        both, faces = np.ones(2, bool), Faces(system, p, PLANE)
        return follow_curves(faces, p, kind, both, both, [starts[kind]], Effort.step)

    with tempfile.TemporaryDirectory() as folder:
        auto = Auto(Path(folder), home)
        auto.branch()
        shutil.copy(auto.folder / "fort.8", auto.folder / "s.branch")
        how = "we find all three branches with no starting point, and it follows one. "
        how += " ".join(auto.difference(branches(), kind) for kind in ("hopf", "fold"))
        figures = [_ratio("Branches of equilibria, against AUTO-07p", branches, auto.branch, how)]
        # AUTO-07p takes l1 from differences, which costs it digits at a generalized Hopf point.
        for kind, start, point, tolerance in (
            ("fold", "LP1", "bogdanov_takens", 1e-6),
            ("hopf", "HB1", "generalized_hopf", 1e-4),
        ):
            auto.curve(start)
            how = "both from the same point, in both directions. "
            how += auto.difference(curve(kind), point, tolerance)
            what = f"{kind.capitalize()} curve, against AUTO-07p"
            figures.append(_ratio(what, partial(curve, kind), partial(auto.curve, start), how))
    return figures
