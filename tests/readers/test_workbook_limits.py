"""Small workbooks that unpack to very much."""

import io
import zipfile

import openpyxl
import pytest

import jaxpv

SHEET, STRINGS, STYLES = "xl/worksheets/sheet1.xml", "xl/sharedStrings.xml", "xl/styles.xml"
SPACE = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
LISTED = (
    b'<Override PartName="/xl/sharedStrings.xml" ContentType="application/'
    b'vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"/></Types>'
)


def workbook(path, rows=b"", strings=b"", styles=b""):
    """A curve of ten points, with more XML at the end of some parts."""
    book, plain = openpyxl.Workbook(), io.BytesIO()
    for row in [("V", "I"), *((k, 9 - k) for k in range(10))]:
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    if STRINGS not in parts:
        parts[STRINGS] = b'<sst xmlns="%s"></sst>' % SPACE
        parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace(b"</Types>", LISTED)
    ends = {SHEET: (b"</sheetData>", rows), STRINGS: (b"</sst>", strings)}
    for name, (end, more) in (ends | {STYLES: (b"</cellXfs>", styles)}).items():
        parts[name] = parts[name].replace(end, more + end)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def text(length):
    return b"<si><t>" + b"x" * length + b"</t></si>"


EXCESSES = {
    "a row of over": lambda: {"rows": b"<row>" + b"<c/>" * 1_000_000 + b"</row>"},
    "1,048,576 rows": lambda: {"rows": b'<row r="2000000"/>'},
    "millions of empty": lambda: {"rows": (b"<row>" + b"<c/>" * 10_000 + b"</row>") * 300},
    "sheet1.xml has": lambda: {"rows": b"<row/>" * 3_000_000},
    "sharedStrings.xml has millions": lambda: {"strings": text(1) * 2_000_000},
    "a cell of over": lambda: {"strings": text(2**25 + 2**22)},
    "characters in a row": lambda: {
        "strings": text(2**20),
        "rows": b"<row>" + b'<c t="s"><v>-1</v></c>' * 10_000 + b"</row>",
    },
    "styles": lambda: {"styles": b"<xf/>" * 600_000},
}


@pytest.mark.parametrize("reason", EXCESSES)
def test_an_excess_is_refused_with_the_cure(tmp_path, reason):
    path = workbook(tmp_path / "b.xlsx", **EXCESSES[reason]())
    with pytest.raises(jaxpv.InputError, match=f"b.xlsx.*{reason}.*Save it as CSV"):
        jaxpv.read_curves(path)


def test_formatted_empty_rows_and_spare_strings_do_no_harm(tmp_path):
    rows = (b"<row>" + b'<c s="0"/>' * 16_384 + b"</row>") * 2 + b"<row/>" * 10_000
    curves = jaxpv.read_curves(workbook(tmp_path / "b.xlsx", rows, text(5) * 1000))
    assert list(curves["voltage"][0]) == list(range(10))
