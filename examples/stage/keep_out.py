"""A stage in one file: it keeps every tip's target above a plane.

pip install ./examples/stage
tendonctl run arm_circle --set keep_out.height=1.05
"""

import numpy as np

from tendon_control import Group, Settings, Stage, setting

TARGET = Group("tip", ("x_ref", "y_ref", "z_ref"))  # the generator's channels
LIFT = Group("tip", ("lift",))  # [m] a new channel, which the log then has too


class KeepOutSettings(Settings):
    """Keeps the tips' targets above a level plane."""

    height: float = setting(..., "m", "Of the plane, over the root link. Raise it to keep clearer.")
    speed: float = setting(0.1, "m/s", "The fastest that a target is lifted or let down.", gt=0)


class KeepOut(Stage):
    """Lifts each target that lies under the plane."""

    name = "keep_out"
    topic = "safe_reference"
    section = "keep_out"
    settings_type = KeepOutSettings
    order = 150  # after the trajectory generator, and before all else
    reads = (TARGET,)
    writes = (TARGET, LIFT)

    def restart(self, tick):
        self.lift = np.zeros(len(self.setup.robot.tips))

    def update(self, tick):
        layout = self.setup.layout
        heights = tick[layout[TARGET]].reshape(-1, 3)[:, 2]  # a view: writing changes the tick
        needed = np.fmax(self.settings.height - heights, 0.0)  # NaN: the tip has no target
        step = self.settings.speed * self.setup.period
        self.lift += np.clip(needed - self.lift, -step, step)
        heights += self.lift
        tick[layout[LIFT]] = self.lift
