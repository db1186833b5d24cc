"""Compare every installed force law on the finger, with `fixed` and `seraji` tuned by a search.

python benchmarks/force_laws.py [--plot PNG] [--search [ROUNDS]] [--quick]

The gains that the search has found are in force_law_gains.json. Without --search they are only run.
"""

import argparse
import json
import logging
import math
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from _force_law_search import ALL, search
from _force_law_trials import COLUMNS, END_AT, PLANTS, SCENARIO, STEP_AT, WANTED, measure

from tendon_control import simulate
from tendon_control.core.registry import FORCE_LAWS

GAINS_FILE = Path(__file__).with_name("force_law_gains.json")
ROUNDS = 40  # of a search, unless --search gives a number
HOLD_TIME = 0.01  # [s] for which the error must be in the band at the end, to count as settled
PLOTTED = (0.5, 1.5)  # [s]


class Entrant(NamedTuple):
    law: str
    gains: str  # how they were chosen


MISPLACED = Entrant("fixed", "for nominal")  # shows what one plant's gains do on another


class Outcome(NamedTuple):
    rows: np.ndarray  # (ticks, 4), as in `COLUMNS`
    fault: str | None
    touched_at: float | None  # [s]

    @property
    def score(self):
        return math.inf if self.fault else measure(self.rows).score


def sections_on(plant, known):
    """Return the `impedance` section of each entrant on a plant."""
    untuned = dict.fromkeys(["adaptive", *(law for law in FORCE_LAWS.names() if law not in known)])
    sections = {Entrant(law, "defaults"): {"law": law} for law in untuned}
    for gains, goal in [("for all plants", ALL), ("for this plant", plant)]:
        sections |= {Entrant(law, gains): known[law][goal]["impedance"] for law in known}
    return sections | {MISPLACED: known["fixed"]["nominal"]["impedance"]}


def run(plant, section):
    result, log = simulate(SCENARIO, PLANTS[plant] | {"impedance": section})
    return Outcome(
        rows=np.column_stack([log[name] for name in COLUMNS]),
        fault=result.faults[0]["name"] if result.faults else None,
        touched_at=result.metrics.get("touch_time"),
    )


def print_table(header, rows):
    for cells in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(cells) + " |")
    print()


def print_scores(outcomes):
    """Print each entrant's score on each plant, and its mean. A column's best is bold."""
    entrants = list(next(iter(outcomes.values())))
    scores = np.array([[on[entrant].score for on in outcomes.values()] for entrant in entrants])
    scores = np.column_stack([scores, scores.mean(axis=1)]).round()

    def cell(score, best):
        if math.isinf(score):
            return "fault"
        return f"**{score:.0f}**" if score == best else f"{score:.0f}"

    print_table(
        ["Law", "Gains", *(plant.capitalize() for plant in outcomes), "Mean"],
        [
            [f"`{entrant.law}`", entrant.gains, *map(cell, row, scores.min(axis=0))]
            for entrant, row in zip(entrants, scores, strict=True)
        ],
    )


def figure_cells(outcome):
    """Return one run's figures, as the last five cells of its row."""
    figures = measure(outcome.rows)
    if outcome.fault or outcome.touched_at is None:
        return [f"{figures.overshoot:.1f}%", f"stops: {outcome.fault or 'no touch'}", "", "", ""]
    settles = outcome.touched_at + 1e-3 * figures.settling < STEP_AT - HOLD_TIME
    recovers = STEP_AT + 1e-3 * figures.recovery < END_AT - HOLD_TIME
    return [
        f"{figures.overshoot:.1f}%",
        f"{figures.settling:.0f} ms" if settles else "never",
        f"{figures.error:.3f} N",
        f"{figures.step_peak:.0f}%",
        f"{figures.recovery:.0f} ms" if recovers else "never",
    ]


def print_figures(outcomes):
    print_table(
        ["Plant", "Law", "Gains", "Overshoot", "Settling", "Error", "Step peak", "Recovery"],
        [
            [plant.capitalize(), f"`{entrant.law}`", entrant.gains, *figure_cells(outcome)]
            for plant, on_plant in outcomes.items()
            for entrant, outcome in on_plant.items()
            if entrant != MISPLACED
        ],
    )


def print_gains(known):
    def cell(values):
        return ", ".join(f"{value:g}" for value in np.atleast_1d(values))

    for law, entries in known.items():
        rows = []
        for goal, entry in entries.items():
            section = entry["impedance"]
            gains = {key: section[key] for key in ("mass", "damping", "stiffness")}
            gains |= section.get("seraji", {})
            rows.append([goal.capitalize(), str(entry["trials"]), *map(cell, gains.values())])
        print_table([f"`{law}` for", "Trials", *(f"`{key}`" for key in gains)], rows)


def draw(outcomes, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 5.6), layout="constrained")
    grid = figure.subplots(2, math.ceil(len(outcomes) / 2), sharex=True, sharey=True)
    for axes, (plant, on_plant) in zip(grid.flat, outcomes.items(), strict=False):
        laws = list(dict.fromkeys(entrant.law for entrant in on_plant))
        for entrant, outcome in on_plant.items():
            if entrant == MISPLACED:
                continue
            axes.plot(
                outcome.rows[:, 0],
                np.linalg.norm(outcome.rows[:, 1:], axis=1),
                label=f"{entrant.law}, {entrant.gains}",
                color=f"C{laws.index(entrant.law)}",
                linestyle="--" if entrant.gains == "for this plant" else "-",
                linewidth=2.0 if entrant.law == "fixed" else 1.2,  # `seraji` often lies on it
                zorder=3 if entrant.gains == "defaults" else 2,
            )
        wanted = np.linalg.norm(WANTED)
        axes.axhline(wanted, color="black", linestyle=":", linewidth=0.8, label="wanted")
        axes.set(title=plant.capitalize(), xlim=PLOTTED, ylim=(0, 11))
        axes.set(xlabel="t [s]", ylabel="true force [N]")
        axes.label_outer()
        axes.grid(alpha=0.3)
    figure.legend(*grid.flat[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(path, dpi=100)


def save(known):
    """Write the gains with one line for each set, so that a diff shows which have changed."""
    laws = []
    for law, entries in known.items():
        lines = [f'    "{goal}": {json.dumps(entry)}' for goal, entry in entries.items()]
        laws.append(f'  "{law}": {{\n' + ",\n".join(lines) + "\n  }")
    GAINS_FILE.write_text("{\n" + ",\n".join(laws) + "\n}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="PNG", help="also draw the runs")
    parser.add_argument(
        "--search",
        nargs="?",
        type=int,
        const=ROUNDS,
        metavar="ROUNDS",
        help=f"first search on from the gains in {GAINS_FILE.name}, and save better ones there "
        f"(default: {ROUNDS} rounds). Delete that file to start afresh.",
    )
    parser.add_argument("--quick", action="store_true", help="run only the first plant")
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)

    known = json.loads(GAINS_FILE.read_text()) if GAINS_FILE.exists() else {}
    if not (known or arguments.search):
        parser.error(f"{GAINS_FILE} is missing. Add --search to make it.")
    if arguments.search:
        for law, score, entries in search(dict(known), arguments.search):
            known[law] = entries
            save(known)
            trials = sum(entry["trials"] for entry in entries.values())
            print(f"{law}: {trials} trials, {score:.0f} ms on all plants", file=sys.stderr)

    outcomes = {
        plant: {
            entrant: run(plant, section) for entrant, section in sections_on(plant, known).items()
        }
        for plant in list(PLANTS)[: 1 if arguments.quick else None]
    }
    print_scores(outcomes)
    print_figures(outcomes)
    print_gains(known)
    if arguments.plot:
        draw(outcomes, arguments.plot)


if __name__ == "__main__":
    main()
