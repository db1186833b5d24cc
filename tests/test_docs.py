"""The manual stays true: it builds, its lists are complete, and its guides can be followed."""

import contextlib
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import ros_runs

import tendon_control
from tendon_control.cli.main import COMMANDS, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

# The guides that need no real robot and no `ros2` command, with how many steps each must run.
GUIDES = {
    "getting-started/first-run.md": 4,
    "getting-started/your-own-robot.md": 5,
    "how-to/describe-a-robot.md": 7,
    "how-to/load-an-mjcf-model.md": 3,
    "how-to/follow-a-path.md": 4,
    "how-to/press-with-a-force.md": 4,
    "how-to/lay-a-tool-flat.md": 1,
    "how-to/hold-an-object.md": 2,
    "how-to/control-torque-motors.md": 4,
    "how-to/solve-inverse-kinematics.md": 3,
    "how-to/analyse-forces.md": 2,
    "how-to/inspect-a-run.md": 2,
    "how-to/test-robustness.md": 3,
    "how-to/use-mujoco.md": 1,
    "how-to/use-from-python.md": 4,
    "how-to/stepper-boards.md": 2,
    "contributing.md": 1,
}
NEEDS_A_PERSON_OR_A_BOARD = {"--view", "replay", "flash", "serial"}
BLOCK = re.compile(r"(?:as `(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NAME_IN_FIRST_LINE = re.compile(r"(?:#|<!--) (\w+\.\w+)(?: -->)?\n")


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def follow(guide):
    """Save a page's files and run its code and commands, in order. Return how many steps ran."""
    steps = 0
    for name, language, body in BLOCK.findall(text(f"docs/{guide}")):
        if first_line := NAME_IN_FIRST_LINE.match(body):
            name = first_line[1]
        if name:
            Path(name).write_text(body, encoding="utf-8")
        elif language == "python":
            Path("block.py").write_text(body, encoding="utf-8")
            runpy.run_path("block.py")
            steps += 1
        elif language == "sh":
            steps += sum(map(run_if_simulated, body.replace("\\\n", " ").splitlines()))
    return steps


def run_if_simulated(line):
    """Run one line of a shell block, check its exit status, and return whether it was run."""
    program, *words = shlex.split(line, comments=True)
    if program != "tendonctl" or NEEDS_A_PERSON_OR_A_BOARD & set(words):
        return False
    if words[0] == "run":
        words.append("--no-ros")
    with contextlib.ExitStack() as stack:
        if ">" in words:
            *words, _, output = words
            stack.enter_context(contextlib.redirect_stdout(stack.enter_context(open(output, "w"))))
        assert main(words) == (1 if line.endswith("# exits with 1") else 0), line
    return True


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return folder


def test_the_site_loads_nothing_from_the_network(site):
    for page in site.rglob("*.html"):
        tags = re.findall(r"<(?:link|script|img|iframe)\b[^>]*>", page.read_text(encoding="utf-8"))
        assert tags
        assert not [tag for tag in tags if re.search(r'(?:href|src)="(?:https?:)?//', tag)], page


def test_every_public_name_imports_and_is_documented(site):
    page = (site / "reference/python.html").read_text(encoding="utf-8")
    for name in tendon_control.__all__:
        public = getattr(tendon_control, name)
        assert public.__doc__
        assert f'id="{public.__module__}.{name}"' in page


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_in_the_repository_too(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", text(linked), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_files_and_folders_that_a_page_names_exist(page):
    package = ROOT / "src/tendon_control"
    for path in re.findall(r"`((\w+)/[\w./-]*)`", text(page)):
        name, first_folder = path
        is_a_channel = "." not in name and not name.endswith("/")
        homes = [home for home in (ROOT, package) if (home / first_folder).is_dir()]
        if homes and not is_a_channel and first_folder not in ("runs", "site"):
            assert any((home / name).exists() for home in homes), name


def test_the_readme_and_the_front_page_list_every_page():
    for page in PAGES[1:]:
        assert f"({page.relative_to(ROOT)})" in text("README.md")
        if page.name != "index.md":
            assert f"({page.relative_to(ROOT / 'docs')})" in text("docs/index.md")


def test_every_command_and_fault_is_listed():
    for command in COMMANDS:
        assert re.search(f"^\\| `{command}[ `]", text("docs/reference/commands.md"), re.MULTILINE)
    for fault in tendon_control.Fault:
        assert f"\n| `{fault.name.lower()}` |" in text("docs/reference/faults.md")


def test_the_settings_page_is_what_the_schemas_give():
    generated = runpy.run_path(str(ROOT / "docs/make_settings.py"))["page"]()
    assert text("docs/reference/settings.md") == generated, "Run: python docs/make_settings.py"


def test_the_example_presses_and_then_eases(capsys):
    runpy.run_path(str(ROOT / "examples/stages_without_ros.py"))
    forces = [float(line.split()[-2]) for line in capsys.readouterr().out.splitlines()]
    assert forces[-2:] == pytest.approx([6.7, 3.35], abs=0.11)


@pytest.mark.parametrize("guide", GUIDES)
def test_a_guide_runs_as_written(guide, tmp_path, monkeypatch):
    if "boards" in guide and not shutil.which("avr-gcc"):
        pytest.skip("avr-gcc is missing")
    monkeypatch.chdir(tmp_path)
    assert follow(guide) >= GUIDES[guide]


@ros_runs.needs_ros
def test_the_node_in_the_ros_guide_stands_in_for_the_solver(tmp_path):
    guide = text("docs/how-to/use-ros.md")
    (script,) = [body for _, language, body in BLOCK.findall(guide) if language == "python"]
    (words,) = re.findall(r"^tendonctl run (.* --without .*)", guide, re.MULTILINE)
    with (
        ros_runs.Command(tmp_path / "node", [sys.executable, "-c", script]),
        ros_runs.run(tmp_path, *words.split()) as run,
    ):
        assert run.wait() == 0
        assert run.summary["status"] == "passed"
