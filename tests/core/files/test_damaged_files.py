"""Each kind of input file, damaged, oversized or deeply nested, is refused quickly and by name."""

import random
import time
import zipfile

import pytest
from odd_robots import odd_urdf

from tendon_control.cli.main import main
from tendon_control.core.errors import InputError
from tendon_control.core.files.paths import find, share_folder
from tendon_control.model import description
from tendon_control.reference.evaluate import value_of
from tendon_control.reference.formula import parse_formula
from tendon_control.scenario.load import load_scenario

XACRO = '<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">{}</robot>'
ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(28))
ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
DOUBLING = "".join(
    f'<xacro:macro name="m{n + 1}"><xacro:m{n}/><xacro:m{n}/></xacro:macro>' for n in range(40)
)
WORKBOOK = find("scenarios", "arm_table").with_suffix(".xlsx")
SHEET = "xl/worksheets/sheet1.xml"
SHARING = b'<row r="20">' + b'<c t="s"><v>0</v></c>' * 10_000 + b"</row>"
COMMANDS = {
    "scenario.yaml": ["run", "{}", "--no-ros", "--out", "{}.run"],
    "robot.yaml": ["check", "{}"],
    "problem.yaml": ["forces", "{}"],
    "robot.urdf": ["check", "{}"],
    "robot.xacro": ["init", "{}", "--out", "{}.run"],
    "path.csv": ["reference", "{}"],
    "targets.csv": ["ik", "arm", "{}"],
    "path.xlsx": ["reference", "{}"],
    "summary.json": ["replay", "{}"],
}


def sparse(path):
    with path.open("wb") as file:
        file.truncate(10**10)


def workbook(change, shared_texts=None):
    def write(path):
        with (
            zipfile.ZipFile(WORKBOOK) as good,
            zipfile.ZipFile(path, "w", 8, compresslevel=1) as bad,
        ):
            if shared_texts:
                bad.writestr("xl/sharedStrings.xml", shared_texts)
            for name in set(good.namelist()) - set(bad.namelist()):
                with bad.open(name, "w") as part:
                    part.writelines(change(good.read(name)) if name == SHEET else [good.read(name)])

    return write


def with_row(row):
    return workbook(lambda xml: [xml.replace(b"</sheetData>", row + b"</sheetData>")])


def ods(rows):
    def write(path):
        with zipfile.ZipFile(path, "w") as book:
            book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            book.writestr("content.xml", f"<table:table table:name='s'>{rows}</table:table>")

    return write


ANY = {
    "empty": "",
    "random bytes": random.Random(0).randbytes(20_000),
    "zeros": bytes(4096),
    "10 GB": sparse,
    "a folder": lambda path: path.mkdir(),
    "missing": lambda path: None,
    "deep brackets": "a: " + "[" * 400_000,
}
YAML = {
    "aliases that double": ALIASES,
    "an alias of itself": "a: &a [*a]",
    "merges that double": "a0: &a0 {k: 1}\n"
    + "".join(f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}]}}\n" for n in range(28)),
    "deep indents": "".join(" " * n + "a:\n" for n in range(1200)),
    "a Python tag": "version: !!python/object/apply:print [1]",
    "a huge number": "version: " + "9" * 100_000,
    "cut short": "version: 1\nstart: {mcp: 0, pi",
}
XML = {
    "entities that multiply": f'<!DOCTYPE robot [<!ENTITY e0 "x">{ENTITIES}]><robot name="&e10;"/>',
    "an external entity": '<!DOCTYPE robot [<!ENTITY e SYSTEM "other.txt">]><robot>&e;</robot>',
    "deep elements": "<robot>" + "<a>" * 100_000 + "</a>" * 100_000 + "</robot>",
    "too many links": XACRO.format("".join(f'<link name="l{n}"/>' for n in range(5000))),
    "cut short": odd_urdf("scara")[:400],
    "a ring of links": odd_urdf("planar").replace('<parent link="l0"/>', '<parent link="l3"/>'),
    "not a number": odd_urdf("planar").replace("0.2 0 0.05", "nan 0 0"),
    "a macro that calls itself": XACRO.format(
        '<xacro:macro name="m"><xacro:m/></xacro:macro><xacro:m/>'
    ),
    "macros that double": XACRO.format(f'<xacro:macro name="m0"/>{DOUBLING}<xacro:m40/>'),
    "an include of itself": XACRO.format('<xacro:include filename="SELF"/>'),
    "a property of itself": XACRO.format(
        '<xacro:property name="a" value="${a}"/><link name="${a}"/>'
    ),
}
TABLES = {
    "too many rows": "x,y,z\n" + "1\n" * 3_000_000,
    "too many columns": "x,y,z" + ",a" * 5000 + "\n1,1,1\n",
    "one endless line": "x,y,z\n" + "1" * 5_000_000,
    "an open quotation mark": 'x,y,z\n1,"1,1\n' + "1,1,1\n" * 50_000,
    "a deep formula": "x,y,z\n1,1," + "(" * 900 + "1" + ")" * 900,
    "a tower of powers": "x,y,z\n1,1,9^9^9^9\n",
}
WORKBOOKS = {
    "cut short": WORKBOOK.read_bytes()[:3000],
    "a far corner": with_row(b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'),
    "a far row without addresses": with_row(
        b'<row r="1048576">' + b"<c><v>1</v></c>" * 16_000 + b"</row>"
    ),
    "600 MB of spaces": workbook(lambda xml: [xml, *[b" " * 10**6] * 600]),
    "entities": workbook(lambda xml: [f'<!DOCTYPE a [<!ENTITY e0 "x">{ENTITIES}]>'.encode(), xml]),
    "one long text in every cell": workbook(
        lambda xml: [xml.replace(b"</sheetData>", SHARING + b"</sheetData>")],
        b"<sst><si><t>" + b"a" * 3_000_000 + b"</t></si></sst>",
    ),
    "spaces repeated without end": ods(
        '<table:table-row><table:table-cell office:value-type="string"><text:p>'
        '<text:s text:c="2000000000"/></text:p></table:table-cell></table:table-row>'
    ),
    "cells repeated without end": ods(
        '<table:table-row table:number-rows-repeated="1000000"><table:table-cell office:value="1" '
        'office:value-type="float" table:number-columns-repeated="16000"/></table:table-row>'
    ),
}
BY_KIND = {"yaml": YAML, "urdf": XML, "xacro": XML, "csv": TABLES, "xlsx": WORKBOOKS, "json": {}}
CASES = {
    f"{name}, {flaw}": (name, content)
    for name in COMMANDS
    for flaw, content in (ANY | BY_KIND[name.partition(".")[2]]).items()
} | {
    "robot.yaml, extends itself": ("robot.yaml", "extends: robot.yaml"),
    "robot.yaml, is its own boards": ("robot.yaml", "extends: arm\nboards: robot.yaml"),
    "scenario.yaml, is its own robot": ("scenario.yaml", "robot: scenario.yaml"),
    "scenario.yaml, is its own table": ("scenario.yaml", "robot: arm\nreference: scenario.yaml"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_quick_and_clear_refusal(case, tmp_path, capsys, monkeypatch):
    name, content = CASES[case]
    path = tmp_path / name
    if callable(content):
        content(path)
    else:
        path.write_bytes(
            content.replace("SELF", name).encode() if isinstance(content, str) else content
        )
    if "macros that double" in case:
        monkeypatch.setattr(description, "MAX_XACRO_SECONDS", 0.3)
    value_of(parse_formula("t"), 0.0)  # compiled before the clock starts
    start = time.process_time()
    status = main([word.format(path) for word in COMMANDS[name]])
    printed = capsys.readouterr()
    assert (status, printed.out) == (2, "") and not path.with_name(f"{name}.run").exists()
    assert name in printed.err and len(printed.err) < 700
    assert time.process_time() - start < 10


@pytest.mark.parametrize("sample", ["config/robots/finger.yaml", "config/scenarios/arm_table.xlsx"])
def test_random_damage_never_ends_in_a_traceback(sample, tmp_path):
    source, chance = share_folder() / sample, random.Random(1)
    good = source.read_bytes().replace(b": ../", f": {source.parent}/../".encode())
    path = tmp_path / source.name
    for _ in range(20):
        data = bytearray(good)
        data[chance.randrange(len(data))] = chance.choice(b"0-.:,[{ \ne*")
        path.write_bytes(data)
        assert main(["reference" if path.suffix == ".xlsx" else "check", str(path)]) in (0, 1, 2)


def test_a_required_key_without_a_value_is_named_once():
    with pytest.raises(InputError, match=r": surface\.point: is missing"):
        load_scenario("finger_press", {"surface.point": None})
