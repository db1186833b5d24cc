"""Every robot in example-robot-data that Pinocchio loads has the same kinematics here."""

import numpy as np
import pinocchio as pin
import pytest
from example_robots import URDFS, Oracle

from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.ik_inputs import joint_ranges
from tendon_control.model.load import load_robot


def test_the_collection_is_there():
    assert len(URDFS) > 60


@pytest.mark.parametrize("path", URDFS, ids=lambda path: f"{path.parents[1].name}/{path.stem}")
def test_forward_kinematics_match_pinocchio(path):
    try:
        pin.buildModelFromUrdf(str(path))
    except ValueError:
        with pytest.raises(InputError):
            load_robot(path)
        return
    robot = load_robot(path)
    oracle, kinematics = Oracle(robot), Kinematics(robot)
    assert set(oracle.model.names[1:]) == set(robot.joints)
    for positions in np.random.default_rng(0).uniform(*joint_ranges(robot), (3, len(robot.dofs))):
        oracle.move_to(kinematics.move_to(positions).joint_positions)
        for link in robot.links:
            assert np.abs(kinematics.position(link) - oracle.pose(link).translation).max() < 1e-9
            assert np.abs(kinematics.rotation(link) - oracle.pose(link).rotation).max() < 1e-9
