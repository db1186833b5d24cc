"""The stage that offsets each tip's target until the tip applies the wanted force."""

import logging
import math
from typing import NamedTuple

import numpy as np

from tendon_control.control.impedance.batch_law import BatchLaw
from tendon_control.control.impedance.compliance import (
    ElasticModel,
    measure_tips,
    new_elastic_model,
)
from tendon_control.control.impedance.contact import (
    accept_law,
    begin_complying,
    finish_complying,
    grip,
    settle,
)
from tendon_control.control.impedance.history import TipHistories, TipHistory, new_histories
from tendon_control.control.impedance.latency import (
    MotorTrail,
    fit_latency,
    new_motor_trails,
    watch_motors,
)
from tendon_control.control.impedance.per_tip_laws import PerTipLaws
from tendon_control.control.impedance.settings import ImpedanceSettings, load_law, takes_options
from tendon_control.control.impedance.sliding import follow_slope
from tendon_control.control.impedance.state import (
    ForceLoop,
    TipState,
    compliance_along,
    total_offset,
)
from tendon_control.control.stage import Setup, Stage, Task
from tendon_control.core import channels
from tendon_control.core.algebra import Triple, dot3, norm3, scale3, store3
from tendon_control.core.channels import Places, felt_force, vector_at
from tendon_control.core.compiled import Bools, Floats, bind, kernel, lean_kernel, pin_types
from tendon_control.core.faults import Fault
from tendon_control.core.records import One, RecordArray
from tendon_control.core.registry import FORCE_LAWS
from tendon_control.model.dependence import dofs_of_links, motors_of_links
from tendon_control.model.force_estimation import feeling_tips
from tendon_control.model.robot import Robot
from tendon_control.model.schema import ForceSensorSettings

logger = logging.getLogger(__name__)

# While a tip presses: the surface's stiffness [N/m], the tendons' over their file's, the lag [s].
_ESTIMATES = channels.Group("tip", ("stiffness_estimate", "tendon_scale_estimate", "lag_estimate"))
# While a tip presses: the unit normal into the surface, at first along the wanted force.
SURFACE_NORMAL = channels.Group("tip", ("nx_estimate", "ny_estimate", "nz_estimate"))
_LONGEST_STEP = 2.0  # [periods] by which one tick advances, however many were missed


class TipWatch(NamedTuple):
    """What the stage keeps in order to learn about its tips."""

    histories: TipHistories
    motors: RecordArray[MotorTrail]  # (A,)
    moves_tip: Bools  # (tips, A) which motors move each tip


class ImpedanceController(Stage):
    """Fills in the offset Xf + dX of each tip that feels force, by the chosen force law."""

    name = "impedance_controller"
    topic = "compliant_reference"
    section = "impedance"
    settings_type = ImpedanceSettings
    order = 300
    reads = (
        channels.CLOCK,
        channels.MODE,
        channels.JOINT_POSITION,
        channels.JOINT_VELOCITY,
        channels.TIP_FORCE,
        channels.TIP_FORCE_BLENDED,
        channels.TIP_FORCE_THRESHOLD,
        channels.TIP_FORCE_SMOOTHING,
        channels.TIP_SENSOR_LAG,
        channels.TIP_CONTACT,
        channels.TIP_DOUBTED,
        channels.LIMITED,
        channels.LINK_DELAY,
        channels.TIP_FORCE_SCALE,
        channels.TIP_SHORTFALL,
        channels.TIP_POSITION_REF,
        channels.TIP_FORCE_REF,
        channels.GRIPPING,
        channels.APPLIED,
        channels.MOTOR_POSITION,
        channels.JOINT_POSITION_CMD,
    )
    writes = (channels.TIP_OFFSET, _ESTIMATES, SURFACE_NORMAL, channels.STOP_REQUEST)

    @classmethod
    def is_needed(cls, task: Task) -> bool:
        """Return whether a tip that feels force is to press, to grasp or to yield."""
        asked = task.presses or bool({cls.section, "grasp"} & task.sections)
        return asked and bool(feeling_tips(task.robot))

    def __init__(self, setup: Setup, settings: ImpedanceSettings) -> None:
        super().__init__(setup, settings)
        robot = setup.robot
        moves_tip = motors_of_links(robot)[robot.tip_links]
        histories = new_histories(len(robot.tips), setup.period)
        self._places = setup.layout.places
        self._loop = ForceLoop.one(
            period=setup.period,
            estimates_at=setup.layout[_ESTIMATES].start,
            normals_at=setup.layout[SURFACE_NORMAL].start,
        )
        self._tips = _new_tips(robot, moves_tip)
        self._watch = TipWatch(histories, new_motor_trails(robot), moves_tip)
        self._model = new_elastic_model(robot)
        self._before_law = pin_types(_before_law)
        self._after_law = pin_types(_after_law)
        self._settle_tips = bind(_settle_tips, self._tips)

        # Making a shipped law compiles it, so that a change of law never stalls the loop.
        self._shipped_laws: dict[type, BatchLaw] = {
            law_type: law_type(self._tips, self._loop) for law_type in FORCE_LAWS.own().values()
        }
        if setup.realtime:
            FORCE_LAWS.others()  # nor may an import stall it
        self._law = self._make_law(settings)
        self.retune(settings)
        if settings.options and not takes_options(load_law(settings.law)):
            logger.warning("impedance.options is ignored, as the law '%s' has none.", settings.law)

    def _make_law(self, settings: ImpedanceSettings) -> BatchLaw:
        """Return the law that the settings name. Raises InputError if it cannot be made."""
        law_type = load_law(settings.law)
        if issubclass(law_type, BatchLaw):
            return self._shipped_laws.get(law_type) or law_type(self._tips, self._loop)
        return PerTipLaws(self._tips, self._loop, law_type, settings, self.setup.robot.tips)

    def retune(self, settings: ImpedanceSettings) -> None:
        """Change the gains or the law. The offset stays where it is."""
        if settings.law != self.settings.law:
            self._law = self._make_law(settings)
            self._settle_tips()
        self._law.retune(settings)
        self._loop["approach_speed"] = settings.approach_speed
        self._loop["travel"] = settings.travel
        self._loop["least_compliance"] = 1 / settings.stiffest
        super().retune(settings)

    def restart(self, tick: Floats) -> None:
        """Start with no offset, and nothing known of the contact."""
        layout = self.setup.layout
        positions = tick[layout[channels.TIP_POSITION]].reshape(-1, 3)
        tips = self._tips
        tips["filtered_offset"] = 0.0
        tips["integral_offset"] = 0.0
        self._settle_tips()
        tips["travelled"] = 0.0
        tips["free_for"] = math.inf
        tips["reference"] = positions
        tips["estimate"]["surface_compliance"] = self._loop["least_compliance"]

        samples = self._watch.histories.samples
        samples["command"] = positions[:, np.newaxis]
        samples["position"] = positions[:, np.newaxis]
        applied = tick[layout[channels.APPLIED]]
        self._watch.motors["last_command"] = applied
        self._watch.motors["offset"] = applied - tick[layout[channels.MOTOR_POSITION]]
        self._loop["last_t"] = tick[layout.index("t")] - self.setup.period

    def update(self, tick: Floats) -> None:
        """Fill in the offsets. Ask for a stop if a tip finds no surface, or if the law fails."""
        if self._before_law(tick, self._places, self._loop, self._tips, self._watch, self._model):
            self._law.step()
        self._after_law(tick, self._places, self._loop, self._tips)


def _new_tips(robot: Robot, moves_tip: Bools) -> RecordArray[TipState]:
    """Return a state for each tip, with its `model` filled in. `moves_tip` is (tips, A)."""
    tips = TipState.array(len(robot.tips))
    tips["estimate"]["proven_lag"] = math.inf
    dof_counts = dofs_of_links(robot)[robot.tip_links].sum(axis=1)
    for index, name in enumerate(robot.tips):
        motors = [robot.actuators[motor] for motor in np.flatnonzero(moves_tip[index])]
        tips[index].threshold = (
            robot.sensors.force.get(name) or ForceSensorSettings()
        ).contact_threshold
        model = tips[index].model
        model.link = robot.link_index(name)
        model.first_motor = int(moves_tip[index].argmax())
        model.motor_lag = max((motor.lag for motor in motors), default=0.0)
        model.has_joint_sensors = robot.sensors.joints
        model.underactuated = len(motors) < dof_counts[index]
        model.effort_driven = any(motor.effort_driven for motor in motors)
    return tips


@lean_kernel
def _settle_tips(tips: RecordArray[TipState]) -> None:
    for tip in tips:
        settle(tip)


@kernel
def _before_law(
    tick: Floats,
    places: One[Places],
    loops: One[ForceLoop],
    tips: RecordArray[TipState],
    watch: TipWatch,
    model: ElasticModel,
) -> bool:
    """Read the tick, and move the tips that are free or grip. Return whether any needs the law."""
    at = places[0]
    loop = loops[0]
    loop.dt = min(tick[at.t] - loop.last_t, _LONGEST_STEP * loop.period)
    loop.last_t = tick[at.t]

    for index, tip in enumerate(tips):
        _read_tip(tick, at, index, tip)
        is_limited = _is_any_limited(tick, at, watch.moves_tip[index])
        tip.limited_for = tip.limited_for + loop.dt if is_limited else 0.0
    dofs = model.frames.coupling.shape[1]
    positions = tick[at.joint_position : at.joint_position + dofs]
    velocities = tick[at.joint_velocity : at.joint_velocity + dofs]
    commanded_positions = tick[at.joint_position_cmd : at.joint_position_cmd + dofs]
    measure_tips(tips, model, positions, velocities, commanded_positions)
    if loop.dt > 0.0:
        watch_motors(watch.motors, tick[at.applied :], tick[at.motor_position :], loop.dt)

    may_advance = loop.dt > 0.0 and tick[at.fault] == 0.0
    # The forces of a grasp are worked out from all its sensors, so one in doubt halts them all.
    grip_waits = False
    for index, tip in enumerate(tips):
        grip_waits |= tip.gripping and tick[at.tip_doubted + index] == 1.0
    any_needs_law = False
    for index, tip in enumerate(tips):
        tip.complying = False
        tip.needs_law = False
        if not (may_advance and math.isfinite(norm3(tip.force))):
            continue
        if not tip.touching:
            fit_latency(tip.latency_fit, watch.motors, watch.moves_tip[index], loop.dt)
        if tip.gripping and not tip.model.effort_driven:
            if not grip_waits:
                grip(tip, loop)
        else:
            tip.complying = True
            follow_slope(tip, loop)
            history = TipHistory(watch.histories.samples[index], watch.histories.lag_fits[index])
            begin_complying(tip, loop, history, tick[at.running] == 1.0)
            any_needs_law |= tip.needs_law
    return any_needs_law


@kernel
def _after_law(
    tick: Floats, places: One[Places], loops: One[ForceLoop], tips: RecordArray[TipState]
) -> None:
    """Guard what the law has done, and write the offsets and the estimates into the tick."""
    at = places[0]
    loop = loops[0]
    for index, tip in enumerate(tips):
        if tip.needs_law and not accept_law(tip):
            tick[at.stop_request] = Fault.BAD_COMMAND.value
            tick[at.stop_subject] = tip.model.first_motor
        elif tip.complying:
            finish_complying(tip, loop)
            stretched = compliance_along(tip) * norm3(tip.wanted_force) if tip.touching else 0.0
            if tip.travelled > loop.travel + stretched:
                tick[at.stop_request] = Fault.NO_CONTACT.value
                tick[at.stop_subject] = index
        store3(vector_at(tick, at.tip_offset, index), total_offset(tip))
        store3(vector_at(tick, loop.estimates_at, index), _logged_estimates(tip, loop.period))
        shown = 1.0 if tip.free_for == 0.0 else math.nan
        store3(vector_at(tick, loop.normals_at, index), scale3(tip.slope.normal, shown))


@kernel
def _read_tip(tick: Floats, at: Places, index: int, tip: TipState) -> None:
    """Copy what the tick says of the tip with this index into its state."""
    force_scale = tick[at.tip_force_scale + index]
    if not force_scale < 1.0:  # also NaN, in a run without a tension optimizer
        force_scale = 1.0
    store3(tip.wanted_force, scale3(vector_at(tick, at.tip_force_ref, index), force_scale))
    store3(tip.force, felt_force(tick, at, index))
    if 0.0 < tick[at.tip_force_threshold + index] < math.inf:
        tip.threshold = tick[at.tip_force_threshold + index]
    smoothing = tick[at.tip_force_smoothing + index]
    sensor_lag = tick[at.tip_sensor_lag + index]
    tip.sensor_lag = sensor_lag if math.isfinite(sensor_lag) else 0.0
    tip.is_blended = math.isnan(smoothing)
    tip.smoothing = 0.0 if tip.is_blended else smoothing
    store3(tip.shortfall, vector_at(tick, at.tip_shortfall, index))
    reference = vector_at(tick, at.tip_position_ref, index)
    for axis in range(3):
        if math.isfinite(reference[axis]):
            tip.reference_step[axis] = reference[axis] - tip.reference[axis]
            tip.reference[axis] = reference[axis]
    tip.touching = tick[at.tip_contact + index] == 1.0
    tip.gripping = at.gripping >= 0 and tick[at.gripping + index] == 1.0
    presses_too_hard = dot3(tip.force, tip.wanted_force) > norm3(tip.wanted_force) ** 2
    tip.waits = tick[at.tip_doubted + index] == 1.0 and not presses_too_hard  # to yield is safe
    tip.link_lag = tick[at.link_delay] + tick[at.t] - tick[at.measured_at]


@lean_kernel
def _is_any_limited(tick: Floats, at: Places, moves_tip: Bools) -> bool:
    """Return whether a limit altered the last command of a motor that `moves_tip` (A,) marks."""
    is_limited = False
    for motor in range(len(moves_tip)):
        is_limited |= moves_tip[motor] and tick[at.limited + motor] > 0.0
    return is_limited


@lean_kernel
def _logged_estimates(tip: TipState, period: float) -> Triple:
    """Return a tip's three channels of `_ESTIMATES`, which are NaN unless it presses."""
    if tip.free_for != 0.0:
        return math.nan, math.nan, math.nan
    estimate = tip.estimate
    return 1.0 / estimate.surface_compliance, 1.0 / estimate.tendon_scale, estimate.lag * period
