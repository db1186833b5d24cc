"""The stage that turns the joint reference into tendon tensions and motor commands."""

import logging

import numpy as np

from tendon_control.control.stage import Setup, Stage, Task
from tendon_control.control.tendons import motor_commands as mc
from tendon_control.control.tendons.motor_commands import MotorLoop, command_group, new_motor_loop
from tendon_control.control.tendons.settings import TensionSettings
from tendon_control.core import channels
from tendon_control.core.algebra import norm3
from tendon_control.core.compiled import Floats, Ints, kernel, pin_types
from tendon_control.dynamics.tensions import Winding, new_winding, wind
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.frames import Frames, add_tip_torque, holding_torque, new_frames
from tendon_control.model.dependence import dofs_of_links
from tendon_control.model.robot import Routing, Tree

logger = logging.getLogger(__name__)

_READS = (
    *(channels.CLOCK, channels.MODE, channels.JOINT_POSITION, channels.TIP_CONTACT),
    *(channels.TENSION, channels.MOTOR_POSITION, channels.APPLIED, channels.LIMITED),
    *(channels.LINK_DELAY, channels.TIP_FORCE_REF, channels.JOINT_POSITION_CMD),
    *(channels.JOINT_VELOCITY_CMD, channels.JOINT_TORQUE_CMD),
)
_WRITES = (
    channels.TENSION_CMD,
    channels.MOTOR_CMD,
    channels.TORQUE_SCALE,
    channels.TIP_FORCE_SCALE,
)
# Where each of those groups starts in a tick.
_T, _RUNNING, _Q, _CONTACT, _TENSION, _MOTOR, _APPLIED, _LIMITED, _LINK_DELAY = range(9)
_FORCE_REF, _Q_CMD, _DQ_CMD, _TORQUE_CMD = range(9, 13)
_TENSION_CMD, _MOTOR_CMD, _TORQUE_SCALE, _FORCE_SCALE = range(13, 17)


class TensionOptimizer(Stage):
    """Finds the least-effort tensions for the wanted torque, and the commands that give them."""

    name = "tension_optimizer"
    topic = "actuator_commands"
    section = "tension"
    settings_type = TensionSettings
    order = 600
    reads = _READS
    writes = _WRITES

    @classmethod
    def is_needed(cls, task: Task) -> bool:
        """Return whether any motor winds tendons."""
        return any(actuator.joint < 0 for actuator in task.robot.actuators)

    def __init__(self, setup: Setup, settings: TensionSettings) -> None:
        super().__init__(setup, settings)
        robot = setup.robot
        self._winding, self._loop = new_winding(robot, 0.0), new_motor_loop(robot, setup.period)
        moved, groups = dofs_of_links(robot)[robot.tip_links], self._winding.groups
        pulled = [[moves[row[2 : 2 + row[0]]].any() for row in groups] for moves in moved]
        tips = np.column_stack([robot.tip_links, pulled]).astype(np.int64)
        self._optimize = pin_types(_optimize)
        self._arguments = (
            *(setup.layout.starts(_READS + _WRITES), tips, robot.gravity, robot.tree),
            *(robot.tendons.routing, new_frames(robot), self._winding, self._loop),
        )
        self._told = False
        self.retune(settings)

    def retune(self, settings: TensionSettings) -> None:
        """Change the settings. The internal tension moves to its new level smoothly."""
        super().retune(settings)
        robot, given = self.setup.robot, settings.co_contraction
        floor = robot.settings.co_contraction if given is None else given
        self._winding.tendons["floor"] = new_winding(robot, floor).tendons["floor"]
        numbers = self._loop.numbers
        numbers[[mc.TENSION_RATE, mc.TRIM_RATE]] = settings.tension_rate, settings.trim_rate

    def restart(self, tick: Floats) -> None:
        """Take the motors over where they are."""
        self._loop.numbers[mc.LAST_T] = np.nan

    def update(self, tick: Floats) -> None:
        """Fill in tensions and motor commands."""
        scale = self._optimize(tick, *self._arguments)
        if scale < 0.99 and not self._told:
            self._told = True
            logger.warning(
                "At %.2f s the tendons can give only %.0f%% of the wanted force or torque, so it "
                "is scaled down. `tendonctl check` prints what they can give.",
                *(tick[0], 100 * scale),
            )


@kernel
def _optimize(
    tick: Floats,
    at: Ints,
    tips: Ints,
    gravity: Floats,
    tree: Tree,
    routing: Routing,
    frames: Frames,
    winding: Winding,
    loop: MotorLoop,
) -> float:
    """Fill in `_WRITES`, and return the least scale.

    Each row of `tips` is a tip's link, then 1 for each group of motors that moves it.
    """
    by_dof, numbers, dofs = loop.by_dof, loop.numbers, loop.by_dof.shape[1]
    passed, numbers[mc.LAST_T] = tick[at[_T]] - numbers[mc.LAST_T], tick[at[_T]]
    numbers[mc.FRESH] = 1.0 if np.isnan(passed) or tick[at[_RUNNING] + 2] > 0.0 else 0.0
    numbers[mc.DT] = min(passed, 5.0 * numbers[mc.PERIOD]) if passed > 0.0 else 0.0
    numbers[mc.LINK_DELAY] = tick[at[_LINK_DELAY]]
    by_dof[mc.CONTACT], placed = 0.0, False
    for tip in range(len(tips)):  # where the joints are, since a contact bends them off command
        force = tick[at[_FORCE_REF] + 3 * tip : at[_FORCE_REF] + 3 * tip + 3]
        if norm3(force) > 0.0:
            placed = placed or update_frames(tree, frames, tick[at[_Q] : at[_Q] + dofs])
            add_tip_torque(tree, frames, tips[tip, 0], force, by_dof[mc.CONTACT])
        tick[at[_FORCE_SCALE] + tip] = 1.0
    wanted = tick[at[_Q_CMD] : at[_Q_CMD] + dofs]
    pose = wanted.copy()
    for row in winding.groups:  # an effort acts where the joints are, not where they should be
        if loop.motors[row[2 + row[0]]].effort_driven:
            for dof in row[2 : 2 + row[0]]:
                pose[dof] = tick[at[_Q] + dof]
    update_frames(tree, frames, pose)
    wind(tree, routing, frames, winding)
    holding_torque(tree, frames, gravity, by_dof[mc.HOLDING])
    for dof in range(dofs):
        by_dof[mc.VELOCITY, dof] = tick[at[_DQ_CMD] + dof]
        by_dof[mc.ERROR, dof] = wanted[dof] - tick[at[_Q] + dof]
        by_dof[mc.TORQUE, dof] = tick[at[_TORQUE_CMD] + dof] if at[_TORQUE_CMD] >= 0 else np.nan
    for i, motor in enumerate(loop.motors):
        motor.position, motor.applied = tick[at[_MOTOR] + i], tick[at[_APPLIED] + i]
        motor.limited, motor.command = tick[at[_LIMITED] + i] > 0.0, np.nan
    tensions, least = tick[at[_TENSION] : at[_TENSION] + len(winding.tendons)], 1.0
    for group in range(len(winding.groups)):
        touching = False
        for tip in range(len(tips)):
            touching |= tips[tip, 1 + group] == 1 and tick[at[_CONTACT] + tip] == 1.0
        scale, ready = command_group(winding, loop, group, tensions, touching)
        least = min(least, scale)
        for tip in range(len(tips)):
            if tips[tip, 1 + group] == 1:
                tick[at[_FORCE_SCALE] + tip] = min(tick[at[_FORCE_SCALE] + tip], scale * ready)
    for i, motor in enumerate(loop.motors):
        tick[at[_MOTOR_CMD] + i] = motor.command
    for i, tendon in enumerate(winding.tendons):
        pull = loop.motors[tendon.motor].planned
        tick[at[_TENSION_CMD] + i] = max(tendon.unpulled + tendon.share * pull, 0.0)
    tick[at[_TORQUE_SCALE]] = least
    return least
