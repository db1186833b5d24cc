"""Seeded plants that mix what ordinary hardware gets wrong, for tests and benchmarks."""

import numpy as np
from running import run_with

from tendon_control import load_scenario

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


def run_plant(seed, force, hardware="sim"):
    overrides, gap = plant(seed)
    return run_with("finger_press", overrides | press(force, gap), hardware=hardware)[0]


def wipe(shape, tilt=0.0):
    """Return overrides of arm_press that wipe a tilted plane or a ball at up to 50 mm/s."""
    overrides = {"surface.motion": [], "reference.y": 0, "expect": {}}
    if shape == "plane":
        path = {"reference.x": "1.4533 - 0.1*smoothstep((t - 1.5)/3.75)", "duration": 4}
        return overrides | path | {"surface.tilt": tilt, "surface.pivot": [1.4533, 0, 0.2504]}
    down_and_over = "1.4533 - 0.05*smoothstep((t - 1.5)/1.875) + 0.1*smoothstep((t - 3.4)/3.75)"
    ball = {"surface.shape": "sphere", "surface.radius": 0.1, "surface.point": [1.4533, 0, 0.2294]}
    return overrides | ball | {"reference.x": down_and_over, "duration": 6.5}


def normal_force(log, shape, tilt=0.0):
    """Return the true force [N] along the true normal of a `wipe`, from just before it slides."""
    force, position = (
        np.column_stack([log[f"tip/{kind}{axis}"] for axis in "xyz"]) for kind in ("f", "")
    )
    normal = np.array([1.4533, 0, 0.1294]) - position
    if shape == "plane":
        normal[:] = -np.sin(tilt), 0, -np.cos(tilt)
    return ((force * normal).sum(axis=1) / np.linalg.norm(normal, axis=1))[log["t"] > 1.4]


def robot_with(folder, sensors, base="finger"):
    """Write a robot file that differs from a shipped one in its `sensors`; return the override."""
    path = folder / "robot.yaml"
    path.write_text(f"version: 1\nextends: {base}\nsensors: {sensors}\n")
    return {"robot": str(path)}


def meets_targets(result, force):
    """Overshoot under 15% or 0.3 N, and a mean error under 0.1 N."""
    metrics = result.metrics
    if result.faults or "force_error" not in metrics:
        return False
    gentle = metrics["overshoot"] < 15 or metrics["overshoot"] / 100 * force < 0.3
    return gentle and metrics["force_error"] < 0.1
