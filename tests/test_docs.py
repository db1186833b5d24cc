"""The manual stays true: its links, its generated page, its API list and its examples."""

import re
import runpy
from pathlib import Path

import pytest

import tendon_control
from tendon_control.cli.main import COMMANDS, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", text(linked), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_readme_lists_every_page_and_command():
    for page in PAGES[1:]:
        assert f"({page.relative_to(ROOT)})" in text("README.md")
    for command in COMMANDS:
        assert f"`{command}`" in text("README.md")


def test_the_settings_page_is_what_the_schemas_give():
    generated = runpy.run_path(str(ROOT / "docs/make_settings.py"))["page"]()
    assert text("docs/reference/settings.md") == generated, "Run: python docs/make_settings.py"


def test_every_public_name_imports_and_is_documented():
    for name in tendon_control.__all__:
        assert getattr(tendon_control, name).__doc__
        assert f"`{name}" in text("docs/how-to/use-from-python.md")


def test_the_example_presses_and_then_eases(capsys):
    runpy.run_path(str(ROOT / "examples/stages_without_ros.py"))
    forces = [float(line.split()[-2]) for line in capsys.readouterr().out.splitlines()]
    assert forces[-2:] == pytest.approx([6.7, 3.35], abs=0.11)


def test_the_tutorial_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tutorial = text("docs/getting-started/your-own-robot.md")
    for body, name in re.findall(r"```(?:yaml|xml)\n((?:#|<!--) (\S+).*?)```", tutorial, re.DOTALL):
        Path(name).write_text(body, encoding="utf-8")
    commands = re.findall(r"^tendonctl ([^#\n]*)", tutorial, re.MULTILINE)
    simulated = [words.split() for words in commands if "serial" not in words]
    assert len(simulated) >= 5
    for words in simulated:
        assert main(words + ["--no-ros"] * (words[0] == "run")) == 0, words
