"""Tables of time series: their layouts, dates, gaps and faults."""

import datetime

import numpy as np
import pandas as pd
import pytest

from function_spaces.support.errors import InputError
from studies.keys.schema import validate
from studies.keys.series import SeriesSettings
from studies.reading.series import read_series

WIDE = "day,jar,prey,predators,food\n3,A,10,1,5\n4,A,20,NA,5\n7,A,30,3,5\n1,B,5,4,9\n2,B,6,5,9\n"
BOTH = {"x": "prey", "y": "predators"}


def read(tmp_path, text, held=False, **keys):
    (tmp_path / "a.csv").write_text(text)
    keys = {"file": "a.csv", "time": "day", "observed": {"x": "prey"}, **keys}
    return read_series(validate(SeriesSettings, keys, "series"), tmp_path, held, False)


def listed(table):
    data = table.observations
    return np.column_stack([data.column, data.series, data.time, data.value]).tolist()


def test_a_gap_leaves_the_rest_of_its_row_and_gives_no_warning(tmp_path):
    table = read(tmp_path, WIDE, observed=BOTH, by="jar", known={"K": "2*food"})
    assert listed(table) == [
        *([0, 0, 0, 10], [0, 0, 1, 20], [0, 0, 4, 30], [0, 1, 0, 5], [0, 1, 1, 6]),
        *([1, 0, 0, 1], [1, 0, 4, 3], [1, 1, 0, 4], [1, 1, 1, 5]),
    ]
    assert (table.labels, table.known["K"].tolist()) == (("A", "B"), [10, 18])
    assert (table.left_out, table.notes) == ({3: "predators is missing"}, ())


def test_a_long_table_gives_what_the_wide_one_does(tmp_path):
    wide = read(tmp_path, WIDE, observed=BOTH, by="jar")
    long = pd.read_csv(tmp_path / "a.csv").melt(["day", "jar"]).to_csv(index=False)
    found = read(tmp_path, long, observed=BOTH, by="jar", names="variable", values="value")
    assert (listed(found), found.notes) == (listed(wide), ())


def test_a_misspelt_label_is_told_and_another_species_is_not(tmp_path):
    text = "day,what,n\n1,prey 1,5\n2,prey 1,6\n3,pery 1,7\n3,prey 2,8\n3,rotifers,9\n"
    found = read(tmp_path, text, observed={"x": "prey 1"}, names="what", values="n")
    assert list(found.left_out) == [4, 5, 6]
    (note,) = found.notes
    assert "line 4 is left out because its what is 'pery 1', not 'prey 1'" in note


@pytest.mark.parametrize(
    ("times", "keys", "start"),
    [((2, 4, 6), {}, 0), ((1902, 1904, 1906), {}, 1902), ((2, 4, 6), {"start": 1}, 1)],
)
def test_a_given_initial_state_is_at_0_unless_the_times_are_far_from_it(
    tmp_path, times, keys, start
):
    text = "day,prey\n" + "".join(f"{time},1\n" for time in times)
    found = read(tmp_path, text, held=True, **keys).observations.time
    assert found.tolist() == [time - start for time in times]


@pytest.mark.parametrize(
    ("dates", "keys", "times"),
    [
        (("2020-02-27", "2020-03-01", "2020-03-13"), {}, [0, 3, 15]),
        (("27.02.2020", "1.3.2020", "13.03.2020"), {}, [0, 3, 15]),
        (("2/27/20", "3/1/20", "3/13/20"), {"start": datetime.date(2020, 2, 25)}, [2, 5, 17]),
        (("27 Feb 2020", "01 Mar 2020", "13 Mar 2020"), {"unit": "hours"}, [0, 72, 360]),
        (("2020-01-31", "2020-02-29", "2021-04-30"), {"unit": "months"}, [0, 1, 15]),
        (("01/02/2020", "01/03/2020", "02/03/2020"), {"dates": "%d/%m/%Y"}, [0, 29, 30]),
        (("20200227", "20200301", "20200313"), {"dates": "%Y%m%d"}, [0, 3, 15]),
    ],
)
def test_dates(tmp_path, dates, keys, times):
    text = "day,prey\n" + "".join(f"{date},{k + 1}\n" for k, date in enumerate(dates))
    assert read(tmp_path, text, **keys).observations.time.tolist() == times


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("day,prey\n01/02/2020,1\n01/03/2020,2\n", {}, 'dates = "%d/%m/%Y"'),
        ("day,prey\n20200227,1\n20200301,2\n", {}, "look like dates"),
        ("day,prey\n1,1\n2,0\n3,2\n", {}, "line 3.*lognormal.*negative_binomial.*leave_out"),
        ("day,prey\n1,1\n2,-1\n", {"errors": "poisson"}, "line 3.*count"),
        ("day,prey\n1,1\n1,2\n", {}, "more than one time"),
        (WIDE, {"start": 2}, "line 5 is earlier"),
        (WIDE, {"known": {"K": "food"}}, "2 values"),
        (WIDE, {"names": "jar"}, "names and values"),
        (WIDE, {"errors": {"z": "normal"}}, "not observed"),
    ],
)
def test_refusals(tmp_path, text, keys, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, **keys)


def test_what_is_left_out_or_doubtful_is_told(tmp_path):
    text = "day,prey,predators\n1,1,1\n2,0,2\n3,few,3\n3,4,4\n"
    table = read(tmp_path, text, observed=BOTH, impossible="leave_out")
    assert table.observations.value.tolist() == [1, 4, 1, 2, 3, 4]
    told = " ".join(table.notes)
    assert all(words in told for words in ("prey is 0", "'few'", "repeat the time"))
