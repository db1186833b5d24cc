"""The stage that turns each tip about the axes for which the reference gives a torque."""

import math

import numpy as np

from tendon_control.control.alignment.law import (
    TurningTip,
    forget_contact,
    observe,
    turn_towards_torque,
)
from tendon_control.control.alignment.settings import AlignmentSettings
from tendon_control.control.stage import Setup, Stage, Task
from tendon_control.core import channels
from tendon_control.core.algebra import Triple, dot3, norm3, store3
from tendon_control.core.channels import Places, vector_at
from tendon_control.core.compiled import Floats, lean_kernel, pin_types
from tendon_control.core.faults import Fault
from tendon_control.core.records import One, Record, RecordArray
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.force_sensors import torque_tips
from tendon_control.model.robot import Robot

_LONGEST_TICK = 5  # [periods] so that a stalled loop is not made up for in one jump
_PATIENCE = 0.3  # [s] at the largest angle, before the run stops
_LEAST_DEAD_BAND = 1e-4  # [N m] however quiet the sensor is said to be
_FORCE_DEVIATIONS = 2  # of a force's noise, which are no disturbance


class AlignmentLoop(Record):
    """The stage's clock, and where the groups that `Places` lacks begin in a tick."""

    period: float  # [s]
    last_t: float  # [s]
    torque: int
    torque_ref: int
    turn: int


class AlignmentController(Stage):
    """Fills in the turn of each tip that is asked for a torque. It is NaN for the others."""

    name = "alignment_controller"
    topic = "aligned_reference"
    section = "alignment"
    settings_type = AlignmentSettings
    order = 350
    reads = (
        channels.CLOCK,
        channels.MODE,
        channels.TIP_FORCE,
        channels.TIP_TORQUE,
        channels.TIP_CONTACT,
        channels.TIP_DOUBTED,
        channels.TIP_TWIST_REF,
        channels.TIP_FORCE_REF,
        channels.TIP_TORQUE_REF,
        channels.REFERENCE_PROGRESS,
    )
    writes = (channels.TIP_TURN, channels.STOP_REQUEST)

    @classmethod
    def is_needed(cls, task: Task) -> bool:
        """Return whether the reference asks for a torque."""
        return task.twists

    def __init__(self, setup: Setup, settings: AlignmentSettings) -> None:
        super().__init__(setup, settings)
        layout = setup.layout
        self._tips = _new_tips(setup.robot)
        self._loop = AlignmentLoop.one(
            period=setup.period,
            torque=layout[channels.TIP_TORQUE].start,
            torque_ref=layout[channels.TIP_TORQUE_REF].start,
            turn=layout[channels.TIP_TURN].start,
        )
        self._has_begun = False
        self._align = pin_types(_align)
        self.retune(settings)

    def retune(self, settings: AlignmentSettings) -> None:
        """Change the bounds. A tip that is beyond the new angle turns no further."""
        super().retune(settings)
        self._tips["max_speed"] = settings.speed
        self._tips["max_angle"] = settings.angle

    def restart(self, tick: Floats) -> None:
        """Start with no turn, as the reference starts from the measured pose."""
        self._tips["turn"] = 0.0
        self._tips["gain"] = 0.0
        self._tips["at_limit_for"] = 0.0
        self._tips["is_rejoining"] = self._has_begun
        self._loop["last_t"] = tick[self.setup.layout.index("t")] - self.setup.period
        self._has_begun = True

    def update(self, tick: Floats) -> None:
        """Fill in the turns. Ask for a stop if a tip has turned as far as it may."""
        stuck = self._align(tick, self.setup.layout.places, self._loop, self._tips)
        if stuck >= 0:
            self.request_stop(tick, Fault.TURN_LIMIT, stuck)


def _new_tips(robot: Robot) -> RecordArray[TurningTip]:
    """Return a record for each tip with a six-axis sensor, with the noise that its file gives."""
    names = torque_tips(robot)
    tips = TurningTip.array(len(names))
    pose = Kinematics(robot)
    for tip, name in zip(tips, names, strict=True):
        sensor = robot.sensors.force[name]
        link = sensor.link or name
        origin = pose.position(link) + pose.rotation(link) @ sensor.xyz
        lever = float(np.linalg.norm(pose.position(name) - origin))
        tip.tip = robot.tips.index(name)
        tip.dead_band = max(math.hypot(sensor.torque_noise, lever * sensor.noise), _LEAST_DEAD_BAND)
        tip.force_noise = _FORCE_DEVIATIONS * sensor.noise
    return tips


@lean_kernel
def _align(
    tick: Floats, places: One[Places], loops: One[AlignmentLoop], tips: RecordArray[TurningTip]
) -> int:
    """Write the turns, and return the place of a tip that is stuck at its largest angle, or -1."""
    at = places[0]
    loop = loops[0]
    dt = min(tick[at.t] - loop.last_t, _LONGEST_TICK * loop.period)
    if not dt > 0.0:
        dt = loop.period
    loop.last_t = tick[at.t]
    stuck = -1
    for tip in tips:
        wanted = vector_at(tick, loop.torque_ref, tip.tip)
        if math.isnan(wanted[0]) and math.isnan(wanted[1]) and math.isnan(wanted[2]):
            continue
        if tip.is_rejoining:
            _stay_as_turned(tick, at, tip, wanted, dt)
        _step_tip(tick, at, loop, tip, dt)
        store3(vector_at(tick, loop.turn, tip.tip), tip.turn)
        if tip.at_limit_for > _PATIENCE:
            stuck = tip.tip
    return stuck


@lean_kernel
def _stay_as_turned(tick: Floats, at: Places, tip: TurningTip, wanted: Floats, dt: float) -> None:
    """Undo the reference's way back about the axes with a torque, which would tip a flat tool."""
    for axis in range(3):
        rate = tick[at.tip_twist_ref + 6 * tip.tip + 3 + axis]  # after the three linear ones
        if math.isfinite(wanted[axis] + rate):
            tip.turn[axis] -= rate * dt
    tip.is_rejoining = tick[at.approaching] == 1.0


@lean_kernel
def _step_tip(tick: Floats, at: Places, loop: AlignmentLoop, tip: TurningTip, dt: float) -> None:
    """Turn a tip if it touches something, or if it is to seek a torque and no force."""
    wanted = vector_at(tick, loop.torque_ref, tip.tip)
    measured = vector_at(tick, loop.torque, tip.tip)
    force_ref = _zero_for_nan(vector_at(tick, at.tip_force_ref, tip.tip))
    wanted_force = norm3(force_ref)
    seeks = wanted_force == 0.0 and norm3(_zero_for_nan(wanted)) > 0.0
    if tick[at.fault] > 0.0 or not (seeks or tick[at.tip_contact + tip.tip] == 1.0):
        forget_contact(tip)
        tip.force_error = wanted_force
        return

    force_error = 0.0
    if wanted_force > 0.0:
        force = _zero_for_nan(vector_at(tick, at.tip_force, tip.tip))
        force_error = wanted_force - dot3(force, force_ref) / wanted_force
    error = (wanted[0] - measured[0], wanted[1] - measured[1], wanted[2] - measured[2])
    observe(tip, _zero_for_nan(error), force_error, dt)
    if tick[at.tip_doubted + tip.tip] != 1.0:
        turn_towards_torque(tip, wanted_force, dt)


@lean_kernel
def _zero_for_nan(vector: Floats | Triple) -> Triple:
    x, y, z = vector[0], vector[1], vector[2]
    return 0.0 if math.isnan(x) else x, 0.0 if math.isnan(y) else y, 0.0 if math.isnan(z) else z
