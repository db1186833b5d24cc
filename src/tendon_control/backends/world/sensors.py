"""A simulated plant's sensors, and the faults of `sim.events`."""

from tendon_control.backends.world.plant import SensedPlant
from tendon_control.backends.world.presets import with_preset
from tendon_control.backends.world.sensor_errors import SensorChain, sensor_errors, torque_errors
from tendon_control.backends.world.sensor_faults import SensorFault
from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.algebra import add3, cross3, rotate3, store3, unrotate3
from tendon_control.core.compiled import Floats, kernel
from tendon_control.core.records import RecordArray
from tendon_control.kinematics.frames import Frames, point_in_root
from tendon_control.model.force_sensors import (
    ForceSensor,
    TorqueSensor,
    force_sensors,
    torque_sensors,
)
from tendon_control.model.reading import Reading
from tendon_control.model.robot import Robot

_TIME_TOLERANCE = 1e-9  # [s] so that rounding never makes an event or a sample a tick late
_SNAP_LENGTH = 1e3  # [m] added to a tendon that snaps


class SimulatedSensors:
    """Turns a plant's true values into readings, and plays the scenario's events.

    Args:
        robot: As its file describes it, which says what sensors there are.
        sim: How they err, and the events.
        period: [s] between calls of `sample`.
        plant: What they measure. An event may lengthen or snap its tendons.

    Attributes:
        reading: What the sensors show now. `sample` updates it in place.
    """

    def __init__(self, robot: Robot, sim: SimSettings, period: float, plant: SensedPlant) -> None:
        sim = with_preset(sim, robot)
        self.reading = Reading(robot)
        self._robot = robot
        self._plant = plant
        self._force_sensors = force_sensors(robot)
        self._tendon_events = [event for event in sim.events if event.kind in ("snap", "lengthen")]
        self._faults = [
            SensorFault(event, robot, period)
            for event in sim.events
            if event.kind not in ("snap", "lengthen", "stall")
        ]
        self._newest = Reading(robot)
        errors = sensor_errors(robot, sim, period)
        self._chain = SensorChain(errors, period, sim.seed)
        self._torque_sensors = torque_sensors(robot)
        self._torque_chain = None
        if len(self._torque_sensors):  # with noise of their own, which leaves the others' as it is
            self._torque_chain = SensorChain(
                torque_errors(robot, sim, errors), period, [sim.seed, 1]
            )
        self._has_sampled = False

    def sample(self) -> None:
        """Measure the plant, and update `reading` with the sample that is due after the delays."""
        t = self._plant.t + _TIME_TOLERANCE
        self._measure()
        self._chain.convert(self._newest.values, t)
        if self._torque_chain:
            self._measure_torques()
            self._torque_chain.convert(self._newest.torques.ravel(), t)
        for fault in self._faults:
            fault.apply(self._newest, t)
        if self._tendon_events and self._has_sampled:
            self._play_tendon_events(t)
        self._chain.delay(self._newest.values, self.reading.values)
        if self._torque_chain:
            self._torque_chain.delay(self._newest.torques.ravel(), self.reading.torques.ravel())
        self._has_sampled = True

    def _measure(self) -> None:
        """Fill in the newest sample as perfect sensors would."""
        plant = self._plant
        newest = self._newest
        dofs = len(newest.joints)
        newest.motors[:] = plant.motors
        newest.tensions[:] = plant.tensions
        newest.joints[:] = plant.positions[:dofs]
        newest.velocities[:] = plant.velocities[:dofs]
        if self._robot.sensors.efforts:
            self.reading.efforts[:] = plant.loads
        _sense_forces(
            self._force_sensors,
            plant.frames.rotation,
            plant.tip_forces,
            self._robot.gravity,
            newest.forces,
        )

    def _measure_torques(self) -> None:
        """Fill in the newest sample's torques as perfect sensors would."""
        plant = self._plant
        _sense_torques(
            (self._force_sensors, self._torque_sensors),
            plant.frames,
            plant.tip_forces,
            plant.tip_torques,
            self._robot.gravity,
            self._newest.torques,
        )

    def _play_tendon_events(self, t: float) -> None:
        """Snap or lengthen the tendons whose time has come by `t` [s]."""
        for event in [event for event in self._tendon_events if event.at <= t]:
            tendon = self._robot.tendons.names.index(str(event.tendon))
            self._plant.lengthen(tendon, _SNAP_LENGTH if event.kind == "snap" else event.size)
            self._tendon_events.remove(event)


@kernel
def _sense_forces(
    sensors: RecordArray[ForceSensor],
    link_rotations: Floats,
    tip_forces: Floats,
    gravity: Floats,
    sensed: Floats,
) -> None:
    """Fill in what each force sensor bears: its tip's force, less the tool's weight.

    Args:
        sensors: One for each tip.
        link_rotations: (links, 3, 3) each link's axes in the root link's frame.
        tip_forces: [N] (tips, 3) that the tips apply, in the root link's frame.
        gravity: [m/s^2] (3,) in the root link's frame.
        sensed: [N] (tips, 3) the result, along each sensor's own axes.
    """
    for tip, sensor in enumerate(sensors):
        in_root = add3(tip_forces[tip], gravity, -sensor.tool_mass)
        in_link = unrotate3(link_rotations[sensor.link], in_root)
        store3(sensed[tip], unrotate3(sensor.axes, in_link))


@kernel
def _sense_torques(
    sensors: tuple[RecordArray[ForceSensor], RecordArray[TorqueSensor]],
    frames: Frames,
    tip_forces: Floats,
    tip_torques: Floats,
    gravity: Floats,
    sensed: Floats,
) -> None:
    """Fill in the torque that each six-axis sensor bears, about its origin.

    Args:
        sensors: The forces' record for each tip, and the torques' for each six-axis sensor.
        frames: The links' poses.
        tip_forces: [N] (tips, 3) that the tips apply, in the root link's frame.
        tip_torques: [N m] (six-axis sensors, 3) likewise, about each tip.
        gravity: [m/s^2] (3,) in the root link's frame.
        sensed: [N m] (tips, 3) the result, about each sensor's own axes.
    """
    force_records, torque_records = sensors
    for index, sensor in enumerate(torque_records):
        mount = force_records[sensor.tip]
        rotation = frames.rotation[mount.link]
        origin = point_in_root(frames, mount.link, sensor.origin)
        lever = add3(frames.position[mount.tip], origin, -1.0)
        torque = add3(tip_torques[index], cross3(lever, tip_forces[sensor.tip]), 1.0)
        torque = add3(torque, cross3(rotate3(rotation, sensor.tool_moment), gravity), -1.0)
        store3(sensed[sensor.tip], unrotate3(mount.axes, unrotate3(rotation, torque)))
