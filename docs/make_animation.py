"""Make images/finger_press.gif: run the scenario, and photograph its replay in Chromium."""

import io
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

TENDONCTL = [sys.executable, "-m", "tendon_control"]
TIMES = [*np.arange(0.04, 0.5, 0.03), 0.52, 0.55, 0.56, 0.57, 0.58, 0.7]
# A frame is drawn only when it is asked for, since 3-D without a graphics card is slow.
ON_DEMAND = """
let waiting = [];
window.requestAnimationFrame = f => waiting.push(f);
window.drawFrame = () => waiting.splice(0).forEach(f => f(performance.now()));
"""


def photograph(address: str) -> list[Image.Image]:
    """Return the page at each of TIMES."""
    with sync_playwright() as driver:
        options = ["--disable-background-networking", "--enable-unsafe-swiftshader"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=options)
        page = browser.new_page(viewport={"width": 1000, "height": 590})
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
        draw(20)
        pictures = []
        for t in TIMES:
            page.locator("input[inputmode=decimal]").fill(f"{t:.2f}")
            draw(3)
            pictures.append(Image.open(io.BytesIO(page.screenshot())).convert("RGB"))
        return pictures


with tempfile.TemporaryDirectory() as folder:
    short = ["--set", "surface.size=0.03", "--out", folder]
    subprocess.run([*TENDONCTL, "run", "finger_press", "--no-ros", *short], check=True)
    replay = [*TENDONCTL, "replay", folder, "--view-port", "0"]
    with subprocess.Popen(replay, stderr=subprocess.PIPE, text=True) as server:
        try:
            frames = photograph(re.search(r"http:\S+", server.stderr.readline())[0])
        finally:
            server.terminate()
palette = frames[-1].quantize(255, Image.Quantize.FASTOCTREE)
first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
first.save(
    Path(__file__).parent / "images/finger_press.gif", save_all=True, append_images=rest,
    duration=[90] * len(rest) + [1800], loop=0, optimize=True,
)  # fmt: skip
