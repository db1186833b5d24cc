"""The scene, and the page in headless Chromium."""

import contextlib
import json
import re
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from ros_runs import wait_until
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tendon_control.report.scene import Scene, tension_color
from tendon_control.report.view.saved_log import SavedLog
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.plain import simulate

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
PATIENCE = 240_000  # [ms] the first run compiles
# Drawing 3-D without a graphics card would take every core, so frames come slowly.
FEW_FRAMES = "window.requestAnimationFrame = f => setTimeout(() => f(performance.now()), 250)"


def test_the_scene_of_a_press():
    scenario, (_, log) = load_scenario("finger_press"), simulate("finger_press", {"duration": 0.8})
    scene = Scene(scenario.robot, list(log), scenario.settings.surface)
    seen = scene.snapshot(np.array([column[-1] for column in log.values()]))
    assert seen.tips[0] == pytest.approx([log[f"tip/{axis}"][-1] for axis in "xyz"], abs=1e-9)
    assert seen.forces == pytest.approx(seen.wanted_forces, abs=0.002)
    assert seen.wanted_forces[0, 1] == pytest.approx(-2 * seen.wanted_forces[0, 0])
    assert np.linalg.norm(seen.props["surface"][0] - seen.tips[0]) == pytest.approx(
        0.021, abs=0.002
    )
    assert len({strand.color for strand in seen.tendons}) == 4
    flexor, extensor = (seen.tendons[at].points[:, 0].mean() for at in (3, 2))
    assert flexor - extensor > 0.005
    assert tension_color(0, 100) == tension_color(np.nan, 100) != tension_color(2, 100)
    assert np.isfinite(scene.snapshot(np.full(len(log), np.nan)).positions).all()


def test_a_saved_log_finds_any_time_and_ignores_a_last_line_cut_short(tmp_path):
    lines = [f"{n / 100},{n**3},{'' if n % 2 else 1}" for n in range(1000)]
    (tmp_path / "log.csv").write_text("\n".join(["t,a,b", *lines, "10,1"]))
    with contextlib.closing(SavedLog(tmp_path / "log.csv", ["a", "t", "other"])) as log:
        assert (log.start, log.end) == (0, 9.99)
        assert [log.row_at(n / 100 + 0.001)[0] for n in range(1000)] == [n**3 for n in range(1000)]
        assert np.isnan(log.row_at(-1)[2]) and len(log.samples(50)) >= 49


@contextlib.contextmanager
def served(*arguments):
    command = [sys.executable, "-m", "tendon_control", *arguments, "--view-port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield next(
                found[0] for line in process.stderr if (found := re.search(r"http:\S+", line))
            )
        finally:
            process.send_signal(signal.SIGINT)
            assert "Traceback" not in process.communicate(timeout=240)[1]


@contextlib.contextmanager
def opened(browser, address):
    with browser.new_context(viewport={"width": 800, "height": 600}) as context:
        page, problems = context.new_page(), []

        def only_our_own(route):
            if route.request.url.startswith(address):
                return route.continue_()
            problems.append(route.request.url)
            return route.abort()

        page.route("**/*", only_our_own)
        page.on("pageerror", lambda error: problems.append(error))
        page.set_default_timeout(PATIENCE)
        page.add_init_script(FEW_FRAMES)
        page.goto(address)
        yield page
        assert not problems


def wait_for_status(page, pattern):
    expect(page.locator("#status")).to_contain_text(re.compile(pattern), timeout=PATIENCE)


def let_run(page, seconds):
    def now():
        return float(page.locator("#status").inner_text().split()[0])

    until = now() + seconds
    while now() < until:
        time.sleep(0.2)


def press(page, button):
    page.get_by_role("button", name=button, exact=True).dispatch_event("click")


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_the_live_page_drives_a_run_and_replay_shows_it(tmp_path):
    run = ["run", "finger_press", "--no-ros", "--view", "--set", "duration=900", "--out", tmp_path]
    quiet = ["--disable-background-networking", "--enable-unsafe-swiftshader"]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=quiet)
        with served(*run) as address, opened(browser, address) as page:
            assert address.startswith("http://127.0.0.1:")
            with pytest.raises(InvalidStatus, match="403"):  # as from another site in the browser
                connect(address.replace("http", "ws"), origin="http://localhost:1", proxy=None)
            wait_for_status(page, r"[1-9]\.\d s, running")
            expect(page.locator(".uplot")).to_have_count(3, timeout=PATIENCE)
            page.locator("input[inputmode=decimal]").first.fill("3")
            let_run(page, 1)
            for button, status in (
                ("Stop", "stopped"),
                ("Start", "running"),
                ("Emergency stop", "fault: emergency stop"),
            ):
                press(page, button)
                wait_for_status(page, status)
        summary = json.loads((tmp_path / "summary.json").read_text())
        assert [fault["name"] for fault in summary["faults"]] == ["emergency_stop"]
        with contextlib.closing(SavedLog(tmp_path / "log.csv", ["tip/fx", "tip/fy"])) as log:
            force = log.row_at(summary["faults"][0]["t"] - 0.01)
        assert force == pytest.approx(3 * np.array([1, -2]) / 5**0.5, abs=0.1)

        with served("replay", tmp_path) as address, opened(browser, address) as page:
            wait_for_status(page, r"[1-9] s, running \(replay")
            page.get_by_label("Play").dispatch_event("click")
            shown = None
            while shown != (shown := page.locator("input[inputmode=decimal]").input_value()):
                time.sleep(1)
            page.locator("input[inputmode=decimal]").first.fill("0.3")
            wait_for_status(page, r"^0\.3 s, running")


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_clear_starts_nothing_and_the_emergency_stop_acts_while_a_board_homes(tmp_path):
    endless = ["finger_free", "--set=duration=", "--set=rate=100", "--set=safety.stale=5"]
    homing = ["arm_circle", "--hardware=virtual", "--set=start.joint1=4.5", "--set=duration=0.1"]
    quiet = ["--disable-background-networking", "--enable-unsafe-swiftshader"]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=quiet)
        run = ["run", "--no-ros", "--view", "--out"]
        with served(*run, tmp_path / "a", *endless) as address, opened(browser, address) as page:
            wait_for_status(page, "running")
            for button, status in (
                ("Emergency stop", "fault: emergency stop"),
                ("Clear", "stopped"),
                ("Start", "running"),
            ):
                press(page, button)
                wait_for_status(page, status)
        with served(*run, tmp_path / "b", *homing) as address, opened(browser, address) as page:
            press(page, "Emergency stop")
            wait_until((tmp_path / "b" / "report.html").exists)
    summary = json.loads((tmp_path / "b" / "summary.json").read_text())
    assert summary["status"] == "fault"
    assert [(fault["name"], fault["t"]) for fault in summary["faults"]] == [("emergency_stop", 0)]
