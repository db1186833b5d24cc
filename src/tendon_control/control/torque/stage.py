"""The stage that turns the joint reference into torques, and learns the robot as it moves."""

import logging
import math
from typing import NamedTuple

import numpy as np

from tendon_control.control.stage import Setup, Stage, Task
from tendon_control.control.torque.adaptation import adapt
from tendon_control.control.torque.efforts import effort_dofs
from tendon_control.control.torque.estimates import check_destination
from tendon_control.control.torque.law import AdaptiveLaw
from tendon_control.control.torque.pressing import PressingTip, press
from tendon_control.control.torque.settings import DynamicsSettings
from tendon_control.control.torque.state import AdaptiveState, DofMotion
from tendon_control.control.torque.torques import compute_torques, is_finite
from tendon_control.core import channels
from tendon_control.core.algebra import scale3, store3
from tendon_control.core.channels import Places, vector_at
from tendon_control.core.compiled import Bools, Floats, Ints, bind, lean_kernel
from tendon_control.core.errors import InputError
from tendon_control.core.faults import Fault
from tendon_control.core.files.paths import resolve
from tendon_control.core.records import One, Record, RecordArray
from tendon_control.dynamics.parameters import MASS
from tendon_control.kinematics.frames import add_tip_torque
from tendon_control.model.robot import Tree

logger = logging.getLogger(__name__)

# The mass is that of the link that the joint moves, with all that is fixed to it.
_ESTIMATES = channels.Group("joint", ("mass_estimate", "damping_estimate", "friction_estimate"))
_TENDON_ESTIMATES = channels.Group("tendon", ("capstan_friction_estimate",))
_ADAPTING = channels.Group("once", ("adapting",))

_PAUSE = 3.0  # [1 / gamma] in which the errors that a limit or a touch left have died down
_LONGEST_STEP = 2.0  # [periods] by which one tick advances, however many were missed
_FULL_SCALE = 0.999  # a lower force scale means that the tendons cannot give the torque


class TorqueLoop(Record):
    """The stage's clock and switches, and where its own channels start in a tick."""

    period: float  # [s] between ticks
    last_t: float  # [s] the time of the tick before; NaN after a restart
    dt: float  # [s] by which this tick advances
    paused_until: float  # [s] the time from which it may adapt again
    adapts: bool  # the setting `adapt`
    is_informed: bool  # the estimates began at a model's or a file's values, not at zero
    estimates_at: int
    tendon_estimates_at: int
    adapting_at: int


class EffortParts(NamedTuple):
    """The parts of the robot that this stage acts on."""

    is_driven: Bools  # (d,) whether efforts drive each degree of freedom
    motors: Ints  # the places of the effort-driven ones in `robot.actuators`
    tips: RecordArray[PressingTip]


class DynamicsController(Stage):
    """Fills in the joint torques, by Walker's recursive adaptive law."""

    name = "dynamics_controller"
    topic = "joint_torques"
    section = "dynamics"
    settings_type = DynamicsSettings
    order = 500
    reads = (
        channels.CLOCK,
        channels.MODE,
        channels.JOINT_POSITION,
        channels.JOINT_VELOCITY,
        channels.TIP_FORCE,
        channels.TIP_CONTACT,
        channels.TIP_DOUBTED,
        channels.TIP_FORCE_SCALE,
        channels.TIP_FORCE_REF,
        channels.LIMITED,
        channels.JOINT_POSITION_CMD,
        channels.JOINT_VELOCITY_CMD,
        channels.JOINT_ACCELERATION_CMD,
        channels.LINK_DELAY,
        channels.TENSION,
    )
    writes = (
        channels.JOINT_TORQUE_CMD,
        channels.HOLDING_ESTIMATE,
        _ESTIMATES,
        _TENDON_ESTIMATES,
        _ADAPTING,
        channels.FEEDBACK,
        channels.STOP_REQUEST,
    )

    @classmethod
    def is_needed(cls, task: Task) -> bool:
        """Return whether any motor takes an effort. Raises InputError if asked for in vain."""
        takes_efforts = any(actuator.effort_driven for actuator in task.robot.actuators)
        if cls.section in task.sections and not takes_efforts:
            raise InputError(
                f"gives torques, and no motor of {task.robot.path.name} takes one. Set "
                "`control: effort` on its actuators, or remove this section."
            )
        return takes_efforts

    def __init__(self, setup: Setup, settings: DynamicsSettings) -> None:
        super().__init__(setup, settings)
        robot = setup.robot
        layout = setup.layout
        self._parts = EffortParts(
            is_driven=effort_dofs(robot),
            motors=np.flatnonzero([actuator.effort_driven for actuator in robot.actuators]),
            tips=PressingTip.array(len(robot.tips), link=robot.tip_links),
        )
        self.law = AdaptiveLaw(robot, setup.period, settings, setup.folder, setup.source)
        self._destination = resolve(settings.save, setup.folder) if settings.save else None
        if self._destination:
            check_destination(self._destination)
        self._link_delay = 0.0  # [s]
        self._loop = TorqueLoop.one(
            period=setup.period,
            last_t=math.nan,
            paused_until=-math.inf,
            adapts=settings.adapt,
            is_informed=settings.initial == "model" or bool(settings.load),
            estimates_at=layout[_ESTIMATES].start,
            tendon_estimates_at=layout[_TENDON_ESTIMATES].start,
            adapting_at=layout[_ADAPTING].start,
        )
        self._tick = layout.blank()  # a copy of the last tick, to which the kernel is bound
        self._answer = bind(
            _answer, self._tick, layout.places, self._loop, self._parts, robot.tree, self.law.state
        )

    def retune(self, settings: DynamicsSettings) -> None:
        """Change the gains, or switch the adaptation. The estimates stay as they are."""
        for key in ("initial", "load", "save"):
            if getattr(settings, key) != getattr(self.settings, key):
                raise InputError(f"dynamics.{key} is read when a run starts. Set it in the file.")
        self.law.retune(settings, self._link_delay)
        self._loop["adapts"] = settings.adapt
        super().retune(settings)

    def restart(self, tick: Floats) -> None:
        """Stop pressing, but keep what has been learnt: the robot and its load are the same."""
        self._link_delay = float(np.nan_to_num(tick[self.setup.layout.index("link_delay")]))
        self.law.retune(self.settings, self._link_delay)
        self._parts.tips["push"] = 0.0
        self._loop["last_t"] = math.nan
        self._loop["paused_until"] = -math.inf

    def update(self, tick: Floats) -> None:
        """Fill in the torques and the estimates."""
        self._tick[:] = tick
        self._answer()
        tick[:] = self._tick

    def close(self) -> None:
        """Save the estimates, unless a fault casts doubt on them."""
        fault = self._tick[self.setup.layout.index("fault")]  # NaN if no tick has come
        if self._destination and fault == 0:
            self.law.save(self._destination)
        elif self._destination and fault > 0:
            logger.warning("%s is not written, as the run ended in a fault.", self._destination)


@lean_kernel
def _answer(
    tick: Floats,
    places: One[Places],
    loops: One[TorqueLoop],
    parts: EffortParts,
    tree: Tree,
    state: AdaptiveState,
) -> None:
    """Compute this tick's torques, adapt unless something hinders the motion, and write both."""
    at = places[0]
    loop = loops[0]
    feedback = state.gains[0].feedback
    t = tick[at.t]
    passed = t - loop.last_t
    loop.last_t = t
    loop.dt = min(passed, _LONGEST_STEP * loop.period) if passed > 0.0 else 0.0

    _read_motion(tick, at, parts.is_driven, state.motion)
    _read_tensions(tick, at, state.guides.tensions)
    has_numbers = is_finite(state.motion)
    has_torques = has_numbers and compute_torques(tree, state)
    if not has_torques:
        fault = Fault.LOOP_SINGULAR if has_numbers else Fault.BAD_COMMAND
        tick[at.stop_request] = fault.value
        tick[at.stop_subject] = parts.motors[0]

    for index, tip in enumerate(parts.tips):
        may_press = has_torques and tick[at.tip_contact + index] == 1.0
        felt = scale3(vector_at(tick, at.tip_force, index), 1.0 if may_press else 0.0)
        wanted = vector_at(tick, at.tip_force_ref, index)
        waits = tick[at.tip_doubted + index] == 1.0 and may_press  # as safety doubts its sensor
        position = state.frames.position[tip.link]
        press(tip, position, wanted, felt, feedback, 0.0 if waits else loop.dt)
        add_tip_torque(tree, state.frames, tip.link, tip.push, state.torques)

    if not has_torques or _is_hindered(tick, at, parts):
        loop.paused_until = t + _PAUSE / feedback
    is_adapting = loop.adapts and t > loop.paused_until
    if is_adapting:
        adapt(state, loop.dt)

    tick[loop.adapting_at] = 1.0 if is_adapting else 0.0
    tick[at.feedback] = feedback
    knows_load = has_torques and (loop.adapts or loop.is_informed)
    for dof in range(len(state.torques)):
        holding_torque = state.joints[dof].holding_torque
        tick[at.joint_torque_cmd + dof] = state.torques[dof]
        tick[at.holding_estimate + dof] = holding_torque if knows_load else math.nan
    _write_estimates(tick, loop, state)


@lean_kernel
def _read_motion(tick: Floats, at: Places, is_driven: Bools, motion: DofMotion) -> None:
    """Fill in the law's inputs, with the positions carried forward from when they were measured.

    A joint that no effort drives is taken to be where it should, so that it teaches nothing.
    """
    age = tick[at.t] - tick[at.measured_at]
    for dof in range(len(is_driven)):
        velocity = tick[at.joint_velocity + dof]
        position = tick[at.joint_position + dof] + (age * velocity if age > 0.0 else 0.0)
        motion.positions[dof] = position
        motion.velocities[dof] = velocity
        if is_driven[dof]:
            motion.wanted_positions[dof] = tick[at.joint_position_cmd + dof]
            motion.wanted_velocities[dof] = tick[at.joint_velocity_cmd + dof]
        else:
            motion.wanted_positions[dof] = position
            motion.wanted_velocities[dof] = velocity
        motion.wanted_accelerations[dof] = tick[at.joint_acceleration_cmd + dof]


@lean_kernel
def _read_tensions(tick: Floats, at: Places, tensions: Floats) -> None:
    """Update those of `tensions` [N] (T,) that a sensor measures."""
    for tendon in range(len(tensions)):
        if math.isfinite(tick[at.tension + tendon]):
            tensions[tendon] = tick[at.tension + tendon]


@lean_kernel
def _is_hindered(tick: Floats, at: Places, parts: EffortParts) -> bool:
    """Return whether a fault, a limit or a touch causes errors that the model cannot explain."""
    is_hindered = tick[at.fault] > 0.0
    for motor in parts.motors:
        is_hindered |= tick[at.limited + motor] > 0.0
    for tip in range(len(parts.tips)):
        is_hindered |= tick[at.tip_contact + tip] == 1.0
        is_hindered |= tick[at.tip_force_scale + tip] < _FULL_SCALE
    return bool(is_hindered)


@lean_kernel
def _write_estimates(tick: Floats, loop: TorqueLoop, state: AdaptiveState) -> None:
    """Fill in the channels of `_ESTIMATES` and `_TENDON_ESTIMATES`."""
    for i in range(1, len(state.bodies)):
        body = state.bodies[i]
        friction = state.friction[body.joint].estimate
        estimates = (body.estimate[MASS], friction.viscous, friction.coulomb)
        store3(vector_at(tick, loop.estimates_at, body.joint), estimates)
    tendon_count = len(state.guides.tensions)
    first_tendon = len(state.friction) - tendon_count
    for tendon in range(tendon_count):
        capstan = state.friction[first_tendon + tendon].estimate.coulomb
        tick[loop.tendon_estimates_at + tendon] = capstan
