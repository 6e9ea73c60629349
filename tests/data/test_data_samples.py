"""Rows and files become samples with parameter values, and a background."""

import pandas
import pytest
from fcs_files import write_fcs
from measured import VALUES, parameters, read, readings, rows, write

from cpbfem import InputError

UNIT_IN_TITLE = (
    "uM dose",
    "(µM) dose",
    "uM_dose",
    "uM of dose",
    "dose..uM.",
    "dose-uM",
    "umol/L dose",
)


@pytest.fixture
def strains(tmp_path):
    groups = [*rows("B,10,{0},{0}"), *rows("A,10,{0},{0}"), *rows("A,2,{0},{0}")]
    return write(
        tmp_path / "a.csv", "strain,dose_uM,GFP,FSC", *groups, *rows("auto,,1{0:.0f},0")[3:] * 2
    )


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "Run").mkdir()
    write_fcs(tmp_path / "Run/A.fcs", {"GFP": VALUES})
    write_fcs(tmp_path / "blank.fcs", {"GFP": range(20)})
    write(tmp_path / "b.csv", "GFP", *rows())
    return tmp_path


def test_a_sheet_keeps_its_order_and_leaves_out_the_background(folder):
    lines = ["File,dose (uM),start", r"run\a.FCS,5, high ", "blank.fcs,,", "b.csv,0,"]
    sheet = write(folder / "sheet.csv", *lines)
    for background in (folder / "blank.fcs", {"file": "Blank.fcs"}):
        data = read(sheet, background=background)
        assert [(s.name, s.start) for s in data.samples] == [(r"run\a.FCS", "high"), ("b.csv", "")]
        assert parameters(data) == [{"dose": 5e-6}, {"dose": 0}]
        assert readings(data.samples[0]) == readings(data.samples[1]) == VALUES
        assert (data.backgrounds[""][:, 0].tolist(), data.notes) == ([*range(20)], ())


def test_a_frame_names_files_in_the_working_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)
    (note,) = read(pandas.DataFrame({"file": ["b.csv", "blank.fcs"]})).notes
    assert "No column of the data names a parameter" in note


def test_all_files_are_looked_for_first(folder):
    write(folder / "b.csv", "GFP", "faulty")
    with pytest.raises(InputError, match=r"line 3: .*Did you mean 'blank.fcs'"):
        read(write(folder / "sheet.csv", "file", "b.csv", "blanc.fcs"))


def test_cells_may_name_their_image(tmp_path):
    path = write(tmp_path / "a.csv", "file,GFP", *rows("a.tif,{}"))
    assert readings(read(path).samples[0]) == VALUES
    with pytest.raises(InputError, match="Did you mean 'GFP'"):
        read(path, ["GFP1"])


def test_rows_are_chosen_grouped_and_sorted(strains):
    data = read(strains, where={"Strain": "a"}, background={"strain": "auto"})
    assert parameters(data) == [{"dose": 2e-6}, {"dose": 1e-5}]
    assert [readings(sample) for sample in data.samples] == [VALUES] * 2
    assert (data.backgrounds[""].shape, data.notes) == ((34, 1), ())
    (note,) = read(strains, background={"strain": "auto"}).notes
    assert "differ in strain (B, A)" in note


@pytest.mark.parametrize("value", [2, "2.0", "2000 nM", [2.0]])
def test_numbers_are_chosen_as_numbers(strains, value):
    assert parameters(read(strains, where={"dose": value, "strain": "A"})) == [{"dose": 2e-6}]


def test_a_gate_acts_on_samples_and_background(tmp_path):
    path = write(tmp_path / "a.csv", "GFP,FSC", *rows("{},50"), *rows("{},49"))
    blank = pandas.DataFrame({"GFP": [1] * 20 + [2], "FSC": [60] * 20 + [0]})
    data = read(path, gate={"fsc": ("50", None)}, background=blank)
    assert (readings(data.samples[0]), data.backgrounds[""].tolist()) == (VALUES, [[1]] * 20)


def test_the_background_is_of_the_chosen_day_if_that_has_one():
    days = {"day": ["mon", "tue", "mon", "tue", "wed"], "strain": ["A", "A", "none", "none", "A"]}
    table = pandas.DataFrame(days | {"GFP": [5, 6, 1, 2, 7]}).loc[[*range(5)] * 20]
    for day, values in ("mon", {1}), ("wed", {1, 2}):
        data = read(table, where={"day": day, "strain": "A"}, background={"strain": "none"})
        assert set(data.backgrounds[""][:, 0]) == values


@pytest.mark.parametrize(
    ("titles", "cells", "expected", "note"),
    [
        ("K_uM,k", "3,4", {"K": 3e-6, "k": 4}, ""),
        ("N,n", "3,4", {"n": 4}, ""),
        ("N", "3", {}, "does not set the parameter n"),
        ("β,m.x,f", "3,2,0.4", {"beta": 3, "m.x": 2, "f": 0.4}, ""),
        ("BETA,Dose (uM)", "3,2", {"beta": 3, "dose": 2e-6}, ""),
        *((title, "2", {"dose": 2e-6}, "") for title in UNIT_IN_TITLE),
        ("dose", "0.001", {"dose": 0.001}, ""),
    ],
)
def test_columns_give_parameters(tmp_path, titles, cells, expected, note):
    data = read(write(tmp_path / "a.csv", f"{titles},GFP", *rows(cells + ",{}")))
    assert parameters(data) == [expected]
    assert [note in text for text in data.notes] == [True] * bool(note)


@pytest.mark.parametrize(
    ("title", "message"),
    [
        ("dose", "would mean 3 M"),
        ("dose (drops)", "not a known unit"),
        ("dose / min", "is in min, not M"),
        ("k (uM)", "other parameters are kept in M"),
        ("k (ng/mL)", r'ng/mL cannot be converted.*--column "k=k \(ng/mL\)"'),
        ("f", "line 2, f: .*out of range"),
    ],
)
def test_unfit_values_are_refused(tmp_path, title, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "a.csv", f"{title},GFP", *rows("3,{}")))


def test_a_column_can_be_assigned_and_a_reading_is_no_parameter(tmp_path):
    path = write(tmp_path / "a.csv", "IPTG_uM,dose,n", *rows("3,high,{}"))
    assert parameters(read(path, ["n"], column={"dose": "iptg"})) == [{"dose": 3e-6}]


def test_one_unit_in_a_column_applies_to_all_its_entries(tmp_path):
    data = read(write(tmp_path / "a.csv", "dose,GFP", *rows("5,{}"), *rows("70 uM,{}")))
    assert parameters(data) == [{"dose": 5e-6}, {"dose": 7e-5}]


def test_an_assigned_column_is_on_the_scale_of_a_parameter_without_a_unit(tmp_path):
    data = read(write(tmp_path / "a.csv", "aTc (ng/mL),GFP", *rows("50,{}")), column={"k": "aTc"})
    assert parameters(data) == [{"k": 50}]
    assert data.notes == ("The model's k is taken to be in ng/mL, like aTc (ng/mL).",)


def test_a_gap_is_refused_where_it_could_hide_a_chosen_row(tmp_path):
    path = write(tmp_path / "a.csv", "strain,GFP", *rows("A,{}"), *rows("B,{}"), *rows(",{}"))
    assert readings(read(path, where={"strain": "A"}).samples[0]) == VALUES
    for options in {"where": {"strain": "B"}}, {"background": {"strain": "B"}}:
        with pytest.raises(InputError, match="line 42, strain: the cell is empty"):
            read(path, **options)


def test_a_file_is_listed_once(folder):
    with pytest.raises(InputError, match=r"line 3: b.csv is listed twice"):
        read(write(folder / "s.csv", "file,n", "b.csv,1", "b.csv,2"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"strain": "autto"}}, "Did you mean 'auto'. Choose from B, A, auto"),
        ({"where": {"strain": "B", "dose": 2}}, "no row has"),
        ({"where": {"strain": "B"}, "background": {"strain": "B"}}, "are background"),
        ({"where": {"strain": "B"}, "gate": {"FSC": (0, 99)}}, "leaves 1 of 20.*-250.25 to 1659"),
        ({"where": {"strain": "B", "FSC": VALUES[0]}}, "too few cells with readings: 1"),
        ({"gate": {"GFP": (0, 1)}}, "is observed"),
        ({"gate": {"FSC": (2, 1)}}, "low end first"),
        ({"gate": {"FSC": "12"}}, "not a range"),
        ({"gate": {"FSC": ("low", 1)}}, "not a number"),
        ({"column": {"dose": "GFP"}}, "cannot give dose"),
        ({"column": {"dos": "FSC"}}, "Did you mean 'dose'"),
        ({"column": {"dose": 1}}, "not a title"),
        ({"where": "strain=A"}, "Give a mapping"),
        ({"where": {"strain": []}}, "Give a value"),
        ({"background": 3}, "not a table"),
        ({"channels": "GFP"}, "one or two names"),
        ({"channels": ["GFP", "gfp"]}, "one channel"),
    ],
)
def test_wrong_arguments(strains, options, message):
    with pytest.raises(InputError, match=message):
        read(strains, **options)


def test_the_background_is_not_the_data(strains):
    with pytest.raises(InputError, match="--background rbs=auto"):
        read(strains, background=str(strains))


def test_limits(folder):
    with pytest.raises(InputError, match="501 files"):
        read(write(folder / "a.csv", "file", *map(str, range(501))))
    with pytest.raises(InputError, match=r"96 conditions.*column n has 97 values"):
        read(write(folder / "a.csv", "k,n,GFP", *(f"1,{n},1" for n in range(97))))
