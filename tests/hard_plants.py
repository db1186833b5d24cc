"""Seeded plants that mix what ordinary hardware gets wrong, for tests and benchmarks."""

import numpy as np

from tendon_control import load_scenario, simulate

FORCES = (1.0, 3.0, 6.7)  # [N]
DIRECTION = np.array([3.0, -6.0, 0.0]) / np.hypot(3, 6)  # of the press in finger_press
SHIPPED_GAP = 0.001  # [m] from its pad to its cylinder, when the move ends
_SURFACE = load_scenario("finger_press").settings.surface


def press(force, gap=SHIPPED_GAP):
    """Return overrides of finger_press for a force [N] and a gap [m], which may be negative."""
    fx, fy, _ = force * DIRECTION
    point = np.array(_SURFACE.point) + (gap - SHIPPED_GAP) * DIRECTION
    approach = max(gap + 0.001, 0.0) / min(0.003 * force, 0.02)  # [s] at the most
    return {
        "reference.fx": f"if(t < 0.5, 0, {fx})",
        "reference.fy": f"if(t < 0.5, 0, {fy})",
        "surface.point": point.tolist(),
        "duration": round(1.5 + approach, 1),
        "expect": {},
    }


def plant(seed):
    """Return the `sim` and `surface` overrides of one plant, and its gap [m]."""
    random = np.random.default_rng(seed)
    common = random.uniform(0.92, 1.08)
    sim = {
        "seed": seed,
        "force_filter": random.uniform(0, 0.025),
        "force_delay": random.uniform(0, 0.04),
        "force_noise": random.uniform(0.01, 0.1),
        "force_bias": random.uniform(-0.1, 0.1, 3).tolist(),
        "force_drift": random.uniform(-0.015, 0.015, 3).tolist(),
        "delay": random.uniform(0, 0.003),
        "tension_noise": random.uniform(0, 0.3),
        "joint_noise": random.uniform(0, 2e-4),
        "tendon_friction": random.uniform(0, 0.08),
        "tendon_stiction": random.uniform(0, 0.03),
        "tendon_slack": random.uniform(0, 5e-4),
        "tendon_stiffness_scale": random.uniform(0.8, 1.2),
        "moment_arm_scale": {f"t{n}": common + random.uniform(-0.02, 0.02) for n in range(1, 5)},
    }
    overrides = {f"sim.{key}": value for key, value in sim.items()}
    overrides["surface.stiffness"] = 10 ** random.uniform(3, 6)
    return overrides, random.uniform(-0.003, 0.005)


def run_plant(seed, force, **more):
    overrides, gap = plant(seed)
    return simulate("finger_press", overrides | press(force, gap) | more)


def meets_targets(result, force):
    """Overshoot under 15% or 0.3 N, and a mean error under 0.1 N."""
    metrics = result.metrics
    if result.faults or "force_error" not in metrics:
        return False
    gentle = metrics["overshoot"] < 15 or metrics["overshoot"] / 100 * force < 0.3
    return gentle and metrics["force_error"] < 0.1
