"""What the force observer keeps of each tip. Vectors are in the root link's frame."""

import math
from typing import NamedTuple

import numpy as np

from tendon_control.control.stage import Setup
from tendon_control.core.compiled import Floats
from tendon_control.core.records import Record, RecordArray, Vector3
from tendon_control.model.dependence import motors_of_links
from tendon_control.model.force_estimation import estimate_source
from tendon_control.model.force_sensors import ForceSensor
from tendon_control.safety.cross_check.state import Checks
from tendon_control.safety.force_observer.drift import DriftTracker
from tendon_control.safety.force_observer.lag import LagBanks, SensorLag, new_lag_banks
from tendon_control.safety.force_observer.noise import NoiseMeter
from tendon_control.safety.force_observer.quick_model import JointSteps, QuickModel, TendonSteps
from tendon_control.safety.sensing import Sensing

_MOST_DRIFT = 2.0  # [N] by which a zero is moved in all
_MOST_DRIFT_SHARE = 0.1  # of the sensor's limit, if that is less


class ObservedTip(Record):
    """One tip of the force observer."""

    has_model: bool  # whether the model can estimate its force
    blends: bool  # whether that estimate is fit to be blended with a sensor's reading
    is_started: bool  # whether it has had a tick since the observer's start
    age: float  # [s] since the first tick of the run

    wanted: Vector3  # [N] in the last tick; NaN if no force was asked for
    gripping: bool  # whether it held an object in that tick
    position: Vector3  # [m]
    velocity: Vector3  # [m/s] smoothed
    played: Vector3  # [m] the position behind a dead band, which noise does not move
    moved: float  # [m] by which that has changed in this tick
    moving_for: float  # [s] that the tip has been moving briskly

    smoothed: Vector3  # [N] the sensor's reading
    has_settled: bool  # whether its first samples have given its noise and its bias
    lagged: Vector3  # [N] the model's estimate as the sensor would show it, smoothed alike
    sensor_touches: bool  # whether the smoothed reading shows a contact
    foreseen_for: float  # [s] that the model has shown a contact which the sensor has yet to
    foreseen_along: Vector3  # the unit vector along which the tip was moving then
    unfollowed_for: float  # [s] that the model has led the sensor in vain
    free_lead: float  # [N^2] the mean square by which the model leads the sensor in free motion

    baseline: Vector3  # [N] the model's estimate while nothing is touched
    model_force: Vector3  # [N] the estimate less that, smoothed
    model_variance: float  # [N^2] of the noise on one axis of the estimate
    last_estimate: Vector3  # [N] the estimate a tick ago

    model: QuickModel
    noise: NoiseMeter
    drift: DriftTracker
    lag: SensorLag


class Observer(NamedTuple):
    """All that the observer's kernels read and write."""

    checks: Checks  # with this tick's state and estimates
    rotations: Floats  # (links, 3, 3) each link's axes in the root link's frame
    arms: Floats  # [m] (d, T) the tendons' moment arms
    sensors: RecordArray[ForceSensor]  # (tips,)
    tips: RecordArray[ObservedTip]  # (tips,)
    joints: RecordArray[JointSteps]  # (d,)
    tendons: RecordArray[TendonSteps]  # (T,)
    banks: LagBanks


def new_observer(setup: Setup, sensing: Sensing, checks: Checks) -> Observer:
    """Return an observer that knows only the robot file. It shares the arrays that it is given."""
    robot = setup.robot
    period = setup.period
    banks, stride = new_lag_banks(len(robot.tips), period)
    tips = ObservedTip.array(len(robot.tips), wanted=math.nan)
    moves_tip = motors_of_links(robot)[robot.tip_links]
    for index, (tip, name) in enumerate(zip(tips, robot.tips, strict=True)):
        source = estimate_source(robot, name)
        motors = [robot.actuators[motor] for motor in np.flatnonzero(moves_tip[index])]
        tip.has_model = source is not None
        tip.blends = tip.has_model and all(motor.joint < 0 for motor in motors)
        tip.model.fresh_share = 1.0
        tip.model.ratio = 1.0
        tip.lag.period = period
        tip.lag.stride = stride
        tip.lag.gain = 1.0
        tip.noise.interval = period
        tip.noise.shortest_gap = math.inf
        if sensor := robot.sensors.force.get(name):
            tip.noise.declared_variance = sensor.noise**2
            tip.noise.interval = max(1 / sensor.rate if sensor.rate else 0.0, period)
            tip.drift.most = min(_MOST_DRIFT, _MOST_DRIFT_SHARE * sensor.limit)
    return Observer(
        checks=checks,
        rotations=sensing.mechanics.frames.rotation,
        arms=sensing.mechanics.winding.tendon_map,
        sensors=sensing.forces,
        tips=tips,
        joints=JointSteps.array(len(robot.dofs)),
        tendons=TendonSteps.array(len(robot.tendons.names)),
        banks=banks,
    )
