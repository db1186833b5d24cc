"""A simulated plant's sensors, and the faults of `sim.events`."""

from tendon_control.backends.world.plant import SensedPlant
from tendon_control.backends.world.presets import with_preset
from tendon_control.backends.world.sensor_errors import SensorChain, sensor_errors
from tendon_control.backends.world.sensor_faults import SensorFault
from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.algebra import add3, store3, unrotate3
from tendon_control.core.compiled import Floats, kernel
from tendon_control.core.records import RecordArray
from tendon_control.model.force_sensors import ForceSensor, force_sensors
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
        self._chain = SensorChain(sensor_errors(robot, sim, period), period, sim.seed)
        self._has_sampled = False

    def sample(self) -> None:
        """Measure the plant, and update `reading` with the sample that is due after the delays."""
        t = self._plant.t + _TIME_TOLERANCE
        self._measure()
        self._chain.convert(self._newest.values, t)
        for fault in self._faults:
            fault.apply(self._newest, t)
        if self._tendon_events and self._has_sampled:
            self._play_tendon_events(t)
        self._chain.delay(self._newest.values, self.reading.values)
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
