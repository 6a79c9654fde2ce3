import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import symdyn as sd
from symdyn.tables.grid import file_bytes
from symdyn.tables.observations.gather import observations, observations_each

GROWTH = sd.Model.parse("N' = r*N")._system
HERD = sd.datasets.load("reindeer_st_paul")  # its counts pass 1,000


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "data.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


def herd(row="{year},{count}", head="year,count\n", foot="", end="\n"):
    return head + "".join(row.format(**r) + end for r in HERD.to_dict("records")) + foot


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


SAME = {
    "semicolons": herd("{year};{count},0", "year;count\n"),
    "tabs": herd("{year}\t{count}", "year\tcount\n"),
    "aligned": herd("{year}  {count:6}", "year   count\n"),
    "old line ends": herd(head="year,count\r", end="\r"),
    "declared separator": herd("{year}|{count}", "sep=|\nyear|count\n"),
    "thousands commas": herd('{year},"{count:,.1f}"'),
    "thousands spaces": herd("{year};{count:_}", "year;count\n").replace("_", "\u202f"),
    "title": herd(head="Reindeer, St. Paul\nCounted since, 1911\n\nyear,count\n"),
    "details": herd(head="Site,St. Paul\nExported,2024-01-31\nRows,36\n\nyear,count\n"),
    "units": herd(head="year,count\n(yr),(head)\n"),
    "commented header": herd(head="# made in 1951\n# year,count\n"),
    "total": herd(foot="Total,16000\n"),
    "notes": herd(foot="\nNo counts in the war.\nScheffer,1951\n"),
    "note at once": herd(foot="Taken from Scheffer, 1951\n"),
    "empty rows": herd(end="\n,\n"),
    "gaps": herd(foot="1951,n/a\n1952,\n1953,-\n1954,#N/A\n,7\n"),
    "spaces and case": herd(" {year} , {count} ", " Year , COUNT \n"),
    "reversed": herd("{count},{year}", "count,year\n"),
    "remarks": herd("{year},{count},seen", "year,count,remark\n"),
    "index of a frame": HERD.to_csv(),
    "no header": herd(head=""),
    "dates": herd("{year}-07-01,{count}", "date,count\n"),
    "day first": herd("15/07/{year},{count}", "date,count\n"),
    "month names": herd('"Jul 4, {year}",{count}', "date,count\n"),
    "compact dates": herd("{year}0704,{count}", "date,count\n"),
}


@pytest.mark.parametrize("way", SAME)
def test_each_way_of_saving_gives_the_same_observations(saved, way):
    data = observations(GROWTH, saved(SAME[way]))
    assert data.time.tolist() == (HERD.year - 1911).tolist()
    assert data.value.tolist() == HERD["count"].tolist()


def test_a_messy_file_gives_the_very_same_fit(saved):
    model = sd.Model.parse("N' = r*N")
    messy = herd("15.07.{year};{count},0", "Reindeer\n\nDatum;Größe\n", "Total;1\n")
    assert dict(model.fit(saved(messy, "utf-16")).values) == dict(model.fit(HERD).values)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(saved, encoding):
    frame = sd.read_table(saved(herd(head="année,Größe\n"), encoding))
    pd.testing.assert_frame_equal(frame, HERD.set_axis(["année", "Größe"], axis=1))


def test_a_guessed_code_page_is_stated_and_can_be_named(saved):
    path = saved(herd(head="год наблюдения,численность оленей\n"), "cp1251")
    with pytest.warns(sd.SymdynWarning, match="--encoding"):
        assert sd.read_table(path).iloc[:, 1].tolist() == HERD["count"].tolist()
    assert sd.read_table(path, encoding="cp1251").columns[1] == "численность оленей"


REFUSED = [
    (herd('{year},"{count:,}"'), r"'1,\d{3}' in column 'count', row \d+ .*--decimal ,"),
    (herd("{year};{count:_}", "year;count\n").replace("_", "."), r"'1\.\d{3}'.*--decimal"),
    (herd("{year},{count:_}").replace("_", "."), r"'1\.\d{3}'.*--decimal"),
    (herd("{year},{count:,}"), "has 3 cells.*quotes"),
    (herd("{year},{count:,},", "year,count,\n"), "quotes"),
    (herd("{year},{count},5"), "Row 2 .*quotes"),
    ("t;y\n1;1.5\n2;2,5\n", "'1.5'.*row 2.*'2,5'.*row 3"),
    ("d,y\n03/04/2020,1\n05/04/2020,2\n", r"'03/04/2020' in column 'd', row 2.*--no-dayfirst"),
    ("d,y\n13/04/2020,1\n04/14/2020,2\n", "day first.*month first"),
    ("d,y\n13/04/60,1\n13/04/70,2\n", "century"),
    ("d,y\n2021-02-27,1\n2021-02-28,2\n2021-02-30,3\n", "'2021-02-30'.*row 4"),
    ("t,y\n22:00,1\n23:00,2\n00:00,3\n", "row 4.*--midnight"),
    (herd(foot="1951,~5\n"), "'~5' in column 'count', row 38"),
    (herd(foot="1951?,5\n"), r"'1951\?'"),
    (herd(foot="1951,10³\n"), "'10³'"),
    (herd(foot="\nSt. George\n" + herd()), "second table.*--header 40"),
    ('t,y,note\n1,2,"wet\n2,3,dry\n3,4,dry\n', "quotation mark in row 2"),
    ("t a b\n1 2 3\n2 4\n3 5 6\n", "Row 3"),
    ("", "empty"),
    ("year,count\n", "no rows"),
    ("\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01", "not a text file"),
    ("PK\x03\x04 torn", "damaged"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[m for _, m in REFUSED])
def test_what_is_ambiguous_or_broken_is_refused_with_its_cause(saved, text, message):
    with pytest.raises(sd.DataError, match=message):
        sd.read_table(saved(text))
    with pytest.raises(sd.DataError, match=message):
        observations(GROWTH, saved(text))


@pytest.mark.parametrize(
    ("text", "options", "times", "values"),
    [
        ("t;y\n1;1,234\n2;7\n", {"decimal": ","}, [1, 2], [1.234, 7]),
        ("t;y\n1;1,234\n2;7\n", {"decimal": "."}, [1, 2], [1234, 7]),
        ("t;y\n0,5;1.234\n2;7\n", {}, [0.5, 2], [1234, 7]),
        ("t,y\n1,1.234\n2,7\n", {}, [1, 2], [1.234, 7]),
        ("d,y\n03/04/2020,1\n05/04/2020,2\n", {"dayfirst": True}, [0, 2], [1, 2]),
        ("d,y\n03/04/2020,1\n05/04/2020,2\n", {"dayfirst": False}, [0, 61], [1, 2]),
        (
            "d,y\n2020-03-29T00:00+01:00,1\n2020-03-29T12:00+02:00,2\n",
            {"time_unit": "h"},
            [0, 11],
            [1, 2],
        ),
        ("t,y\n23:00,1\n00:30,2\n", {"midnight": True}, [0, 1.5], [1, 2]),
        ("t,y\n11:30 AM,1\n1:00 PM,2\n", {"time_unit": "min"}, [0, 90], [1, 2]),
        ("t,y\n0:15:00,1\n25:30:00,2\n", {}, [0.25, 25.5], [1, 2]),
        ("t,y\n1,-999\n2,ND\n3,4\n", {"missing": [-999, "nd"]}, [3], [4]),
        ("t,y\n1,1\n2,2\n\nt,y\n3,5\n4,6\n", {"header": 1}, [1, 2], [1, 2]),
        ("t,y\n1,1\n2,2\n\nt,y\n3,5\n4,6\n", {"header": 5}, [3, 4], [5, 6]),
    ],
)
def test_options_settle_the_reading(saved, text, options, times, values):
    data = observations(GROWTH, sd.read_table(saved(text), **options))
    assert (data.time.tolist(), data.value.tolist()) == (times, values)


def test_a_date_and_a_time_in_two_columns_are_joined(saved):
    frame = sd.read_table(saved("date,time,y\n2020-01-01,18:00,1\n2020-01-02,06:00,2\n"))
    assert observations(GROWTH, frame, time="time").time.tolist() == [0, 0.5]


def test_rows_left_out_are_counted_and_named_as_in_the_file(saved):
    data = observations(GROWTH, saved("Herd\n\nyear,count\n1911,5\n\n1912,\n1913,9\nTotal,14\n"))
    assert data.left_out == 3
    assert "'Herd'" in data.notes[0] and "'Total'" in data.notes[0]
    assert data.notes[1].endswith(": 6.")
    assert data.describe_row(1) == "row 7 of data.csv (year = 1913)"


def test_a_fault_in_a_column_that_is_not_used_does_no_harm(saved):
    path = saved("t,y,seen,depth\n1,2,03/04/2020,5\n2,3,04/05/2020,deep\n3,4,04/05/2020,6\n")
    assert observations(GROWTH, path, "t", "y").value.tolist() == [2, 3, 4]


def test_a_wide_table_works_as_groups(saved):
    path = saved("Plate 7\nhour,0.5,1,10\n0,1,2,3\n1,4,,6\n2,7,8,OVER\n3,1,1,1\n")
    direct = dict(observations_each(GROWTH, path, by="column"))
    long = sd.read_table(path, wide=True, keep_text=True)
    for groups in (direct, dict(observations_each(GROWTH, long, by="group"))):
        assert groups["0.5"].value.tolist() == [1, 4, 7, 1]
        assert groups["1"].time.tolist() == [0, 2, 3]
        assert "'OVER'" in str(groups["10"]) and "row 5 of data.csv" in str(groups["10"])


def test_labels_keep_their_spelling(saved):
    frame = sd.read_table(saved("plot,dose,t,y\n01,none,1,2\n001,NA,1,3\n1,low,1,4\n"))
    assert frame[["plot", "dose"]][:2].to_numpy().tolist() == [["01", "none"], ["001", "NA"]]


def test_workbook(tmp_path):
    rows = [[None, dt.datetime(year, 7, 1), str(n)] for year, n in HERD.to_numpy().tolist()]
    table = [["Reindeer"], [], [None, "Date", "Count"], *rows, [None, "Total", 1]]
    data = observations(GROWTH, workbook(tmp_path / "a.xlsx", About=[["By me"]], Herd=table))
    assert data.time.tolist() == (HERD.year - 1911).tolist()
    assert data.value.tolist() == HERD["count"].tolist()


def test_several_sheets_need_a_choice(tmp_path):
    one, two = ([["t", "y"], [1, y], [2, y]] for y in (5, 6))
    path = workbook(tmp_path / "a.xlsx", Paul=one, George=two)
    with pytest.raises(sd.DataError, match=r"'Paul', 'George'.*--sheet"):
        sd.read_table(path)
    assert [sd.read_table(path, sheet=sheet).y[0] for sheet in ("george", 1)] == [6, 5]


def test_text_with_a_point_among_a_workbooks_counts_is_in_doubt(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Herd=[["t", "y"], [1, 834], [2, "1.185"]])
    with pytest.raises(sd.DataError, match="--decimal"):
        sd.read_table(path)


def test_a_formula_without_a_result_is_not_a_gap(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Herd=[["t", "y"], [1, 2], [2, "=B2*2"], [3, 8]])
    with pytest.raises(sd.DataError, match="Cell B3"):
        sd.read_table(path)


def test_missing_and_oversized_files(saved, tmp_path, monkeypatch):
    with pytest.raises(sd.DataError, match="no file"):
        sd.read_table(tmp_path / "absent.csv")
    with pytest.raises(sd.DataError, match="cannot be read"):
        sd.read_table(tmp_path)
    monkeypatch.setattr(file_bytes, "MAX_BYTES", 100)
    with pytest.raises(sd.DataError, match="the limit"):
        sd.read_table(saved(herd()))


@given(
    st.lists(st.floats(-1e9, 1e9).map(lambda x: round(x, 2)), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_any_convention_round_trips(tmp_path_factory, values, marks):
    cells = [f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values]
    path = tmp_path_factory.mktemp("marks") / "a.csv"
    path.write_text("t;y\n" + "".join(f"{t};{cell}\n" for t, cell in enumerate(cells)))
    np.testing.assert_array_equal(sd.read_table(path).y, values)


def test_stacked_series_that_each_run_overnight(tmp_path):
    rows = [f"{pen},{time},1" for pen in "AB" for time in ("18:00", "23:00", "04:00")]
    (tmp_path / "pens.csv").write_text("\n".join(["pen,time,N", *rows]))
    table = sd.read_table(tmp_path / "pens.csv", midnight=True)
    assert (table["time"].dt.total_seconds() / 3600).tolist() == [0, 5, 10] * 2
