"""Ratios to a reference channel, and a background for each group of samples."""

import pandas
import pytest
from fcs_files import write_fcs
from measured import VALUES, read, readings, rows, write

from cpbfem import InputError


def frame(**columns):
    return pandas.DataFrame(columns).loc[[*range(len(next(iter(columns.values()))))] * 20]


def levels(data):
    return {group: set(cells[:, 0]) for group, cells in data.backgrounds.items()}


def test_a_ratio_is_read_from_samples_and_background(tmp_path):
    path = write(tmp_path / "a.csv", "Title", "YFP,RFP", *rows("{},2"), "1,0", "1,-3")
    data = read(path, ["yfp / RFP"], background=frame(YFP=[1], RFP=[4]))
    assert readings(data.samples[0]) == [value / 2 for value in VALUES]
    assert levels(data) == {"": {0.25}}
    assert ["2 cells are left out, as the reference" in note for note in data.notes] == [True]
    assert read(path, ["YFP/RFP"], gate={"RFP": (1, None)}).notes == ()


def test_a_whole_name_comes_before_a_ratio():
    table = frame(**{"A": [6], "B": [3], "A/B": [7], "530/30-A": [8], "610/20-A": [2]})
    data = read(table, ["A/B", "530/30-A/610/20-A"])
    assert data.samples[0].readings[0].tolist() == [7, 4]


@pytest.mark.parametrize(
    ("channel", "gate", "message"),
    [
        ("A/B/C", {}, "could be 'A' over 'B/C' or 'A/B' over 'C'"),
        ("A/RFQ", {}, "Did you mean 'RFP'"),
        ("A/a", {}, "by itself"),
        ("A/C", {"A": (0, 9)}, "A is observed"),
        ("A/RFP", {}, "above zero in 0 cells"),
    ],
)
def test_unfit_ratios_are_refused(channel, gate, message):
    table = frame(**{"A": [1], "C": [1], "A/B": [1], "B/C": [1], "RFP": [0]})
    with pytest.raises(InputError, match=message):
        read(table, [channel], gate=gate)


def test_the_reference_needs_one_voltage_too(tmp_path):
    for name, voltage in ("a", 500), ("b", 600):
        write_fcs(tmp_path / name, {"YFP": VALUES, "RFP": range(1, 21)}, P2V=voltage)
    with pytest.raises(InputError, match="RFP had the voltage 500"):
        read(write(tmp_path / "s.csv", "file,n", "a,1", "b,2"), ["YFP/RFP"])


def test_each_day_has_its_background():
    table = frame(day=[1, 2, 1, 2, 3], rbs=["A", "A", *["auto"] * 3], GFP=[5, 6, 1, 2, 3])
    blank = frame(Day=["1.0", "2"], GFP=[1, 2])
    for data in (
        read(table, background={"rbs": "auto"}, background_by="day"),
        read(table, where={"rbs": "A"}, background=blank, background_by="day"),
    ):
        assert [(s.group, set(readings(s))) for s in data.samples] == [("1", {5}), ("2", {6})]
        assert (levels(data), data.notes) == ({"1": {1}, "2": {2}}, ())


@pytest.mark.parametrize(
    ("days", "background", "message"),
    [
        (["mon", "tue"], frame(day=["mon"], GFP=[1]), "no background for day=tue"),
        (["mon", None], frame(day=["mon"], GFP=[1]), "row 1, day: the cell is empty"),
        (["mon", "tue"], frame(GFP=[1]), "no column 'day'"),
        (["mon", "tue"], None, "there is none"),
    ],
)
def test_a_group_needs_a_background(days, background, message):
    with pytest.raises(InputError, match=message):
        read(frame(day=days, GFP=[5, 6]), background=background, background_by="day")


@pytest.fixture
def folder(tmp_path):
    for level, name in enumerate("abxy"):
        write_fcs(tmp_path / f"{name}.fcs", {"GFP": [level] * 20})
    return tmp_path


def test_the_files_of_a_sheet_are_split_by_day(folder):
    lines = "file,day,n", "a.fcs,mon,1", "b.fcs,tue,1", "x.fcs,mon,", "y.fcs,tue,"
    blanks = write(folder / "blanks.csv", lines[0], *lines[3:])
    for length, background in (5, {"file": ["x.fcs", "y.fcs"]}), (3, blanks):
        sheet = write(folder / "s.csv", *lines[:length])
        data = read(sheet, background=background, background_by="day")
        assert (levels(data), data.notes) == ({"mon": {2}, "tue": {3}}, ())


def test_a_sheet_names_each_background(folder):
    lines = ["file,n,background", "a.fcs,1,x.fcs", "b.fcs,1,y.fcs", "x.fcs,,"]
    data = read(write(folder / "s.csv", *lines))
    assert (levels(data), data.notes) == ({"x.fcs": {2}, "y.fcs": {3}}, ())
    assert {path.name for path in data.files} == {"s.csv", "a.fcs", "b.fcs", "x.fcs", "y.fcs"}
    lines[2] = "b.fcs,1,"
    with pytest.raises(InputError, match="line 3, background: the cell is empty"):
        read(write(folder / "s.csv", *lines), background=folder / "y.fcs")


def test_a_genetic_background_is_a_label(folder):
    with pytest.raises(InputError, match=r"differ with background \(K12, BL21\)"):
        read(write(folder / "s.csv", "file,n,background", "a.fcs,1,K12", "b.fcs,1,BL21"))
