"""Place a surface for a finger to press, and an object for a hand to pinch.

Vectors are in the root link's frame. Joint vectors have an entry for each degree of freedom.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from tendon_control.analysis.starter_hand import Flexing, own_dofs
from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.ik_inputs import joint_ranges
from tendon_control.kinematics.ik_problem import moved_by
from tendon_control.kinematics.pads import skin_points
from tendon_control.model.robot import Robot

BOX_SIDE = 0.025  # [m] of the object to pinch
_BARE_TIP_RADIUS = 0.005  # [m] of the ball that the simulators give a tip without a shape
_PRESS_GAP = 0.001  # [m] between the skin and the surface, when the flexing ends
_PINCH_GAP = 0.002  # [m] likewise on each side of the object
_OFF_LIMITS = 0.12  # of each joint's range, that a pinch keeps clear so that it can still close
_LEAST_RANGE = 1e-3  # [rad or m] a joint with less stays where it is
_PINCH_STARTS = 12  # random poses from which a pinch is sought
_MOST_MISFIT = 0.0005  # [m] in the distance between the two skins
_MOST_TILT = 0.02  # [rad] of the line between the pads, at which a box still stands on its support
_LEAST_FACING = 0.5  # the cosine between that line and the way in which each pad closes
_SKIN_SOFTNESS = 0.0005  # [m] points this near to the foremost count towards where a skin touches
# The weights of a pinch's residuals, against 1 for a pad that faces the wrong way.
_PER_METRE = 300.0
_PER_TILT = 10.0
_PER_RANGE = 0.3


class PlannedPress(NamedTuple):
    """A surface just beyond a flexed finger."""

    pose: Floats  # [rad or m] (d,) with only that finger flexed
    point: Floats  # [m] (3,) of the surface, where the finger will touch it
    direction: Floats  # (3,) in which the finger pushes


class PlannedPinch(NamedTuple):
    """A box between two open digits."""

    pose: Floats  # [rad or m] (d,)
    center: Floats  # [m] (3,) of the box
    axes: Floats  # (3, 3) its own, as columns: x runs from the thumb to the finger, and z is up


class _Skin:
    """The outside of a fingertip, which moves with it."""

    def __init__(self, pose: Kinematics, tip: str) -> None:
        self._tip = tip
        points = skin_points(pose, pose.robot.link_index(tip))
        self._in_tip = (points - pose.position(tip)) @ pose.rotation(tip)

    def foremost(self, pose: Kinematics, direction: Floats) -> Floats:
        """Return where [m] (3,) it would touch a plane that lies ahead in a unit direction (3,)."""
        if not len(self._in_tip):
            return pose.position(self._tip) + _BARE_TIP_RADIUS * direction
        offsets = self._in_tip @ pose.rotation(self._tip).T
        ahead = offsets @ direction
        middle = np.average(offsets, axis=0, weights=np.exp((ahead - ahead.max()) / _SKIN_SOFTNESS))
        on_plane = middle + (ahead.max() - middle @ direction) * direction
        return np.array(pose.position(self._tip) + on_plane)


def fingers_by_nearness(robot: Robot, thumb: str | None) -> list[str]:
    """Return the tips but for the thumb, starting with the one whose base is nearest to its tip."""
    fingers = [tip for tip in robot.tips if tip != thumb]
    if thumb is None:
        return fingers
    pose = Kinematics(robot)
    thumbs_links = robot.chain(robot.link_index(thumb))

    def distance(tip: str) -> float:
        own = [link for link in robot.chain(robot.link_index(tip)) if link not in thumbs_links]
        base = next((link for link in own if robot.tree.links[link].joint >= 0), 0)
        return math.dist(pose.frames.position[base], pose.position(thumb))

    return sorted(fingers, key=distance)


def choose_press(robot: Robot, tip: str, flexing: Flexing) -> PlannedPress | None:
    """Return a surface across the way of a tip as it flexes, or None if it does not move then."""
    flexed = np.where(own_dofs(robot, tip), flexing.closed, flexing.opened)
    pose = Kinematics(robot).move_to(flexed)
    motion = pose.jacobian(tip)[:3] @ (flexed - flexing.opened)
    if np.linalg.norm(motion) < _PRESS_GAP / 10:
        return None
    direction = motion / np.linalg.norm(motion)
    point = _Skin(pose, tip).foremost(pose, direction) + _PRESS_GAP * direction
    return PlannedPress(flexed, point, direction)


def choose_pinch(robot: Robot, thumb: str, finger: str, flexing: Flexing) -> PlannedPinch | None:
    """Return a pose in which two digits face each other across a level box, if there is one."""
    search = _PinchSearch(robot, (thumb, finger), flexing)
    lower, upper = search.bounds
    starts = np.random.default_rng(0).uniform(lower, upper, (_PINCH_STARTS, len(lower)))
    fits = [least_squares(search.residuals, x, bounds=search.bounds, max_nfev=40) for x in starts]
    ranked = (search.pinch_at(fit.x) for fit in sorted(fits, key=lambda fit: fit.cost))
    return next(filter(None, ranked), None)


class _Opposition(NamedTuple):
    """How well two digits oppose each other in a pose."""

    line: Floats  # (3,) the unit vector from the thumb's tip to the finger's
    center: Floats  # [m] (3,) between their skins
    misfit: float  # [m] by which the skins are too far apart for the box
    askew: Floats  # [m] (3,) by which the two points that would touch lie beside each other
    tilt: float  # the sine of the line's slope
    facing: Floats  # (2,) the cosine between the way that each pad closes and the way to the other


class _PinchSearch:
    """Judges the positions x of the joints that move two tips. The rest of the hand is open."""

    def __init__(self, robot: Robot, tips: tuple[str, str], flexing: Flexing) -> None:
        self._tips = tips
        self._open = flexing.opened
        self._pose = Kinematics(robot)
        self._skins = [_Skin(self._pose, tip) for tip in tips]
        self._closing = flexing.directions
        lower, upper = joint_ranges(robot)
        by_thumb, by_finger = (moved_by(robot, robot.link_index(tip)) for tip in tips)
        self._dofs = (by_thumb | by_finger) & (upper - lower > _LEAST_RANGE)
        margin = _OFF_LIMITS * (upper - lower)
        self.bounds = (lower + margin)[self._dofs], (upper - margin)[self._dofs]
        weight = np.linalg.norm(robot.gravity)
        self._up = -robot.gravity / weight if weight else np.array([0.0, 0.0, 1.0])

    def residuals(self, x: Floats) -> Floats:
        """Return the weighted errors of a pinch, with a pull towards the middle of each range."""
        found = self._opposition(x)
        lower, upper = self.bounds
        off_middle = (x - (lower + upper) / 2) / (upper - lower)
        errors = [_PER_METRE * found.misfit, _PER_TILT * found.tilt, *(1 - found.facing)]
        return np.concatenate([errors, _PER_METRE / 3 * found.askew, _PER_RANGE * off_middle])

    def pinch_at(self, x: Floats) -> PlannedPinch | None:
        """Return the pinch at these positions, or None if it would not hold."""
        found = self._opposition(x)
        is_level = abs(found.misfit) < _MOST_MISFIT and abs(found.tilt) < _MOST_TILT
        if not (is_level and found.facing.min() > _LEAST_FACING):
            return None
        sideways = np.cross(self._up, found.line)
        sideways /= np.linalg.norm(sideways)
        axes = np.column_stack([np.cross(sideways, self._up), sideways, self._up])
        return PlannedPinch(self._pose.joint_positions[: len(self._open)], found.center, axes)

    def _opposition(self, x: Floats) -> _Opposition:
        positions = self._open.copy()
        positions[self._dofs] = x
        pose = self._pose.move_to(positions)
        thumb, finger = map(pose.position, self._tips)
        line = (finger - thumb) / np.linalg.norm(finger - thumb)
        touches = []
        facing = []
        for tip, skin, towards in zip(self._tips, self._skins, (line, -line), strict=True):
            touches.append(skin.foremost(pose, towards))
            motions = pose.jacobian(tip)[:3] * self._closing * self._dofs
            last = motions[:, np.flatnonzero(motions.any(axis=0))[-1:]].sum(axis=1)
            facing.append(last @ towards / max(float(np.linalg.norm(last)), 1e-12))
        between = touches[1] - touches[0]
        return _Opposition(
            line=line,
            center=(touches[0] + touches[1]) / 2,
            misfit=float(between @ line) - BOX_SIDE - 2 * _PINCH_GAP,
            askew=between - (between @ line) * line,
            tilt=float(line @ self._up),
            facing=np.array(facing),
        )
