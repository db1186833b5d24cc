"""Find another way to a reference's first pose, when a joint limit blocks the direct one.

A pose here is a position [m] and then a quaternion (x, y, z, w), in the root link's frame, of shape
(7,). If the reference asks for no orientation, it is only the position, of shape (3,).
"""

from collections.abc import Mapping

import numpy as np

from tendon_control.control.trajectory.settings import GeneratorSettings
from tendon_control.core.compiled import Floats
from tendon_control.kinematics.ik_inputs import joint_ranges
from tendon_control.kinematics.ik_problem import chain_length, motor_mobility, moved_by
from tendon_control.kinematics.inverse import InverseKinematics
from tendon_control.kinematics.tracker import IkTracker
from tendon_control.model.robot import Robot
from tendon_control.reference.curves import Curves
from tendon_control.reference.headings import ANGLES, POSITION, QUATERNION, tip_channels
from tendon_control.reference.orientation import from_angles, normalized, rotated, rotation_between

_PERIOD = 0.02  # [s] between the poses of a rehearsal
_MAX_APPROACH_STEPS = 500  # a slower approach is rehearsed in larger steps
_SETTLING_TIME = 3.0  # [s] that the tracker is given to catch up after the approach
_LOOK_AHEAD = 20.0  # [s] of the reference, over which solutions are compared
_RANDOM_SEEDS = 24  # from which the first pose is solved, beside the present pose
_FARTHEST_POSE = 1e6  # [m] a formula that gives more than this has failed

# Distances between poses, in lengths of the tip's chain and in rad.
_ON_TARGET = 1e-3
_NO_APPROACH = 0.05  # the tip is as good as there already
_OUT_OF_REACH = 10.0  # no detour would help


def find_detour(
    robot: Robot, curves: Curves, start: Mapping[str, float], settings: GeneratorSettings
) -> dict[str, float]:
    """Return joint positions to go to before the reference starts, if there is any need.

    The direct approach is rehearsed. If it ends short of the first pose, that pose is solved from
    many seeds, and the nearest solution from which the path is followed longest wins. This is
    done only for a reference that places one tip, on an open chain with enough motors.

    Args:
        robot: As its file describes it.
        curves: The reference.
        start: Every channel's present value, in SI units.
        settings: For the speed of the direct approach.

    Returns:
        The position [rad or m] of each degree of freedom by name, or nothing for no detour.
    """
    placed_tips = [
        tip
        for tip in robot.tips
        if any(name in curves.spans for name in tip_channels(tip, POSITION + ANGLES + QUATERNION))
    ]
    if len(placed_tips) != 1 or not _is_open_and_fully_actuated(robot):
        return {}
    search = _DetourSearch(robot, placed_tips[0], curves, start)
    if not search.is_direct_way_blocked(settings):
        return {}
    best = search.best_solution()
    return {} if best is None else dict(zip(robot.dofs, best.tolist(), strict=True))


def _is_open_and_fully_actuated(robot: Robot) -> bool:
    return len(robot.tree.loops) == 0 and bool((np.diag(motor_mobility(robot)) == 1).all())


class _DetourSearch:
    """Rehearses one tip's reference with the IK tracker, from different joint positions."""

    def __init__(self, robot: Robot, tip: str, curves: Curves, start: Mapping[str, float]) -> None:
        self._robot = robot
        self._tip = tip
        self._curves = curves
        self._start = start
        self._start_positions = np.array([start[name] for name in robot.dofs])
        self._chain_length = chain_length(robot, robot.link_index(tip))
        self._first_pose = self._reference_poses(np.zeros(1))[0]
        self._pinned = self._pinned_joints()

    def is_direct_way_blocked(self, settings: GeneratorSettings) -> bool:
        """Return whether the generator's own approach would end short of the first pose."""
        position = self._start_values(POSITION)
        quaternion = self._start_values(QUATERNION)
        has_orientation = len(self._first_pose) > 3
        translation = self._first_pose[:3] - position
        rotation = np.zeros(3)
        if has_orientation:
            rotation = np.array(rotation_between(quaternion, self._first_pose[3:]))
        distance = np.linalg.norm(translation) / self._chain_length + np.linalg.norm(rotation)
        if not _NO_APPROACH < distance < _OUT_OF_REACH:
            return False

        poses = self._direct_approach(translation, rotation, settings)
        on_target = self._track(self._start_positions, poses if has_orientation else poses[:, :3])
        return not on_target[-1]

    def best_solution(self) -> Floats | None:
        """Return the joint positions (d,) at the first pose that follow the reference longest.

        Of equally good ones, it is the nearest to the start. It is None if the pose has none.
        """
        path = self._reference_poses(np.arange(0, _LOOK_AHEAD, _PERIOD))
        path = path[(np.abs(path) < _FARTHEST_POSE).all(axis=1)]
        best = None
        most_followed = -1
        for positions in self._solutions_nearest_first():
            on_target = self._track(positions, path)
            followed = len(path) if all(on_target) else on_target.index(False)
            if followed > most_followed:
                best = positions
                most_followed = followed
            if most_followed == len(path):
                break
        return best

    def _direct_approach(
        self, translation: Floats, rotation: Floats, settings: GeneratorSettings
    ) -> Floats:
        """Return the poses (n, 7) of an approach in which each axis moves at its own top speed.

        Args:
            translation: [m] (3,) from the start to the first pose, in the root link's frame.
            rotation: [rad] (3,) likewise, as a rotation vector.
            settings: For the speeds.
        """
        start_position = self._start_values(POSITION)
        start_quaternion = self._start_values(QUATERNION)
        speed = settings.approach * settings.velocity
        angular_speed = settings.approach * settings.angular_velocity
        duration = max(np.abs(translation).max() / speed, np.abs(rotation).max() / angular_speed)
        steps = int(min(duration / _PERIOD, _MAX_APPROACH_STEPS))
        poses = []
        for t in np.linspace(0, duration, steps + 2):
            position = start_position + np.clip(translation, -speed * t, speed * t)
            turn = np.clip(rotation, -angular_speed * t, angular_speed * t)
            poses.append([*position, *rotated(start_quaternion, turn)])
        settling = [poses[-1]] * round(_SETTLING_TIME / _PERIOD)
        return np.array(poses + settling)

    def _solutions_nearest_first(self) -> list[Floats]:
        """Return joint positions (d,) that reach the first pose, solved from many seeds."""
        robot = self._robot
        start = self._start_positions
        lower, upper = joint_ranges(robot)
        drawn = np.random.default_rng(0).uniform(lower, upper, (_RANDOM_SEEDS, len(start)))
        moves_tip = moved_by(robot, robot.link_index(self._tip))
        seeds = np.vstack([start, np.where(moves_tip, drawn, start)])
        solver = InverseKinematics(robot, self._tip, pinned=self._pinned)
        found = solver.solve_batch([self._first_pose] * len(seeds), seeds)
        solutions = found.positions[found.solved, : len(start)]
        return sorted(solutions, key=lambda positions: float(np.linalg.norm(positions - start)))

    def _track(self, start_positions: Floats, poses: Floats) -> list[bool]:
        """Track poses from some joint positions (d,), and return whether each was reached."""
        tracker = IkTracker(
            self._robot, self._tip, period=_PERIOD, start=start_positions, pinned=self._pinned
        )
        on_target = []
        for pose in poses:
            tracker.step(pose)
            error = max(tracker.distance / self._chain_length, tracker.angle)
            on_target.append(error < _ON_TARGET)
        return on_target

    def _pinned_joints(self) -> dict[str, float]:
        """Return the first position [rad or m] of each joint that has a curve, within its range."""
        limits = self._robot.limits
        pinned = {}
        for dof, name in enumerate(self._robot.dofs):
            if name in self._curves.spans:
                first = self._curves[name].at(np.zeros(1))[0]
                pinned[name] = float(np.clip(first, limits.lower[dof], limits.upper[dof]))
        return pinned

    def _reference_poses(self, times: Floats) -> Floats:
        """Return the poses, (n, 7) or (n, 3), that the reference asks for at `times` [s] (n,)."""
        given = self._curves.spans
        positions = self._sample(POSITION, times)
        if f"{self._tip}/qw" in given:
            quaternions = [normalized(row) for row in self._sample(QUATERNION, times)]
        elif any(name in given for name in tip_channels(self._tip, ANGLES)):
            quaternions = [from_angles(*angles) for angles in self._sample(ANGLES, times)]
        else:
            return positions
        return np.hstack([positions, quaternions])

    def _sample(self, parts: tuple[str, ...], times: Floats) -> Floats:
        """Return some of the tip's channels (n, parts). One without a curve keeps its start."""
        columns = []
        for name in tip_channels(self._tip, parts):
            if name in self._curves.spans:
                columns.append(self._curves[name].at(times))
            else:
                columns.append(np.full(len(times), self._start[name]))
        return np.column_stack(columns)

    def _start_values(self, parts: tuple[str, ...]) -> Floats:
        return np.array([self._start[name] for name in tip_channels(self._tip, parts)])
