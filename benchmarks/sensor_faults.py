"""Every sensor with every fault at four moments; healthy runs on a wrong file; the checks' cost."""

import argparse
import collections
import logging
import random
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from tendon_control import Run, load_scenario, open_stages, simulate

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import fault_table


def faults_of_healthy(seed):
    scenario, overrides = fault_table.wrong_file(seed)
    return scenario, simulate(scenario, overrides)[0].faults


def table(pool, cases, verbose):
    counts = collections.defaultdict(collections.Counter)
    for case, outcome in zip(cases, pool.map(fault_table.outcome, cases), strict=True):
        good = outcome.is_safe and outcome.is_honest
        counts[case.robot].update(
            runs=1,
            safe=outcome.is_safe,
            honest=outcome.is_honest,
            passed=outcome.status == "passed",
        )
        if verbose or not good:
            ratios = f"force {outcome.force_ratio:.2f}, tension {outcome.tension_ratio:.2f}"
            what = f"{outcome.status}: {outcome.message[:90]}"
            print(f"{'ok  ' if good else 'MISS'} {case}: {ratios} of the bound; {what}", flush=True)
    print("\n| Robot | Runs | Within both bounds | A named fault, or the job done | Job done |")
    print("|---" * 5 + "|")
    for robot, n in counts.items():
        print(f"| {robot} | {n['runs']} | {n['safe']} | {n['honest']} | {n['passed']} |")


def healthy(pool, seeds):
    names = collections.Counter()
    for seed, (scenario, faults) in zip(seeds, pool.map(faults_of_healthy, seeds), strict=True):
        for fault in faults:
            names[fault["name"]] += 1
            print(
                f"seed {seed}, {scenario}, {fault['t']:.3f} s, {fault['name']}: {fault['message']}",
                flush=True,
            )
    print(f"\n{len(seeds)} healthy runs. Faults: {dict(names) or 'none'}")


def tick_time(scenario, cross_checks):
    """Return the median time [s] that the supervisor takes over a tick."""
    loaded = load_scenario(scenario, {"safety.cross_checks": cross_checks})
    times = []
    with Run(loaded) as run, open_stages(run) as stages:
        run.open()
        for _ in range(1000):
            began = time.perf_counter()
            tick = run.supervisor.begin()
            times.append(time.perf_counter() - began)
            for stage in stages:
                stage.step(tick)
            run.supervisor.answer(tick)
            run.supervisor.advance()
    return np.median(times)


def cost():
    for scenario in ("finger_press", "arm_press", "hand_grasp"):
        on, off = np.min(
            [[tick_time(scenario, c) for c in (True, False)] for _ in range(3)], axis=0
        )
        print(
            f"{scenario}: the checks add {1e6 * (on - off):.1f} us to {1e6 * off:.1f} us of sensing"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a sample of 40 of each")
    parser.add_argument("--only", default="", help="a pattern that the cases must match")
    parser.add_argument("--healthy", type=int, default=1000, help="how many healthy runs")
    parser.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    parser.add_argument("--verbose", action="store_true", help="print the good cases too")
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    cases = [case for case in fault_table.cases() if re.search(arguments.only, str(case))]
    if arguments.quick:
        cases = random.Random(0).sample(cases, min(40, len(cases)))
    if not arguments.only:
        cost()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        table(pool, cases, arguments.verbose)
        healthy(pool, range(40 if arguments.quick else arguments.healthy))


if __name__ == "__main__":
    main()
