"""Time and memory to read a reference table, beside a reader that only takes clean files.

python benchmarks/references.py [--quick]

Each figure is from a fresh process: its processor time, and the rise of its peak memory.
"""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from tendon_control.core.files.paths import find

SIZES = (10_000, 100_000) if "--quick" in sys.argv else (100_000, 1_000_000)
NAMES = ("t", "x", "y", "z", "joint6", "joint7")
MEASURE = """
import sys, time
from pathlib import Path
import numpy, python_calamine
from tendon_control.reference.curves import load_kernels
from tendon_control.reference.headings import ANY_ROBOT
from tendon_control.reference.load import load_reference
def peak():
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3
load_kernels()
path = sys.argv[1]
memory = peak()
start = time.process_time()
{}
print(time.process_time() - start, peak() - memory)
"""
OURS = "load_reference(path, ANY_ROBOT, Path(), 'benchmark')"
PEERS = {
    "csv": ("numpy.loadtxt", "numpy.loadtxt(path, delimiter=',', skiprows=1)"),
    "xlsx": (
        "calamine alone",
        "python_calamine.CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()",
    ),
}


def write_csv(path, rows):
    np.savetxt(path, rows, "%.6f", ",", header=",".join(NAMES), comments="")


def write_european(path, rows):
    write_csv(path, rows)
    path.write_text(path.read_text().replace(",", ";").replace(".", ","), "utf-16")


def write_xlsx(path, rows):
    """Put the rows into a copy of the shipped workbook, which is much faster than a library."""
    cells = "".join(f'<c r="{c}{{0}}"><v>{{{n}:.6f}}</v></c>' for n, c in enumerate("ABCDEF", 1))
    with (
        zipfile.ZipFile(find("scenarios", "arm_table").with_suffix(".xlsx")) as model,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
    ):
        for name in model.namelist():
            text = model.read(name).decode()
            with book.open(name, "w") as part:
                if not name.endswith("sheet1.xml"):
                    part.write(text.encode())
                    continue
                part.write(text[: text.index('<row r="5"')].encode())
                for number, row in enumerate(rows.tolist(), 5):
                    part.write(f'<row r="{number}">{cells.format(number, *row)}</row>'.encode())
                part.write(text[text.index("</sheetData>") :].encode())


def measure(statement, path):
    """Return the processor time [s] and the memory [MB] that a statement takes on a file."""
    command = [sys.executable, "-c", MEASURE.format(statement), path]
    return [float(word) for word in subprocess.check_output(command).split()]


def main():
    print(f"{'table of 6 columns':24}{'rows':>10}{'s':>7}{'us/row':>8}{'MB':>6}  peer")
    writers = {"csv": write_csv, "csv, UTF-16, ; and ,": write_european, "xlsx": write_xlsx}
    with tempfile.TemporaryDirectory() as folder:
        for kind, write in writers.items():
            for count in SIZES:
                t = np.arange(count) / 100
                path = Path(folder) / f"table.{kind.split(',')[0]}"
                write(path, np.column_stack([t, *(np.sin(t + phase) for phase in range(5))]))
                seconds, memory = measure(OURS, path)
                line = (
                    f"{kind:24}{count:10,}{seconds:7.2f}{1e6 * seconds / count:8.1f}{memory:6.0f}"
                )
                if kind in PEERS:
                    name, statement = PEERS[kind]
                    line += "  {}: {:.2f} s, {:.0f} MB".format(name, *measure(statement, path))
                print(line, flush=True)


if __name__ == "__main__":
    main()
