"""The search for the gains of the `fixed` and `seraji` laws.

It is a greedy random search on the gains' logarithms. A trial changes a few gains of the best set
so far, and a change that helps is made again. A trial is cut off once it falls behind the best.
"""

import contextlib
import itertools
import math

import numpy as np
from _force_law_trials import PLANTS, PausedRun

ALL = "all"  # in place of a plant's name: one set of gains for every plant

# The least and the most of each gain. The filter's three gains share one factor for each axis.
FILTER_RANGES = {
    "damping": (1.0, 1e5),  # [N s/m] along y
    "mass_per_damping": (1e-4, 1.0),  # [s]
    "stiffness_per_damping": (1e-3, 1e4),  # [1/s]
    "x_factor": (0.03, 30.0),
    "z_factor": (0.03, 30.0),
}
# `force_weight` stays as it is, since the other gains can make up for any change of it.
ADAPTATION_RANGES = {
    "alpha": (1e-4, 3.0),
    "beta": (1e-7, 1e-2),
    "gamma": (1e-3, 1e3),
    "velocity_weight": (1e-2, 1e2),
    "integral_leakage": (1e-3, 10.0),
    "kp_leakage": (1e-3, 1e3),
    "kv_leakage": (1e-3, 1e3),
}
RANGES = {"fixed": FILTER_RANGES, "seraji": FILTER_RANGES | ADAPTATION_RANGES}
MAY_BE_ZERO = {"stiffness_per_damping", *ADAPTATION_RANGES}  # for these, the least stands for 0
LEAKAGES = ("integral_leakage", "kp_leakage", "kv_leakage")  # as in `seraji.sigma`

PAPER_FILTER = {"mass": 200.0, "damping": 3000.0, "stiffness": 100.0}
SPRING_FILTER = {"mass": 0.01, "damping": 30.0, "stiffness": 1e4}  # makes `seraji` a PI law
PAPER_ADAPTATION = {"beta": 1e-4, "gamma": 0.1, "velocity_weight": 0.25, "sigma": [0.09, 0, 0.09]}
NO_ADAPTATION = {"alpha": 0, "beta": 0, "gamma": 0, "velocity_weight": 0, "sigma": [0, 0, 0]}
STARTS = {
    "fixed": [
        {"mass": mass, "damping": damping, "stiffness": 0.0}
        for mass, damping in [(1.0, 150.0), (0.01, 400.0), (0.01, 60.0), (0.01, 25.0)]
    ],
    "seraji": [
        start | {"seraji": adaptation | {"alpha": alpha}}
        for alpha in (0.03, 0.01, 0.1)
        for start, adaptation in [(PAPER_FILTER, PAPER_ADAPTATION), (SPRING_FILTER, NO_ADAPTATION)]
    ],
}

DIGITS = 3  # significant ones, so that the gains that are printed are the gains that ran
GAINS_CHANGED = 2  # in a trial, on average
STEP_RANGE = (0.06, 1.0)  # [decades] of a change's standard deviation
JUMP_CHANCE = 0.15  # that a gain is drawn anew from its whole range, to get off a plateau
LEEWAY = 0.1  # of the best score, by which a trial may trail the best before it is cut off
SCREENED_SHARE = 0.7  # of the trials, which go on only if their first press beats the best's
LEAST_GAIN = 0.5  # [ms] that counts as beating it
TRIALS_ON_ONE = 6  # on single plants in a round, beside one trial on all plants


def to_section(law, point):
    """Return the `impedance` section for a point, which holds the log10 of each of `RANGES`."""

    def rounded(value):
        return float(f"{value:.{DIGITS}g}")

    gains = {}
    for (name, (least, _)), exponent in zip(RANGES[law].items(), point, strict=True):
        is_zero = name in MAY_BE_ZERO and exponent <= math.log10(least) + 1e-9
        gains[name] = 0.0 if is_zero else 10**exponent
    damping = gains["damping"] * np.array([gains["x_factor"], 1.0, gains["z_factor"]])
    section = {
        "law": law,
        "mass": [rounded(value) for value in damping * gains["mass_per_damping"]],
        "damping": [rounded(value) for value in damping],
        "stiffness": [rounded(value) for value in damping * gains["stiffness_per_damping"]],
    }
    if law == "seraji":
        section["seraji"] = {
            name: rounded(gains[name]) for name in ADAPTATION_RANGES if name not in LEAKAGES
        } | {"sigma": [rounded(gains[name]) for name in LEAKAGES]}
    return section


def to_point(law, section):
    """Return the point for an `impedance` section. One without `seraji` has no adaptation."""
    mass, damping, stiffness = (np.broadcast_to(section[key], 3) for key in PAPER_FILTER)
    adaptation = section.get("seraji", NO_ADAPTATION)
    gains = {
        "damping": damping[1],
        "mass_per_damping": mass[1] / damping[1],
        "stiffness_per_damping": stiffness[1] / damping[1],
        "x_factor": damping[0] / damping[1],
        "z_factor": damping[2] / damping[1],
        **adaptation,
        **dict(zip(LEAKAGES, adaptation["sigma"], strict=True)),
    }
    return np.log10([np.clip(gains[name], *limits) for name, limits in RANGES[law].items()])


class Tuner:
    """One law's best gains so far: for each plant, and for `ALL`.

    Attributes:
        sections: The best `impedance` section for each of those goals.
        trials: How many sets of gains have been tried for each.
    """

    def __init__(self, law, runs, random):
        self.sections = {}
        self.trials = dict.fromkeys([*PLANTS, ALL], 0)
        self._law = law
        self._runs = runs
        self._random = random
        self._bounds = np.log10(list(RANGES[law].values())).T
        self._scores = {}  # by goal and then by plant: the best gains' scores at each check
        self._cut_off_on = dict.fromkeys(PLANTS, 0)  # how many trials for `ALL` each has ended
        self._helpful_step = {}  # by goal, if the last trial was the best so far

    def score(self, goal):
        """[ms] The best gains' score, as a mean over the goal's plants."""
        if goal not in self._scores:
            return math.inf
        return np.mean([scores[-1] for scores in self._scores[goal].values()])

    def offer(self, goal, section, is_screened=False):
        """Try these gains, and keep them where they are the best. Return whether they were.

        If `is_screened`, they must beat the best at the first press on one plant, drawn by lot.
        That saves running to the end the many changes that make no difference.
        """
        if section.get("law") != self._law:
            section = to_section(self._law, to_point(self._law, section))
        if section == self.sections.get(goal):
            return False
        self.trials[goal] += 1
        best = self._scores.get(goal)
        plants = self._order_of_plants() if goal == ALL else [goal]
        to_beat = len(plants) * self.score(goal)  # a sum over the plants, as are `spent` and `lead`
        spent = lead = 0.0
        found = {}
        for plant in plants:
            limits = None
            if best:
                limits = np.minimum(best[plant] + lead + LEEWAY * to_beat, to_beat - spent)
            if is_screened and not found:
                press = self._runs[plant].press_checks
                limits[:press] = np.minimum(limits[:press], best[plant][press - 1] - LEAST_GAIN)
            scores = self._runs[plant].trial(section, limits)
            if scores is None:
                self._cut_off_on[plant] += bool(found)
                return False
            found[plant] = scores
            spent += scores[-1]
            lead += best[plant][-1] - scores[-1] if best else 0.0
            if goal == ALL:
                self._keep_if_best(plant, section, {plant: scores})
        return self._keep_if_best(goal, section, found)

    def make_round(self):
        """Make one trial on all plants, and more on single ones: most where the score is worst."""
        if ALL not in self.sections:
            raise RuntimeError(f"Every start of '{self._law}' ends in a fault on some plant.")
        scores = np.array([self.score(plant) for plant in PLANTS])
        plants = self._random.choice(list(PLANTS), TRIALS_ON_ONE, p=scores / scores.sum())
        for goal in [ALL, *plants.tolist()]:
            self._try_a_change(goal)

    def share(self):
        """Try each goal's best gains on every other goal."""
        for section, goal in itertools.product(list(self.sections.values()), self.trials):
            self.offer(goal, section)

    def _try_a_change(self, goal):
        """Make one trial near the best gains."""
        point = to_point(self._law, self.sections[goal])
        step = self._helpful_step.pop(goal, None)
        if step is None:
            step = self._random_step(point)
        section = to_section(self._law, np.clip(point + step, *self._bounds))
        if self.offer(goal, section, is_screened=self._random.random() < SCREENED_SHARE):
            self._helpful_step[goal] = step

    def _order_of_plants(self):
        """Return one plant drawn by lot, and then the rest, those that end most trials first."""
        first, *rest = self._random.permutation(list(PLANTS)).tolist()
        return [first, *sorted(rest, key=self._cut_off_on.get, reverse=True)]

    def _keep_if_best(self, goal, section, found):
        is_best = np.mean([scores[-1] for scores in found.values()]) < self.score(goal)
        if is_best:
            self.sections[goal] = section
            self._scores[goal] = found
        return is_best

    def _random_step(self, point):
        random = self._random
        count = len(point)
        is_changed = random.random(count) < (GAINS_CHANGED - 1) / (count - 1)
        is_changed[random.integers(count)] = True
        step = random.normal(size=count) * 10 ** random.uniform(*np.log10(STEP_RANGE))
        jump = random.uniform(*self._bounds) - point
        return is_changed * np.where(random.random(count) < JUMP_CHANCE, jump, step)


def search(known, rounds):
    """Search on from the known gains, and yield the best so far after each round.

    Args:
        known: By law and then by goal, the `impedance` section and the `trials` that it took.
            A law that it lacks is searched from `STARTS`.
        rounds: How many to make for `fixed`. `seraji` has more gains, and gets twice as many.

    Yields:
        The law, its mean score [ms] on all plants, and its new entry for `known`.
    """
    with contextlib.ExitStack() as stack:
        runs = {plant: PausedRun(plant, stack) for plant in PLANTS}
        fixed = None
        for law, law_rounds in [("fixed", rounds), ("seraji", 2 * rounds)]:
            before = known.get(law, {})
            seed = sum(entry["trials"] for entry in before.values())  # new trials in each search
            tuner = Tuner(law, runs, np.random.default_rng(seed))
            for goal in tuner.trials:
                tuner.trials[goal] = before[goal]["trials"] if before else 0
                for start in [before[goal]["impedance"]] if before else STARTS[law]:
                    tuner.offer(goal, start)
            for round_ in range(law_rounds):
                if round_ == law_rounds // 2:
                    tuner.share()
                    if fixed:  # `seraji` contains `fixed`, so it need never be the worse one
                        for goal, section in fixed.sections.items():
                            tuner.offer(goal, section)
                tuner.make_round()
                entries = {
                    goal: {"trials": trials, "impedance": tuner.sections[goal]}
                    for goal, trials in tuner.trials.items()
                }
                yield law, tuner.score(ALL), entries
            fixed = tuner
