import os
import subprocess
import sys

import pytest

from tests.support import ROOT

CODE = """
import sys
from studies.command.terminal import prepare_streams
sys.stdout.reconfigure(encoding="cp1252")
prepare_streams()
print("Δ ≤ λ ± é")
"""


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [({}, "Δ ≤ λ ± é".encode()), ({"PYTHONIOENCODING": "cp1252"}, b"Delta <= lambda \xb1 \xe9")],
)
def test_redirected_output_in_a_legacy_code_page_is_readable(chosen, expected):
    own = {key: value for key, value in os.environ.items() if key != "PYTHONIOENCODING"}
    printed = subprocess.check_output([sys.executable, "-c", CODE], env=own | chosen, cwd=ROOT)
    assert printed.strip() == expected
