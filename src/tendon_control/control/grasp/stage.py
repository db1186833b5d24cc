"""The stage that closes the hand on an object, and picks each contact's force."""

import math

import numpy as np

from tendon_control.control.grasp import grip
from tendon_control.control.grasp.contacts import new_contacts, refine_normals
from tendon_control.control.grasp.digits import Digits, new_digits, respond
from tendon_control.control.grasp.distribution import (
    Plan,
    balance_forces,
    measure_load,
    new_plan,
    plan_forces,
    temper_forces,
)
from tendon_control.control.grasp.grip import (
    anticipate_load,
    blend_forces,
    follow_contacts,
    learn_lag,
)
from tendon_control.control.grasp.settings import GraspSettings
from tendon_control.control.stage import Setup, Stage, Task
from tendon_control.core import channels
from tendon_control.core.algebra import add3, dot3, norm3, store3
from tendon_control.core.channels import Group
from tendon_control.core.compiled import Floats, Ints, bind, kernel
from tendon_control.core.errors import InputError
from tendon_control.core.faults import Fault
from tendon_control.dynamics.tensions import Winding, new_winding
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.frames import Frames, new_frames, point_in_root
from tendon_control.model.robot import Records, Routing, Tree

# [N] how much more sideways force the contact could bear, by the assumed friction.
FRICTION_MARGIN = Group("tip", ("friction_margin",))
# The net force that the tips bear [N], the sum of their normal forces [N], and its lag [s].
GRASP_STATE = Group("once", ("object/load_estimate", "object/grip_estimate", "object/lag_estimate"))

_READS = (
    *(channels.CLOCK, channels.MODE, channels.JOINT_POSITION, channels.TIP_FORCE),
    *(channels.TIP_CONTACT, channels.TIP_POSITION_REF),
)
_WRITES = (channels.TIP_FORCE_REF, channels.GRIPPING, FRICTION_MARGIN, GRASP_STATE)
# Where each of those groups starts in a tick.
_T, _RUNNING, _Q, _FORCE, _CONTACT, _X_REF, _FORCE_REF, _GRIPPING, _MARGIN, _STATE = range(10)
_LONGEST_STEP = 5  # [periods] a stalled loop is not made up for in one jump


class GraspOptimizer(Stage):
    """Replaces the reference's forces, which are the least to press with, by those that hold."""

    name = "grasp_optimizer"
    topic = "grasp_reference"
    section = "grasp"
    settings_type = GraspSettings
    order = 200
    reads = (*_READS, channels.TIP_FORCE_REF)
    writes = (*_WRITES, channels.STOP_REQUEST)

    @classmethod
    def is_needed(cls, task: Task) -> bool:
        """Return whether the scenario has `grasp`. Raises InputError without force sensors."""
        asked = cls.section in task.sections
        if asked and not task.robot.sensors.force:
            raise InputError("needs force sensors on the tips. Add them.")
        return asked

    def __init__(self, setup: Setup, settings: GraspSettings) -> None:
        super().__init__(setup, settings)
        robot = setup.robot
        if len(robot.sensors.force) < 2:
            raise InputError(
                f"{setup.source}: grasp: needs two tips with force sensors, and {robot.path} has "
                f"{len(robot.sensors.force)}. Add them, or remove this section."
            )
        if efforts := [actuator.name for actuator in robot.actuators if actuator.effort_driven]:
            raise InputError(
                f"{setup.source}: grasp: needs position-driven motors, and '{efforts[0]}' in "
                f"{robot.path} takes an effort. Set its control to position."
            )
        self._grip, self._fingers = np.zeros(1, grip.GRIP), np.zeros(len(robot.tips), grip.FINGER)
        self.contacts, self.digits = new_contacts(robot), new_digits(robot)
        self.plan = new_plan(self.digits)
        at = setup.layout.starts(_READS + _WRITES)
        self._tick = setup.layout.blank()
        self._step = bind(
            _step,
            *(self._tick, at, self._grip, self._fingers, self.contacts),
            *(robot.tree, robot.tendons.routing, robot.gravity, new_frames(robot)),
            *(new_winding(robot, 0.0), self.digits, self.plan),
        )
        self.retune(settings)

    def retune(self, settings: GraspSettings) -> None:
        """Change the settings."""
        super().retune(settings)
        for name, value in settings:
            self._grip[name] = value

    def restart(self, tick: Floats) -> None:
        """Form the grasp afresh from the tips that touch."""
        self._fingers[:], self._grip[:], self.contacts["share"] = 0, 0, 0.0
        self.plan.pulls[:], self._grip["period"] = 0.0, self.setup.period
        self.retune(self.settings)

    def update(self, tick: Floats) -> None:
        """Fill in the forces."""
        self._tick[:] = tick
        outcome = self._step()
        tick[:] = self._tick
        if outcome == grip.DROPPED:
            self.request_stop(tick, Fault.OBJECT_DROPPED)
        elif outcome == grip.NOTHING_FOUND:
            missed = int(np.argmax(self._fingers["phase"] == grip.MISSED))
            self.request_stop(tick, Fault.NO_CONTACT, missed)


@kernel
def _step(
    tick: Floats,
    at: Ints,
    grips: Records,
    fingers: Records,
    contacts: Records,
    tree: Tree,
    routing: Routing,
    gravity: Floats,
    frames: Frames,
    winding: Winding,
    digits: Digits,
    plan: Plan,
) -> int:
    """Answer a tick, and return the outcome. Without sound readings the last forces stand."""
    outcome, state = grip.FINE, grips[0]
    passed, state.last_t = tick[at[_T]] - state.last_t, tick[at[_T]]
    dt = min(passed, _LONGEST_STEP * state.period) if passed > 0.0 else state.period
    state.paused = tick[at[_RUNNING]] == 0.0
    positions = tick[at[_Q] : at[_Q] + frames.coupling.shape[1]]
    if _is_sound(tick, at, positions, contacts) and update_frames(tree, frames, positions):
        _read_tips(tick, at, frames, fingers, contacts)
        outcome = follow_contacts(grips, fingers, contacts, dt)
        refine_normals(contacts)
        load = np.empty(6)
        measure_load(contacts, plan.levers, load)
        reserve = anticipate_load(grips, load, dt)
        respond(tree, routing, gravity, frames, winding, digits, contacts)
        plan_forces(digits, contacts, plan, load, state.friction, reserve)
        balance_forces(contacts, plan.levers, state.centring)
        temper_forces(contacts, state.lag)
        blend_forces(grips, fingers, contacts)
        learn_lag(grips, contacts, dt)
    total = 0.0
    for i in range(len(contacts)):
        contact, margin = contacts[i], math.nan
        tick[at[_GRIPPING] + i] = contact.share > 0.0 or fingers[i].phase != grip.IDLE
        if tick[at[_GRIPPING] + i]:
            store3(tick[at[_FORCE_REF] + 3 * i :], contact.force)
        if contact.share > 0.0:
            pressing = dot3(contact.measured, contact.normal)
            sideways = norm3(add3(contact.measured, contact.normal, -pressing))
            margin, total = state.friction * pressing - sideways, total + pressing
        tick[at[_MARGIN] + i] = margin
    store3(tick[at[_STATE] :], (norm3(state.load), total, state.lag))
    return outcome


@kernel
def _is_sound(tick: Floats, at: Ints, positions: Floats, contacts: Records) -> bool:
    total = 0.0
    for position in positions:
        total += position
    for i in range(3 * len(contacts)):
        total += tick[at[_FORCE] + i] if contacts[i // 3].greatest > 0.0 else 0.0
    return math.isfinite(total)


@kernel
def _read_tips(tick: Floats, at: Ints, frames: Frames, fingers: Records, contacts: Records) -> None:
    for i in range(len(contacts)):
        finger, contact = fingers[i], contacts[i]
        finger.touches = tick[at[_CONTACT] + i] == 1.0
        store3(contact.centre, point_in_root(frames, contact.link, contact.pad))
        for axis in range(3):
            asked, wanted = tick[at[_FORCE_REF] + 3 * i + axis], tick[at[_X_REF] + 3 * i + axis]
            finger.asked[axis] = asked if math.isfinite(asked) else 0.0
            finger.departure[axis] = frames.position[contact.link, axis]
            finger.departure[axis] -= wanted if math.isfinite(wanted) else 0.0
            if contact.greatest > 0.0:
                contact.measured[axis] = tick[at[_FORCE] + 3 * i + axis]
