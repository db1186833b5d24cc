"""What a simulated robot really does, as the log holds it.

Sizes: n moving joints, T tendons.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tendon_control.backends.world.drive import Drive
from tendon_control.backends.world.drive_step import end_period
from tendon_control.core.compiled import Floats, Ints, kernel, pin_types
from tendon_control.core.errors import RunError
from tendon_control.kinematics.frames import Frames, place_links
from tendon_control.model.force_sensors import torque_tips
from tendon_control.model.reading import true_columns
from tendon_control.model.robot import Robot, Tree

_BLOWN_UP_SPEED = 5e3  # [rad/s or m/s] no joint moves this fast in a stable simulation


class _TrueValues(NamedTuple):
    """The views of `Truth.values` that a kernel fills in, and where it finds the tips."""

    joint_positions: Floats  # [rad or m] (n,)
    tip_positions: Floats  # [m] (tips, 3) in the root link's frame
    tensions: Floats  # [N] (T,) at the motors
    tip_links: Ints  # (tips,)


class Truth:
    """A plant's true values. The plant itself fills in `tip_forces`, `tip_torques` and `props`.

    Args:
        robot: As it is simulated.
        prop_columns: The log's names for what the plant tells of the things that it can touch.

    Attributes:
        columns: The log's names for the true values of the robot, and then of the props.
        values: One for each of `columns`. The other arrays are views of it.
        positions: [rad or m] (n,) of every joint.
        tip_forces: [N] (tips, 3) that each applies, in the root frame; the last period's mean.
        tensions: [N] (T,) at the motors.
        tip_torques: [N m] (tips with a six-axis sensor, 3) like `tip_forces`, about each tip.
        props: One for each of `prop_columns`.
    """

    def __init__(self, robot: Robot, prop_columns: Sequence[str]) -> None:
        self._robot = robot
        torques = [f"{tip}/t{axis}" for tip in torque_tips(robot) for axis in "xyz"]
        self.columns = (*true_columns(robot), *torques, *prop_columns)
        self.values = np.zeros(len(self.columns))
        tip_axes = 3 * len(robot.tips)
        ends = np.cumsum([len(robot.joints), tip_axes, tip_axes, len(robot.tendons.names)])
        self.positions, tips, forces, self.tensions, rest = np.split(self.values, ends)
        self.tip_torques = rest[: len(torques)].reshape(-1, 3)
        self.props = rest[len(torques) :]
        self.tip_forces = forces.reshape(-1, 3)
        self._views = _TrueValues(
            self.positions, tips.reshape(-1, 3), self.tensions, robot.tip_links
        )
        self._after_period = pin_types(_after_period)

    def update(self, frames: Frames, drive: Drive, t: float) -> None:
        """End a period: place the links, take the values, and ready the motors for a command.

        Args:
            frames: Placed at the joints' positions.
            drive: With the joints' present positions and velocities.
            t: [s] for the message.

        Raises:
            RunError: If the simulation has become unstable.
        """
        robot = self._robot
        if not self._after_period(robot.tree, frames, robot.gravity, drive, self._views):
            raise RunError(
                f"{robot.path}: the simulation blew up at {t:.3f} s. Check the inertias and "
                "the gains, or lower sim.step."
            )


@kernel
def _after_period(
    tree: Tree, frames: Frames, gravity: Floats, drive: Drive, values: _TrueValues
) -> bool:
    """Place the links, fill in `values`, and return whether the simulation is still stable."""
    is_stable = True
    for index, joint in enumerate(drive.joints):
        frames.q[index] = joint.position
        values.joint_positions[index] = joint.position
        is_stable &= abs(joint.velocity) < _BLOWN_UP_SPEED
    place_links(tree, frames)
    for tip, link in enumerate(values.tip_links):
        for axis in range(3):
            values.tip_positions[tip, axis] = frames.position[link, axis]
    for index, tendon in enumerate(drive.tendons):
        values.tensions[index] = tendon.motor_tension
    end_period(tree, frames, gravity, drive)
    return is_stable
