"""The stage that closes the hand on an object, and picks each contact's force."""

import math
from typing import NamedTuple

import numpy as np

from tendon_control.control.grasp.contacts import GraspContact, new_contacts, refine_normals
from tendon_control.control.grasp.digits import Digits, new_digits
from tendon_control.control.grasp.distribution import Plan, limit_force_steps, new_plan, plan_forces
from tendon_control.control.grasp.grip import (
    DROPPED,
    FINE,
    IDLE,
    MISSED,
    NOTHING_FOUND,
    GripState,
    TipApproach,
    anticipate_load,
    blend_forces,
    follow_contacts,
    learn_lag,
)
from tendon_control.control.grasp.response import HandModel, new_hand_model, update_responses
from tendon_control.control.grasp.settings import GraspSettings
from tendon_control.control.grasp.wrenches import balance_forces, measure_load
from tendon_control.control.stage import Setup, Stage, Task
from tendon_control.core import channels
from tendon_control.core.algebra import add3, cross3, dot3, norm3, store3
from tendon_control.core.channels import Group, Places, felt_force, vector_at
from tendon_control.core.compiled import Floats, bind, kernel
from tendon_control.core.errors import InputError
from tendon_control.core.faults import Fault
from tendon_control.core.records import One, RecordArray
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.frames import Frames, point_in_root
from tendon_control.model.force_estimation import feeling_tips

# [N] how much more sideways force the contact could bear, by the assumed friction.
FRICTION_MARGIN = Group("tip", ("friction_margin",))
# The net force that the tips bear [N], the sum of their normal forces [N], and its lag [s].
GRASP_STATE = Group("once", ("object/load_estimate", "object/grip_estimate", "object/lag_estimate"))

_LONGEST_STEP = 5  # [periods] a stalled loop is not made up for in one jump


class _GraspMemory(NamedTuple):
    """All that the stage keeps from one tick to the next."""

    grip: One[GripState]
    approaches: RecordArray[TipApproach]  # (tips,)
    contacts: RecordArray[GraspContact]  # (tips,)
    digits: Digits
    plan: Plan
    margins_at: int  # where FRICTION_MARGIN starts in a tick
    estimates_at: int  # and GRASP_STATE


class GraspOptimizer(Stage):
    """Replaces the reference's forces, which are the least to press with, by those that hold.

    Args:
        setup: The run.
        settings: The scenario's `grasp` section.

    Attributes:
        contacts: What is known of each tip's contact, with the force that it should apply.
        digits: How the motors' pulls change the tips' forces and the tensions.
        plan: The last tick's cost, and the pulls at its minimum.

    Raises:
        InputError: If fewer than two tips have force sensors, or a motor is effort-driven.
    """

    name = "grasp_optimizer"
    topic = "grasp_reference"
    section = "grasp"
    settings_type = GraspSettings
    order = 200
    reads = (
        channels.CLOCK,
        channels.MODE,
        channels.JOINT_POSITION,
        channels.TIP_FORCE,
        channels.TIP_FORCE_BLENDED,
        channels.TIP_CONTACT,
        channels.TIP_POSITION_REF,
        channels.TIP_FORCE_REF,
    )
    writes = (
        channels.TIP_FORCE_REF,
        channels.GRIPPING,
        FRICTION_MARGIN,
        GRASP_STATE,
        channels.STOP_REQUEST,
    )

    @classmethod
    def is_needed(cls, task: Task) -> bool:
        """Return whether the scenario has `grasp`. Raises InputError if no tip feels force."""
        asked = cls.section in task.sections
        if asked and not feeling_tips(task.robot):
            raise InputError(
                "needs force sensors on the tips, or others to estimate the force from. Add them."
            )
        return asked

    def __init__(self, setup: Setup, settings: GraspSettings) -> None:
        super().__init__(setup, settings)
        _check_robot(setup)
        robot = setup.robot
        layout = setup.layout
        self.contacts = new_contacts(robot)
        self.digits = new_digits(robot)
        self.plan = new_plan(self.digits)
        self._memory = _GraspMemory(
            grip=GripState.one(),
            approaches=TipApproach.array(len(robot.tips)),
            contacts=self.contacts,
            digits=self.digits,
            plan=self.plan,
            margins_at=layout[FRICTION_MARGIN].start,
            estimates_at=layout[GRASP_STATE].start,
        )
        self._tick = layout.blank()  # the kernel is bound to this array, so ticks are copied in
        self._step = bind(_step, self._tick, layout.places, new_hand_model(robot), self._memory)
        self.retune(settings)

    def retune(self, settings: GraspSettings) -> None:
        """Change the settings. The grasp carries on."""
        super().retune(settings)
        for name, value in settings:
            self._memory.grip[name] = value

    def restart(self, tick: Floats) -> None:
        """Form the grasp afresh from the tips that touch."""
        self._memory.grip[:] = GripState.one(period=self.setup.period)
        self._memory.approaches[:] = TipApproach.one()
        self.contacts["share"] = 0.0
        self.plan.pulls[:] = 0.0
        self.retune(self.settings)

    def update(self, tick: Floats) -> None:
        """Fill in the tips' forces, and ask for a stop if the object is missed or dropped."""
        self._tick[:] = tick
        outcome = self._step()
        tick[:] = self._tick
        if outcome == DROPPED:
            self.request_stop(tick, Fault.OBJECT_DROPPED)
        elif outcome == NOTHING_FOUND:
            first_missed = int(np.argmax(self._memory.approaches["phase"] == MISSED))
            self.request_stop(tick, Fault.NO_CONTACT, first_missed)


def _check_robot(setup: Setup) -> None:
    """Raise InputError if the robot cannot grasp."""
    robot = setup.robot
    if len(feeling_tips(robot)) < 2:
        raise InputError(
            f"{setup.source}: grasp: needs two tips with force sensors or an estimate, and "
            f"{robot.path} has {len(feeling_tips(robot))}. Add sensors, or remove this section."
        )
    for actuator in robot.actuators:
        if actuator.effort_driven:
            raise InputError(
                f"{setup.source}: grasp: needs position-driven motors, and '{actuator.name}' in "
                f"{robot.path} takes an effort. Set its control to position."
            )


@kernel
def _step(tick: Floats, places: One[Places], hand: HandModel, memory: _GraspMemory) -> int:
    """Answer a tick, and return its outcome. Without sound readings the last forces stand."""
    at = places[0]
    grip = memory.grip[0]
    approaches = memory.approaches
    contacts = memory.contacts
    plan = memory.plan

    elapsed = tick[at.t] - grip.last_t
    dt = min(elapsed, _LONGEST_STEP * grip.period) if elapsed > 0.0 else grip.period
    grip.last_t = tick[at.t]
    grip.paused = tick[at.running] == 0.0

    outcome = FINE
    dofs = hand.frames.coupling.shape[1]
    positions = tick[at.joint_position : at.joint_position + dofs]
    is_sound = _all_finite(positions) and _forces_are_finite(tick, at, contacts)
    if is_sound and update_frames(hand.tree, hand.frames, positions):
        _read_tips(tick, at, hand.frames, approaches, contacts)
        outcome = follow_contacts(grip, approaches, contacts, dt)
        refine_normals(contacts)
        load = np.empty(6)
        measure_load(contacts, plan.levers, load)
        reserve = anticipate_load(grip, load, dt)
        update_responses(hand, memory.digits, contacts)
        plan_forces(memory.digits, contacts, plan, load, grip.friction, reserve)
        balance_forces(contacts, plan.levers, grip.centring)
        limit_force_steps(contacts, grip.lag)
        blend_forces(grip, approaches, contacts)
        learn_lag(grip, contacts, dt)

    _write_forces(tick, at, approaches, contacts)
    _write_estimates(tick[memory.margins_at :], tick[memory.estimates_at :], grip, contacts)
    return outcome


@kernel
def _all_finite(values: Floats) -> bool:
    finite = True
    for value in values:
        finite &= math.isfinite(value)
    return finite


@kernel
def _forces_are_finite(tick: Floats, at: Places, contacts: RecordArray[GraspContact]) -> bool:
    """Return whether every tip that feels force has a reading."""
    for tip, contact in enumerate(contacts):
        feels_force = contact.max_force > 0.0
        if feels_force and not _all_finite(felt_force(tick, at, tip)):
            return False
    return True


@kernel
def _read_tips(
    tick: Floats,
    at: Places,
    frames: Frames,
    approaches: RecordArray[TipApproach],
    contacts: RecordArray[GraspContact],
) -> None:
    """Take each tip's reference, pose and sensor from the tick. A NaN reference counts as zero."""
    for tip, contact in enumerate(contacts):
        approach = approaches[tip]
        approach.touches = tick[at.tip_contact + tip] == 1.0
        asked = vector_at(tick, at.tip_force_ref, tip)
        reference = vector_at(tick, at.tip_position_ref, tip)
        for axis in range(3):
            approach.asked[axis] = _finite_or_zero(asked[axis])
            position = frames.position[contact.link, axis]
            approach.offset[axis] = position - _finite_or_zero(reference[axis])
        contact.astray = norm3(cross3(approach.offset, contact.closing))
        store3(contact.centre, point_in_root(frames, contact.link, contact.pad_offset))
        feels_force = contact.max_force > 0.0
        if feels_force:
            store3(contact.measured, felt_force(tick, at, tip))


@kernel
def _finite_or_zero(value: float) -> float:
    return value if math.isfinite(value) else 0.0


@kernel
def _write_forces(
    tick: Floats,
    at: Places,
    approaches: RecordArray[TipApproach],
    contacts: RecordArray[GraspContact],
) -> None:
    """Mark each tip that is asked to grasp or is still fading out, and replace its force."""
    for tip, contact in enumerate(contacts):
        is_gripping = contact.share > 0.0 or approaches[tip].phase != IDLE
        tick[at.gripping + tip] = is_gripping
        if is_gripping:
            store3(vector_at(tick, at.tip_force_ref, tip), contact.force)


@kernel
def _write_estimates(
    margins: Floats, estimates: Floats, grip: GripState, contacts: RecordArray[GraspContact]
) -> None:
    """Fill in FRICTION_MARGIN and GRASP_STATE, given views of the tick that begin at each."""
    total_normal_force = 0.0
    for tip, contact in enumerate(contacts):
        margins[tip] = math.nan
        if contact.share > 0.0:
            normal_force = dot3(contact.measured, contact.normal)
            tangential_force = norm3(add3(contact.measured, contact.normal, -normal_force))
            margins[tip] = grip.friction * normal_force - tangential_force
            total_normal_force += normal_force
    net_force = norm3(grip.load[:3])
    store3(estimates, (net_force, total_normal_force, grip.lag))
