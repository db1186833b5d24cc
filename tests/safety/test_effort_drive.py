"""Effort-driven motors in the plant, and under the supervisor."""

import numpy as np
import pytest
from linkages import write_robot
from running import columns, fault_names, run_with

from tendon_control.backends.pybullet.plant import Plant
from tendon_control.backends.world.settings import SimSettings
from tendon_control.control.torque.settings import DynamicsSettings
from tendon_control.control.torque.stage import DynamicsController
from tendon_control.core.errors import InputError
from tendon_control.core.faults import Fault
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.plain import open_stages, simulate
from tendon_control.scenario.run import Run

LINK = """<robot name="link"><link name="base"/>
<link name="rod"><inertial><origin xyz="0.02 0 0"/><mass value="0.01"/>
<inertia ixx="1e-7" iyy="2e-6" izz="2e-6" ixy="0" ixz="0" iyz="0"/></inertial></link>
<joint name="hinge" type="continuous"><parent link="base"/><child link="rod"/><axis xyz="0 0 1"/>
</joint></robot>"""


def test_a_small_torque_gives_torque_over_inertia_also_after_a_reset(tmp_path):
    plant = Plant(write_robot(tmp_path, LINK, ["hinge"]), SimSettings(), 0.001, np.zeros(1))
    for _ in range(2):
        for _ in range(500):
            plant.advance(np.array([1e-6]))
        assert plant.velocities[0] / 0.5 == pytest.approx(1e-6 / (2e-6 + 0.01 * 0.02**2), rel=0.01)
        plant.place(np.zeros(1))
    plant.close()


class Rig:
    def __init__(self, run, stages):
        self.run, self.stages, self.supervisor = run, stages, run.supervisor
        self.plant, self.dofs = run.hardware.plant, run.scenario.robot.dofs
        self.controller = next(s for s in stages if isinstance(s, DynamicsController))
        run.open()

    def go(self, seconds, answered=True):
        """Return the true positions, and the commands that were applied."""
        rows = []
        for _ in range(round(1000 * seconds)):
            self.tick = tick = self.supervisor.begin()
            if answered:
                for stage in self.stages:
                    stage.step(tick)
                self.supervisor.answer(tick)
            self.supervisor.advance()
            rows.append(
                (
                    self.plant.positions[: len(self.dofs)].copy(),
                    self.plant.drive.motors["command"].copy(),
                )
            )
        return [np.array(column) for column in zip(*rows, strict=True)]

    def error(self):
        wanted = [self.tick[self.run.setup.layout.index(f"{j}/position_ref")] for j in self.dofs]
        return abs(self.plant.positions[: len(self.dofs)] - wanted).max()


@pytest.fixture(params=["arm_payload", "finger_adapt", "five_bar_adapt"])
def rig(request):
    overrides = {"sim.payload_at": 0.2} if request.param == "arm_payload" else {}
    with Run(load_scenario(request.param, overrides)) as run, open_stages(run) as stages:
        yield Rig(run, stages)


@pytest.mark.parametrize("fault", [Fault.EMERGENCY_STOP, Fault.STALE_TICK])
def test_a_stop_bears_the_unknown_load_and_reset_takes_up_the_motion(rig, fault):
    moving, _ = rig.go(1.6)
    if fault is Fault.EMERGENCY_STOP:
        rig.supervisor.emergency_stop()
    stopping, _ = rig.go(1.5, answered=fault is Fault.EMERGENCY_STOP)
    assert rig.supervisor.fault is fault
    assert abs(stopping - moving[-1]).max() < 0.15
    assert abs(stopping[-1] - moving[-1]).max() < 0.08
    assert abs(stopping[-1] - stopping[-101]).max() < 1e-3
    assert (rig.plant.tensions > 2).all()

    rig.supervisor.reset()
    resuming, _ = rig.go(1.5)
    assert rig.supervisor.fault is None
    assert abs(resuming[10] - stopping[-1]).max() < 5e-3
    assert np.ptp(resuming, axis=0).min() > 0.05
    assert rig.error() < 0.02


def test_gains_change_without_a_bump_or_are_refused(rig):
    _, before = rig.go(1.5)
    settings = rig.controller.settings
    with pytest.raises(InputError, match="sampling limit"):
        rig.controller.retune(settings.model_copy(update={"feedback": 5000}))
    with pytest.raises(InputError, match="when a run starts"):
        rig.controller.retune(DynamicsSettings(load="other.yaml"))
    rig.controller.retune(settings.model_copy(update={"feedback": 60}))
    _, after = rig.go(0.01)
    assert abs(after - before[-1]).max() < 0.1 * abs(before[-1]).max()


def test_ctrl_c_brakes_to_rest_before_the_run_ends():
    """A ros2_control robot keeps the last effort, which must not be one that still brakes."""
    result, log = run_with(
        "five_bar_adapt", actions={1.6: lambda run, _: setattr(run, "interrupted", True)}
    )
    speeds = abs(np.diff(columns(log, "/position"), axis=0)).max(axis=1) / 0.001
    assert result.status == "interrupted"
    assert speeds[1599] > 0.3
    assert speeds[-1] < 0.02


@pytest.mark.parametrize(
    ("kind", "sensors", "fastest"),
    [("freeze", ["joints"], 1.5), ("nan", ["joints"], 1.5), ("freeze", ["joints", "motors"], 5)],
)
def test_joint_sensors_that_fail_in_mid_move_cause_no_runaway(kind, sensors, fastest):
    events = [{"at": 1.6, "kind": kind, "sensor": sensor} for sensor in sensors]
    result, log = simulate("five_bar_adapt", {"duration": 2.2, "sim.events": events})
    speeds = abs(np.diff(columns(log, "/position"), axis=0)).max(axis=1) / 0.001
    assert fault_names(result) == ["sensor_lost"]
    assert result.faults[0]["t"] < 1.65
    assert speeds[1600:1700].max() < fastest
    assert speeds[-1] < 0.01 or "motors" in sensors  # with no reading left, it coasts and falls
