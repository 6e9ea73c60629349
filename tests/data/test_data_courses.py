"""Samples have times after a change of conditions, and values before it."""

import numpy as np
import pandas
import pytest
from fcs_files import write_fcs
from measured import VALUES, parameters, read, rows, write

from cpbfem import InputError, Model
from cpbfem._fitting.data import read_data
from cpbfem._model import cell_of


def cells(tmp_path, titles, *samples):
    lines = [row for sample in samples for row in rows(sample + ",{}")]
    return write(tmp_path / "a.csv", f"{titles},GFP", *lines)


def sheet(tmp_path, titles, *samples):
    for n in range(len(samples)):
        write_fcs(tmp_path / f"{n}.fcs", {"GFP": VALUES})
    lines = [f"{n}.fcs,{sample}" for n, sample in enumerate(samples)]
    return write(tmp_path / "sheet.csv", f"file,{titles}", *lines)


def test_cells_are_sorted_by_values_and_then_time(tmp_path):
    samples = "2,30", "2,", "1,Steady", "2,5 min", "1,0", "2,inf", "2,5.0", "1,NA"
    data = read(cells(tmp_path, "n,time (min)", *samples), time="time", before={"dose": "1 mM"})
    found = [(s.parameters["n"], s.time, len(s.readings)) for s in data.samples]
    assert found == [(1, 0, 20), (1, None, 40), (2, 5, 40), (2, 30, 20), (2, None, 40)]
    assert [s.before for s in data.samples[:2]] == [{"dose": 1e-3}, {}]
    assert data.notes == ()


@pytest.mark.parametrize("table", [cells, sheet])
@pytest.mark.parametrize(
    ("titles", "column"),
    [
        ("dose (uM),dose before (uM)", {}),
        ("dose_uM,Dose_before_uM", {}),
        ("dose (uM),before dose [uM]", {}),
        ("dose (uM),dose (uM) before", {}),
        ("IPTG (uM),IPTG before (uM)", {"dose": "IPTG"}),
        ("IPTG_uM,IPTG_uM before", {"dose": "IPTG_uM"}),
        ("dose (uM),primed (uM)", {"dose before": "primed"}),
    ],
)
def test_a_column_gives_the_values_before(tmp_path, table, titles, column):
    path = table(tmp_path, f"{titles},t", "1,50,2", "1,,3")
    data = read(path, time="t", column=column, before={"dose": 0, "n": "3"})
    assert parameters(data) == [{"dose": 1e-6}] * 2
    assert [s.before for s in data.samples] == [{"dose": 5e-5, "n": 3}, {"dose": 0, "n": 3}]
    assert data.notes == ()


def test_values_before_take_the_unit_of_those_after(tmp_path):
    data = read(cells(tmp_path, "dose (uM),dose_before,t", "1,50,2", "1,,2"), time="t")
    assert [s.before for s in data.samples] == [{}, {"dose": 5e-5}]
    assert ["read in uM" in note for note in data.notes] == [True]


def test_a_steady_sample_has_no_values_before(tmp_path):
    data = read(cells(tmp_path, "n,n before,t", "1,2,", "1,3,", "1,2,4"), time="t")
    assert [(s.time, s.before) for s in data.samples] == [(4, {"n": 2}), (None, {})]
    assert ["no effect" in note for note in data.notes] == [True]


@pytest.mark.parametrize(
    ("titles", "samples", "options", "message"),
    [
        ("t", ["-5"], {"time": "t"}, "line 2, t: the time -5 is negative"),
        ("t", ["1:30"], {"time": "t"}, "'1:30' is not a time"),
        ("t", ["3 uM"], {"time": "t"}, "not a time"),
        ("t", ["30 min", "2 hours"], {"time": "t"}, r"mix units \(h, min\)"),
        ("t (min)", ["30", "2h"], {"time": "t"}, "mix units"),
        ("t", ["1"], {"time": "GFP"}, "cannot give the time"),
        ("t", ["1"], {"time": 3}, "--time: 3 is not a title"),
        ("t", ["1"], {"before": {"dose": 0}}, "--time COLUMN"),
        ("n before", ["1"], {}, "n before gives.*--time COLUMN"),
        ("t", ["1"], {"time": "t", "before": {"dos": 0}}, "--before: .*Did you mean 'dose'"),
        ("t", ["1"], {"time": "t", "before": {"f": 3}}, "out of range"),
        ("t", ["1"], {"time": "t", "before": {"dose": "1 min"}}, "not M"),
    ],
)
def test_faults_are_named(tmp_path, titles, samples, options, message):
    with pytest.raises(InputError, match=message):
        read(cells(tmp_path, titles, *samples), **options)


def test_times_are_in_the_unit_of_a_model_that_has_one(tmp_path):
    model = cell_of(Model({"x": "1 - k*x"}, {"k": "2 1/h"}, f=0.5, m=1))
    data = read_data(model, cells(tmp_path, "time (hours)", "2"), ["GFP"], time="time")
    assert data.samples[0].time == 2
    with pytest.raises(InputError, match="in min, but the model's unit is h"):
        read_data(model, cells(tmp_path, "time_min", "2"), ["GFP"], time="time")


def test_one_fcs_file_is_no_time_course(tmp_path):
    with pytest.raises(InputError, match="sheet of samples"):
        read(write_fcs(tmp_path / "a.fcs", {"GFP": VALUES, "Time": range(20)}), time="Time")


def test_times_count_as_samples_and_not_as_conditions():
    def frame(times):
        return pandas.DataFrame({"t": np.repeat(range(times), 20), "GFP": 1.0})

    assert len(read(frame(500), time="t").samples) == 500
    with pytest.raises(InputError, match=r"500 samples.*column t has 501"):
        read(frame(501), time="t")


@pytest.mark.parametrize("table", [cells, sheet])
@pytest.mark.parametrize("title", ["time", "Time_index", "t", "induction (h)", "TimePoint"])
def test_an_ignored_time_is_noted(tmp_path, table, title):
    (note,) = read(table(tmp_path, f"n,{title}", *(f"1,{t}.5" for t in range(30)))).notes
    assert f"{title} (0.5, 1.5, 2.5, ...)" in note
    assert "--time" in note


def test_a_sheet_notes_the_columns_that_may_matter(tmp_path):
    titles = "n,Well ID,replicate,comments,temperature,strain,medium"
    (note,) = read(sheet(tmp_path, titles, "1,A1,1,,30,A,M9", "1,A2,2,clog,37,B,M9")).notes
    assert "differ in temperature (30, 37) and in strain (A, B) are" in note
    assert read(sheet(tmp_path, "n,strain", "1,A", "2,B")).notes == ()


def test_counts_of_other_genes_are_no_labels():
    random = np.random.default_rng(0)
    genes = {f"gene{n}": random.poisson(mean, 600) for n, mean in enumerate([0.01, 0.3, 4])}
    frame = pandas.DataFrame(genes | {"GFP": 1.0, "GFP_min": random.random(600)})
    assert read(frame).notes == ()
    labels = {
        "lot": np.repeat([1, 2, 3], 200),
        "Replica": [1, 2] * 300,
        "IPTG": [0, 10, 100] * 200,
    }
    for title, values in labels.items():
        (note,) = read(frame.assign(**{title: values})).notes
        assert f"differ in {title} (" in note


def test_times_within_a_listed_file_are_noted_unless_they_are_a_clock(tmp_path):
    listing = write(tmp_path / "s.csv", "file", "a.csv")
    cells(tmp_path, "time", "0", "30")
    assert ["differ in time (0, 30)" in note for note in read(listing).notes] == [True]
    write(tmp_path / "a.csv", "Time,GFP", *rows("{0},{0}"))
    assert read(listing).notes == ()


def test_values_before_of_no_parameter_are_noted(tmp_path):
    (note,) = read(cells(tmp_path, "t,IPTG before", "1,5"), time="t").notes
    assert "IPTG before names no parameter" in note


def test_a_column_without_any_time_is_noted(tmp_path):
    (note,) = read(cells(tmp_path, "t", ""), time="t").notes
    assert "all samples are steady" in note
