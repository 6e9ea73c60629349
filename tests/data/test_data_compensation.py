"""Dyes are mixed by a known spillover, and reading the file must give them back."""

import numpy as np
import pytest
from fcs_files import write_fcs
from measured import read, write

import cpbfem as cpb
from cpbfem import InputError
from cpbfem._fitting.data.cells import CellReader
from cpbfem._fitting.data.fcs import read_fcs

pytestmark = pytest.mark.filterwarnings("error")
SCATTER, GREEN, RED = np.random.default_rng(1).gamma(4, [[100], [50], [400]], (3, 2000))
# 5 % of the green dye is seen as red, and 15 % of the red as green.
RAW = {"FSC": SCATTER, "GFP": GREEN + 0.15 * RED, "RFP": RED + 0.05 * GREEN}
CLEAN = {"FSC": SCATTER, "GFP": GREEN, "RFP": RED}
ROWS = "1,0.05,0.15,1"
MATRIX = f"$SPILLOVER/2,GFP,RFP,{ROWS}/"
INVERSE = ",".join(map(str, np.linalg.inv([[1, 0.05], [0.15, 1]]).flat))


@pytest.fixture
def file(tmp_path):
    def written(more=MATRIX, events=RAW, name="a", titles=None, **words):
        events = dict(zip(titles or events, events.values(), strict=True))
        return write_fcs(tmp_path / name, events, more=more, **words)

    return written


def first(path, channel="GFP", **options):
    return read(path, [channel], **options).samples[0].readings[:, 0]


def near(values):
    return pytest.approx(values, rel=1e-4)  # the files have single precision


@pytest.mark.parametrize(
    "more",
    [
        MATRIX,
        "SPILL/2,RFP,GFP,1,0.15,0.05,1/APPLY COMPENSATION/TRUE/",
        f"$SPILL/2,2,3,{ROWS}/",
        "$SPILLOVER/2, gfp, rfp, 100, 5, 15, 100,/",
        "$SPILLOVER/3,GFP,RFP,BFP,1,0.05,0.2,0.15,1,0,0,0,1/",
        f"$SPILLOVER/2,GFP,RFP/SPILL/2,GFP,RFP,{ROWS}/",
        MATRIX + "$COMP/?/",
    ],
)
def test_raw_files_are_compensated_unasked(file, more):
    data = read(file(more), ["GFP", "RFP"])
    assert data.samples[0].readings == near(np.column_stack([GREEN, RED])) and not data.notes
    for choice in "off", False, " OFF":
        assert first(file(more), compensation=choice) == near(RAW["GFP"])


def test_references_and_gates_are_compensated_too(file):
    assert first(file(), "GFP/RFP") == near(GREEN / RED)
    assert first(file(), "FSC", gate={"GFP": (100, 300)}) == near(SCATTER[abs(GREEN - 200) < 100])


def test_compensation_comes_after_the_gains(file):
    assert first(file(events=RAW | {"RFP": 4 * RAW["RFP"]}, P3G=4)) == near(GREEN)


def test_heights_take_the_matrix_of_the_areas(file):
    path = file(f"SPILL/2,GFP-A,RFP-A,{ROWS}/", titles=["FSC-H", "GFP-H", "RFP-H"])
    assert first(path, "GFP-H") == near(GREEN)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (f"$COMP/2,{ROWS}/", {}),
        ("$COMP/3,100,0,0,0,100,5,0,15,100/", {}),
        (f"$COMP/2,{INVERSE}/", {}),
        ("$DFC2TO3/5/$DFC3TO2/15,0/", {}),
        ("$DFC1TO2/5/$DFC2TO1/15/", {}),
        (MATRIX, {"version": "2.0"}),
        (MATRIX, {"ORIGINALITY": "DataModified"}),
        (MATRIX, {"P3S": "RFP-A-Compensated"}),
        (MATRIX + "flowCore_$P1Rmax/1024/", {}),
        (f"$SPILLOVER/2,GFP,RFP,1,0,0,1/SPILL/2,GFP,RFP,{ROWS}/", {}),
    ],
)
def test_a_file_that_does_not_show_its_state_needs_a_choice(file, more, words):
    path = file(more, **words)
    with pytest.raises(InputError, match=r"does not show.*--compensation on.*--compensation off"):
        read(path)
    assert first(path, compensation="on") == near(GREEN)
    assert first(path, compensation="off") == near(RAW["GFP"])
    assert first(path, "FSC") == near(SCATTER)


@pytest.mark.parametrize("choice", [None, True])
@pytest.mark.parametrize("form", ["Comp-{}", "FJComp-{}", "<{}>"])
def test_what_is_named_as_compensated_is_never_compensated_again(file, form, choice):
    green, red = form.format("GFP"), form.format("RFP")
    for more in MATRIX, f"SPILL/2,{green},{red},{ROWS}/":
        path = file(more, CLEAN, titles=["FSC", green, red], P2S="GFP")
        assert first(path, compensation=choice) == near(GREEN)
    both = file(events=RAW | {green: GREEN, red: RED})
    assert first(both, green, compensation=choice) == near(GREEN) == first(both)


def test_the_standards_comp_tells_what_the_instrument_has_taken_away(file):
    more = "$COMP/3,0,0,0,0,0,-15,0,-5,0/"
    assert first(file(more, CLEAN, version="3.0")) == near(GREEN)
    forced = read(file(more, version="3.0"), compensation="on")
    assert forced.samples[0].readings[:, 0] == near(GREEN) and "again" in forced.notes[0]


@pytest.mark.parametrize(
    "more",
    [
        "$SPILLOVER/0/",
        "$SPILLOVER/2,GFP,RFP/",
        "$SPILLOVER/2,GFP,RFP,,,,/",
        "$SPILLOVER/2,a,b,1,0,0,1/",
        "$COMP/2,0,0,0,0/",
        "$COMP/2,1,0.3,0,1/",
        "$DFC1TO2/0.0/$DFC2TO1/0.0/",
    ],
)
def test_a_matrix_without_spillover_into_the_channel_changes_nothing(file, more):
    data = read(file(more, CLEAN))
    assert data.samples[0].readings[:, 0] == near(GREEN) and not data.notes


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ("2,GFP,RFP,1,1,1,1", "singular"),
        ("2,GFP,RFP,1,0.1,1", "no square matrix"),
        ("2,GFP,RFP,1,0,0,15,1", "no square matrix"),
        ("2,GFP,RFP,1,NaN,0.1,1", "no square matrix"),
        ("1e9,GFP", "no square matrix"),
        ("2,GFP,RFP,0,0.1,0.1,0", "diagonal"),
        (f"2,GFP,GFP,{ROWS}", "two channels"),
        (f"2,GFP,BFP,{ROWS}", "BFP spills into GFP"),
        (f"2,a,b,{ROWS}", "a channel a that it lacks"),
    ],
)
def test_a_matrix_that_cannot_be_used_is_refused(file, matrix, cause):
    path = file(f"$SPILLOVER/{matrix}/")
    with pytest.raises(InputError, match=f"cannot be compensated: .*{cause}.*--compensation off"):
        read(path)
    assert first(path, compensation="off") == near(RAW["GFP"])


def test_the_choice_is_checked(file, tmp_path):
    for wrong in "yes", 1, ["on"]:
        with pytest.raises(InputError, match="Give 'on' or 'off'"):
            read(file(), compensation=wrong)
    table = write(tmp_path / "a.csv", "GFP", *map(str, GREEN))
    assert "no effect" in read(table, compensation="on").notes[0]


def detectors(spillover):
    """Beckman's whole matrix, of five detectors."""
    pairs = ((i, j) for i in range(1, 6) for j in range(1, 6))
    return "".join(f"$DFC{i}TO{j}/{spillover.get((i, j), 0):.2f}/" for i, j in pairs)


def test_beckman_counts_its_detectors(file):
    path = file(detectors({(1, 3): 5, (3, 1): 15}), titles=["FS Lin", "FL 1 Log", "FL 3 Log"])
    assert first(path, "FL 1 Log", compensation="on") == near(GREEN)


def test_beckmans_two_copies_are_each_compensated_once(file):
    def listmode(name, voltage):
        steps = {key: np.round(256 * np.log10(values)) for key, values in CLEAN.items()}
        words = {"kind": "I", "version": "2.0", "P2E": "4,1", "P2R": 1024, "P2V": voltage}
        more = detectors({(1, 2): 5, (2, 1): 15})
        coarse = file(more, steps, name, ["FS Lin", "FL1 Log", "FL2 Log"], **words).read_bytes()
        path = file("", RAW, name, ["FS-A", "FL1-A", "FL2-A"], version="3.0")
        path.write_bytes(coarse + path.read_bytes())
        return path

    path = listmode("a", 500)
    assert first(path, "FL1 Log") == pytest.approx(GREEN, rel=10 ** (0.5 / 256) - 1)
    assert first(path, "FL1-A", data_set=2) == near(GREEN)
    assert not read(path, ["FL1 Log"]).notes
    with pytest.raises(InputError, match="voltage 500"):
        first(path, "FL1-A", data_set=2, background=listmode("b", 600))


def test_each_sample_has_its_own_matrix_and_one_without_needs_a_choice(file, tmp_path):
    file()
    file("$SPILLOVER/2,GFP,RFP,1,0,0.3,1/", CLEAN | {"GFP": GREEN + 0.3 * RED}, "b")
    file("", CLEAN, "c")
    sheet = write(tmp_path / "s.csv", "file,n", "c,1", "a,2", "b,3")
    with pytest.raises(InputError, match=r"a records spillover into GFP, but .*c does not"):
        read(sheet)
    for sample in read(sheet, compensation="on").samples:
        assert sample.readings[:, 0] == near(GREEN)


@pytest.mark.parametrize("own", ["", "SPILL/2,GFP,RFP,1,0,0,1/", "SPILL/2,GFP,RFP,1,0,0.4,1/"])
def test_a_background_takes_the_matrix_of_the_samples(file, own):
    cells = CellReader(["GFP"], {}, None)
    cells.read(read_fcs("a", file()))
    cells.begin_backgrounds()
    blank = cells.gated(cells.read(read_fcs("b", file(own, name="b"))), "b")
    assert blank[:, 0] == near(GREEN)


@pytest.mark.parametrize("limits", [(None, 350), (100, None), (100, 350)])
def test_readings_at_a_detectors_limit_pile_up_where_they_are_still_true(file, limits):
    events = CLEAN | {"GFP": (GREEN + 0.01 * RED).clip(*limits)}
    values = first(file("$SPILLOVER/2,GFP,RFP,1,0,0.01,1/", events))
    low, high = values.min(), values.max()
    # Each is the truth, or else tells on which side of an end that lies. Ten may stray at each end.
    assert (~np.isclose(values, GREEN.clip(low, high), rtol=1e-3)).sum() <= 20
    assert [(values == end).sum() > 20 for end in (low, high)] == [x is not None for x in limits]


def test_readings_that_spillover_has_driven_to_the_limit_need_a_gate(file):
    path = file(events=RAW | {"GFP": RAW["GFP"].clip(None, 600)})
    with pytest.raises(InputError, match=r"at a limit of the observed detector.*--gate"):
        read(path)
    assert len(first(path, gate={"RFP": (None, 1500)})) > 900


def test_cells_whose_other_dye_is_off_scale_cannot_be_compensated(file):
    def saturated(share):
        limit = np.quantile(RAW["RFP"], 1 - share)
        return file(events=RAW | {"RFP": RAW["RFP"].clip(None, limit)}), RAW["RFP"] < limit

    path, is_on_scale = saturated(0.005)
    data = read(path)
    assert data.samples[0].readings[:, 0] == near(GREEN[is_on_scale])
    assert "10 cells are left out" in data.notes[0]
    path, _ = saturated(0.1)
    with pytest.raises(InputError, match=r"10\.0% of the cells.*--gate"):
        read(path)
    assert first(path, gate={"RFP": (None, 2000)}) == near(GREEN[RED <= 2000])


def test_a_fit_finds_the_bursts_behind_the_spillover(file):
    """Bursts at the rate k, of the mean size b, give the gamma law from which GREEN is drawn."""
    bursts = {"x": {"rate": "k", "size": "b"}}
    model = cpb.Model({"x": "-x"}, {"k": 3, "b": 40}, bursts=bursts, partition="none", m=0)
    fit = cpb.fit(model, file(), ["k", "b"], {"x": "GFP"}, starts=1)
    # Three standard errors, for 2,000 cells.
    assert [fit.parameters["k"], fit.parameters["b"]] == pytest.approx([4, 50], rel=0.1)
