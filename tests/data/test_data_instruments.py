"""The rules of the FCS standard, and the ways in which instruments break them."""

import numpy as np
import pytest
from fcs_files import write_fcs
from hypothesis import given, seed, settings, strategies as st
from measured import VALUES, read, readings, write

from cpbfem import InputError
from cpbfem._fitting.data.fcs.keywords import parse_keywords

pytestmark = pytest.mark.filterwarnings("error")
STEPS = np.arange(20) * 50 + 7
FLOATS, INTEGERS = {"FSC": range(1, 21), "GFP": VALUES}, {"FSC": range(20), "GFP": STEPS}
LOGARITHMIC = 10 ** (4 * STEPS / 1024)


def patched(path, at, new):
    content = path.read_bytes()
    path.write_bytes(content[:at] + new + content[at + len(new) :])
    return path


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ({"P2E": "4,1", "P2G": 8}, LOGARITHMIC),
        ({"P2E": "4,0.1", "more": "CytekP02G/2/"}, LOGARITHMIC / 10),
        ({"more": "CytekP02G/2/"}, STEPS / 2),
        ({"more": "CytekP02G/2/", "P2G": 4}, STEPS / 4),
        ({"P2E": None, "more": "$P2S//$P2E/4,1/"}, LOGARITHMIC),
        ({"P2E": None, "more": "$DATE/1/2/operator/Kim/ $p2e/4.0, 1.0/"}, LOGARITHMIC),
        ({"P2G": "2,5", "P2R": "1024,0"}, STEPS / 2.5),
        ({"P2G": "2,000"}, STEPS / 2),
        ({"P2E": "4,0,0,1"}, LOGARITHMIC / 10),
        ({"P2E": None, "P2G": ""}, STEPS),
        ({"P1B": 10, "P2B": 10}, STEPS),
        ({"P1R": "NA", "P1E": "?", "P1G": "NA", "P1N": None}, STEPS),
        ({"TOT": None, "version": "2.0"}, STEPS),
        ({"TOT": None, "version": "2.0", "shifts": (0, -1, 0, 0)}, STEPS),
        ({"BEGINANALYSIS": 9000, "ENDANALYSIS": 9999}, STEPS),
        ({"DATATYPE": "F", "P2DATATYPE": "I", "version": "3.2"}, STEPS),
    ],
)
def test_integers(tmp_path, words, expected):
    words = {"P2R": 1024} | words
    data = read(write_fcs(tmp_path / "a", INTEGERS, kind="I", bits=[16, 16], **words))
    assert (readings(data.samples[0]), data.notes) == (pytest.approx(expected), ())


@pytest.mark.parametrize(
    ("version", "values", "steps"),
    [("3.1", STEPS, 1024), ("3.0", VALUES, "NA"), ("3.0", 9 * STEPS, 1024), ("3.0", STEPS, 2**18)],
)
def test_floats_that_are_called_logarithmic_show_that_they_are_linear(
    tmp_path, version, values, steps
):
    data = read(write_fcs(tmp_path / "a", {"GFP": values}, version=version, P1E="4,1", P1R=steps))
    assert (readings(data.samples[0]), data.notes) == (list(values), ())


@pytest.mark.parametrize(("version", "values"), [("3.0", STEPS), ("3.1", STEPS / 256)])
def test_floats_that_may_be_steps_or_decades_are_refused(tmp_path, version, values):
    with pytest.raises(InputError, match=r"calls GFP logarithmic.*linear channel"):
        read(write_fcs(tmp_path / "a", {"GFP": values}, version=version, P1E="4,1", P1R=1024))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (b"/$P1N/530//30/a/b/", {"$P1N": "530/30", "A": "b"}),
        (b"/$P1N/530/30-A/$P1B/8", {"$P1N": "530/30-A", "$P1B": "8"}),
        (b"/$FIL///home//a///$TOT/1/", {"$FIL": "/home/a/", "$TOT": "1"}),
        (b"/a//b//SPILL/1/$P1S//$P2S//", {"SPILL": "1"}),
        (b"\\$FIL\\C:\\\\$TOT\\1\\   \0", {"$FIL": "C:\\", "$TOT": "1"}),
        (b"\f$P1S\f\f$P2S\f\xb5m\f$P3S\f\xc2\xb5m\f", {"$P2S": "µm", "$P3S": "µm"}),
        (b"^$TOT^1^$COM^5 $^", {"$TOT": "1", "$COM": "5 $"}),
    ],
)
def test_delimiters(text, expected):
    assert parse_keywords(text, text[:1]) == expected


def test_supplemental_keywords(tmp_path):
    path = write_fcs(tmp_path / "a", FLOATS, BEGINSTEXT=1500, ENDSTEXT=1507)
    assert readings(read(patched(path, 1500, b"/$P2G/2/")).samples[0]) == [v / 2 for v in VALUES]
    write_fcs(path, FLOATS, BEGINSTEXT=9000, ENDSTEXT=9100)
    with pytest.raises(InputError, match=r"lacks the supplemental.*--compensation off"):
        read(path)
    assert readings(read(path, compensation="off").samples[0]) == VALUES


def test_offsets_in_the_header_may_be_blank(tmp_path):
    data = read(patched(write_fcs(tmp_path / "a", FLOATS), 26, b" " * 32))
    assert (readings(data.samples[0]), data.notes) == (VALUES, ())


@pytest.mark.parametrize(
    "shifts", [(-4, -4, 0, 0), (0, 0, -46, -46), (0, 0, 8, 8), (-1900, -1900, 0, 0)]
)
def test_the_content_decides_between_two_offsets(tmp_path, shifts):
    data = read(patched(write_fcs(tmp_path / "a", FLOATS, shifts=shifts), 2208, b"0" * 8))
    assert (readings(data.samples[0]), data.notes) == (VALUES, ())


@pytest.mark.parametrize("shifts", [(0, 0, 8, 8), (8, 8, 0, 0)])
@pytest.mark.parametrize(
    ("vendor", "adjoins"), [(b"Summit 4", True), (b"Summit 4", False), (b"\1" * 8, True)]
)
def test_a_cyan_file_has_its_events_after_text_and_in_range(tmp_path, shifts, vendor, adjoins):
    words = {"kind": "I", "bits": [16, 16], "P1R": 1024, "P2R": 1024, "version": "3.0"}
    path = patched(write_fcs(tmp_path / "a", INTEGERS, shifts=shifts, **words), 2128, vendor)
    if adjoins:
        patched(path, 18, b"    2047")
    data = read(path)
    assert (readings(data.samples[0]), data.notes) == (STEPS.tolist(), ())


@pytest.fixture(params=[0, 2128], ids=["joined", "chained"])
def plate(tmp_path, request):
    path, links = tmp_path / "plate.fcs", [request.param] * 2 + [0]
    parts = [
        write_fcs(path, {"GFP": [level] * 20}, NEXTDATA=link).read_bytes()
        for level, link in enumerate(links, 1)
    ]
    path.write_bytes(b"".join(parts))
    return path


def test_a_data_set_is_chosen(plate):
    with pytest.raises(InputError, match=r"holds 3 data sets. Choose .*--data-set"):
        read(plate)
    data = read(plate, data_set=3)
    assert (readings(data.samples[0])[0], data.notes) == (3, ())
    for wrong, message in (4, "holds 3"), (0, "The first is 1"), (1.5, "not the number"):
        with pytest.raises(InputError, match=message):
            read(plate, data_set=wrong)


def test_a_sheet_chooses_a_data_set_for_each_row(plate):
    lines = "file,data set,n", "plate.fcs,3,1", "plate.fcs,,2", "plate.fcs,1,"
    data = read(write(plate.with_name("s.csv"), *lines), data_set=2, background={"data set": 1})
    assert [readings(sample)[0] for sample in data.samples] == [3, 2]
    assert (data.backgrounds[""][0, 0], data.notes) == (1, ())


def test_a_data_set_that_is_cut_short_does_not_run_into_the_next(plate):
    content = plate.read_bytes()
    plate.write_bytes(content[:2100] + content[2128:])
    assert readings(read(plate, data_set=2).samples[0])[0] == 2
    with pytest.raises(InputError, match="cut short"):
        read(plate, data_set=1)


def test_two_data_sets_need_a_choice_unless_their_events_are_the_same(tmp_path):
    path, (scatter, one, other) = tmp_path / "a", np.random.default_rng(1).random((3, 200))

    def joined(second, version="3.1"):
        first = {"Time": range(200), "FSC": scatter, "GFP": one}
        content = write_fcs(path, first, version=version).read_bytes()
        path.write_bytes(content + write_fcs(path, first | second).read_bytes())
        return path

    assert readings(read(joined({"GFP": 2 * one})).samples[0]) == pytest.approx(one)
    for arguments in [{"GFP": other}], [{"GFP": other, "FSC": other}, "2.0"]:
        with pytest.raises(InputError, match="holds 2 data sets"):
            read(joined(*arguments))


@seed(1)
@settings(max_examples=150, deadline=None, database=None)
@given(at=st.integers(0, 330), new=st.text("/$,.-0 19eN\0µ", min_size=1, max_size=4))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, at, new):
    path = tmp_path_factory.getbasetemp() / "damaged.fcs"
    write_fcs(path, INTEGERS, kind="I", P2E="4,1", SPILLOVER="2,FSC,GFP,1,0.1,0,1", DFC1TO2=3)
    try:
        assert len(read(patched(path, at, new.encode())).samples) == 1
    except InputError as error:
        assert "damaged.fcs" in str(error)
