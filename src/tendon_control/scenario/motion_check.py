"""When a run's motion is checked: before its hardware opens, from where it stands, and to go on."""

import logging
from concurrent.futures import Future, ThreadPoolExecutor

from tendon_control.backends.interface import Hardware, RosHost
from tendon_control.core import channels
from tendon_control.core.channels import Layout
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, RunError
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.verdict.unit_slips import refuse_unit_slips

_MOST_CHECKS = 3  # from measured poses, of a robot that has moved on after each
_NEAR = 5  # [grains of the check] from its path, within which a robot rejoins it unchecked
_HEARING_TIME = 0.05  # [s] for the messages that came during a check

_log = logging.getLogger(__name__)


class MotionCheck:
    """Sees to it that a real robot is commanded only from a pose from which its motion is checked.

    `preflight` is imported only once it is needed, as that takes half a second.

    Args:
        scenario: What is to run.
        ros_host: The hardware node, for a back end that needs ROS.
    """

    def __init__(self, scenario: Scenario, ros_host: RosHost | None) -> None:
        self._scenario = scenario
        self._ros_host = ros_host
        self._applies = False
        self._checked_pose: Floats | None = None  # [rad or m] (d,)
        self._checks_left = _MOST_CHECKS
        self._clear_way: tuple[Floats, Floats] | None = None  # the last pose and tick that passed

    def make_hardware(self, given: Hardware | None) -> Hardware:
        """Return the given hardware or the back end's, not yet open.

        Raises:
            InputError: If it needs ROS and has none, if the reference seems to be in the wrong
                unit, or if a real robot cannot safely follow it from the start pose.
        """
        scenario = self._scenario
        backend = scenario.backend
        if given is None and backend.needs_ros and self._ros_host is None:
            raise InputError(f"--hardware {scenario.hardware} needs ROS. Leave out --no-ros.")
        refuse_unit_slips(scenario)
        if backend.rehearses:  # it asks for the check even when simulated, and before it is made
            self._check_from_start()
        hardware = backend(scenario) if given is None else given
        try:
            self._applies = backend.rehearses or not hardware.simulated
            if self._ros_host is not None:
                hardware.join_ros(self._ros_host)
            if not (hardware.simulated or backend.rehearses or backend.starts_anywhere):
                self._check_from_start()
        except BaseException:
            hardware.close()
            raise
        return hardware

    def check_from(self, measured: Floats) -> bool:
        """Check the motion from a measured pose [rad or m] (d,), unless that is done already.

        Returns:
            Whether there was a check. It takes time, so then measure again and call this again.

        Raises:
            InputError: If the robot cannot safely follow the reference from there.
            RunError: If it does not stand still.
        """
        if not self._applies:
            return False
        from tendon_control.scenario.preflight import is_same_pose, preflight

        checked = self._checked_pose
        if checked is not None and is_same_pose(self._scenario.robot, measured, checked):
            return False
        if not self._checks_left:
            raise RunError(
                "The robot's joints keep moving, so its first move cannot be checked. Stop "
                "whatever else commands it, and check its joint sensors."
            )
        self._checks_left -= 1
        _log.info("Checking the motion from where the robot stands.")
        self._checked_pose = measured.copy()
        preflight(self._scenario, self._checked_pose)
        if self._ros_host is not None:
            self._ros_host.pause(_HEARING_TIME)
        return True

    def check_way(self, layout: Layout, measured: Floats, tick: Floats) -> Future[str] | None:
        """Begin to check a real robot's way back to its reference, unless it is there already.

        It returns at once, since the loop must go on holding the robot.

        Args:
            layout: Of the tick.
            measured: [rad or m] (d,) where the robot stands, after a fault or after homing.
            tick: The last one before that.

        Returns:
            None if the robot may go. Otherwise what will give the reason to refuse, or no text.
        """
        if not self._applies:
            return None
        from tendon_control.scenario.preflight import is_same_pose
        from tendon_control.scenario.way_back import check_way_back, goal_of

        scenario = self._scenario
        known = [tick[layout[channels.JOINT_POSITION_CMD]]]
        if self._clear_way is not None and self._clear_way[1] is tick:
            known.append(self._clear_way[0])
        if any(is_same_pose(scenario.robot, measured, pose, _NEAR) for pose in known):
            return None

        def check() -> str:
            refusal = check_way_back(scenario, measured, goal)
            if not refusal:
                self._clear_way = (measured, tick)
            return refusal

        goal = goal_of(scenario.robot, layout, tick)
        _log.info("Checking the way back to the reference.")
        worker = ThreadPoolExecutor(1)
        outcome = worker.submit(check)
        worker.shutdown(wait=False)
        return outcome

    def _check_from_start(self) -> None:
        from tendon_control.scenario.preflight import preflight

        preflight(self._scenario)
        self._checked_pose = self._scenario.start
