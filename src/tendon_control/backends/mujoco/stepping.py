"""All the physics steps of one period, in one kernel."""

from typing import NamedTuple

from tendon_control.backends.mujoco.coulomb import ContactRows, solve_constraints
from tendon_control.backends.mujoco.engine import Engine, run_stage
from tendon_control.backends.mujoco.mechanism import MechanismIndex, damp_hinges, set_couplings
from tendon_control.backends.mujoco.objects import push_object, remove_support
from tendon_control.backends.mujoco.paths import Paths, set_tangents
from tendon_control.backends.mujoco.props import PropIndex
from tendon_control.backends.mujoco.surface import move_surface
from tendon_control.backends.world.drive import Drive
from tendon_control.backends.world.drive_step import drive_step
from tendon_control.core.algebra import add3, cross3, store3
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.kinematics.frames import Frames
from tendon_control.model.robot import Tree

# [rad/s or m/s] past which MuJoCo is run no further, so that it never meets a NaN or an overflow.
_RUNAWAY_SPEED = 1e6


class Period(NamedTuple):
    """One period of the physics: when it begins, and what the tips apply during it."""

    substeps: int
    start: Floats  # [s] (1,) on the scenario's clock
    forces: Floats  # [N] (tips, 3) the mean, in the root link's frame
    moments: Floats  # [N m] (tips, 3) likewise, about the root link's origin


class MujocoScene(NamedTuple):
    """What has been built in MuJoCo."""

    engine: Engine
    mechanism: MechanismIndex
    paths: Paths
    props: PropIndex
    contacts: ContactRows


@lean_kernel
def run_period(
    scene: MujocoScene, tree: Tree, frames: Frames, drive: Drive, period: Period
) -> bool:
    """Let one period pass, and return whether the simulation is still stable.

    Args:
        scene: Moved on in place.
        tree: The mechanism.
        frames: Scratch space for the drive.
        drive: With the motors' commands. It gets the joints' new positions and velocities.
        period: Its `forces` and `moments` are overwritten.
    """
    engine, mechanism, paths, props, contacts = scene
    stages = engine.stages
    period.forces[:] = 0.0
    period.moments[:] = 0.0
    for substep in range(period.substeps):
        t = period.start[0] + substep * engine.step
        move_surface(engine, props.surface, props.springs, t)
        remove_support(engine, props.object, t)
        set_couplings(engine, tree, mechanism.joints)
        run_stage(engine, stages.position)

        set_tangents(engine, paths, mechanism.joints)
        drive_step(tree, paths.tangent, frames, drive, substep)
        _apply_drive(engine, mechanism, drive)
        run_stage(engine, stages.velocity)

        damp_hinges(engine, mechanism.hinges)
        push_object(engine, props.object, t)
        run_stage(engine, stages.acceleration)
        solve_constraints(engine, contacts)
        if len(props.springs) > 0:
            run_stage(engine, stages.body_forces)
            _add_tip_wrenches(engine, mechanism, period)
        run_stage(engine, stages.integrate)

        for index, joint in enumerate(drive.joints):
            joint.position = engine.positions[mechanism.joints[index]]
            joint.velocity = engine.velocities[mechanism.joints[index]]
        for velocity in engine.velocities:
            if not abs(velocity) < _RUNAWAY_SPEED:
                return False
    return True


@lean_kernel
def _apply_drive(engine: Engine, mechanism: MechanismIndex, drive: Drive) -> None:
    """Hand MuJoCo the joints' torques, and the speeds of the servos' rotors.

    The solver needs no feedforward. Left out, it adds nothing to what a servo can bear.
    """
    for index, joint in enumerate(drive.joints):
        engine.joint_forces[mechanism.joints[index]] = joint.torque - joint.feedforward
    for servo in mechanism.servos:
        engine.velocities[servo.rotor] = drive.joints[servo.joint].servo_velocity


@lean_kernel
def _add_tip_wrenches(engine: Engine, mechanism: MechanismIndex, period: Period) -> None:
    """Add this step's share of what the tips apply, which is opposite to what acts on them."""
    share = -1.0 / period.substeps
    origin = engine.wrench_origins[mechanism.root]
    for felt in mechanism.tip_bodies:
        force = engine.wrenches[felt.body, 3:]
        moment = add3(engine.wrenches[felt.body], cross3(origin, force), 1.0)
        store3(period.forces[felt.tip], add3(period.forces[felt.tip], force, share))
        store3(period.moments[felt.tip], add3(period.moments[felt.tip], moment, share))
