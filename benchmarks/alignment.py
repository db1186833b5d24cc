"""Lay the flat pad of `arm_align` on planes of other tilts and stiffnesses, with worse sensors."""

import logging
import math

import numpy as np

from tendon_control import Kinematics, load_scenario, simulate
from tendon_control.backends.world.surface_pose import surface_pose

FLAT = 0.5  # [degrees]
EVERY = 50  # ticks between the poses that are looked at
CASES = {
    "As shipped: 5 degrees, 10,000 N/m": {},
    "2 degrees, leaning along a side": {"surface.tilt": 0.035, "surface.tilt_direction": math.pi},
    "10 degrees, leaning to a corner": {
        "surface.tilt": 0.175,
        "surface.tilt_direction": -2.36,
        "surface.point.2": 0.212,
        "duration": 14,
    },
    "1,000 N/m": {"surface.stiffness": 1e3},
    "100,000 N/m": {"surface.stiffness": 1e5, "duration": 14},
    "1,000,000 N/m": {"surface.stiffness": 1e6, "duration": 20},
    "Ten times the torque noise that the file gives": {"sim.torque_noise": 0.01},
    "`sim.preset: hobby`": {"sim.preset": "hobby", "duration": 12},
    "A 25 ms filter and 40 ms of delay": {
        "sim.force_filter": 0.025,
        "sim.force_delay": 0.04,
        "duration": 18,
    },
}


def cells(overrides):
    """Return one run's figures, from the simulator's true values."""
    scenario = load_scenario("arm_align", overrides)
    result, log = simulate("arm_align", overrides)
    if result.faults:
        return [f"stops: {result.faults[0]['name']}", "", "", "", ""]
    normal = surface_pose(scenario.settings.surface)[1][:, 0]
    pose = Kinematics(scenario.robot)
    joints = np.column_stack([log[f"{dof}/position"] for dof in scenario.robot.dofs])[::EVERY]
    faces = np.array([pose.move_to(row).rotation("face")[:, 2] for row in joints])
    tilts = np.degrees(np.arcsin(np.linalg.norm(np.cross(faces, normal), axis=1)))
    times = log["t"]
    touched_at = result.metrics["touch_time"]
    flat_after = times[::EVERY][tilts > FLAT][-1] - touched_at
    forces = -np.column_stack([log[f"face/f{axis}"] for axis in "xyz"]) @ normal
    is_touch = times < touched_at + 0.5
    return [
        f"{flat_after:.1f} s" if tilts[-1] <= FLAT else "not yet",
        f"{tilts[-1]:.2f}",
        f"{forces[times > times[-1] - 0.5].mean():.2f} N",
        f"{forces[is_touch].max():.1f} N",
        f"{forces[~is_touch].max():.1f} N",
    ]


def main():
    """Print the table of the manual."""
    logging.disable(logging.WARNING)
    print(
        "| Case | Flat after | Last tilt, degrees | Last force | Peak at the touch | Peak after |"
    )
    print("|---|---|---|---|---|---|")
    for name, overrides in CASES.items():
        print(f"| {' | '.join([name, *cells(overrides)])} |", flush=True)


if __name__ == "__main__":
    main()
