"""The stage that turns the joint reference into tendon tensions and motor commands."""

import logging
import math
from typing import NamedTuple

import numpy as np

from tendon_control.control.stage import Setup, Stage, Task
from tendon_control.control.tendons.motor_commands import command_group, is_effort_driven
from tendon_control.control.tendons.settings import TensionSettings
from tendon_control.control.tendons.state import TensionState, new_tension_state
from tendon_control.core import channels
from tendon_control.core.algebra import norm3
from tendon_control.core.channels import Places, vector_at
from tendon_control.core.compiled import Bools, Floats, Ints, lean_kernel, pin_types
from tendon_control.core.records import One
from tendon_control.dynamics.tensions import Winding, group_dofs, new_winding, wind
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.frames import Frames, add_tip_torque, holding_torque, new_frames
from tendon_control.model.dependence import dofs_of_links
from tendon_control.model.robot import Routing, Tree

logger = logging.getLogger(__name__)

_LONGEST_STEP = 5.0  # [periods] by which one tick advances, however many were missed
_WARNING_SCALE = 0.99  # a torque that is scaled below this is reported, once


class TendonMechanism(NamedTuple):
    """The robot's links and tendons, as the optimizer's kernels need them."""

    tree: Tree
    routing: Routing
    frames: Frames
    winding: Winding
    gravity: Floats  # [m/s^2] (3,) in the root link's frame
    tip_links: Ints  # (tips,) places in `robot.links`
    moves_tip: Bools  # (groups, tips) which tips each group of motors moves


class TensionOptimizer(Stage):
    """Finds the least-effort tensions for the wanted torque, and the commands that give them."""

    name = "tension_optimizer"
    topic = "actuator_commands"
    section = "tension"
    settings_type = TensionSettings
    order = 600
    reads = (
        channels.CLOCK,
        channels.MODE,
        channels.JOINT_POSITION,
        channels.JOINT_VELOCITY,
        channels.MOTOR_POSITION,
        channels.TIP_CONTACT,
        channels.TENSION,
        channels.TENSION_ESTIMATE,
        channels.APPLIED,
        channels.LIMITED,
        channels.LINK_DELAY,
        channels.TIP_FORCE_REF,
        channels.JOINT_POSITION_CMD,
        channels.JOINT_VELOCITY_CMD,
        channels.JOINT_TORQUE_CMD,
    )
    writes = (
        channels.TENSION_CMD,
        channels.MOTOR_CMD,
        channels.TORQUE_SCALE,
        channels.TIP_FORCE_SCALE,
    )

    @classmethod
    def is_needed(cls, task: Task) -> bool:
        """Return whether any motor winds tendons."""
        return any(actuator.joint < 0 for actuator in task.robot.actuators)

    def __init__(self, setup: Setup, settings: TensionSettings) -> None:
        super().__init__(setup, settings)
        robot = setup.robot
        winding = new_winding(robot, 0.0)
        tip_dofs = dofs_of_links(robot)[robot.tip_links]  # (tips, d)
        moves_tip = np.zeros((len(winding.groups), len(robot.tips)), dtype=bool)
        for group in range(len(winding.groups)):
            moves_tip[group] = tip_dofs[:, group_dofs(winding, group)].any(axis=1)
        self._mechanism = TendonMechanism(
            tree=robot.tree,
            routing=robot.tendons.routing,
            frames=new_frames(robot),
            winding=winding,
            gravity=robot.gravity,
            tip_links=np.array(robot.tip_links, dtype=np.int64),
            moves_tip=moves_tip,
        )
        self._places = setup.layout.places
        self._state = new_tension_state(robot, setup.period)
        self._optimize = pin_types(_optimize)
        self._has_warned = False
        self.retune(settings)

    def retune(self, settings: TensionSettings) -> None:
        """Change the settings. The internal tension moves to its new level smoothly."""
        super().retune(settings)
        robot = self.setup.robot
        co_contraction = settings.co_contraction
        if co_contraction is None:
            co_contraction = robot.settings.co_contraction
        floors = new_winding(robot, co_contraction).tendons["floor"]
        self._mechanism.winding.tendons["floor"] = floors
        self._state.loop["tension_rate"] = settings.tension_rate
        self._state.loop["trim_rate"] = settings.trim_rate

    def restart(self, tick: Floats) -> None:
        """Take the motors over where they are."""
        self._state.loop["last_t"] = math.nan

    def update(self, tick: Floats) -> None:
        """Fill in tensions and motor commands."""
        scale = self._optimize(tick, self._places, self._mechanism, self._state)
        if scale < _WARNING_SCALE and not self._has_warned:
            self._has_warned = True
            logger.warning(
                "At %.2f s the tendons can give only %.0f%% of the wanted force or torque, so it "
                "is scaled down. `tendonctl check` prints what they can give.",
                tick[self.setup.layout.index("t")],
                100 * scale,
            )


@lean_kernel
def _optimize(
    tick: Floats, places: One[Places], mechanism: TendonMechanism, state: TensionState
) -> float:
    """Fill in the stage's channels, and return the least scale of any group's torque."""
    at = places[0]
    winding = mechanism.winding
    _read_tick(tick, at, state)
    _find_contact_torque(tick, at, mechanism, state.contact_torque)
    _move_to_working_pose(tick, at, mechanism, state)
    holding_torque(mechanism.tree, mechanism.frames, mechanism.gravity, state.holding_torque)

    tensions = tick[at.tension : at.tension + len(winding.tendons)]
    estimates = tick[at.tension_estimate : at.tension_estimate + len(winding.tendons)]
    force_scales = tick[at.tip_force_scale : at.tip_force_scale + len(mechanism.tip_links)]
    force_scales[:] = 1.0
    least_scale = 1.0
    for group in range(len(winding.groups)):
        moves_tip = mechanism.moves_tip[group]
        touching = False
        for tip in range(len(moves_tip)):
            touching |= moves_tip[tip] and tick[at.tip_contact + tip] == 1.0
        scale, ready = command_group(winding, state, group, tensions, estimates, touching)
        least_scale = min(least_scale, scale)
        for tip in range(len(moves_tip)):
            if moves_tip[tip]:
                force_scales[tip] = min(force_scales[tip], scale * ready)

    for i, motor in enumerate(state.motors):
        tick[at.motor_cmd + i] = motor.command
    for i, tendon in enumerate(winding.tendons):
        pull = state.motors[tendon.motor].planned_pull  # a passive tendon's share of it is zero
        tick[at.tension_cmd + i] = max(tendon.unpulled + tendon.share * pull, 0.0)
    tick[at.torque_scale] = least_scale
    return least_scale


@lean_kernel
def _read_tick(tick: Floats, at: Places, state: TensionState) -> None:
    """Advance the clock, and copy in what the tick says of each joint and motor."""
    loop = state.loop[0]
    passed = tick[at.t] - loop.last_t
    loop.last_t = tick[at.t]
    loop.taking_over = math.isnan(passed) or tick[at.fault] > 0.0
    loop.dt = min(passed, _LONGEST_STEP * loop.period) if passed > 0.0 else 0.0
    loop.link_delay = tick[at.link_delay]
    for dof, demand in enumerate(state.demands):
        demand.velocity = tick[at.joint_velocity_cmd + dof]
        demand.position_error = tick[at.joint_position_cmd + dof] - tick[at.joint_position + dof]
        demand.measured_velocity = tick[at.joint_velocity + dof]
        demand.torque = tick[at.joint_torque_cmd + dof] if at.joint_torque_cmd >= 0 else math.nan
    for i, motor in enumerate(state.motors):
        motor.applied = tick[at.applied + i]
        motor.position = tick[at.motor_position + i]
        motor.limited = tick[at.limited + i] > 0.0
        motor.command = math.nan


@lean_kernel
def _find_contact_torque(
    tick: Floats, at: Places, mechanism: TendonMechanism, torque: Floats
) -> None:
    """Fill in `torque` [N m] (d,) with J' Fd, summed over the tips.

    J is taken at the measured pose, since a contact bends the joints away from their command.
    """
    torque[:] = 0.0
    positions = tick[at.joint_position : at.joint_position + len(torque)]
    is_placed = False
    for tip, link in enumerate(mechanism.tip_links):
        force = vector_at(tick, at.tip_force_ref, tip)
        if norm3(force) > 0.0:
            if not is_placed:
                is_placed = update_frames(mechanism.tree, mechanism.frames, positions)
            add_tip_torque(mechanism.tree, mechanism.frames, link, force, torque)


@lean_kernel
def _move_to_working_pose(
    tick: Floats, at: Places, mechanism: TendonMechanism, state: TensionState
) -> None:
    """Bring the frames and the winding to the pose for which the motors are commanded.

    That is the commanded pose, but for the joints of effort motors: a pull acts where they are.
    """
    winding = mechanism.winding
    pose = state.spare_vector
    for dof in range(len(pose)):
        pose[dof] = tick[at.joint_position_cmd + dof]
    for group in range(len(winding.groups)):
        if is_effort_driven(winding, state, group):
            for dof in group_dofs(winding, group):
                pose[dof] = tick[at.joint_position + dof]
    update_frames(mechanism.tree, mechanism.frames, pose)
    wind(mechanism.tree, mechanism.routing, mechanism.frames, winding)
