"""Small robots on the MuJoCo plant, whose behaviour has closed forms."""

import numpy as np

from tendon_control.backends.mujoco.plant import MujocoPlant
from tendon_control.backends.mujoco.props import PropSettings
from tendon_control.backends.world.object_settings import ObjectSettings
from tendon_control.backends.world.settings import SimSettings, SurfaceSettings
from tendon_control.model.load import load_robot

G = 9.81
PERIOD = 0.001


def link(name, mass=0.0, center="0 0 0", inertia=0.0, shape=None):
    moments = f'ixx="{inertia}" iyy="{inertia}" izz="{inertia}" ixy="0" ixz="0" iyz="0"'
    collision = f"<collision><geometry>{shape}</geometry></collision>" if shape else ""
    return f"""<link name="{name}">{collision}
<inertial><origin xyz="{center}"/><mass value="{mass}"/><inertia {moments}/></inertial></link>"""


def joint(name, kind, links, axis="0 0 1", *, xyz="0 0 0", effort=1000, more=""):
    parent, child = links.split()
    return f"""<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>
<origin xyz="{xyz}"/><axis xyz="{axis}"/>
<limit lower="-1" upper="1" velocity="10" effort="{effort}"/>{more}</joint>"""


def effort_motors(*joints):
    motors = (f"{name}: {{type: geared_joint, joint: {name}, control: effort}}" for name in joints)
    return f"actuators: {{{', '.join(motors)}}}\n"


def make_plant(folder, parts, keys="", *, surface=None, object=None, **sim):
    """Return a plant with all joints at zero, from a URDF's elements and a robot file's keys."""
    (folder / "rig.urdf").write_text(f'<robot name="rig"><link name="base"/>{parts}</robot>')
    (folder / "rig.yaml").write_text(f"urdf: rig.urdf\n{keys}")
    robot = load_robot(folder / "rig.yaml")
    props = PropSettings(
        surface and SurfaceSettings(**surface), object and ObjectSettings(**object)
    )
    plant = MujocoPlant(robot, SimSettings(**sim), PERIOD, np.zeros(len(robot.dofs)), props)
    plant.add_props()
    return plant


def hold(plant, commands, seconds):
    """Keep to the commands, and return the plant's values after each period, by column."""
    rows = []
    for _ in range(round(seconds / PERIOD)):
        plant.advance(np.array(commands, dtype=float))
        rows.append(plant.values.copy())
    return dict(zip(plant.columns, np.array(rows).T, strict=True))
