"""Tables as other programs write them: CellProfiler, TrackMate, R and workbooks."""

import re
import zipfile

import openpyxl
import pytest
from measured import VALUES, parameters, read, readings, rows, write

from cpbfem import InputError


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
    data = read(path, ["Cells GFP"])
    assert (parameters(data), readings(data.samples[0])) == ([{"n": 2}], VALUES)
    data = read(path, ["Nuclei_GFP"], gate={"Cells area": (5, 10)})
    assert (readings(data.samples[0]), data.notes) == ([5] * 20, ())


def test_one_of_several_objects_has_to_be_named(tmp_path):
    path = write(tmp_path / "a", "Cells,Cells,Nuclei", "area,GFP,GFP", *rows("1,2,{}"))
    with pytest.raises(InputError, match="'Cells GFP' or 'Nuclei GFP'"):
        read(path)


def test_trackmate_has_three_headers_and_units(tmp_path):
    head = "LABEL,X,GFP", "Label,X position,Mean intensity", "Label,X,Mean", ",(micron),(counts)"
    data = read(write(tmp_path / "a", *head, *(f"ID{i},1,{v}" for i, v in enumerate(VALUES))))
    assert (readings(data.samples[0]), data.notes) == (VALUES, ())


@pytest.mark.parametrize(
    ("header", "row"),
    [('"FSC" "GFP"', '"{}" 3 {}'), ('"GFP"', '"{}" {}'), ('"FSC","GFP"', '"cell {}",3,{}')],
)
def test_r_has_no_title_above_its_row_names(tmp_path, header, row):
    values = [*range(400, 440, 2)]
    data = read(write(tmp_path / "a", header, *(row.format(*pair) for pair in enumerate(values))))
    assert (readings(data.samples[0]), data.notes) == (values, ())


@pytest.mark.parametrize(("header", "row"), [("GFP,n", "{},5,1"), ("id\tGFP", "ACGT-{}\t3\t5")])
def test_without_quotes_any_column_could_lack_its_title(tmp_path, header, row):
    with pytest.raises(InputError, match=r"3 fields.*Give each column a title"):
        read(write(tmp_path / "a", header, *map(row.format, range(30))))


def test_one_visible_sheet_is_read(tmp_path):
    old, new = [["GFP"], *[[1]] * 20], [["GFP"], *[[2]] * 20]
    data = read(workbook(tmp_path / "a", ["old"], old=old, new=new))
    assert (readings(data.samples[0])[0], data.notes) == (2, ())
    with pytest.raises(InputError, match="only the hidden sheet 'old'"):
        read(workbook(tmp_path / "a", ["old"], old=old, new=[["About"]]))
    with pytest.raises(InputError, match="'old' and 'new' both have the columns"):
        read(workbook(tmp_path / "a", old=old, new=new))


def test_readings_that_are_errors_are_left_out(tmp_path):
    cells = [["GFP"], ["#DIV/0!"], *([value] for value in VALUES), ["#VALUE!"]]
    data = read(workbook(tmp_path / "a", means=[["#REF!", 1]], cells=cells))
    assert readings(data.samples[0]) == VALUES
    assert data.notes == ("2 cells are left out for a missing reading.",)


def course(first=("A", 2, 1), other=(None, None, None)):
    """Of forty cells, only the first has its strain, value before and time."""
    lines = [[*(other if i else first), value] for i, value in enumerate(VALUES * 2)]
    return [["strain", "n before", "t", "GFP"], *lines]


def test_merged_cells_are_filled(tmp_path):
    path = workbook(tmp_path / "a.xlsx", cells=[["GFP"], *course()])
    book = openpyxl.load_workbook(path)
    for block in "A1:D1", "A3:A42", "B3:B42", "C3:C42":
        book.active.merge_cells(block)
    book.save(path)
    (sample,) = read(path, time="t", where={"strain": "A"}).samples
    assert (sample.time, sample.before, readings(sample)) == (1, {"n": 2}, VALUES * 2)


@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize(
    ("entry", "cause"),
    [(None, "the cell is empty"), ("#REF!", "is no value"), ("=A2", "formula has no stored value")],
)
def test_other_gaps_are_refused(tmp_path, column, entry, cause):
    other = ["A", 2, 1]
    other[column] = entry
    path = workbook(tmp_path / "a.xlsx", cells=course(other=other))
    with pytest.raises(InputError, match=f"row 3, {course()[0][column]}: .*{cause}"):
        read(path, time="t", where={"strain": "A"}, before={"n": 0})


def test_a_zero_that_stands_in_for_a_formulas_value_is_no_time(tmp_path):
    """XlsxWriter stores that, and asks for a calculation on loading."""
    path = workbook(tmp_path / "a.xlsx", cells=course(other=["A", 2, "=C2"]))
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(other := tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(b"<v ?/>|<v></v>", b"<v>0</v>", old.read(name)))
    with pytest.raises(InputError, match="row 3, t: the formula has no stored value"):
        read(other, time="t")


def open_document(path, *lines):
    body = "".join(f"<table:table-row>{''.join(line)}</table:table-row>" for line in lines)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{body}</table:table>')
    return path


def cell(value, more="", shown=None):
    kind = 'string"' if isinstance(value, str) else f'float" office:value="{value}"'
    text = f"<text:p>{shown or value}</text:p>"
    return f'<table:table-cell office:value-type="{kind} {more}>{text}</table:table-cell>'


def test_errors_in_an_open_document_are_left_out(tmp_path):
    by_excel = cell(0, 'table:formula="of:=1/0"', "#DIV/0!")
    by_calc = cell("", 'office:string-value="" calcext:value-type="error"', "Err:502")
    lines = [[cell("GFP")], [by_excel], *([cell(value)] for value in VALUES), [by_calc]]
    data = read(open_document(tmp_path / "a.ods", *lines))
    assert readings(data.samples[0]) == VALUES
    assert data.notes == ("2 cells are left out for a missing reading.",)


def test_merged_cells_in_an_open_document_are_filled(tmp_path):
    block = cell(3, 'table:number-rows-spanned="20" table:number-columns-spanned="2"')
    covered = '<table:covered-table-cell table:number-columns-repeated="2"/>'
    first = [block, "<table:covered-table-cell/>", cell(VALUES[0])]
    lines = [map(cell, ["n", "k", "GFP"]), first, *([covered, cell(x)] for x in VALUES[1:])]
    data = read(open_document(tmp_path / "a.ods", *lines))
    assert (parameters(data), readings(data.samples[0])) == ([{"n": 3, "k": 3}], VALUES)
