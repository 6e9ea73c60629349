"""FCS files of every encoding give their events on the linear scale."""

from pathlib import Path

import numpy as np
import pytest
from fcs_files import write_fcs
from measured import VALUES, parameters, read, readings, write

from cpbfem import InputError
from cpbfem._fitting.data.fcs import read_fcs

REAL = Path(__file__).parents[3] / "shared/data"
real = pytest.mark.skipif(not REAL.is_dir(), reason="the measurements are not here")
pytestmark = pytest.mark.filterwarnings("error")
EVENTS = {"FSC": range(20), "GFP": VALUES}


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize(("kind", "version"), [("F", "3.1"), ("D", "3.0"), ("F", "2.0")])
def test_floats_are_read_whatever_the_suffix(tmp_path, kind, order, version):
    data = read(write_fcs(tmp_path / "a.001", EVENTS, kind=kind, order=order, version=version))
    (sample,) = data.samples
    assert (sample.name, sample.parameters, data.notes) == ("a.001", {}, ())
    assert readings(sample) == VALUES


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize("bits", [[24, 24], [8, 24], [16, 16], [16, 32]])
def test_integers_are_masked_and_scaled(tmp_path, order, bits):
    steps = np.arange(20)
    events = {"FSC": steps, "GFP": 50 * steps + 2 ** (bits[1] - 1)}
    words = {"P1G": 4, "P2E": "4,0", "P2R": 1024}
    path = write_fcs(tmp_path / "a.fcs", events, kind="I", bits=bits, order=order, **words)
    expected = np.column_stack([10 ** (4 * 50 * steps / 1024), steps / 4])
    assert read(path, ["GFP", "FSC"]).samples[0].readings == pytest.approx(expected)


@pytest.mark.parametrize(
    "shifts", [(0, 1, 0, 1), (0, -1, 0, -1), (0, 0, 7, 0), (0, 900, 0, 0), (-2048, -2207, 0, 0)]
)
def test_faulty_offsets_are_tolerated(tmp_path, shifts):
    assert readings(read(write_fcs(tmp_path / "a", EVENTS, shifts=shifts)).samples[0]) == VALUES


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"TOT": 15}, "damaged"),
        ({"shifts": (-1, -1, 0, 0), "P1R": None, "P2R": None}, "damaged.*two places"),
        ({"shifts": (-16,) * 4}, "damaged.*blanks or keywords"),
        ({"shifts": (-1980,) * 4}, "damaged.*blanks or keywords"),
        ({"DATATYPE": "I", "P2R": "1,024"}, "damaged.*P2R is '1,024'"),
        ({"DATATYPE": "I", "P2R": "wide"}, "damaged.*P2R is 'wide'"),
        ({"DATATYPE": "I", "P2E": "log"}, "damaged.*P2E is 'log'"),
        ({"P2G": "high"}, "damaged.*P2G is 'high'"),
        ({"DATATYPE": "I", "P1B": 10, "P2B": 10}, "rare form"),
        ({"MODE": "U"}, "histograms"),
        ({"DATATYPE": "A"}, "rare form"),
        ({"BYTEORD": "3,4,1,2"}, "rare form"),
        ({"TOT": 0}, "no events"),
        ({"TOT": 10**8}, "20,000,000 cells"),
        ({"P2N": "GFP-A"}, "unknown channel 'GFP'. Did you mean 'GFP-A'"),
    ],
)
def test_faults_are_named(tmp_path, fault, message):
    with pytest.raises(InputError, match=f"a.fcs: .*{message}"):
        read(write_fcs(tmp_path / "a.fcs", EVENTS, **fault))


@pytest.mark.parametrize("length", [0, 10, 40, 100, 2048, 2207])
def test_a_truncated_file_is_refused(tmp_path, length):
    path = write_fcs(tmp_path / "a.fcs", EVENTS)
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_a_channel_is_found_by_its_stain_and_cannot_be_gated_by_its_name(tmp_path):
    path = write_fcs(tmp_path / "a.fcs", EVENTS, P2N="FL1", P2S="GFP")
    assert readings(read(path).samples[0]) == VALUES
    with pytest.raises(InputError, match="FL1 is observed"):
        read(path, gate={"fl1": (0, 1)})


def test_a_lost_data_set_is_noted_once(tmp_path):
    for name in "ab":
        write_fcs(tmp_path / name, EVENTS, NEXTDATA=9000)
    (note,) = read(write(tmp_path / "s.csv", "file,n", "a,1", "b,2")).notes
    assert "announces several data sets" in note


@pytest.mark.parametrize(
    ("channel", "keyword"), [("GFP", "$P2V"), ("GFP/FSC", "$P1V"), ("GFP", "BD$WORD14")]
)
def test_files_must_have_one_voltage_where_they_are_observed(tmp_path, channel, keyword):
    events = {"FSC": range(1, 21), "GFP": VALUES, "RFP": VALUES}
    for name, voltage, other in ("a", 500, 1), ("b", "500,0", 2), ("c", 650, 1):
        write_fcs(tmp_path / name, events, P3V=other, more=f"{keyword}/{voltage}/")
    assert not read(write(tmp_path / "s.csv", "file,n", "a,1", "b,2"), [channel]).notes
    message = r"voltage 500 in .*a and 650 in .*c, .*Fit the files of each voltage apart"
    with pytest.raises(InputError, match=message):
        read(tmp_path / "s.csv", [channel], background=tmp_path / "c")
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "s.csv", "file,n", "a,1", "c,2"), [channel])


def test_cellquest_counts_detectors_and_not_channels(tmp_path):
    known = "FSC-H", "SSC-H", "FL1-H", "FL2-H", "FL3-H", "FL2-A", "FL4-H"
    listed = "".join(f"BD$P{n}N/{name}/" for n, name in enumerate(known, 1))
    for name, voltage in ("a", 500), ("b", 600):
        more = f"{listed}BD$WORD14/{voltage}/BD$WORD15/400/BD$WORD18/{voltage}/"
        write_fcs(tmp_path / name, dict.fromkeys(["FSC-H", "FL1-H", "FL4-H"], VALUES), more=more)
    assert read(tmp_path / "a", ["FL1-H"], background=tmp_path / "b").samples
    with pytest.raises(InputError, match="voltage 500"):
        read(tmp_path / "a", ["FL4-H"], background=tmp_path / "b")


@real
def test_a_real_dose_series():
    folder = REAL / "flowcal"
    data = read(folder / "samples.csv", ["FL1"], background=folder / "no-gfp.fcs")
    values = data.samples[6].readings[:, 0]
    assert parameters(data)[1] == {"dose": 2.33e-6}
    assert len(values) == 31449
    assert [*values[:3], values.mean()] == pytest.approx([248.045, 345.989, 82.788, 188.833], 1e-5)


@real
@pytest.mark.parametrize("name", ["data1.fcs", "variable_int_example.fcs"])
def test_other_instruments_agree_with_flowio(name):
    from flowio import FlowData

    flow = FlowData(REAL / "fcs-formats" / name)
    flow.text.pop("timestep", None)
    table = read_fcs(name, REAL / "fcs-formats" / name)
    columns = [table.cells(i) for i in range(flow.channel_count)]
    assert np.array_equal(np.transpose(columns), flow.as_array())


@real
def test_a_real_analogue_file_needs_no_choice_of_compensation():
    path = REAL / "fcs-formats/data1.fcs"
    data = read(path, ["FL1-H", "FL4-H"])
    assert readings(data.samples[0]) == read_fcs("", path).cells(2).tolist() and not data.notes


@real
def test_real_microscopy():
    options = {"where": {"rbs": "RBS1027"}, "background": {"rbs": "auto"}}
    path = REAL / "microscopy/cells.csv"
    data = read(path, ["intensity"], column={"dose": "IPTG_uM"}, **options)
    assert (len(data.samples), data.notes) == (12, ())
    assert parameters(data)[1] == {"dose": 1e-7}
    assert data.backgrounds[""][0, 0] == 672.2997994688411
