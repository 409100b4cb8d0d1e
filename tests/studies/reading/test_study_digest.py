import pytest

from studies.reading.digest import study_digest

STUDY = """
[model]
file = "models/m.ode"
[functions.f]
data = { file = "trials.csv", x = "x", y = "y" }
forms = { mine = { table = "form.csv" } }
[functions.L]
known = true
base = { table = "light.csv" }
[series]
file = "series.csv"
"""
FILES = ["models/m.ode", "trials.csv", "form.csv", "light.csv", "series.csv", "study.toml"]


@pytest.mark.parametrize("edited", FILES)
def test_an_edit_to_any_file_that_a_study_refers_to_is_noticed(tmp_path, edited):
    (tmp_path / "models").mkdir()
    for name in FILES:
        (tmp_path / name).write_text(f"{STUDY}# 1")
    study = tmp_path / "study.toml"
    before = study_digest(study)
    (tmp_path / "unrelated.csv").write_text("2")
    assert study_digest(study) == before
    (tmp_path / edited).write_text(f"{STUDY}# 2")
    after = study_digest(study)
    (tmp_path / edited).unlink()
    assert len({before, after, study_digest(study)}) == 3
