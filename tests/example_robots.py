"""Other people's robots, from the example-robot-data and PyBullet packages."""

from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pinocchio as pin
import pybullet_data

_DATA = distribution("example-robot-data").locate_file("cmeel.prefix/share/example-robot-data")
ROBOTS = Path(_DATA) / "robots"
URDFS = sorted(ROBOTS.rglob("*.urdf"))
ARMS = {  # each with its tip
    "UR5": (ROBOTS / "ur_description/urdf/ur5_robot.urdf", "tool0"),
    "Panda": (ROBOTS / "panda_description/urdf/panda.urdf", "panda_hand"),
    "iiwa": (Path(pybullet_data.getDataPath()) / "kuka_iiwa/model.urdf", "lbr_iiwa_link_7"),
    "arm": ("arm", "tip"),
}


class Oracle:
    """Pinocchio's forward kinematics, for positions in the order of `robot.joints`."""

    def __init__(self, robot):
        self.robot, self.model = robot, pin.buildModelFromXML(robot.urdf)
        self.data = self.model.createData()

    def move_to(self, positions):
        q = pin.neutral(self.model)
        for name, value in zip(self.robot.joints, positions, strict=True):
            joint = self.model.joints[self.model.getJointId(name)]
            turns = [np.cos(value), np.sin(value)]
            q[joint.idx_q : joint.idx_q + joint.nq] = value if joint.nq == 1 else turns
        pin.framesForwardKinematics(self.model, self.data, q)
        return self

    def pose(self, link):
        return self.data.oMf[self.model.getFrameId(link, pin.FrameType.BODY)].copy()

    def target(self, link):
        return pin.SE3ToXYZQUAT(self.pose(link))
