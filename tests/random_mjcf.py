"""Seeded random MJCF models with wraps, pulleys and equalities, and MuJoCo's answers for them."""

import mujoco
import numpy as np

from tendon_control.kinematics.forward import Kinematics


def _text(values):
    return " ".join(f"{value:.6f}" for value in np.ravel(values))


def random_model(seed):
    """Return the XML of a branching hand of 3 to 6 bodies, with 2 to 4 tendons."""
    rng = np.random.default_rng(seed)

    def point(reach=0.03):
        return _text(rng.uniform(-reach, reach, 3))

    def turn():
        return _text(rng.normal(size=4))

    count = rng.integers(3, 7)
    joints = []
    inside = [[] for _ in range(count + 1)]  # the elements of the world, and of each body
    for body in range(count + 1):
        for number in range(rng.choice([0, 1, 1, 1, 2]) + (body < 3) if body else 0):
            kind = "slide" if rng.random() < 0.15 else "hinge"
            reach = 0.02 if kind == "slide" else 1.5
            joints.append(f"j{body}_{number}")
            inside[body].append(
                f'<joint name="{joints[-1]}" type="{kind}" axis="{point(1)}" '
                f'pos="{point(0.01 * rng.integers(2))}" range="{-reach} {reach}" '
                f'ref="{rng.integers(2) * rng.uniform(-0.3, 0.3) * reach:.6f}"/>'
            )
        for shape in ("sphere", "cylinder"):
            center = rng.uniform(-0.01, 0.01, 3)
            radius = rng.uniform(0.004, 0.015)
            within = center + rng.uniform(-0.5, 0.5, 3) * radius
            inside[body].append(
                f'<geom name="{shape}{body}" type="{shape}" size="{radius:.6f} 0.01" '
                f'pos="{_text(center)}" quat="{turn()}"/>'
                f'<site name="in_{shape}{body}" pos="{_text(within)}"/>'
            )
        inside[body] += [f'<site name="s{body}_{n}" pos="{point()}"/>' for n in range(4)]
    for body in range(count, 0, -1):
        parent = body - 1 if rng.random() < 0.7 else rng.integers(body)
        opening = f'<body name="b{body}" pos="{point()}" quat="{turn()}">'
        inside[parent].append(f"{opening}{''.join(inside[body])}</body>")

    def branch():
        bodies = rng.choice(count + 1, rng.integers(2, 5), replace=count < 3)
        parts = [f'<site site="s{bodies[0]}_{rng.integers(4)}"/>']
        for body in bodies[1:]:
            if rng.random() < 0.8:
                geom = f"{rng.choice(['sphere', 'cylinder'])}{rng.integers(count + 1)}"
                anywhere = f"s{rng.integers(count + 1)}_{rng.integers(4)}"
                side = rng.choice(["", f'sidesite="in_{geom}"', *2 * [f'sidesite="{anywhere}"']])
                parts.append(f'<geom geom="{geom}" {side}/>')
            parts.append(f'<site site="s{body}_{rng.integers(4)}"/>')
        return "".join(parts)

    tendons = []
    for number in range(rng.integers(1, 4)):
        pulleys = [f'<pulley divisor="{rng.integers(1, 5)}"/>' for _ in range(rng.integers(3))]
        route = branch() + "".join(pulley + branch() for pulley in pulleys)
        spring = 'stiffness="300"' if number else ""
        tendons.append(f'<spatial name="t{number}" {spring}>{route}</spatial>')
    first, second = rng.choice(joints, 2, replace=False)
    tendons.append(
        f'<fixed name="sum"><joint joint="{first}" coef="0.007"/>'
        f'<joint joint="{second}" coef="-0.004"/></fixed>'
    )
    order = rng.permutation(joints)
    equalities = [
        f'<joint joint1="{order[n]}" joint2="{rng.choice(order[n + 1 :])}" polycoef="'
        f'{_text(rng.uniform(-1, 1, 5) * [0.01, 1, *rng.integers(2) * np.full(3, 0.1)])}"/>'
        for n in range(rng.integers(min(3, len(joints))))
    ]
    return f"""<mujoco><compiler angle="radian"/><worldbody>{"".join(inside[0])}</worldbody>
    <tendon>{"".join(tendons)}</tendon><equality>{"".join(equalities)}</equality>
    <actuator><position tendon="sum" kp="5000"/><motor joint="{rng.choice(joints)}"/></actuator>
    </mujoco>"""


def differences(robot, model, rng, poses):
    """Return a row for each random pose, with the largest difference from MuJoCo in four things.

    They are the bodies' poses, the equalities' residuals, the tendons' lengths and their moment
    arms. Arms are about the degrees of freedom, so they test the couplings' slopes too.
    """
    data = mujoco.MjData(model)
    pose = Kinematics(robot)
    count = len(robot.dofs)
    joints = [model.joint(name).id for name in robot.joints]
    tendons = [model.tendon(name).id for name in robot.tendons.names]
    bodies = [body for body in range(model.nbody) if model.body(body).name in robot.links]
    links = [robot.link_index(model.body(body).name) for body in bodies]
    rows = []
    for _ in range(poses):
        pose.move_to(rng.uniform(robot.limits.lower[:count], robot.limits.upper[:count]))
        data.qpos[model.jnt_qposadr[joints]] = pose.joint_positions
        mujoco.mj_fwdPosition(model, data)
        arms = []
        for rates in pose.frames.coupling.T:
            data.qvel[model.jnt_dofadr[joints]] = rates
            mujoco.mj_fwdVelocity(model, data)
            arms.append(-data.ten_velocity[tendons])
        is_equality = data.efc_type == int(mujoco.mjtConstraint.mjCNSTR_EQUALITY)
        frames = np.hstack([pose.frames.position, pose.frames.rotation.reshape(-1, 9)])
        gaps = (
            frames[links] - np.hstack([data.xpos, data.xmat])[bodies],
            data.efc_pos[is_equality],
            pose.tendon_lengths() - data.ten_length[tendons],
            pose.tendon_map()[1] - arms,
        )
        rows.append([np.abs(gap).max(initial=0) for gap in gaps])
    return np.array(rows)
