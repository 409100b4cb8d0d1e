"""Study files as people save, paste and mistype them."""

import pytest

from function_spaces.support.errors import InputError
from studies.keys.study_file import MAX_BYTES, read_study

CLEAN = (
    'title = "Café “β”"\n[parameters]\n"β" = -0.5\n[model]\nequations = ["x\' = β", "y\' = 1"]\n'
)


def read(tmp_path, content):
    path = tmp_path / "study.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_study(path)[0]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("-", "−"),
        CLEAN.replace('"β" =', "β\u00a0="),
        CLEAN.replace('"y\' = 1"', "“y' = 1”"),
        f"```toml\n{CLEAN}```\n",
    ],
)
def test_saved_and_pasted_forms_read_alike(tmp_path, content):
    assert read(tmp_path, content) == {
        "title": "Café “β”",
        "parameters": {"β": -0.5},
        "model": {"equations": ["x' = β", "y' = 1"]},
    }


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a = 1\nK = 2,5", "line 2.*decimals with a point"),
        ("K = .5", "digit on each side"),
        ("K = 1/3", "Work the number out"),
        ("log = True", "lower case"),
        ("K = 1\nK = 2\n", "line 2: 'K = 2' repeats"),
        ('file = "C:\\Users\\a.csv"', "Write paths with /"),
        ('equations = [\n"a"\n"b"]', "comma after each item"),
        ('equations = ["a"', "ends inside a list"),
        ("sweep = { a = [1],\n b = [2] }", "on one line"),
        ("base = x + 1", "double quotes"),
        ("# nothing", "holds no keys"),
        pytest.param("a = " + "[" * 5000, "nested", id="nested"),
        pytest.param("#" * (MAX_BYTES + 1), "limit", id="large"),
    ],
)
def test_a_slip_gets_its_remedy(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content)
