"""Make images/hands/*.jpg: run each hand of examples/hands, and photograph its replay in Chromium.

Each robot file says how to get its model. Name some hands to make only their pictures.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

DOCS = Path(__file__).parent
TENDONCTL = [sys.executable, "-m", "tendon_control"]
SHOWN_TIME = "1.90"  # [s]
# A frame is drawn only when it is asked for, since 3-D without a graphics card is slow.
ON_DEMAND = """
let waiting = [];
window.requestAnimationFrame = f => waiting.push(f);
window.drawFrame = () => waiting.splice(0).forEach(f => f(performance.now()));
"""


def photograph(address: str, picture: Path) -> None:
    """Save the page as it is at SHOWN_TIME."""
    with sync_playwright() as driver:
        options = ["--disable-background-networking", "--enable-unsafe-swiftshader"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=options)
        page = browser.new_page(viewport={"width": 1000, "height": 520})
        page.set_default_timeout(300_000)
        page.add_init_script(ON_DEMAND)
        page.goto(address)

        def draw(frames: int) -> None:
            for _ in range(frames):
                page.wait_for_timeout(400)
                page.evaluate("drawFrame()")

        while not page.locator("#status").count():
            draw(1)
        page.get_by_label("Play").dispatch_event("click")
        page.add_style_tag(content=".mantine-Notification-root {display: none}")
        draw(8)
        page.locator("input[inputmode=decimal]").fill(SHOWN_TIME)
        draw(6)
        page.screenshot(path=picture, quality=80)


def make_picture(robot_file: Path, folder: Path) -> None:
    """Run the hand's pinch, or else its flexing, and photograph that."""
    subprocess.run([*TENDONCTL, "init", robot_file, "--out", folder], check=True)
    scenario = folder / ("pinch.yaml" if (folder / "pinch.yaml").exists() else "scenario.yaml")
    run = [*TENDONCTL, "run", scenario, "--no-ros", "--set", "duration=2", "--out", folder / "run"]
    subprocess.run(run, check=False)  # cut short, it cannot meet its `expect`
    replay = [*TENDONCTL, "replay", folder / "run", "--view-port", "0"]
    with subprocess.Popen(replay, stderr=subprocess.PIPE, text=True) as server:
        try:
            address = next(filter(None, (re.search(r"http:\S+", line) for line in server.stderr)))
            photograph(address[0], DOCS / "images" / "hands" / f"{robot_file.stem}.jpg")
        finally:
            server.terminate()


for path in sorted((DOCS.parent / "examples" / "hands").glob("*.yaml")):
    if path.stem in sys.argv[1:] or len(sys.argv) == 1:
        with tempfile.TemporaryDirectory() as temporary:
            make_picture(path, Path(temporary))
