"""Files past the limits are refused before memory is spent on them."""

import io
import subprocess
import sys
import zipfile

import pyarrow as pa
import pyarrow.parquet
import pytest
from support.tables import refusal, workbook

from firmrisk.data import limits

# The cap is on the growth of the address space after start-up, which differs between machines.
CAPPED = """
import pathlib, resource, sys
import openpyxl, pyarrow.parquet
from firmrisk.data.errors import InputError
from firmrisk.data.tables import TableRef, read_grid

def attempt(path):
    try:
        read_grid(path.read_bytes(), TableRef(file=path.name))
    except InputError as error:
        print(error)

folder = pathlib.Path(sys.argv[1])
for path in folder.glob("small*"):
    attempt(path)
cap = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + 400_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in folder.glob("huge*"):
    attempt(path)
"""


def with_sheet(*pieces):
    """A workbook whose one sheet has these rows of XML."""
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(s=[["a"]]))) as source,
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name in source.namelist():
            if not name.endswith("sheet1.xml"):
                archive.writestr(name, source.read(name))
        with archive.open("xl/worksheets/sheet1.xml", "w") as sheet:
            sheet.write(b'<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>')
            sheet.writelines(pieces)
            sheet.write(b"</sheetData></worksheet>")
    return buffer.getvalue()


def parquet(cells):
    buffer = io.BytesIO()
    pyarrow.parquet.write_table(pa.table({"a": cells}), buffer, store_schema=False)
    return buffer.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on address space")
def test_small_files_that_unpack_to_gigabytes_are_refused_under_a_memory_cap(tmp_path):
    row = b"<row><c><v>1</v></c></row>"
    one_text = pa.DictionaryArray.from_arrays(pa.repeat(0, 50_000), ["x" * 100_000])
    files = {
        "huge_sheet.xlsx": with_sheet(*[row * 40_000] * 2000),
        "huge_ratio.xlsx": with_sheet(*[row * 40_000] * 100),
        "huge_corner.xlsx": with_sheet(row, b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'),
        "huge_row_number.xlsx": with_sheet(row, b'<row r="2000000000"><c><v>1</v></c></row>'),
        "huge_rows.csv": b"1\n" * (limits.MAX_ROWS + 1),
        "huge_columns.csv": b"a," * (limits.MAX_COLUMNS + 1),
        "huge_ragged.csv": b"a,b\n" * 100_000 + b"," * 19_000,
        "huge_rows.parquet": parquet(pa.nulls(limits.MAX_ROWS + 1)),
        "huge_text.parquet": parquet(one_text),
        "small.csv": b"a,b\n1,2\n",
        "small.parquet": parquet(["a"]),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    output = subprocess.check_output([sys.executable, "-c", CAPPED, tmp_path], text=True, timeout=300)
    refused = {line.split(":")[0].split(",")[0] for line in output.splitlines() if "limit" in line}
    assert refused == {name for name in files if name.startswith("huge")}


def test_a_workbook_that_understates_its_size_is_not_unpacked():
    content = bytearray(with_sheet(*[b"<row><c><v>1</v></c></row>" * 40_000] * 20))
    entry = content.rfind(b"PK\x01\x02")
    content[entry + 24 : entry + 28] = (1000).to_bytes(4, "little")
    assert "damaged" in refusal(bytes(content))


def test_the_size_of_a_file(monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    assert "21 bytes, and the limit is 10" in refusal("date,customer,amount\n")
