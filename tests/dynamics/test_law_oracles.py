"""The law against Pinocchio. Tracking alone does not reveal a wrong one."""

import linkages
import numpy as np
import pinocchio as pin
import pytest
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.testing import assert_allclose

from tendon_control.backends.world.mismatch import true_robot
from tendon_control.control.torque import adaptation
from tendon_control.control.torque.law import AdaptiveLaw
from tendon_control.control.torque.settings import DynamicsSettings
from tendon_control.kinematics.forward import Kinematics
from tendon_control.scenario.load import load_scenario

PERIOD, FEEDBACK, CONVERGENCE = 1e-3, 40.0, 10.0
SETTINGS = DynamicsSettings(feedback=FEEDBACK, convergence=CONVERGENCE, leakage=0)
ROBOTS = ["tree0", "tree1", "coupled2", "coupled3", *linkages.LINKAGES]


@pytest.fixture(scope="module", params=ROBOTS)
def robot(request, tmp_path_factory):
    name, folder = request.param, tmp_path_factory.mktemp("robot")
    if name in linkages.LINKAGES:
        return linkages.linkage(folder, name)
    return linkages.tree(folder, int(name[-1]), name.startswith("coupled"))


class Case:
    """A random state, and the motion of all joints as the law defines it."""

    def __init__(self, robot, seed):
        self.random = random = np.random.default_rng(seed)
        self.robot, self.oracle, dofs = robot, linkages.Oracle(robot), len(robot.dofs)
        self.law = AdaptiveLaw(robot, PERIOD, SETTINGS)
        self.state, self.by_joint = self.law.state, np.argsort(self.law.state.bodies["joint"])[1:]
        self.Q = random.uniform(-1, 1, dofs) * (0.04 if len(robot.tree.loops) else 1)
        self.dQ, self.dQ_d, self.ddQ_d, error = random.normal(size=(4, dofs))
        self.Q_d = self.Q - 0.1 * error
        self.dQ_r = self.dQ_d - CONVERGENCE * (self.Q - self.Q_d)
        self.ddQ_r = self.ddQ_d - CONVERGENCE * (self.dQ - self.dQ_d)
        self.q, self.E = self.closed(self.Q)
        self.dE = self.rate(lambda Q: self.closed(Q)[1])
        self.dq, self.dq_r = self.E @ self.dQ, self.E @ self.dQ_r
        self.ddq_r, self.error = self.E @ self.ddQ_r + self.dE @ self.dQ_r, self.dq - self.dq_r

    def closed(self, Q):
        frames = Kinematics(self.robot).move_to(Q).frames
        return frames.q, frames.coupling

    def rate(self, function, h=1e-4):
        around = [function(self.Q + k * h * self.dQ) for k in (-2, -1, 1, 2)]
        return np.tensordot([1, -8, 8, -1], around, 1) / (12 * h)

    def torque(self, pause=True):
        return self.law.step(self.Q, self.dQ, self.Q_d, self.dQ_d, self.ddQ_d, pause=pause)

    def torque_on_track(self):
        return self.law.step(self.Q, self.dQ, self.Q, self.dQ, self.ddQ_d, pause=True)

    def cut_rates(self):
        """(loops, d): the turn of each cut hinge, from the two frames' relative rotation."""

        def angles(Q):
            cuts = self.oracle.cuts(self.closed(Q)[0])
            return np.array([pin.log3(a.rotation.T @ b.rotation)[2] for a, b in cuts])

        steps = 1e-4 * np.eye(len(self.Q))
        hinges = [loop.type == "revolute" for loop in self.robot.settings.loops.values()]
        rates = np.array([angles(self.Q + dQ) - angles(self.Q - dQ) for dQ in steps]) / 2e-4
        return (rates * hinges).T


@pytest.fixture(params=range(3))
def case(request, robot):
    return Case(robot, request.param)


def friction_estimates(state):
    """(joints, 3): a copy of the viscous, Coulomb and static estimates."""
    return structured_to_unstructured(state.friction["estimate"], copy=True)


def close(ours, theirs, tolerance=1e-7):
    assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max() + 1e-12)


def test_on_track_the_torque_is_inverse_dynamics(case):
    ddq = case.E @ case.ddQ_d + case.dE @ case.dQ
    close(case.torque_on_track(), case.E.T @ case.oracle.rnea(case.q, case.dq, ddq))


def test_gradient_is_the_regressor_transposed(case):
    q, regressor, still = case.q, case.oracle.regressor, 0 * case.q
    crossed = regressor(q, case.dq + case.dq_r, still) - regressor(q, case.error, still)
    expected = np.tensordot(case.error, regressor(q, still, case.ddq_r) + crossed / 4, 1)
    case.torque()
    close(case.state.bodies["gradient"][case.by_joint], expected)


def test_velocity_terms_do_the_work_of_the_coriolis_matrix(case):
    case.state.gains["feedback"] = 0.0
    oracle, q = case.oracle, case.q
    expected = oracle.rnea(q, 0 * q, case.ddq_r) + oracle.coriolis(q, case.dq) @ case.dq_r
    close((case.dQ - case.dQ_r) @ case.torque(), case.error @ expected)


def test_feedback_goes_through_the_nominal_mass_matrix(case):
    case.state.bodies["estimate"] = 0.0
    close(case.torque(), -FEEDBACK * case.E.T @ case.oracle.mass(case.q) @ case.error, 1e-11)


def test_lyapunov_function_falls_at_the_promised_rate(case):
    """With wrong estimates, a true robot unlike the nominal one, and the shipped update."""
    state, random, oracle, nominal = case.state, case.random, case.oracle, case.oracle.mass(case.q)
    for joint, inertia in enumerate(oracle.model.inertias):
        extra = pin.Inertia.FromBox(*random.uniform(0.1, 0.5, 4))
        oracle.model.inertias[joint] = inertia + extra.se3Action(
            pin.exp6(random.normal(size=6) / 5)
        )
    true = [oracle.model.inertias[int(j) + 1].toDynamicParameters() for j in oracle.order]
    bodies, joints, gains = state.bodies, state.friction, state.gains[0]
    bodies["estimate"] += random.normal(size=bodies["estimate"].shape)
    joints["estimate"] = list(map(tuple, random.uniform(1, 2, (len(joints), 3))))
    friction = random.uniform(0, 3, (len(joints), 3)) * [1, 1, 0]
    gains["usual_acceleration"] = 200.0  # below these two, the gains are constant
    joints["usual_speed"] = 100.0
    inertias_before = bodies["estimate"][case.by_joint]
    friction_before = friction_estimates(state)
    torque = case.torque(pause=False)

    rubbing, z = np.vstack([case.E, case.cut_rates()]), case.dQ - case.dQ_r
    sign = np.clip(rubbing @ case.dQ_d / 0.5, -1, 1)
    torque -= rubbing.T @ (friction[:, 0] * (rubbing @ case.dQ) + friction[:, 1] * sign)
    ddQ = oracle.accelerations(case.q, case.dq, np.pad(torque, (0, len(case.q) - len(z))))[: len(z)]

    def inertia(Q):
        q, E = case.closed(Q)
        return E.T @ oracle.mass(q) @ E

    rate = z @ inertia(case.Q) @ (ddQ - case.ddQ_r) + z @ case.rate(inertia) @ z / 2
    square = gains["adaptation"] ** 2
    for i, was, theta in zip(case.by_joint, inertias_before, true, strict=True):
        body = bodies[i]
        gain = adaptation.INERTIAL_SHARE * square / (body["nominal"][9] * 200**2)
        gain = gain * state.adaptation[i].gain
        change = np.linalg.solve(gain, body["estimate"] - was) / PERIOD
        rate += (was - theta[linkages.THETA]) @ change
    shares = [adaptation.VISCOUS_SHARE / 100**2, adaptation.DRY_SHARE, adaptation.DRY_SHARE]
    gain = square * np.outer(joints["inertia"], shares)
    friction_rate = (friction_estimates(state) - friction_before) / PERIOD
    rate += np.sum((friction_before - friction) * friction_rate / gain)

    promised = -FEEDBACK * case.error @ nominal @ case.error - friction[:, 0] @ (rubbing @ z) ** 2
    promised -= CONVERGENCE * np.sum(abs(sign) * friction_before[:, 2] ** 2 / gain[:, 2])
    assert promised < 0
    close(rate, promised, 1e-6)


def test_coupling_and_its_rate_are_the_derivatives(case):
    assert np.abs(case.oracle.gaps(case.q)).max(initial=0) < 1e-11
    close(case.dq, case.rate(lambda Q: case.closed(Q)[0]))
    case.torque()
    close(case.state.joints["reference_acceleration"][: len(case.q)], case.ddq_r)


def test_torque_gives_the_wanted_acceleration_with_lagrange_multipliers(case):
    torques = np.pad(case.torque_on_track(), (0, len(case.q) - len(case.Q)))
    close(case.oracle.accelerations(case.q, case.dq, torques)[: len(case.Q)], case.ddQ_d, 1e-5)


def test_holding_torque_is_gravity(case):
    case.torque()
    holding = case.state.joints["holding_torque"][: len(case.Q)]
    close(holding, case.E.T @ case.oracle.rnea(case.q, 0 * case.q, 0 * case.q))


def test_five_bar_gives_the_values_of_another_implementation():
    scenario = load_scenario("five_bar_adapt")
    law = AdaptiveLaw(scenario.robot, PERIOD, SETTINGS)
    true = AdaptiveLaw(true_robot(scenario.robot, scenario.settings.sim), PERIOD).state
    law.state.bodies["estimate"] = true.bodies["estimate"]
    law.state.friction["estimate"] = true.friction["estimate"]
    assert_allclose(law.step([2.1, 1], 0, [2.1, 1], pause=True), [-1.7476, 1.9899], atol=1e-4)
    torque = law.step([2.2, 0.9], [0.7, -0.4], [2.1, 1], [0.6, 0.9], pause=True)
    joints, coupling = law.state.joints, law.state.frames.coupling
    # The other implementation damps by dq, not by dq_r.
    viscous = law.state.friction["estimate"]["viscous"]
    slips = viscous * (joints["velocity"] - joints["reference_velocity"])
    torque += np.vstack([coupling, law.state.sliding @ coupling]).T @ slips
    assert_allclose(torque, [-3.490599, 6.040745], atol=1e-5)
    expected = [0, 0, -2.114690, 0, 0, 0, -7.052987, -10.220963, 0, -4.001077]
    assert_allclose(law.state.bodies["gradient"][4], expected, atol=1e-5)
