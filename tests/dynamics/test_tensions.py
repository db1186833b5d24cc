"""The tension solver against DAQP and a linear program."""

import daqp
import numpy as np
import pytest
from scipy.optimize import linprog

from tendon_control.analysis.capability import Capability
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.load import load_robot

PRESS = np.array([3.0, -6.0, 0.0])


@pytest.fixture(scope="module")
def pressing():
    return Kinematics(load_robot("finger")).move_to((0, -0.17, -1.25))


def test_pressing_takes_the_papers_tensions(pressing):
    solver, torque = TensionSolver(pressing.robot), PRESS @ pressing.jacobian("tip")[:3]
    assert torque == pytest.approx([0, -0.451, -0.326], abs=1e-3)
    assert solver.solve(pressing, torque) == 1
    assert solver.tensions - solver.tensions.mean() == pytest.approx(
        [-10.8, 10.8, -32.6, 32.6], abs=0.06
    )
    assert solver.tensions.min() == pytest.approx(pressing.robot.settings.co_contraction)


@pytest.mark.parametrize("name", ["finger", "hand"])
def test_tensions_are_the_least_that_give_the_torque(name):
    robot, random = load_robot(name), np.random.default_rng(0)
    pose, solver, dofs = Kinematics(robot), TensionSolver(robot, 12.0), len(robot.dofs)
    low, high = solver.winding.tendons["floor"], solver.winding.tendons["highest"]
    for _ in range(40):
        pose.move_to(random.uniform(robot.limits.lower[:dofs], robot.limits.upper[:dofs]))
        arms = pose.tendon_map()[1]
        torque = arms @ random.uniform(low, high)
        assert solver.solve(pose, torque) == 1
        count, sense = len(low), np.r_[np.zeros(len(low)), np.full(dofs, 5)].astype(np.int32)
        best, _, flag, _ = daqp.solve(
            np.eye(count), np.zeros(count), np.ascontiguousarray(200 * arms),
            np.r_[high, 200 * torque], np.r_[low, 200 * torque], sense,
        )  # fmt: skip
        assert flag == 1
        assert solver.tensions == pytest.approx(best, abs=1e-3)


def test_too_much_torque_is_scaled_to_the_most_with_every_tendon_taut(pressing):
    solver, arms = TensionSolver(pressing.robot), pressing.tendon_map()[1]
    tendons, holding = solver.winding.tendons, pressing.holding_torque()
    for direction in np.random.default_rng(1).normal(size=(20, 3)):
        asked = 300 * direction / np.linalg.norm(direction) @ pressing.jacobian("tip")[:3]
        scale = solver.solve(pressing, holding, asked)
        bounds = [*zip(tendons["lowest"], tendons["highest"], strict=True), (0, 1)]
        most = linprog([0, 0, 0, 0, -1], A_eq=np.c_[arms, -asked], b_eq=holding, bounds=bounds).x[
            -1
        ]
        assert scale == pytest.approx(most, abs=2e-4)
        assert arms @ solver.tensions == pytest.approx(holding + scale * asked, abs=1e-5)
        assert solver.tensions.min() > 2
        assert solver.tensions.max() < 150
        largest = Capability(pressing).largest_force("tip", direction / np.linalg.norm(direction))
        assert largest == pytest.approx(300 * most)
