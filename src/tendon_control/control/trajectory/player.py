"""Decide which joints and tips follow a curve, which hold still, and which are left free."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from tendon_control.control.trajectory.slots import SlotBank
from tendon_control.core.compiled import Bools, Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.ik_problem import moved_by
from tendon_control.model.robot import Robot
from tendon_control.model.rotations import store_quaternion
from tendon_control.reference.curves import Curves
from tendon_control.reference.headings import ANGLES, FORCE, POSITION, QUATERNION, tip_channels
from tendon_control.reference.orientation import angles_of


class Player:
    """Keeps the slots of a robot's joints and tips consistent with each other.

    A tip is Cartesian while its position slots are in use. The joints that move it are then free
    for the IK solver, unless they have curves of their own. Every other joint follows a curve, or
    holds still. Tips and degrees of freedom are named by their indices in the robot.

    Attributes:
        robot: As its file describes it.
        bank: Its slots. Slot i is that of degree of freedom i.
        moved_by: (tips, d) whether a degree of freedom moves a tip.
    """

    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        self.bank = SlotBank(robot)
        self.moved_by: Bools = np.array([moved_by(robot, link) for link in robot.tip_links])
        self._dof_count = len(robot.dofs)
        self._kinematics = Kinematics(robot)

    @property
    def joint_positions(self) -> Floats:
        """Where the joints' axes are [rad or m] (d,), as a view."""
        return self.bank.axes["position"][: self._dof_count]

    def place(self, positions: Floats, keep_forces_of: Collection[int] = ()) -> None:
        """Put every axis at rest, where the robot is at some joint positions.

        Args:
            positions: [rad or m] (d,) of the degrees of freedom.
            keep_forces_of: The tips that go on pressing. The forces of the others become zero.
        """
        bank = self.bank
        bank.put_at_rest(range(self._dof_count), positions)
        for tip in range(len(self.robot.tips)):
            position, quaternion = self._tip_pose(tip)
            bank.put_at_rest(bank.position_slots[tip], position)
            bank.put_at_rest(bank.orientation_slots[tip], quaternion)
            if tip not in keep_forces_of:
                bank.put_at_rest(bank.force_slots[tip], 0.0)
                bank.put_at_rest(bank.torque_slots[tip], 0.0)

    def values(self) -> dict[str, float]:
        """Return each channel's present value in SI units, with each tip's roll, pitch and yaw."""
        values = dict(zip(self.bank.names, self.bank.axes["position"].tolist(), strict=True))
        for tip in self.robot.tips:
            angles = angles_of([values[name] for name in tip_channels(tip, QUATERNION)])
            values.update(zip(tip_channels(tip, ANGLES), angles, strict=True))
        return values

    def follow(self, curves: Curves, start: Mapping[str, float]) -> None:
        """Follow a file's curves, in place of all that was followed before.

        Args:
            curves: By channel. Those for which there is no slot are ignored.
            start: Each channel's value when the run began, in SI units. A channel that is needed
                but has no curve, such as `z` beside `x` and `y`, keeps this value.
        """
        bank = self.bank
        needed = self._needed_channels(curves.spans)
        for index, tip in enumerate(self.robot.tips):
            if _has_any(curves.spans, tip, ANGLES + QUATERNION):
                self.prepare_orientation(index)
        was_free = self._free_joints()

        bank.load_file_curves(curves)
        for name in needed:
            slot = bank.slot_of[name]
            is_joint_left_by_solver = slot < self._dof_count and was_free[slot]
            bank.hold(slot, self.joint_positions[slot] if is_joint_left_by_solver else start[name])
        for name, span in curves.spans.items():
            if name in bank.slot_of:
                bank.follow_file_curve(bank.slot_of[name], span)
        self.anchor_pressing_tips()

    def is_cartesian(self, tip: int) -> bool:
        """Return whether a tip's position follows curves of its own."""
        return bool(self.bank.in_use[self.bank.position_slots[tip].start])

    def has_orientation(self, tip: int) -> bool:
        """Return whether a tip's orientation follows curves."""
        return bool(self.bank.in_use[self.bank.orientation_slots[tip].start])

    def has_force(self, tip: int) -> bool:
        """Return whether a force is asked of a tip."""
        return bool(self.bank.in_use[self.bank.force_slots[tip].start])

    def make_cartesian(self, tip: int) -> None:
        """Prepare a tip for a target position, by freeing the joints that move it.

        If it is Cartesian already, nothing changes, so the joints that are pinned stay pinned.
        """
        if self.is_cartesian(tip):
            return
        self.bank.in_use[np.flatnonzero(self.moved_by[tip])] = False
        self.bank.brake(self.bank.position_slots[tip])
        self.anchor_pressing_tips()

    def prepare_joints(self, dofs: Sequence[int]) -> None:
        """Prepare joints for live targets, by ending the Cartesian motions that need them free.

        Joints that no tip then needs any more come to rest.
        """
        bank = self.bank
        free = self._free_joints()
        if not free[dofs].any():
            return
        still_free = np.zeros(self._dof_count, bool)
        for tip, movers in enumerate(self.moved_by):
            loses_a_joint = (movers & free)[dofs].any()
            if loses_a_joint:
                bank.in_use[bank.position_slots[tip]] = False
                self.free_orientation(tip)
            elif self.is_cartesian(tip):
                still_free |= movers
        bank.brake(np.flatnonzero(free & ~still_free).tolist())

    def prepare_orientation(self, tip: int) -> None:
        """Prepare an orientation for a target. One that was free starts as the tip is turned."""
        if not self.has_orientation(tip):
            _, quaternion = self._tip_pose(tip)
            self.bank.put_at_rest(self.bank.orientation_slots[tip], quaternion)

    def free_orientation(self, tip: int) -> None:
        """Let a tip take any orientation."""
        slots = self.bank.orientation_slots[tip]
        self.bank.in_use[slots.start : slots.stop] = False

    def anchor_pressing_tips(self) -> None:
        """Hold a tip in place if it has a force, but free joints leave it without a position."""
        free = self._free_joints()
        for tip, movers in enumerate(self.moved_by):
            if self.has_force(tip) and not self.is_cartesian(tip) and (free & movers).any():
                self.bank.brake(self.bank.position_slots[tip])

    def halt(self) -> None:
        """Bring every joint and tip that follows a curve to rest. Forces stay as they are."""
        bank = self.bank
        bank.brake(np.flatnonzero(~self._free_joints()).tolist())
        for tip in range(len(self.robot.tips)):
            if self.is_cartesian(tip):
                bank.brake(bank.position_slots[tip])
            if self.has_orientation(tip):
                for slot in bank.orientation_slots[tip]:
                    bank.hold(slot, bank.axes["position"][slot])

    def _free_joints(self) -> Bools:
        """Return which degrees of freedom (d,) follow no curve."""
        return ~self.bank.in_use[: self._dof_count]

    def _needed_channels(self, given: Collection[str]) -> list[str]:
        """Return the channels that must have a value if a file gives curves for these.

        One part of a vector needs the others, and an orientation needs a position. A joint needs a
        value unless it moves a Cartesian tip.
        """
        needed = []
        free = np.zeros(self._dof_count, bool)
        for tip, movers in zip(self.robot.tips, self.moved_by, strict=True):
            for parts in (ANGLES, QUATERNION, FORCE):
                if _has_any(given, tip, parts):
                    needed += tip_channels(tip, parts)
            if _has_any(given, tip, POSITION + ANGLES + QUATERNION):
                needed += tip_channels(tip, POSITION)
                free |= movers
        needed += [name for name, is_free in zip(self.robot.dofs, free, strict=True) if not is_free]
        return needed

    def _tip_pose(self, tip: int) -> tuple[Floats, Floats]:
        """Return a tip's position [m] (3,) and quaternion (4,), where the joints' axes put it."""
        link = self.robot.tips[tip]
        self._kinematics.move_to(self.joint_positions)
        quaternion = np.empty(4)
        store_quaternion(quaternion, self._kinematics.rotation(link))
        return self._kinematics.position(link), quaternion


def _has_any(channels: Collection[str], tip: str, parts: tuple[str, ...]) -> bool:
    """Return whether any of these parts of a tip is among the channels."""
    return any(name in channels for name in tip_channels(tip, parts))
