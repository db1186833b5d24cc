"""The plain runner against real time and against bare PyBullet, and `tendonctl --help`."""

import argparse
import subprocess
import sys
import time

from tendon_control import Run, load_scenario, open_stages, run_plain
from tendon_control.core.bullet import pb

STEPS_PER_TICK = 4
BARE_TICKS = 10  # so few that the finger is still in contact


def one_run(seconds):
    """Return the wall time [s] per tick of a whole run, and of its physics steps alone."""
    with (
        Run(load_scenario("finger_press", {"duration": seconds})) as run,
        open_stages(run) as stages,
    ):
        stamps = []
        run.observers.append(lambda row: stamps.append(time.perf_counter()))
        run_plain(run, stages)
        per_tick = (stamps[-1] - stamps[1]) / (len(stamps) - 2)  # the first tick loads kernels
        client = run.hardware.plant.client
        began = time.perf_counter()
        for _ in range(BARE_TICKS * STEPS_PER_TICK):
            pb.stepSimulation(client)
        return per_tick, (time.perf_counter() - began) / BARE_TICKS


def start_time(*arguments):
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    seconds = 2 if parser.parse_args().quick else 10
    whole, bare = map(min, zip(*(one_run(seconds) for _ in range(3)), strict=True))
    print(
        f"finger_press, plain runner: {1e6 * whole:.0f} us a tick, {1e-3 / whole:.1f} x real time"
    )
    print(f"  its four PyBullet steps alone: {1e6 * bare:.0f} us, ratio {whole / bare:.1f}")
    ours = min(start_time("-m", "tendon_control", "--help") for _ in range(5))
    python = min(start_time("-c", "pass") for _ in range(5))
    print(
        f"tendonctl --help: {ours:.3f} s; Python alone: {python:.3f} s, ratio {ours / python:.1f}"
    )


if __name__ == "__main__":
    main()
