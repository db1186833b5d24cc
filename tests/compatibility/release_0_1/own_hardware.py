"""Hardware as a user of release 0.1 had to write it, with that release's import paths."""

import numpy as np

from tendon_control import Run, load_scenario, open_stages, run_plain
from tendon_control.hardware.interface import Hardware, Reading, true_columns
from tendon_control.stages.faults import RESPONSES, Fault


class IdealArm(Hardware):
    simulated = True
    extra_columns = ("ticks",)

    def __init__(self, scenario):
        self.robot, self.reading, self.ticks = scenario.robot, Reading(scenario.robot), 0
        self.reading.motors[:] = self.reading.joints[:] = scenario.start
        self.reading.forces[:] = 0.0

    def read(self):
        if self.ticks > 200:
            self.reading.fault = Fault.HARDWARE, RESPONSES[Fault.HARDWARE].message
        return self.reading

    def write(self, commands):
        self.reading.motors[:] = self.reading.joints[:] = commands
        self.ticks += 1

    def truth(self):
        values = np.zeros(len(true_columns(self.robot)) + 1)
        values[: len(self.robot.joints)], values[-1] = self.reading.joints, self.ticks
        return values


scenario = load_scenario("arm_circle")
with Run(scenario, hardware=IdealArm(scenario)) as run, open_stages(run) as stages:
    run_plain(run, stages)
    print(run.result().faults[0]["name"], run.result().faults[0]["t"])
