"""Tables as other programs write them: CellProfiler, TrackMate, R, histograms and workbooks."""

import zipfile

import numpy as np
import openpyxl
import pandas
import pytest
from measured import VALUES, parameters, read, readings, rows, write

from cpbfem import InputError

COUNTS = [1, 0, 7, 12, 9, 4, 0, 2]


def workbook(path, hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for line in lines:
            sheet.append(line)
    book.save(path)
    return path


@pytest.mark.parametrize("is_workbook", [False, True])
def test_cellprofiler_names_objects_above_the_header(tmp_path, is_workbook):
    lines = ["Image,Nuclei,Nuclei,Cells,Cells", "n,area,GFP,area,GFP", *rows("2,1,5,9,{}")]
    path = write(tmp_path / "a", *lines)
    if is_workbook:
        workbook(path, cells=[line.split(",") for line in lines])
    data = read(path)
    assert (parameters(data), readings(data.samples[0])) == ([{"n": 2}], VALUES)
    assert ["read as 'Cells GFP'. For 'Nuclei GFP'" in note for note in data.notes] == [True]
    data = read(path, ["Nuclei_GFP"], gate={"Cells area": (5, 10)})
    assert (readings(data.samples[0]), data.notes) == ([5] * 20, ())


def test_other_objects_have_to_be_named(tmp_path):
    path = write(tmp_path / "a", "Spots,Spots,Nuclei", "area,GFP,GFP", *rows("1,2,{}"))
    with pytest.raises(InputError, match="'Spots GFP' or 'Nuclei GFP'"):
        read(path)


def test_trackmate_has_three_headers_and_units(tmp_path):
    head = "LABEL,X,GFP", "Label,X position,Mean intensity", "Label,X,Mean", ",(micron),(counts)"
    data = read(write(tmp_path / "a", *head, *(f"ID{i},1,{v}" for i, v in enumerate(VALUES))))
    assert (readings(data.samples[0]), data.notes) == (VALUES, ())


@pytest.mark.parametrize(
    ("header", "row", "notes"),
    [
        ('"FSC" "GFP"', '"{}" 3 {}', 0),
        ('"GFP"', '"{}" {}', 0),
        ('"FSC","GFP"', '"cell {}",3,{}', 0),
        ("GFP", "{} {}", 1),
        ("FSC\tGFP", "ACGT-{}\t3\t{}", 1),
    ],
)
def test_r_has_no_title_above_its_row_names(tmp_path, header, row, notes):
    values = [*range(400, 440, 2)]
    data = read(write(tmp_path / "a", header, *(row.format(*pair) for pair in enumerate(values))))
    assert readings(data.samples[0]) == values
    assert ["names of the rows" in note for note in data.notes] == [True] * notes


def test_a_decimal_comma_makes_no_row_names(tmp_path):
    with pytest.raises(InputError, match="3 fields"):
        read(write(tmp_path / "a", "GFP,n", *(f"{i},5,1" for i in range(30))))


@pytest.mark.parametrize("bins", [np.arange(8) * 30 + 15, np.geomspace(1, 1000, 8).round(2)])
@pytest.mark.parametrize("title", ["count", "# of cells", "Frequency", "n"])
def test_a_histogram_is_read_as_its_cells(bins, title):
    table = pandas.DataFrame({"k": np.repeat([1, 2], 8), "GFP": [*bins] * 2, title: COUNTS * 2})
    data = read(table)
    assert parameters(data) == [{"k": 1}, {"k": 2}]
    assert readings(data.samples[1]) == np.repeat(bins, COUNTS).tolist()
    assert ["read as a histogram" in note for note in data.notes] == [True]


def test_a_sheet_may_list_histograms(tmp_path):
    write(tmp_path / "a", "GFP,count", *(f"{i},{2 ** (7 - i)}" for i in range(8)))
    assert len(read(write(tmp_path / "s", "file", "a")).samples[0].readings) == 255


def test_shares_are_no_numbers_of_cells():
    with pytest.raises(InputError, match="whole numbers of cells"):
        read(pandas.DataFrame({"GFP": range(8), "frequency": np.divide(COUNTS, 35)}))


@pytest.mark.parametrize(("bins", "title"), [(np.arange(24), "A1"), (np.arange(24) ** 2, "count")])
def test_what_may_be_a_histogram_is_noted(bins, title):
    data = read(pandas.DataFrame({"GFP": bins, title: COUNTS * 3}))
    assert len(data.samples[0].readings) == 24
    assert ["looks like a histogram" in note for note in data.notes] == [True]


def test_cells_may_have_a_column_of_counts():
    random = np.random.default_rng(0)
    counts = random.poisson(3, 300)
    for values in random.gamma(2, 50, 300), counts[::-1], np.sort(counts):
        table = pandas.DataFrame({"id": range(300), "GFP": values, "count": counts})
        data = read(table, gate={"id": (0, 300)})
        assert (readings(data.samples[0]), data.notes) == (values.tolist(), ())


def test_a_hidden_sheet_is_the_last_resort(tmp_path):
    old, new = [["GFP"], *[[1]] * 20], [["GFP"], *[[2]] * 20]
    data = read(workbook(tmp_path / "a", ["old"], old=old, new=new))
    assert (readings(data.samples[0])[0], data.notes) == (2, ())
    (note,) = read(workbook(tmp_path / "a", ["old"], old=old, new=[["About"]])).notes
    assert "hidden sheet" in note


def test_errors_in_a_workbook_are_noted(tmp_path):
    cells = [["GFP"], ["#DIV/0!"], *([value] for value in VALUES), ["#VALUE!"]]
    data = read(workbook(tmp_path / "a", means=[["#REF!", 1]], cells=cells))
    assert readings(data.samples[0]) == VALUES
    assert ["2 cells with an error such as #DIV/0!, first in A2" in n for n in data.notes] == [True]


def test_errors_in_an_open_document_are_noted(tmp_path):
    cells = [
        'office:value-type="string" office:string-value="GFP"',
        'office:value-type="string" office:string-value="" calcext:value-type="error"',
        *rows('office:value-type="float" office:value="{}"'),
    ]
    body = "".join(
        f"<table:table-row><table:table-cell {cell}/></table:table-row>" for cell in cells
    )
    with zipfile.ZipFile(path := tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{body}</table:table>')
    data = read(path)
    assert readings(data.samples[0]) == VALUES
    assert ["1 cell with an error" in note for note in data.notes] == [True]
