"""Compare every installed force law on the finger. `--plot PNG` also draws them."""

import argparse
import logging

import numpy as np

from tendon_control import simulate
from tendon_control.core.registry import FORCE_LAWS

SHIPPED = ("adaptive", "seraji", "fixed")  # in the order of the manual's table
LAWS = tuple(dict.fromkeys([*SHIPPED, *FORCE_LAWS.names()]))
CASES = {
    "10,000 N/m": {"surface.stiffness": 1e4},
    "80,000 N/m": {"surface.stiffness": 8e4},
    "80,000 N/m, 3x tendons, 10 ms delay": {
        "surface.stiffness": 8e4,
        "sim.tendon_stiffness_scale": 3,
        "sim.delay": 0.01,
    },
}
STEP_AT = 1.2  # [s] when the surface steps
STEP_WINDOW = 0.6  # [s] from then to the run's end


def cells(result, log):
    """Return one run's figures, as the last five cells of its row."""
    metrics = result.metrics
    if result.faults:
        return [f"{metrics['overshoot']:.0f}%", f"stops: {result.faults[0]['name']}", "", "", ""]
    error = np.linalg.norm([log[f"tip/f{a}"] - log[f"tip/f{a}_ref"] for a in "xyz"], axis=0)
    steady = error[(log["t"] > metrics["touch_time"] + 0.5) & (log["t"] < STEP_AT)].mean()
    settles = metrics["touch_time"] + metrics["settling_time"] < STEP_AT - 0.01
    recovers = metrics["step_recovery"] < STEP_WINDOW - 0.01
    return [
        f"{metrics['overshoot']:.1f}%",
        f"{1e3 * metrics['settling_time']:.0f} ms" if settles else "never",
        f"{steady:.3f} N",
        f"{metrics['step_peak']:.0f}%",
        f"{1e3 * metrics['step_recovery']:.0f} ms" if recovers else "never",
    ]


def draw(logs, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for axes, case in zip(figure.subplots(1, len(CASES), sharey=True), CASES, strict=True):
        for law in LAWS[::-1]:
            log = logs[case, law]
            force = np.linalg.norm([log[f"tip/f{axis}"] for axis in "xyz"], axis=0)
            axes.plot(log["t"], force, label=law, color=f"C{LAWS.index(law)}", linewidth=1.2)
        axes.axhline(np.hypot(3, 6), color="black", linestyle=":", linewidth=0.8, label="wanted")
        axes.set(title=case, xlabel="t [s]", xlim=(0.5, 1.4), ylim=(0, 14))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("true force [N]")
    figure.axes[0].legend(ncols=2, loc="upper left", reverse=True)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot")
    parser.add_argument("--quick", action="store_true", help="has no effect: this one is short")
    plot = parser.parse_args().plot
    logging.disable(logging.ERROR)
    print("| Plant | Law | Overshoot | Within 5% | Mean error | Step peak | Back within 5% |")
    print("|---" * 7 + "|")
    logs = {}
    for case, overrides in CASES.items():
        for law in LAWS:
            result, logs[case, law] = simulate("finger_step", overrides | {"impedance.law": law})
            print("| " + " | ".join([case, f"`{law}`", *cells(result, logs[case, law])]) + " |")
    if plot:
        draw(logs, plot)


if __name__ == "__main__":
    main()
