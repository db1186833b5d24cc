"""The stage that offsets each tip's target until the tip applies the wanted force."""

import math
from typing import Any

import numpy as np

from tendon_control.control.impedance.adaptive import grip
from tendon_control.control.impedance.contact import comply, settle, unwind
from tendon_control.control.impedance.latency import fit_latency, new_motors, watch_motors
from tendon_control.control.impedance.learning import new_history
from tendon_control.control.impedance.settings import ImpedanceSettings
from tendon_control.control.impedance.state import GAINS, TIP, store_gains
from tendon_control.control.stage import Setup, Stage, Task
from tendon_control.core import channels
from tendon_control.core.algebra import (
    cholesky,
    cholesky_solve,
    dot3,
    norm3,
    rotate3,
    scale3,
    store3,
)
from tendon_control.core.compiled import Floats, Ints, kernel, pin_types
from tendon_control.core.faults import Fault
from tendon_control.dynamics.tensions import Winding, joint_stiffness, new_winding, wind
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.frames import Frames, link_jacobian, new_frames
from tendon_control.model.dependence import dofs_of_links, motors_of_links
from tendon_control.model.robot import Records, Routing, Tree

_ESTIMATES = channels.Group("tip", ("stiffness_estimate", "tendon_scale_estimate", "lag_estimate"))
_READS = (
    *(channels.CLOCK, channels.MODE, channels.JOINT_POSITION, channels.JOINT_VELOCITY),
    *(channels.TIP_FORCE, channels.TIP_CONTACT, channels.LIMITED, channels.LINK_DELAY),
    *(channels.TIP_FORCE_SCALE, channels.TIP_SHORTFALL, channels.TIP_POSITION_REF),
    *(channels.TIP_FORCE_REF, channels.GRIPPING, channels.APPLIED, channels.MOTOR_POSITION),
    channels.JOINT_POSITION_CMD,
)
_WRITES = (channels.TIP_OFFSET, _ESTIMATES, channels.STOP_REQUEST)
# Where each of those groups starts in a tick.
_T, _RUNNING, _Q, _DQ, _FORCE, _CONTACT, _LIMITED, _LINK_DELAY, _SCALE, _SHORTFALL = range(10)
_X_REF, _FORCE_REF, _GRIPPING, _APPLIED, _MOTOR, _Q_CMD = range(10, 16)
_OFFSET, _ESTIMATE, _STOP = range(16, 19)


class ImpedanceController(Stage):
    """Fills in Xf + dX for each tip that has a force sensor, by one of three laws."""

    name = "impedance_controller"
    topic = "compliant_reference"
    section = "impedance"
    settings_type = ImpedanceSettings
    order = 300
    reads = _READS
    writes = _WRITES

    @classmethod
    def is_needed(cls, task: Task) -> bool:
        """Return whether a tip that feels force is to press, to grasp or to yield."""
        asked = task.presses or bool({cls.section, "grasp"} & task.sections)
        return asked and bool(task.robot.sensors.force)

    def __init__(self, setup: Setup, settings: ImpedanceSettings) -> None:
        super().__init__(setup, settings)
        robot = setup.robot
        self._gains, self._tips = np.zeros(1, GAINS), np.zeros(len(robot.tips), TIP)
        self._history = new_history(len(robot.tips), setup.period)
        self._last_t, self._watched = np.zeros(1), new_motors(robot)
        self._motors = motors_of_links(robot)[robot.tip_links]
        lags = np.array([actuator.lag for actuator in robot.actuators])
        for tip, name, motors in zip(self._tips, robot.tips, self._motors, strict=True):
            tip["link"], sensor = robot.link_index(name), robot.sensors.force.get(name)
            tip["one_axis"] = motors.sum() < dofs_of_links(robot)[tip["link"]].sum()
            tip["by_effort"] = any(robot.actuators[i].effort_driven for i in np.flatnonzero(motors))
            tip["threshold"] = sensor.contact_threshold if sensor else math.inf
            tip["motor_lag"] = lags[motors].max(initial=0.0)
            tip["sample_time"] = 1 / sensor.rate if sensor and sensor.rate else 0.0
        self._control = pin_types(_control)
        self._arguments = (
            *(setup.layout.starts(_READS + _WRITES), self._last_t, self._gains, self._tips),
            *(self._history, self._watched, self._motors),
            np.array([actuator.joint for actuator in robot.actuators]),
            *(robot.tree, robot.tendons.routing, new_frames(robot), new_winding(robot, 0.0)),
        )
        self.retune(settings)

    def retune(self, settings: ImpedanceSettings) -> None:
        """Change the gains or the law. The offset stays where it is."""
        if settings.law != self.settings.law:
            self._tips["adapted"] += self._tips["filtered"]
            self._tips["integral"] = self._tips["adapted"]
            for field in ("filtered", "filtered_rate", "kp", "kv"):
                self._tips[field] = 0.0
        super().retune(settings)
        store_gains(self._gains, settings, self.setup.period)

    def restart(self, tick: Floats) -> None:
        """Start with no offset, and nothing known of the contact."""
        tips, layout = self._tips, self.setup.layout
        for field in ("filtered", "adapted", "filtered_rate", "integral", "kp", "kv", "travelled"):
            tips[field] = 0.0
        tips["free_for"], tips["surface"] = math.inf, self._gains["least_compliance"]
        tips["reference"] = tick[layout[channels.TIP_POSITION]].reshape(-1, 3)
        self._history[:, :2] = tips["reference"][:, None, None]
        self._watched["command"] = applied = tick[layout[channels.APPLIED]]
        self._watched["offset"] = applied - tick[layout[channels.MOTOR_POSITION]]
        self._last_t[0] = tick[0] - self.setup.period

    def update(self, tick: Floats) -> None:
        """Fill in the offsets, and ask for a stop if a tip finds nothing to press on."""
        self._control(tick, *self._arguments)


@kernel
def _control(
    tick: Floats,
    at: Ints,
    last_t: Floats,
    all_gains: Records,
    tips: Records,
    history: Floats,
    watched: Records,
    motors: Records,
    motor_joints: Ints,
    tree: Tree,
    routing: Routing,
    frames: Frames,
    winding: Winding,
) -> None:
    gains = all_gains[0]
    dt, last_t[0] = min(tick[at[_T]] - last_t[0], 2.0 * gains.period), tick[at[_T]]
    _measure_tips(tick, at, tips, motor_joints, tree, routing, frames, winding)
    if dt > 0.0:
        watch_motors(watched, tick[at[_APPLIED] :], tick[at[_MOTOR] :], dt)
    for index, tip in enumerate(tips):
        _read_tip(tick, at, index, tip, motors, dt)
        if dt > 0.0 and tick[at[_RUNNING] + 2] == 0.0 and math.isfinite(norm3(tip.force)):
            if not tip.contact:
                fit_latency(tip, watched, motors[index], dt)
            if at[_GRIPPING] >= 0 and tick[at[_GRIPPING] + index] == 1.0 and not tip.by_effort:
                settle(tip)
                grip(tip, gains, dt)
                unwind(tip)
                tip.free_for, tip.travelled = math.inf, 0.0
            else:
                comply(tip, gains, history[index], dt, tick[at[_RUNNING]] == 1.0)
            if tip.travelled > gains.travel:
                tick[at[_STOP]], tick[at[_STOP] + 1] = Fault.NO_CONTACT.value, index
        for i in range(3):
            tick[at[_OFFSET] + 3 * index + i] = tip.filtered[i] + tip.adapted[i]
        estimates = (1.0 / tip.surface, 1.0 / tip.tendon_scale, tip.lag * gains.period)
        for i in range(3):
            tick[at[_ESTIMATE] + 3 * index + i] = estimates[i] if tip.free_for == 0 else math.nan


@kernel
def _measure_tips(
    tick: Floats,
    at: Ints,
    tips: Records,
    motor_joints: Ints,
    tree: Tree,
    routing: Routing,
    frames: Frames,
    winding: Winding,
) -> None:
    """Fill in each tip's position, velocity, and compliance C = J(command) K^-1 J(measured)'.

    The two poses differ by the tendons' stretch, and the offset acts at the commanded one.
    """
    dofs, elastic = frames.coupling.shape[1], len(winding.tendons) > 0
    commanded, bent = np.empty((len(tips), 3, dofs)), False
    for index, tip in enumerate(tips):
        if elastic and tip.free_for == 0.0:
            bent = bent or update_frames(tree, frames, tick[at[_Q_CMD] : at[_Q_CMD] + dofs])
            link_jacobian(tree, frames, tip.link, commanded[index])
    update_frames(tree, frames, tick[at[_Q] : at[_Q] + dofs])
    stiffness, jacobian, turn = np.empty((dofs, dofs)), np.empty((3, dofs)), np.empty(dofs)
    if elastic:
        wind(tree, routing, frames, winding)
        joint_stiffness(tree, frames, winding, motor_joints, stiffness)
        cholesky(stiffness, dofs)
    for index, tip in enumerate(tips):
        link_jacobian(tree, frames, tip.link, jacobian)
        store3(tip.position, frames.position[tip.link])
        acting = commanded[index] if bent and tip.free_for == 0.0 else jacobian
        for row in range(3):
            tip.velocity[row] = 0.0
            for dof in range(dofs):
                tip.velocity[row] += jacobian[row, dof] * tick[at[_DQ] + dof]
                turn[dof] = jacobian[row, dof] if elastic else 0.0
            if elastic:
                cholesky_solve(stiffness, dofs, turn)
            for column in range(3):
                tip.give[column, row] = 0.0
                for dof in range(dofs):
                    tip.give[column, row] += acting[column, dof] * turn[dof]
        # A gripping tip is asked only for what its motors can change, so the whole of C applies.
        if tip.one_axis and not (at[_GRIPPING] >= 0 and tick[at[_GRIPPING] + index] == 1.0):
            _along_only(tip, jacobian, winding)


@kernel
def _along_only(tip: Any, jacobian: Floats, winding: Winding) -> None:
    """Replace C by c n n', where c is how far the tendons' stretch lets the tip yield along n.

    What the springs yield is left out, as no motor can take it up. With u = J'n, c is
    (u'u)^2 / (u'A D A'u), which is exact where the motors push along u.
    """
    n, size, stiffness = tip.direction, 0.0, 1e-12
    for dof in range(jacobian.shape[1]):
        size += dot3(n, jacobian[:, dof]) ** 2
    for i, motor in enumerate(winding.motors):
        arm = 0.0
        for dof in range(jacobian.shape[1]):
            arm += dot3(n, jacobian[:, dof]) * winding.arms[dof, i]
        stiffness += motor.stiffness * arm**2
    compliance = min(size**2 / stiffness, dot3(n, rotate3(tip.give, n)))
    for row in range(3):
        store3(tip.give[row], scale3(n, compliance * n[row]))


@kernel
def _read_tip(tick: Floats, at: Ints, index: int, tip: Any, motors: Records, dt: float) -> None:
    first, scale = 3 * index, tick[at[_SCALE] + index]
    for i in range(3):
        tip.wanted[i] = tick[at[_FORCE_REF] + first + i] * (scale if scale < 1.0 else 1.0)
        tip.force[i] = tick[at[_FORCE] + first + i]
        tip.shortfall[i] = tick[at[_SHORTFALL] + first + i]
        if math.isfinite(tick[at[_X_REF] + first + i]):
            tip.reference_step[i] = tick[at[_X_REF] + first + i] - tip.reference[i]
            tip.reference[i] = tick[at[_X_REF] + first + i]
    tip.contact, limited = tick[at[_CONTACT] + index] == 1.0, False
    for motor in range(motors.shape[1]):
        limited |= motors[index, motor] and tick[at[_LIMITED] + motor] > 0.0
    tip.limited_for = tip.limited_for + dt if limited else 0.0
    tip.link_lag = tick[at[_LINK_DELAY]] + tick[at[_T]] - tick[at[_T] + 2]
