"""Every shipped scenario in PyBullet and in MuJoCo: its verdict, its metrics and its speed."""

import argparse
import time
from pathlib import Path

from tendon_control import Run, load_scenario, open_stages, run_plain

SHIPPED = sorted(
    path.stem for path in (Path(__file__).parents[1] / "config/scenarios").glob("*.yaml")
)
QUICK = ["finger_press", "arm_press"]


def one_run(name, hardware):
    """Return the result, the metrics that it expects, and the processor time [s] of a tick."""
    scenario = load_scenario(name, hardware=hardware)
    with Run(scenario) as run, open_stages(run) as stages:
        stamps = []
        run.observers.append(lambda row: stamps.append(time.thread_time()))
        run_plain(run, stages)
        per_tick = (stamps[-1] - stamps[1]) / (len(stamps) - 2)  # the first tick loads kernels
        return run.result(), scenario.settings.expect, per_tick


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    print(f"{'':24}{'PyBullet':>12}{'MuJoCo':>12}")
    for name in QUICK if parser.parse_args().quick else SHIPPED:
        bullet, expected, bullet_tick = one_run(name, "sim")
        mujoco, _, mujoco_tick = one_run(name, "mujoco")
        print(f"{name:24}{bullet.status:>12}{mujoco.status:>12}")
        for metric in expected:
            values = (result.metrics.get(metric, float("nan")) for result in (bullet, mujoco))
            print(f"  {metric:22}" + "".join(f"{value:12.3g}" for value in values))
        ticks = f"{1e6 * bullet_tick:12.0f}{1e6 * mujoco_tick:12.0f}"
        print(f"  {'us a tick':22}{ticks}   ratio {bullet_tick / mujoco_tick:.1f}", flush=True)


if __name__ == "__main__":
    main()
