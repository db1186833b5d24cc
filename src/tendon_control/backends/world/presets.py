"""The values of `sim.preset`. A key for a part that a robot lacks has no effect on it."""

from typing import Any, NamedTuple

import numpy as np

from tendon_control.backends.world.settings import SimSettings
from tendon_control.model.robot import PRISMATIC, Robot

_FINGER_REACH = 0.125  # [m] up to which a robot gets the whole of an error in angle or in scale


class Preset(NamedTuple):
    """A kind of build. Errors of geometry are for a finger, and shrink on a larger robot.

    So they move an arm's tip as far as a finger's, and a scenario's surface stays within reach.
    """

    keys: dict[str, Any]  # of `sim`, the same for every robot
    length_error: float  # the share by which each link is too long
    joint_offset: float  # [rad]
    joint_noise: float  # [rad]
    joint_backlash: float  # [rad] of a motor that turns a joint
    tendon_backlash: float  # [m] of a motor that winds tendons


# An HX711 at 80 Hz settles in four samples, and so trails by two: one as a filter, one as a delay.
_HOBBY = {
    "force_rate": 80.0,
    "force_filter": 0.0125,
    "force_delay": 0.0125,
    "force_noise": 0.02,
    "force_drift": (0.001, -0.001, 0.001),
    "torque_noise": 0.001,
    "tension_rate": 80.0,
    "tension_filter": 0.0125,
    "tension_delay": 0.0125,
    "tension_noise": 0.05,
    "tension_drift": 0.002,
    "tendon_friction": 0.05,
    "tendon_stiction": 0.02,
    "tendon_slack": 0.0003,
    "tendon_creep": 0.05,
    "moment_arm_scale": 0.9,
    "tendon_stiffness_scale": 0.9,
    "mass_scale": 1.1,
}
_HARSH = {
    "delay": 0.004,
    "force_rate": 40.0,
    "force_filter": 0.025,
    "force_delay": 0.025,
    "force_noise": 0.1,
    "force_resolution": 0.02,
    "force_gain": 1.03,
    "force_bias": (0.1, -0.1, 0.1),
    "force_drift": (0.01, -0.01, 0.01),
    "torque_noise": 0.005,
    "torque_drift": (1e-4, -1e-4, 1e-4),
    "tension_rate": 40.0,
    "tension_filter": 0.025,
    "tension_delay": 0.025,
    "tension_noise": 0.3,
    "tension_resolution": 0.1,
    "tension_gain": 0.95,
    "tension_bias": 0.5,
    "tension_drift": 0.02,
    "joint_rate": 250.0,
    "joint_filter": 0.002,
    "velocity_noise": 0.01,
    "tendon_friction": 0.1,
    "tendon_stiction": 0.05,
    "tendon_slack": 0.0006,
    "tendon_creep": 0.2,
    "moment_arm_scale": 0.8,
    "tendon_stiffness_scale": 0.6,
    "mass_scale": 1.2,
}
PRESETS = {
    "hobby": Preset(
        _HOBBY,
        length_error=0.002,
        joint_offset=0.002,
        joint_noise=1e-4,
        joint_backlash=0.002,
        tendon_backlash=2e-5,
    ),
    "harsh": Preset(
        _HARSH,
        length_error=0.01,
        joint_offset=0.01,
        joint_noise=5e-4,
        joint_backlash=0.01,
        tendon_backlash=1e-4,
    ),
}


def with_preset(sim: SimSettings, robot: Robot) -> SimSettings:
    """Return `sim` with its preset written out for this robot, under the keys that it gives."""
    if sim.preset is None:
        return sim
    preset = PRESETS[sim.preset]
    values = preset.keys | _geometry(preset, robot)
    unset = {key: value for key, value in values.items() if key not in sim.model_fields_set}
    return sim.model_copy(update=unset | {"preset": None})


def _geometry(preset: Preset, robot: Robot) -> dict[str, Any]:
    """Return the keys of `sim` that depend on a robot's size and on its kinds of joint."""
    links = robot.tree.links
    lengths = np.linalg.norm(links["position"], axis=1)
    reach = max(lengths[robot.chain(tip)].sum() for tip in robot.tip_links)
    shrink = _FINGER_REACH / max(float(reach), _FINGER_REACH)
    sliders = links["joint"][links["kind"] == PRISMATIC]
    # [rad or m] for each of the preset's radians: a slider errs as far as a finger's tip does.
    per_radian = [_FINGER_REACH if dof in sliders else shrink for dof in range(len(robot.dofs))]
    return {
        "link_length_scale": 1.0 + shrink * preset.length_error,
        "joint_noise": preset.joint_noise * min(per_radian, default=1.0),
        "joint_offset": {
            name: preset.joint_offset * scale
            for name, scale in zip(robot.dofs, per_radian, strict=True)
        },
        "backlash": {
            motor.name: preset.tendon_backlash
            if motor.joint < 0
            else preset.joint_backlash * per_radian[motor.joint]
            for motor in robot.actuators
        },
    }
