import os
import re
import subprocess
import sys
import warnings
from collections import Counter

import pytest

import function_spaces
import sensitivity
import structsens
import studies
from tests.support import ROOT


def test_one_import_gives_every_public_name():
    packages = (function_spaces, sensitivity, studies)
    expected = {name: getattr(package, name) for package in packages for name in package.__all__}
    assert {name: getattr(structsens, name) for name in dir(structsens)} == expected


@pytest.mark.parametrize(
    ("theirs", "line"),
    [
        ("sensitivity.py", "import structsens"),
        ("sensitivity.py", "from studies import Study"),
        ("studies/__init__.py", "from structsens import Study"),
        ("function_spaces.py", "import structsens"),
    ],
)
def test_a_users_file_that_hides_a_package_is_named(theirs, line, tmp_path):
    (tmp_path / theirs).parent.mkdir(exist_ok=True)
    (tmp_path / theirs).touch()
    (tmp_path / "mine.py").write_text(line)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    ran = subprocess.run(
        [sys.executable, tmp_path / "mine.py"], env=environment, capture_output=True, text=True
    )
    last = ran.stderr.splitlines()[-1]
    assert last.startswith(f"ImportError: {tmp_path / theirs} hides") and "Rename" in last


def test_a_warning_points_at_the_callers_line():
    study = structsens.Study(
        model={"equations": ["x' = 1 - x"], "states": {"x": [0, 2]}},
        functions={"f": {"variable": "s", "domain": [0, 1], "base": "s"}},
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", structsens.StructsensWarning)
        study.equilibria()
    assert {one.filename for one in caught if "never call" in str(one.message)} == {__file__}


def test_no_two_classes_share_a_name():
    packages = ("function_spaces", "sensitivity", "studies")
    files = [path for package in packages for path in (ROOT / package).rglob("*.py")]
    names = [
        n for path in files for n in re.findall(r"^class (\w+)", path.read_text("utf-8"), re.M)
    ]
    assert len(names) > 100 and [n for n, count in Counter(names).items() if count > 1] == []
