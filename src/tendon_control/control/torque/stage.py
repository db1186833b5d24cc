"""The stage that turns the joint reference into torques, and learns the robot as it moves."""

import logging
import math

import numpy as np

from tendon_control.control.stage import Setup, Stage, Task
from tendon_control.control.torque.adaptation import adapt
from tendon_control.control.torque.efforts import effort_dofs
from tendon_control.control.torque.estimates import check_destination
from tendon_control.control.torque.law import AdaptiveLaw
from tendon_control.control.torque.pressing import PRESS, press
from tendon_control.control.torque.settings import DynamicsSettings
from tendon_control.core import channels
from tendon_control.core.algebra import scale3
from tendon_control.core.compiled import Floats, Ints, bind, lean_kernel
from tendon_control.core.errors import InputError
from tendon_control.core.faults import Fault
from tendon_control.core.files.paths import resolve
from tendon_control.dynamics import state as st
from tendon_control.dynamics.recursion import control
from tendon_control.dynamics.state import Law
from tendon_control.kinematics.frames import add_tip_torque
from tendon_control.model.robot import Records, Tree

logger = logging.getLogger(__name__)

# The mass is that of the link that the joint moves, with all that is fixed to it.
_ESTIMATES = channels.Group("joint", ("mass_estimate", "damping_estimate", "friction_estimate"))
_GUIDES = channels.Group("tendon", ("capstan_friction_estimate",))
_ADAPTING = channels.Group("once", ("adapting",))
_READS = (
    *(channels.CLOCK, channels.MODE, channels.JOINT_POSITION, channels.JOINT_VELOCITY),
    *(channels.TIP_FORCE, channels.TIP_CONTACT, channels.TIP_FORCE_SCALE, channels.TIP_FORCE_REF),
    *(channels.LIMITED, channels.JOINT_POSITION_CMD, channels.JOINT_VELOCITY_CMD),
    *(channels.JOINT_ACCELERATION_CMD, channels.LINK_DELAY, channels.TENSION),
)
_WRITES = (
    *(channels.JOINT_TORQUE_CMD, channels.HOLDING_ESTIMATE, _ESTIMATES, _GUIDES, _ADAPTING),
    *(channels.FEEDBACK, channels.STOP_REQUEST),
)
# Where each of those groups starts in a tick.
_T, _RUNNING, _Q, _DQ, _FORCE, _CONTACT, _SCALE, _FORCE_REF, _LIMITED = range(9)
_Q_CMD, _DQ_CMD, _DDQ_CMD, _LINK_DELAY, _TENSION = range(9, 14)
_TORQUE, _HOLDING, _ESTIMATE, _GUIDE, _LEARNS, _FEEDBACK, _STOP = range(14, 21)
# The entries of the stage's own numbers.
_PERIOD, _ADAPTS, _INFORMED, _LAST_T, _PAUSED_UNTIL = range(5)
_PAUSE = 3.0  # [1 / gamma] in which the errors that a limit or a touch left have died down


class DynamicsController(Stage):
    """Fills in the joint torques, by Walker's recursive adaptive law."""

    name = "dynamics_controller"
    topic = "joint_torques"
    section = "dynamics"
    settings_type = DynamicsSettings
    order = 500
    reads = _READS
    writes = _WRITES

    @classmethod
    def is_needed(cls, task: Task) -> bool:
        """Return whether any motor takes an effort. Raises InputError if asked for in vain."""
        takes_efforts = any(actuator.effort_driven for actuator in task.robot.actuators)
        if cls.section in task.sections and not takes_efforts:
            raise InputError(
                f"gives torques, and no motor of {task.robot.path.name} takes one. Set "
                "`control: effort` on its actuators, or remove this section."
            )
        return takes_efforts

    def __init__(self, setup: Setup, settings: DynamicsSettings) -> None:
        super().__init__(setup, settings)
        robot, layout, driven = setup.robot, setup.layout, effort_dofs(setup.robot)
        self.law = AdaptiveLaw(robot, setup.period, settings, setup.folder, setup.source)
        self._destination = resolve(settings.save, setup.folder) if settings.save else None
        if self._destination:
            check_destination(self._destination)
        self._tips = np.zeros(len(robot.tips), PRESS)
        self._tips["link"], self._link_delay = robot.tip_links, 0.0
        informed = settings.initial == "model" or bool(settings.load)
        self._numbers = np.array([setup.period, settings.adapt, informed, math.nan, -math.inf])
        self._tick = layout.blank()
        efforts = np.flatnonzero([actuator.effort_driven for actuator in robot.actuators])
        self._answer = bind(
            *(_answer, self._tick, layout.starts(_READS + _WRITES), self._numbers, driven),
            *(efforts, self._tips, robot.tree, self.law.state),
        )

    def retune(self, settings: DynamicsSettings) -> None:
        """Change the gains, or switch the adaptation. The estimates stay as they are."""
        for key in ("initial", "load", "save"):
            if getattr(settings, key) != getattr(self.settings, key):
                raise InputError(f"dynamics.{key} is read when a run starts. Set it in the file.")
        self.law.retune(settings, self._link_delay)
        self._numbers[_ADAPTS] = settings.adapt
        super().retune(settings)

    def restart(self, tick: Floats) -> None:
        """Keep what has been learnt, since the robot and its load are the same."""
        self._link_delay = float(np.nan_to_num(tick[self.setup.layout[channels.LINK_DELAY]][0]))
        self.law.retune(self.settings, self._link_delay)
        self._tips["push"], self._numbers[_LAST_T:] = 0.0, (math.nan, -math.inf)

    def update(self, tick: Floats) -> None:
        """Fill in the torques and the estimates."""
        self._tick[:] = tick
        self._answer()
        tick[:] = self._tick

    def close(self) -> None:
        """Save the estimates, unless a fault casts doubt on them."""
        fault = self._tick[self.setup.layout[channels.MODE]][2]
        if self._destination and fault == 0:
            self.law.save(self._destination)
        elif self._destination and fault > 0:
            logger.warning("%s is not written, as the run ended in a fault.", self._destination)


@lean_kernel
def _answer(
    tick: Floats,
    at: Ints,
    numbers: Floats,
    driven: Records,
    efforts: Ints,
    tips: Records,
    tree: Tree,
    law: Law,
) -> None:
    """Fill in `_WRITES`. `driven` (d,) marks where efforts act, and `efforts` lists the motors."""
    t, motion, feedback = tick[at[_T]], law.motion, law.gains[0].feedback
    passed, numbers[_LAST_T] = t - numbers[_LAST_T], t
    dt = min(passed, 2.0 * numbers[_PERIOD]) if passed > 0.0 else 0.0
    sound = _read_motion(tick, at, driven, motion)
    for tendon in range(len(law.tensions)):
        if math.isfinite(tick[at[_TENSION] + tendon]):
            law.tensions[tendon] = tick[at[_TENSION] + tendon]
    if not (sound and control(tree, law)):
        fault, sound = Fault.LOOP_SINGULAR if sound else Fault.BAD_COMMAND, False
        tick[at[_STOP]], tick[at[_STOP] + 1] = fault.value, efforts[0]
    hindered = not sound or tick[at[_RUNNING] + 2] > 0.0
    for motor in efforts:
        hindered |= tick[at[_LIMITED] + motor] > 0.0
    for index, tip in enumerate(tips):
        touching, first = tick[at[_CONTACT] + index] == 1.0, 3 * index
        hindered |= touching or tick[at[_SCALE] + index] < 0.999
        wanted = tick[at[_FORCE_REF] + first : at[_FORCE_REF] + first + 3]
        felt = scale3(tick[at[_FORCE] + first :], 1.0 if touching and sound else 0.0)
        press(tip, law.frames.position[tip.link], wanted, felt, feedback, dt)
        add_tip_torque(tree, law.frames, tip.link, tip.push, motion[st.TORQUE])
    if hindered:
        numbers[_PAUSED_UNTIL] = t + _PAUSE / feedback
    learns = numbers[_ADAPTS] > 0.0 and t > numbers[_PAUSED_UNTIL]
    if learns:
        adapt(law, dt)
    tick[at[_LEARNS]], tick[at[_FEEDBACK]] = 1.0 if learns else 0.0, feedback
    trusted = sound and numbers[_ADAPTS] + numbers[_INFORMED] > 0.0
    for dof in range(len(driven)):
        tick[at[_TORQUE] + dof] = motion[st.TORQUE, dof]
        tick[at[_HOLDING] + dof] = motion[st.HOLDING, dof] if trusted else math.nan
    for i in range(1, len(law.bodies)):
        body = law.bodies[i]
        first, friction = at[_ESTIMATE] + 3 * body.joint, law.joints[body.joint].estimate
        tick[first], tick[first + 1], tick[first + 2] = body.estimate[9], friction[0], friction[1]
    for tendon in range(len(law.travel)):
        tick[at[_GUIDE] + tendon] = law.joints[tendon - len(law.travel)].estimate[st.COULOMB]


@lean_kernel
def _read_motion(tick: Floats, at: Ints, driven: Records, motion: Floats) -> bool:
    """Fill in the law's inputs, and return whether they are all numbers.

    A joint that no effort drives is taken to be where it should, so that it teaches nothing.
    """
    age, total = tick[at[_T]] - tick[at[_T] + 2], 0.0
    for dof in range(len(driven)):
        velocity = tick[at[_DQ] + dof]
        position = tick[at[_Q] + dof] + (age * velocity if age > 0.0 else 0.0)
        motion[st.POSITION, dof], motion[st.VELOCITY, dof] = position, velocity
        motion[st.WANTED_POSITION, dof] = tick[at[_Q_CMD] + dof] if driven[dof] else position
        motion[st.WANTED_VELOCITY, dof] = tick[at[_DQ_CMD] + dof] if driven[dof] else velocity
        motion[st.WANTED_ACCELERATION, dof] = tick[at[_DDQ_CMD] + dof]
        for row in range(st.TORQUE):
            total += motion[row, dof]
    return math.isfinite(total)
