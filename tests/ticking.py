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
    """Finished ticks. `log["t"]` gives one channel, and `log[group]` all those of a group."""

    def __init__(self, layout, rows):
        self.layout = layout
        self.rows = np.array(rows)

    def __getitem__(self, key):
        columns = self.layout.index(key) if isinstance(key, str) else self.layout[key]
        return self.rows[:, columns]


class Loop:
    """Ticks both stages, and measures in each tick what the tick before commanded.

    Args:
        robot: A Robot, or the name or path of its file.
        reference: A scenario's `reference:` value.
        start: [rad or m] (d,) the first joint positions; by default the robot's home.
        period: [s] between ticks.
        generator: The generator's settings, by key.
        ik: The solver's settings, by key.
        reload: As for TrajectoryGenerator.
        **setup: Further fields of the Setup.

    Attributes:
        q: [rad or m] (d,) the joint positions that the next tick measures.
        running: Set it to 0 to pause, and to 1 to go on.
        offset: [m] the tips' offset that the solver gets, or a function of time that gives it.
    """

    def __init__(
        self,
        robot,
        reference=None,
        start=None,
        period=0.002,
        generator=(),
        ik=(),
        reload=None,
        **setup,
    ):
        self.robot = load_robot(robot) if isinstance(robot, str | Path) else robot
        self.layout = channels.Layout(self.robot, GROUPS)
        self.setup = Setup(self.robot, self.layout, period, **setup)
        settings = GeneratorSettings(**dict(generator))
        self.generator = TrajectoryGenerator(self.setup, settings, reference, reload)
        self.solver = IkSolver(self.setup, IkSettings(**dict(ik)))
        home = self.robot.home[: len(self.robot.dofs)]
        self.q = np.array(home if start is None else start, float)
        self.count = 0
        self.running = 1
        self.offset = 0.0

    def tick(self, t=None):
        """Return the next finished tick. Its time `t` [s] is by default that of an even clock."""
        layout = self.layout
        if t is None:
            t = self.count * self.setup.period
        tick = layout.blank()
        tick[layout.index("t")] = t
        tick[layout.index("tick")] = self.count
        tick[layout.index("measured_at")] = t
        tick[layout[channels.MODE]] = 0
        tick[layout.index("running")] = self.running
        tick[layout[channels.JOINT_POSITION]] = self.q
        tick[layout[channels.JOINT_VELOCITY]] = 0.0
        self.generator.step(tick)
        tick[layout[channels.TIP_OFFSET]] = self.offset(t) if callable(self.offset) else self.offset
        self.solver.step(tick)
        self.q = tick[layout[channels.JOINT_POSITION_CMD]]
        self.count += 1
        return tick

    def run(self, seconds):
        """Return the Log of the ticks in the next `seconds`."""
        return Log(self.layout, [self.tick() for _ in range(round(seconds / self.setup.period))])
