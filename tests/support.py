"""Where the tests find reference values and published measurements."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"


def shared_corpus(name):
    """Return the path of an archive of other people's models, or skip the test without it."""
    folder = os.environ.get("STRUCTSENS_TEST_CORPORA", ROOT.parent / "shared" / "corpora")
    if not (Path(folder) / name).exists():
        pytest.skip(f"the corpus {name} is absent; see CONTRIBUTING.md")
    return Path(folder) / name


def shared_data(name):
    """Return the path of a published data set, or skip the test if it is not here."""
    path = Path(os.environ.get("STRUCTSENS_TEST_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"the published data set {name} is absent; see CONTRIBUTING.md")
    return path
