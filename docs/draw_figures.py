"""Redraw the README's figures from the bundled studies."""

from pathlib import Path

from studies import Study
from studies.drawing.style import styled

FOLDER = Path(__file__).with_name("figures")


def main() -> None:
    figures = {
        "degree": Study.load("predator_allee").degree().plot(),
        "counterexample": Study.load("predator_allee_limits")
        .verdict(sweep={})
        .figures()["verdict_counterexample"],
    }
    FOLDER.mkdir(exist_ok=True)
    with styled():
        for name, figure in figures.items():
            figure.savefig(FOLDER / f"{name}.png", dpi=150)


if __name__ == "__main__":
    main()
