"""The stage that turns targets for tips into positions for joints."""

import logging

import numpy as np

from tendon_control.control.ik.settings import IkSettings
from tendon_control.control.ik.solve import FORGET_AFTER, WARN_AFTER, solve_tick
from tendon_control.control.ik.state import new_solver_state
from tendon_control.control.stage import Setup, Stage, Task
from tendon_control.core import channels
from tendon_control.core.compiled import Floats, bind
from tendon_control.kinematics.forward import update_frames

logger = logging.getLogger(__name__)


class IkSolver(Stage):
    """Fills in the joint commands for the tips' targets and offsets, within the joints' limits."""

    name = "ik_solver"
    topic = "joint_reference"
    section = "ik"
    settings_type = IkSettings
    order = 400
    reads = (
        channels.CLOCK,
        channels.MODE,
        channels.JOINT_POSITION,
        channels.JOINT_POSITION_REF,
        channels.JOINT_VELOCITY_REF,
        channels.JOINT_ACCELERATION_REF,
        channels.TIP_POSITION_REF,
        channels.TIP_ORIENTATION_REF,
        channels.TIP_TWIST_REF,
        channels.TIP_CARTESIAN,
        channels.TIP_OFFSET,
        channels.TIP_TURN,
    )
    writes = channels.JOINT_REFERENCE

    @classmethod
    def is_needed(cls, task: Task) -> bool:
        """Return True: every run needs a command for its joints."""
        return True

    def __init__(self, setup: Setup, settings: IkSettings) -> None:
        super().__init__(setup, settings)
        turns_at = setup.layout.start_of(channels.TIP_TURN)
        self._state = new_solver_state(setup.robot, setup.period, turns_at)
        self._tick = setup.layout.blank()  # the kernel is bound to this array
        self._solve = bind(solve_tick, self._tick, setup.layout.places, self._state)
        self._warned = np.zeros(len(setup.robot.tips), dtype=bool)
        self._has_posture = False
        self.retune(settings)

    def retune(self, settings: IkSettings) -> None:
        """Use these settings from the next tick on."""
        super().retune(settings)
        damped = settings.method == "damped"
        self._state.gains["damping"] = settings.damping if damped else 0.0
        self._state.gains["posture_rate"] = settings.posture_rate if damped else 0.0
        self._state.tips["tolerance"] = settings.tolerance

    def restart(self, tick: Floats) -> None:
        """Start from the measured pose, at rest. The first such pose becomes the posture."""
        state = self._state
        layout = self.setup.layout
        measured = tick[layout[channels.JOINT_POSITION]]
        positions = np.where(np.isfinite(measured), measured, state.command.positions)
        for motion in (state.nominal, state.command):
            motion.positions[:] = positions
            motion.progress[:] = 0
            update_frames(state.tree, motion.frames, positions)
        if not self._has_posture:
            joints = state.nominal.joints
            joints["posture"] = np.clip(positions, joints["lower"], joints["upper"])
            self._has_posture = True
        state.joints["last_position"] = positions
        state.joints["last_velocity"] = 0.0
        state.clock["last_t"] = tick[layout.index("t")] - self.setup.period
        state.clock["last_dt"] = self.setup.period
        state.tips["short_for"] = 0.0
        self._warned[:] = False

    def update(self, tick: Floats) -> None:
        """Fill in the joint commands and the tips' shortfalls, in place."""
        self._tick[:] = tick
        has_news = self._solve()
        tick[:] = self._tick
        if has_news:
            self._warn_of_shortfalls(tick)

    def _warn_of_shortfalls(self, tick: Floats) -> None:
        """Warn once of each tip that stays short of its target, until it has long been back."""
        layout = self.setup.layout
        short_for = self._state.tips["short_for"]
        targets = tick[layout[channels.TIP_POSITION_REF]].reshape(-1, 3)
        self._warned &= short_for > -FORGET_AFTER
        for tip in np.flatnonzero((short_for >= WARN_AFTER) & ~self._warned):
            self._warned[tip] = True
            logger.warning(
                "At %.2f s the target of '%s', (%.4g, %.4g, %.4g) m, is out of reach or too fast "
                "for the joints. It goes as near as it can.",
                tick[layout.index("t")],
                self.setup.robot.tips[tip],
                *targets[tip],
            )
