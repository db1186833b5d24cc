"""Tables as people save them, through `tendonctl reference`."""

import io
import zipfile

import numpy as np
import openpyxl
import pytest
from odf import opendocument, table, text

from tendon_control.cli.main import main

CLEAN = "t,x,y,joint6\n0,1.25,0.5,0\n0.5,1.5,-0.25,0.125\n1,1.75,0,0.25\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [["t", "x", "y", "joint6"], [0, 1.25, 0.5, 0], [0.5, 1.5, -0.25, 0.125], [1, 1.75, 0, 0.25]]


def xlsx(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def ods(rows):
    book = opendocument.OpenDocumentSpreadsheet()
    sheet = table.Table(name="s")
    for row in rows:
        sheet.addElement(line := table.TableRow())
        for value in row:
            kind = {"valuetype": "float", "value": value}
            cell = table.TableCell(**({"valuetype": "string"} if isinstance(value, str) else kind))
            cell.addElement(text.P(text=str(value)))
            line.addElement(cell)
    book.spreadsheet.addElement(sheet)
    data = io.BytesIO()
    book.write(data)
    return data.getvalue()


def edited(workbook, old, new):
    data = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as source, zipfile.ZipFile(data, "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new))
    return data.getvalue()


@pytest.fixture
def reference(tmp_path, capsys):
    def call(content, *options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        status = main(["reference", str(path), *options])
        printed = capsys.readouterr()
        assert status in (0, 2) and (status == 0 or str(path) in printed.err)
        return printed.err if status else printed.out

    return call


SAVED = {
    "BOM and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": f"Tr\u00e1ha \u010d. 1\n{GERMAN}".encode("cp1250"),
    "decimal commas": GERMAN,
    "Excel's sep line": "sep=;\n" + GERMAN,
    "spaces": "# " + CLEAN.replace(",", "   "),
    "title and empty rows": "My path, v2\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "capitals": CLEAN.upper(),
    "column order": "joint6,y,Time,x\n0,0.5,0,1.25\n0.125,-0.25,0.5,1.5\n0.25,0,1,1.75",
    "units": "t [ms],x (mm),y_cm,joint6\n0,1250,50,0\n500,1500,-25,0.125\n1000,1750,0,0.25\n",
    "a row of units": CLEAN.replace("\n", "\ns,m,m,rad\n", 1),
    "dashes for units": CLEAN.replace("x,", "x [m],").replace("\n", "\n-,m,-,-\n", 1),
    "a repeated row": CLEAN + "1,1.75,0,0.25\n",
    "newest first": "\n".join([CLEAN.split()[0], *CLEAN.split()[:0:-1]]),
    "a gap": CLEAN.replace("1.5,", ","),
    "xlsx": xlsx([["A title"], [], *ROWS]),
    "ods": ods([["A title"], *ROWS]),
    "a saved formula": edited(xlsx(ROWS), b"<v>1.5</v>", b"<f>B2+0.25</f><v>1.5</v>"),
}


@pytest.mark.parametrize("form", SAVED)
def test_reads_like_the_clean_file(form, reference):
    assert reference(SAVED[form]) == CLEAN


@pytest.mark.parametrize("save", [xlsx, ods])
def test_formulas_of_time_in_cells(save, reference):
    book = save([["t", "x [mm]", "joint6 (deg)"], [0, "1000*COS(t)", 90], [2, "1000*t", "45*2"]])
    printed = reference(book, "--rate", "1", "--duration", "3")
    rows = np.loadtxt(printed.splitlines(), delimiter=",", skiprows=1)
    assert rows[:, 1] == pytest.approx([1, np.cos(1), 2, 3])
    assert rows[:, 2] == pytest.approx(np.pi / 2)


def test_rows_of_a_smooth_curve_give_that_curve_and_steps_do_not_overshoot(reference):
    lines = [f"{t:.2f},{np.sin(3 * t):.12f},{int(t > 1)}" for t in np.arange(101) / 50]
    printed = reference("\n".join(["t,x,y", *lines]), "--rate", "1000")
    t, x, y = np.loadtxt(printed.splitlines(), delimiter=",", skiprows=1).T
    assert len(t) == 2001 and np.abs(x - np.sin(3 * t)).max() < 2e-5
    assert (y.min(), y.max()) == (0, 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,x\n0,1\n2,1\n1,1\n3,1\n", "row 4: the time goes back"),
        ("t,x\n0,1\n1,1\n1,2\n", "row 4: the same time as row 3"),
        ("t,x\n0,1\n,2\n", "row 3: the time is not a number"),
        ("t,x\n0,1\n1,abc\n", "row 3, column 'x'"),
        ("t,x\n0,(0.5)\n", "may be negative"),
        ("t,x\n0,1\n1,nan\n", "row 3, column 'x'"),
        ("t,x,y\n0,1,1\n1,1", "row 3: only 2 cells"),
        ("t,x\n0,1,5\n", "row 2: 3 cells under 2 headings"),
        ("t\tx\n0\t1,250\n", "decimals or thousands"),
        ("t;x\n0;1,5\n1;2.5\n", "Use one decimal mark"),
        ("t,x [deg]\n0,1\n", "no unit for 'x'"),
        ("t,x,X\n0,1,1\n", "heads two columns"),
        ("t,qx,qy\n0,1,0\n", "'qz' is missing"),
        ("t,x\n", "no rows"),
        ("0,1\n1,2\n", "no header"),
        ("", "no header"),
        (xlsx(ROWS)[:900], "not a whole"),
        (xlsx([["t", "x"], [0, 1], [1, "=B2*2"]]), "row 3, column 'x'"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_the_message_gives_the_place(content, message, reference):
    assert message in reference(content)


def test_columns_are_checked_against_a_robot(reference):
    assert "Did you mean 'joint6'" in reference(CLEAN.replace("joint6", "jiont6"), "--robot", "arm")


def test_a_scenario_prints_its_formulas(capsys):
    assert main(["reference", "arm_circle", "--rate", "1", "--duration", "1"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[:2] == ["t,x,y,z,joint6,joint7", "0,1.5,1,1,0,0"] and len(lines) == 3
