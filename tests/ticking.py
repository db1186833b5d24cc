"""The generator and the IK solver on a robot that does exactly as it is told."""

from pathlib import Path

import numpy as np

from tendon_control.control.ik.settings import IkSettings
from tendon_control.control.ik.stage import IkSolver
from tendon_control.control.stage import Setup
from tendon_control.control.trajectory.settings import GeneratorSettings
from tendon_control.control.trajectory.stage import TrajectoryGenerator
from tendon_control.core import channels
from tendon_control.model.load import load_robot

GROUPS = (*channels.STATE, *channels.TASK_REFERENCE, channels.TIP_OFFSET, *channels.JOINT_REFERENCE)


class Log:
    def __init__(self, layout, rows):
        self.layout, self.rows = layout, np.array(rows)

    def __getitem__(self, key):
        return self.rows[:, self.layout.index(key) if isinstance(key, str) else self.layout[key]]


class Loop:
    def __init__(
        self, robot, reference=None, start=None, period=0.002, generator=(), ik=(), reload=None,
        **setup,
    ):  # fmt: skip
        self.robot = load_robot(robot) if isinstance(robot, str | Path) else robot
        self.layout = channels.Layout(self.robot, GROUPS)
        self.setup = Setup(self.robot, self.layout, period, **setup)
        settings = GeneratorSettings(**dict(generator))
        self.generator = TrajectoryGenerator(self.setup, settings, reference, reload)
        self.solver = IkSolver(self.setup, IkSettings(**dict(ik)))
        self.q = np.array(
            self.robot.home[: len(self.robot.dofs)] if start is None else start, float
        )
        self.count, self.running, self.offset = 0, 1, 0.0

    def tick(self, t=None):
        tick, layout = self.layout.blank(), self.layout
        t = self.count * self.setup.period if t is None else t
        tick[layout[channels.CLOCK]] = t, self.count, t
        tick[layout[channels.MODE]] = self.running, 0, 0
        tick[layout[channels.JOINT_POSITION]] = self.q
        tick[layout[channels.JOINT_VELOCITY]] = 0.0
        self.generator.step(tick)
        tick[layout[channels.TIP_OFFSET]] = self.offset(t) if callable(self.offset) else self.offset
        self.solver.step(tick)
        self.q = tick[layout[channels.JOINT_POSITION_CMD]]
        self.count += 1
        return tick

    def run(self, seconds):
        return Log(self.layout, [self.tick() for _ in range(round(seconds / self.setup.period))])
