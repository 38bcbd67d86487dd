import bz2
import gzip

import numpy as np
import pandas as pd
import pytest

from tomo import TomoError, TomoWarning
from tomo._core.output import write_table
from tomo._io import limits
from tomo._io.paths import expand_paths
from tomo._io.text import read_table, source

CLEAN = (
    "time,link,range_km\n2020-04-13T12:30:00Z,Tromsø,120.50\n2020-04-14T01:02:03Z,Alta,-1234.25\n"
)
EXPECT = ("time", "link", "range_km")
RESAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",", "   "),
    "blanks within times too": CLEAN.replace(",", " ").replace("3T", "3 ").replace("4T", "4 "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace("-1234.25", '"-1,234.25"'),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "padding": CLEAN.replace(",", " , "),
    "typographic minus": CLEAN.replace("-1234", "−1234"),
    "headings in words": CLEAN.replace("time,link,range_km", " Time ,LINK,Range km"),
    "titles": "Export of 2020-04-15\nsep=,\n\n" + CLEAN,
    "comments": "# time, link and so on\n" + CLEAN.replace("50\n", "50\n# checked\n"),
    "commented header": "# " + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "units row": CLEAN.replace("km\n", "km\nUTC,,km\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "column order": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.splitlines()),
    "repeated header": CLEAN.replace("50\n", "50\ntime,link,range_km\n"),
}


def assert_clean(table):
    expected = np.array(["2020-04-13T12:30", "2020-04-14T01:02:03"], "datetime64[ns]")
    np.testing.assert_array_equal(table.times(), expected)
    assert list(table.numbers("range_km")) == [120.5, -1234.25]
    assert list(table.texts("link")) == ["Tromsø", "Alta"]


@pytest.mark.parametrize("how", RESAVED)
def test_resaving_changes_nothing(save, how):
    assert_clean(read_table(save(RESAVED[how]), EXPECT))


def test_a_guessed_code_page_is_reported(save):
    with pytest.warns(TomoWarning, match="Windows-1252"):
        assert_clean(read_table(save(CLEAN.encode("cp1252")), EXPECT))


@pytest.mark.parametrize("how", ["UTF-16", "Windows line ends", "decimal commas"])
def test_blocks_may_end_anywhere(save, monkeypatch, how):
    for size in range(110 if how == "UTF-16" else 55, 125):
        monkeypatch.setattr(source, "BLOCK_BYTES", size)
        assert_clean(read_table(save(RESAVED[how]), EXPECT))


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("time", "2020-04-13 14:30:00+02:00"),
        ("time", "2020-04-13T07:00-0530"),
        ("time", "2020/04/13 12:30"),
        ("time", "13.04.2020 12:30:00"),
        ("time", "13/04/2020 12:30"),
        ("time", "4/13/2020 12:30 PM"),
        ("time", "13-Apr-2020 12:30:00"),
        ("time", "20200413T123000Z"),
        ("time", "20200413123000"),
        ("time", "2020-104T12:30:00"),
        ("time (unix)", "1586781000"),
        ("time", "1586781000000"),
        ("time (matlab)", "737894.52083333333"),
        ("time (ordinal)", "737528.52083333333"),
        ("time (Python ordinal days)", "737528.52083333333"),
        ("time (GPS seconds)", "1270816218"),
        ("gps_time", "1270816218"),
        ("time (unix ms)", "1586781000000"),
        ("mjd", "58952.52083333333"),
        ("time (s since 2020-04-13 14:00 UTC+2)", "1800"),
        ("time (+08:00)", "2020-04-13 20:30"),
        ("time [-0330]", "2020-04-13 09:00"),
        ("time (GMT + 5.5)", "13.04.2020 18:00"),
        ("time (yyyy-mm-dd hh:mm, UTC-3)", "2020-04-13 09:30"),
        ("time (yyyy-mm-dd hh:mm)", "2020-04-13 12:30"),
        ("time (center)", "2020-04-13 12:30"),
        ("time (mean time)", "2020-04-13 12:30"),
        ("time (start +30 min)", "2020-04-13 12:30"),
        ("time;ut", "2020-04-13;12.5"),
        ("date;UT_hours", "2020-04-13;12.5"),
        ("year;jday;ut_sec", "2020;104;45000"),
        ("time (start)", "2020-04-13 12:30"),
        ("time (Europe/Oslo)", "2020-04-13 14:30"),
        ("time (JST)", "2020/04/13 21:30+09:00"),
        ("time (UTC+1)", "2020/04/13 12:30 UTC"),
        ("Time UTC+8", "2020-04-13 20:30"),
        ("time;timezone", "2020-04-13 21:30;Asia/Tokyo"),
        ("time (local);utc_offset", "2020-04-13 20:30;8"),
        ("time;hour", "2020-04-13;12.5"),
        ("date;Clock", "2020-04-13;12:30:00"),
        ("date;time (s)", "2020-04-13;45000"),
        ("date;seconds_of_day", "2020-04-13;45000"),
        ("date;hhmmss", "20200413;123000"),
        ("date;time (HHMM)", "20200413;1230"),
        ("date;time_ut", "2020-04-13;12:30"),
        ("date (-03:00);time", "2020-04-13;09:30"),
        ("year;doy;ut_hour", "2020;104;12.5"),
        ("year;dayno;Hour UTC+1", "2020;104;13.5"),
        ("year;doy", "2020;104.52083333333"),
        ("year;month;dd;hh;mm", "2020;4;13;12;30"),
        ("yr;mo;dy;hours;minutes;seconds;ms", "2020;4;13;12;29;59;1000"),
        ("time (mjd)", "58952.52083333333"),
        ("time (excel)", "43934.52083333333"),
        ("time (hours since 2020-04-13)", "12.5"),
        ("time (UTC+1)", "2020-04-13 13:30"),
        ("date;time", "2020-04-13;12:30"),
        ("date (UTC+1);time (UTC+1)", "2020-04-13;13:30"),
        ("date;time", "2020-04-13 12:30;12:30"),
        ("date;hour", "2020-04-13;12.5"),
        ("year;doy;ut", "2020;104;12.5"),
        ("year;month;day;hour (UTC+2);minute", "2020;4;13;14;30"),
    ],
)
def test_spellings_of_one_time(save, heading, cells):
    table = read_table(save(f"{heading};x\n{cells};1\n"), ["time", "x"])
    assert table.times()[0] == np.datetime64("2020-04-13T12:30")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,x\n737863.0,1\n", r"2020-03-13T00:00.*ordinal.*2021-03-14T00:00.*time \(ordinal\)"),
        ("time,x\n1270816218,1\n", r"2010-04-09T12:30.*GPS.*2020-04-13T12:30.*time \(gps\)"),
        ("# Time zone: UTC+8\ntime,x\n2020-01-01 12:00,1\n", "read as UTC"),
    ],
)
def test_times_with_two_likely_readings_give_a_warning(save, text, message):
    with pytest.warns(TomoWarning, match=message):
        read_table(save(text), ["time", "x"]).times()


def test_a_daily_table_may_have_clocks_as_data(save):
    table = read_table(save("date,sunrise\n2020-01-01,09:10\n2020-01-02,09:08\n"))
    np.testing.assert_array_equal(table.times(), np.array(["2020-01-01", "2020-01-02"], "M8[ns]"))


@pytest.mark.parametrize(("order", "date"), [("dmy", "2020-04-03"), ("mdy", "2020-03-04")])
@pytest.mark.parametrize("cell", ["03/04/2020", "3/4/20 00:00"])
def test_an_ambiguous_date_needs_its_order(save, cell, order, date):
    table = read_table(save(f"time,x\n{cell},1\n"))
    with pytest.raises(TomoError, match=r"line 2.*ambiguous.*date_order"):
        table.times()
    assert table.times(date_order=order)[0] == np.datetime64(date)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("1,2\n3,4\n", "no header"),
        ("time,x\n2020-01-01,1\n2020-01-02,about 2\n", "line 3: 'about 2' in the column x"),
        ('time,x\n2020-01-01,"1,234"\n', "decimals or thousands"),
        ("time,x\n2020-01-01,1\n2020-01-02,1,5\n", "line 3 has 3 cells.*decimal commas"),
        ("time,x\n2020-02-30,1\n", "line 2.*not a time"),
        ("time,x\n43934.5,1\n", r"time \(excel\)"),
        ("time (CET),x\n2020-01-01 12:00,1\n", "zone CET"),
        ("time (AEST),x\n2020-01-01 12:00,1\n", "zone AEST"),
        ("time (Beijing time),x\n2020-01-01 12:00,1\n", "zone Beijing"),
        ("time (Norwegian time),x\n2020-01-01 12:00,1\n", "zone Norwegian"),
        ("time (UTC 8),x\n2020-01-01 12:00,1\n", "zone UTC 8"),
        ("year,nday,hour,x\n2020,45,1,1\n", "If nday is the day"),
        ("time (Tokyo),x\n2020-01-01 12:00,1\n", "zone Tokyo"),
        ("time,tz,x\n2020-01-01 12:00,IST,1\n", "zone IST"),
        ("time (Europe/Oslo),x\n2020-10-25 02:30,1\n", "came twice"),
        ("time (s since launch),x\n1586781000,1\n", "no known date"),
        ("date,klokke,x\n2020-01-01,12:00,1\n2020-01-01,13:00,1\n", "klokke looks like"),
        ("date,hour_lt,x\n2020-01-01,12,1\n2020-01-01,13,1\n", "hour_lt looks like"),
        ("time,x,X\n2020-01-01,1,2\n", "2 columns called x"),
        ('time,x\n2020-01-01,"1\n2020-01-02,2\n2020-01-03,3\n', "quotation mark"),
        ("time,x,format_version\n2020-01-01,1,2\n", "Upgrade tomo"),
        (b"PK\x03\x04 sheet", "save the sheet as CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged or cut off"),
    ],
)
def test_bad_tables_name_the_cause(save, text, message):
    with pytest.raises(TomoError, match=message):
        table = read_table(save(text), ["time", "x"])
        table.times(), table.numbers("x")


@pytest.mark.parametrize(
    ("header", "row", "end"),
    [("x,y", "1,22.125\n", "1"), ("x,y", "1,22.125\n", "1,22.1"), ("x,link", "1,ALO\n", "1,AL")],
)
def test_a_cut_off_last_line_is_left_out(save, header, row, end):
    with pytest.warns(TomoWarning, match="line 22: the last line is cut off"):
        table = read_table(save(f"{header}\n{row * 20}{end}"), ["x"])
    assert (len(table), table.dropped.total()) == (20, 1)


def test_a_row_that_is_commented_out_is_counted(save):
    table = read_table(save("link,x\nA,1\n#2,5\n# a remark\n"), ["link", "x"])
    assert (len(table), dict(table.dropped)) == (1, {"commented out": 1})


def test_our_own_tables_read_back(tmp_path):
    frame = pd.DataFrame({"time": pd.to_datetime(["2020-01-01T00:00:00.25"]), "link": ["=A,1"]})
    write_table(frame, tmp_path / "own.csv")
    table = read_table(tmp_path / "own.csv", ["time"])
    assert table.names == ("time", "link")
    assert (table.times()[0], table.texts("link")[0]) == (frame["time"][0], "=A,1")


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_LOADED_BYTES", 50_000, "too large"),
        ("EXPANSION_ALLOWANCE", 50_000, "expands to over 100 times"),
        ("MAX_LINE_BYTES", 1_000, "has a line of over"),
    ],
)
def test_limits_count_the_decompressed_size(save, monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(TomoError, match=message):
        read_table(save(gzip.compress(b"x,y\n1," + b"0" * 500_000)))


def test_folders_patterns_and_repeats(save, tmp_path):
    first, second = save("a", "a [1].csv"), save("b", "deep/b.csv.gz")
    save("c", ".hidden.csv"), save("d", "notes.pdf")
    assert expand_paths(tmp_path, [".csv"]) == [first, second]
    assert expand_paths([first, tmp_path / "*" / "b.*"]) == [first, second]
    with pytest.warns(TomoWarning, match="given twice"):
        assert expand_paths([first, first]) == [first]
    with pytest.warns(TomoWarning, match="duplicate of"):
        assert expand_paths([first, save("a", "copy.csv")]) == [first]
    for name, message in (("no.csv", "does not exist"), ("*.mpd", "No file matches")):
        with pytest.raises(TomoError, match=message):
            expand_paths(tmp_path / name)
