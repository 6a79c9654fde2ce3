"""Times, labels and layouts that pass for something else."""

import datetime as dt

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

import symdyn as sd
from symdyn.tables.observations.gather import observations, observations_each

GROWTH = sd.Model.parse("N' = r*N")._system
BLANKED = sd.Model.parse("N' = r*N; OD = N + b")._system


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return sd.read_table(tmp_path / "data.csv", keep_text=True, **options)

    return read


def counted(name, cells):
    """The counts are 0, 1, 2..., so they show where each row went."""
    return f"{name};Count\n" + "".join(f"{x};{i}\n" for i, x in enumerate(cells.split("|")))


def in_row_order(data):
    return data.time[data.value.argsort()].tolist()


TIMES = [
    ("Time", "0:00|15:00|30:00|45:00|1:00:00|1:15:00", {}, [0, 0.25, 0.5, 0.75, 1, 1.25], "hours"),
    ("Time", "1:30:00|1:00:00|30:00|6:00", {}, [1.5, 1, 0.5, 0.1], "hours"),
    ("Time", "0:00|12:00|24:00:00|36:00:00", {}, [0, 12, 24, 36], "hours"),
    ("Time", "8:00|9:00:00|10:00|11:00", {}, [0, 1, 2, 3], "hours"),
    ("Time", "0:00.0|0:30.5|1:01.0", {"time_unit": "s"}, [0, 30.5, 61], "seconds"),
    ("Time", "3:00|15:00|30:00", {"clock": "m:ss"}, [0.05, 0.25, 0.5], "hours"),
    ("Time", "11:00|12:00|12:30|1:00|2:00", {"clock": "12h"}, [0, 1, 1.5, 2, 3], "hours"),
    ("Time", "8:00|2:00|8:00|2:00|8:00", {"clock": "12h"}, [0, 6, 12, 18, 24], "hours"),
    ("Time", "1:00|6:00|11:00|1:00|6:00|11:00", {}, [0, 5, 10, 0, 5, 10], "hours"),
    ("Zeit", "08.30|09.00|10.15", {"clock": "h:mm"}, [0, 0.5, 1.75], "hours"),
    ("Time", "0s|600s|1200 s", {}, [0, 600, 1200], "seconds"),
    ("Taken", "0|45 min|1 h 30 min|2h15m|1,5 d", {}, [0, 0.75, 1.5, 2.25, 36], "hours"),
    ("Age", "1 day|2 days|14 days", {"time_unit": "weeks"}, [1 / 7, 2 / 7, 2], "weeks"),
    ("Time [s]", "0|1800|7200", {"time_unit": "hours"}, [0, 0.5, 2], "hours"),
    ("hour", "0|1|2", {"time_unit": "hours"}, [0, 1, 2], None),
    ("Datum", "01.04|08.04|06.05", {}, [0, 7, 35], "days"),
    ("Datum", "24.4.|1.5.|1.10.", {}, [0, 7, 160], "days"),
    ("Date", "04.01|04.15|05.01", {}, [0, 14, 30], "days"),
    ("Probe", "01.04|08.04|06.05", {}, [0, 7, 35], "days"),
    ("Date", "1.5|2.5|3.6", {"dayfirst": True}, [0, 1, 33], "days"),
    ("Date", "1.5|2.5|3.6", {"decimal": "."}, [1.5, 2.5, 3.6], None),
    ("Day", "1.04|8.04|15.04", {"decimal": "."}, [1.04, 8.04, 15.04], None),
    ("Month", "11.2019|12.2019|01.2020", {}, [0, 1, 2], "months"),
    ("Month", "11/2019|12/2019|3/2020", {}, [0, 1, 4], "months"),
    ("Month", "2019.09|2019.10|2020.01", {}, [0, 1, 4], "months"),
    ("Year", "2019.25|2019.50|2020.00", {}, [0, 0.25, 0.75], None),
    ("Month", "2000-01|2000-02|2000-03", {}, [0, 31, 60], "days"),
    ("Winter", "2000-01|2001-02|2011-12", {}, [0, 1, 11], None),
    ("Winter", "1998/99|1999/00|2000/2001|2012–13", {}, [0, 1, 2, 14], None),
]


@pytest.mark.parametrize(("name", "cells", "options", "times", "unit"), TIMES)
def test_times_are_read_as_they_were_meant(read, name, cells, options, times, unit):
    data = observations(GROWTH, read(counted(name, cells), **options))
    assert (in_row_order(data), data.clock.unit) == (pytest.approx(times), unit)


@pytest.mark.parametrize(
    ("name", "cells", "options", "message"),
    [
        ("Time", "11:00|12:00|1:00|2:00", {}, "'1:00'.*row 4.*--clock 12h"),
        ("Time", "9:00|11:00|1:00|3:00", {}, "'1:00'.*row 4.*--clock 12h"),
        ("Time", "30:00|1:00:00|15:00|2:00:00|45:00", {}, "'45:00'.*row 6.*--clock m:ss"),
        ("Zeit", "08.30|09.00|10.15", {}, "'08.30'.*row 2.*--clock h:mm"),
        ("Date", "1.5|2.5|3.6", {}, "'1.5'.*row 2.*--dayfirst.*--decimal"),
        ("Datum", "20.02|27.02|05.03", {}, "'05.03'.*row 4.*without a year"),
        ("Datum", "20.12|27.12|03.01", {}, "'03.01'.*row 4.*without a year"),
        ("Datum", "01.04|08.04|15.04|22.04|31.04", {}, "'31.04'.*row 6"),
        ("Time", "0|1|2", {"time_unit": "hours"}, "--time-unit hours.*column 'Time'"),
        ("Year", "1990|1991", {"time_unit": "days"}, "'Year'.*--time-unit days"),
        ("Time", "0|15|30|1 h", {}, "'1 h'.*row 5.*one unit"),
        ("Visit", "early|middle|late", {}, "only 'Count' holds numbers.*'early'"),
        ("Time", "0:00|1:00", {"clock": "24"}, "clock is one of"),
    ],
)
def test_times_in_doubt_are_refused(read, name, cells, options, message):
    with pytest.raises(sd.DataError, match=message):
        observations(GROWTH, read(counted(name, cells), **options))


def test_a_frame_of_text_is_read_like_a_file():
    def times(*cells):
        return in_row_order(observations(GROWTH, {"when": cells, "y": range(len(cells))}))

    assert times("0:00", "30:00", "1:00:00", "1:30:00") == [0, 0.5, 1, 1.5]
    assert times("2000-01", "2001-02", "2003-04") == [0, 1, 3]
    assert times("1 h", "2 d", "0 h") == [1, 48, 0]
    with pytest.raises(sd.DataError, match="12-hour clock"):
        times("11:00", "12:00", "1:00")


def test_a_12_hour_clock_begins_again_with_each_group_and_date(read):
    rows = [(first, time) for first in (1, 2) for time in ("9:00", "12:00", "3:00")]
    plots = "plot,t,y\n" + "".join(f"{plot},{time},5\n" for plot, time in rows)
    data = observations(GROWTH, read(plots, clock="12h"), by="plot")
    assert data.time.tolist() == [0, 3, 6] * 2
    days = "date,t,y\n" + "".join(f"2020-05-0{day},{time},5\n" for day, time in rows)
    data = observations(GROWTH, read(days, clock="12h", time_unit="h"))
    assert data.time.tolist() == [0, 3, 6, 24, 27, 30]


def test_a_column_of_years_completes_the_dates(read):
    frame = read("Jahr;Datum;y\n2019;31.12;1\n2020;01.03;2\n")
    assert observations(GROWTH, frame, "Datum", "y").time.tolist() == [0, 61]


def test_seasons_and_durations_stay_labels_beside_a_time(read):
    frame = read("winter,soak,day,y\n2000-01,24h,1,5\n2001-02,48h,2,6\n")
    groups = observations(GROWTH, frame, by=["winter", "soak"]).groups
    assert groups == (("2000-01", "24h"), ("2001-02", "48h"))


@pytest.mark.parametrize("labels", [["1.1", "1.2", "1.10"], ["1.2", "1.10"], ["1,1", "1,10"]])
def test_labels_that_look_like_decimals_stay_apart(read, labels):
    text = "plot;t;y\n" + "".join(f"{x};{t};{t},5\n" for x in labels for t in range(3))
    assert list(observations_each(GROWTH, read(text), by="plot").groups) == labels


def test_doses_and_measurements_stay_numbers(read):
    frame = read("dose,y\n0.5,1.1\n0.50,1.10\n1,2.3\n1.0,2.4\n" + "1,3\n0.5,4\n" * 2)
    assert frame.dose.tolist()[:4] == [0.5, 0.5, 1, 1] and frame.y.dtype == float


@pytest.mark.parametrize("rows", [1, 30])
@pytest.mark.parametrize("time", ["{}:00:00", "{}"])
def test_a_block_of_results_below_the_table_is_left_out(read, time, rows):
    table = "Time\tA1\tA2\n" + "".join(f"{time.format(i)}\t{i}.5\t7\n" for i in range(4))
    block = "\nResults\n\t1\t2\n" + "A\t1.2\t1.3\tMax V\n\t0:20:00\t?????\tLag\n" * rows
    frame = read(table + block)
    assert observations(GROWTH, frame, observe="A1").value.tolist() == [0.5, 1.5, 2.5, 3.5]
    assert frame.attrs["left_out"] == 2 + 2 * rows


def test_data_that_go_on_after_a_remark_are_kept(read):
    frame = read("plot,t,y\n1,0,5\n1,1,6\n1,2,7\n# untreated\nC,0,8\nC,1,9\n")
    assert frame.y.tolist() == [5, 6, 7, 8, 9]


def sheet(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book, book.active


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_a_workbooks_times_run_past_24_hours(tmp_path, epoch):
    hours = [6, 18, 24, 30, 72, 1800]
    book, page = sheet([["Time", "y"], *([hour / 24, 1] for hour in hours)])
    book.epoch = epoch
    for cell in page["A"]:
        cell.number_format = "h:mm:ss"
    book.save(tmp_path / "a.xlsx")
    assert observations(GROWTH, tmp_path / "a.xlsx").time.tolist() == hours


def test_a_workbooks_early_dates_stay_dates(tmp_path):
    dates = [dt.datetime(year, 7, 1) for year in (1901, 1902)]
    sheet([["Date", "y"], *([date, 1] for date in dates)])[0].save(tmp_path / "a.xlsx")
    assert sd.read_table(tmp_path / "a.xlsx").Date.tolist() == dates


def test_a_merged_cell_names_each_of_its_rows(tmp_path):
    rows = [[site, year, 5] for site in "AB" for year in (1, 2, 3)]
    book, page = sheet([["site", "year", "count"], [None, "(yr)", "(head)"], *rows, [None, 4, 5]])
    for cells in ("A1:A2", "A3:A5", "A6:A8"):
        page.merge_cells(cells)
    book.save(tmp_path / "a.xlsx")
    assert sd.read_table(tmp_path / "a.xlsx").site.fillna("-").tolist() == [*"AAABBB-"]


PLATE = pd.DataFrame({"hour": [0, 1], "A1": [1, 2], "A2": [3, 4]})


@pytest.mark.parametrize("observe", ["OD", "od", "N + b", ["OD"]])
def test_a_quantity_alone_says_what_the_columns_hold(observe):
    for data in (
        observations(BLANKED, PLATE, observe=observe, by="column"),
        observations(BLANKED, PLATE[["hour", "A1"]], observe=observe),
    ):
        assert [str(quantity) for quantity in data.quantities] == ["b + N(t)"]


def test_a_definition_with_a_parameter_of_its_own_is_a_second_reading():
    for table, options, advice in [
        (PLATE, {"by": "column"}, r"\(--observe OD\)"),
        (PLATE[["hour", "A1"]], {}, r"\(--observe OD\)"),
        (PLATE, {"observe": "A1"}, r"\(--observe OD=A1\)"),
        (PLATE, {"observe": "OD"}, r"\(--observe OD=A2\).*--by column"),
    ]:
        with pytest.raises(sd.DataError, match=advice):
            observations(BLANKED, table, **options)
    derived = sd.Model.parse("N' = r*N; births = r*N")._system
    assert observations(derived, PLATE, by="column").labels == ("N",)
