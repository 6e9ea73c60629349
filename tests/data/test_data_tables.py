"""Tables as people have them read like clean ones, or are refused by line."""

import csv
import io

import numpy as np
import openpyxl
import pandas
import pytest
from hypothesis import given, seed, settings, strategies as st
from measured import VALUES, parameters, read, readings, rows, write

from cpbfem import InputError
from cpbfem._fitting.data import workbooks


@seed(1)
@settings(max_examples=50, deadline=None, database=None)
@given(
    separator=st.sampled_from(",;\t| "),
    marks=st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0"), ".'"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["dose (µM)", "Dose [uM]", "dose / uM", "dose, uM", "DOSE_UM"]),
    above=st.sampled_from([[], [["GFP"], []], [["# GFP, by dose"]], [["file", "run 3"]]]),
    between=st.sampled_from([[], ["", ""], ["# refocused"], None]),
    values=st.lists(st.integers(-(10**8), 10**8), min_size=20, max_size=20),
)
def test_dialects_round_trip(
    tmp_path_factory, separator, marks, encoding, end, title, above, between, values
):
    def spelt(number):
        return f"{number:,.2f}".translate({ord("."): marks[0], ord(","): marks[1]})

    header, text = ["strain", title, "GFP (a.u.)"], io.StringIO()
    body = [[["wild type", spelt(dose), spelt(v / 100)] for v in values] for dose in (1500, 2.33)]
    lines = [*above, header, *body[0], header if between is None else between, *body[1]]
    csv.writer(text, delimiter=separator, lineterminator=end).writerows(lines)
    path = tmp_path_factory.getbasetemp() / "dialect.txt"
    path.write_bytes(text.getvalue().encode(encoding))
    data = read(path)
    assert parameters(data) == [{"dose": 2.33e-6}, {"dose": 1.5e-3}]
    assert [readings(sample) for sample in data.samples] == [[v / 100 for v in values]] * 2


@pytest.mark.parametrize(
    "lines",
    [
        ["dose,GFP", "µM,a.u.", *rows("5,{}")],
        ["dose_uM,GFP", "(µM),", *rows("5,{}")],
        ["[dose] (uM),gfp,,", *rows(" 5 , {} ,,")],
        ["dose (nM),GFP", *rows("5 uM,{}")],
        ["# made by NumPy", "# dose_uM GFP", *rows("5.0e+00 {}")],
        ["#,dose_uM,GFP", *rows("1,5,{}")],
        ["plate,dose_uM,GFP", *rows("#3,5,{}")],
        ["  cell type   dose (uM)    GFP", *rows("  wild type   5    {}")],
        ["dose (uM) GFP", *(row.replace("-", "−") for row in rows("5 {}"))],
        ["note,dose_uM,GFP", *rows('"two\nlines",5,{}')],
        ["label,dose_uM,GFP", *rows("max,5,{}"), "Mean,5,3", "SD,0,1"],
        ["label,dose_uM,GFP", *rows("A,5,{}")[:9], "Subtotal:,45,3", *rows("A,5,{}")[9:]],
    ],
)
def test_layouts(tmp_path, lines):
    (sample,) = read(write(tmp_path / "a.csv", *lines)).samples
    assert (sample.parameters, readings(sample)) == ({"dose": 5e-6}, VALUES)


@pytest.mark.parametrize(
    ("row", "last", "value"),
    [
        ("1;1,234", "1;0,5", 1.234),
        ("1;1,234", "1;0.5", 1234),
        ("1;1.234", "1;1.234.567", 1234),
        ("0,5;1.234", "1;1", 1234),
        ("0.5;1.234", "1;1", 1.234),
        ("1,1.234", "1,1", 1.234),
        ("1;1,234e3", "1;1", 1234),
    ],
)
def test_the_decimal_mark_follows_the_evidence(tmp_path, row, last, value):
    header = "area;GFP" if ";" in row else "area,GFP"
    data = read(write(tmp_path / "a.csv", header, *[row] * 20, last))
    assert readings(data.samples[0])[0] == value


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["area;GFP", "1;1,234"], "line 2, GFP: '1,234' could be 1234 or 1.234"),
        (["image;GFP", "2.5x.tif;1.234"], "line 2, GFP: '1.234' could be"),
        (["n,GFP", "", "1,2,5"], "line 3: there are 3 fields"),
        (["n,GFP", "1,2", "1,high"], "line 3, GFP: 'high' is not a number"),
        (["n,GFP", "#DIV/0!,1"], "line 2, n: '#DIV/0!' is no value"),
        (["GFP", "1.5", "1_2"], "line 3, GFP: '1_2' is not a number"),
        (["n,GFP", "1,inf"], "line 2, GFP: the reading is infinite"),
        (["n,GFP", "1,2", ",2"], "line 3, n: the cell is empty"),
        (["GFP,note", '1,"a', "2,b"], "line 2: a quote"),
        (["n GFP area", "1 2 3", "1 3"], "line 3: a field is missing"),
        (["GFP,GFP", "1,2"], "columns 1 and 2 are both called 'GFP'"),
        (["n,n,GFP", "1,2,3"], "columns 1 and 2 both give n"),
        (["My cells", "n;GPF1;GFP2", "1;2;3"], "Did you mean 'GFP2'"),
        (["n,GFP_min", "1,2"], "unknown column 'GFP'"),
        (["n,GFP"], "no rows"),
        (["# nothing"], "only comments"),
        ([""], "empty"),
        (["\x01\x02"], "not a text file"),
        (["PK\x03\x04"], "damaged"),
    ],
)
def test_faults_are_named(tmp_path, lines, message):
    with pytest.raises(InputError, match=f"a.csv.*{message}"):
        read(write(tmp_path / "a.csv", *lines))


def test_missing_readings_are_counted(tmp_path):
    data = read(write(tmp_path / "a.csv", "GFP,n", *rows("{},1"), ",1", "NA,1", "#N/A,1", "NaN,1"))
    assert readings(data.samples[0]) == VALUES
    assert data.notes == ("4 cells are left out for a missing reading.",)


def test_a_workbook_is_read_from_the_first_sheet_with_the_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this run"])
    sheet = book.create_sheet("cells")
    for row in [["Title"], [], [None, "Dose", "GFP"], [None, "uM"]]:
        sheet.append(row)
    for value in VALUES:
        sheet.append([None, 1.234, value])
    book.save(path := tmp_path / "a.csv")
    (sample,) = read(path).samples
    assert (sample.parameters, readings(sample)) == ({"dose": 1.234e-6}, VALUES)
    sheet["C7"] = "dim"
    book.save(path)
    with pytest.raises(InputError, match="sheet 'cells', row 7, GFP: 'dim'"):
        read(path)


def test_large_files_are_refused_unread(tmp_path, monkeypatch):
    with (path := tmp_path / "a").open("wb") as file:
        file.truncate(50_000_001)
    with pytest.raises(InputError, match="limit of 50 MB"):
        read(path)
    with path.open("wb") as file:
        file.write(b"FCS3.0    ")
        file.truncate(10**9 + 1)
    with pytest.raises(InputError, match="limit of 1000 MB"):
        read(path)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["CV600000"] = 1
    book.save(path)
    with pytest.raises(InputError, match="CV600000"):
        read(path)
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacked"):
        read(path)


@pytest.mark.parametrize(
    "other",
    [
        pandas.to_timedelta([30] * 20, "min"),
        pandas.to_datetime(["2024-03-14"] * 20, utc=True),
        pandas.PeriodIndex(["2024-03"] * 20, freq="M"),
        pandas.Categorical(["early"] * 20),
        np.array([1800] * 20, "timedelta64[s]"),
        [[1, 2]] * 20,
        [1j] * 20,
        [True] * 20,
    ],
)
def test_a_data_frame_may_hold_other_things_than_numbers(other):
    frame = pandas.DataFrame({"GFP": VALUES, "other": other})
    assert readings(read(frame).samples[0]) == VALUES
    for options in {"time": "other"}, {"column": {"n": "other"}}, {"channels": ["other"]}:
        with pytest.raises(InputError, match="row 0, other: "):
            read(frame, **options)


def test_a_data_frame():
    frame = pandas.DataFrame({"GFP": [*VALUES, None], "dose_uM": np.float32(2.33), "start": None})
    others = frame.convert_dtypes(), frame.astype("category"), frame.set_index("dose_uM")
    for given_frame in (frame, *others):
        (sample,) = read(given_frame).samples
        assert (sample.parameters, sample.start) == ({"dose": 2.33e-6}, "")
        assert readings(sample) == VALUES
