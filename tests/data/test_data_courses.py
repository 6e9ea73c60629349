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
    samples = "2,30", "2,steady", "1,Steady", "2,5 min", "1,0", "2,inf", "2,5.0", "1,∞"
    before = {"dose": "1 mM", "n": "same"}
    data = read(cells(tmp_path, "n,time (min)", *samples), time="time", before=before)
    found = [(s.parameters["n"], s.time, len(s.readings)) for s in data.samples]
    assert found == [(1, 0, 20), (1, None, 40), (2, 5, 40), (2, 30, 20), (2, None, 40)]
    assert [s.before for s in data.samples[:2]] == [{"n": 1, "dose": 1e-3}, {}]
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
    path = table(tmp_path, f"{titles},t", "1,50,2", "1,Same,3")
    data = read(path, time="t", column=column, before={"dose": 0, "n": "3"})
    assert parameters(data) == [{"dose": 1e-6}] * 2
    assert [s.before for s in data.samples] == [{"dose": 5e-5, "n": 3}, {"dose": 1e-6, "n": 3}]
    assert data.notes == ()


def test_values_before_take_the_unit_of_those_after(tmp_path):
    data = read(cells(tmp_path, "dose (uM),dose_before,t", "1,50,2"), time="t")
    assert (data.samples[0].before, data.notes) == ({"dose": 5e-5}, ())


def test_two_units_of_a_parameter_without_one_are_refused(tmp_path):
    path = cells(tmp_path, "c (ng/mL),c before (ug/mL),t", "1,50,2")
    with pytest.raises(InputError, match="in one unit"):
        read(path, time="t", column={"k": "c"})


def test_a_steady_sample_needs_no_values_before(tmp_path):
    data = read(cells(tmp_path, "n,n before,t", "1,,steady", "1,3,inf", "1,2,4"), time="t")
    assert [(s.time, s.before) for s in data.samples] == [(4, {"n": 2}), (None, {})]


def test_values_that_all_stay_the_same_are_noted(tmp_path):
    (note,) = read(cells(tmp_path, "n,t", "1,2"), time="t", before={"n": "same"}).notes
    assert "stays steady" in note


@pytest.mark.parametrize(
    ("titles", "samples", "options", "message"),
    [
        ("t", ["1", "NA"], {"time": "t"}, "line 22, t: 'NA' is no value"),
        ("n,t", ["1,1", "1,"], {"time": "t"}, "line 22, t: the cell is empty"),
        ("t", ["#REF!"], {"time": "t"}, "'#REF!' is no value"),
        ("t", ["-"], {"time": "t"}, "is not a time"),
        ("t", ["1"], {"time": "t"}, "Nothing changes at time zero"),
        ("n,t", ["1,0"], {"time": "t"}, "--before n=0 .* --before n=same"),
        ("n,k,t", ["1,1,2"], {"time": "t", "before": {"n": 0}}, "--before k=same"),
        ("n,n before,t", ["1,2,1", "1,,2"], {"time": "t", "before": {"n": 0}}, "22, n before"),
        ("t", ["1"], {"time": "t", "before": {"dose": 5}}, "would mean 5 M"),
        ("t", ["-5"], {"time": "t"}, "line 2, t: the time -5 is negative"),
        ("t", ["1:30"], {"time": "t"}, "1:30 may be hours or minutes"),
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
    model = cell_of(Model({"x": "1 - k*x"}, {"k": "2 1/h"}, f=0.5, m=1, doubling_time=1))
    data = read_data(
        model, cells(tmp_path, "time (hours)", "2"), ["GFP"], time="time", before={"k": 1}
    )
    assert data.samples[0].time == 2
    for title in "time_min", "minutes after induction", "time in min since start":
        data = read_data(model, cells(tmp_path, title, "30"), ["GFP"], time=title, before={"k": 1})
        assert data.samples[0].time == 0.5
    with pytest.raises(InputError, match="some times have no unit"):
        read_data(model, cells(tmp_path, "t", "30 min", "60"), ["GFP"], time="t", before={"k": 1})


@pytest.mark.parametrize(("title", "entry"), [("hours", "2"), ("t", "2 h")])
def test_a_unit_of_time_asks_for_a_doubling_time(tmp_path, title, entry):
    model, options = cell_of(Model({"x": "k - x"}, {"k": 2}, f=0.5, m=1)), {"before": {"k": 1}}
    assert read_data(model, cells(tmp_path, "t", "2"), ["GFP"], time="t", **options).samples
    with pytest.raises(InputError, match=f"column {title} gives times in h.*doubling_time"):
        read_data(model, cells(tmp_path, title, entry), ["GFP"], time=title, **options)
    with pytest.raises(InputError, match="doubling_time: the model has none"):
        read_data(model, cells(tmp_path, "Doubling time", "2"), ["GFP"])


def test_one_fcs_file_is_no_time_course(tmp_path):
    with pytest.raises(InputError, match="sheet of samples"):
        read(write_fcs(tmp_path / "a.fcs", {"GFP": VALUES, "Time": range(20)}), time="Time")


def test_times_count_as_samples_and_not_as_conditions():
    def frame(times):
        return pandas.DataFrame({"t": np.repeat(range(times), 20), "GFP": 1.0})

    assert len(read(frame(500), time="t", before={"n": 1}).samples) == 500
    with pytest.raises(InputError, match=r"500 samples.*column t has 501"):
        read(frame(501), time="t")
