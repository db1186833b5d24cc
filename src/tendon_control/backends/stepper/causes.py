"""What each fault of a board means to its user, and the cure."""

from tendon_control.backends.stepper.link import BoardLink
from tendon_control.backends.stepper.plan import HOST_TIMEOUT, BoardPlan
from tendon_control.backends.stepper.protocol import NO_AXIS, BoardFault, BoardState
from tendon_control.core.faults import Fault

_CAUSES: dict[int, str] = {
    BoardFault.EMERGENCY_STOP: "its emergency stop is open. Release it, or mend its wire.",
    BoardFault.HOST_SILENT: (
        f"it heard nothing for {1000 * HOST_TIMEOUT:.0f} ms, and braked. Check the cable, and "
        "close programs that keep this computer busy."
    ),
    BoardFault.LIMIT_SWITCH: (
        "{motor} pressed its switch far from home, so it has lost steps. Lower its speed or load, "
        "and home again."
    ),
    BoardFault.SWITCH_NOT_FOUND: (
        "{motor} went its whole travel and found no switch. Check the switch, `reverse` and the "
        "driver's power with `tendonctl jog`."
    ),
    BoardFault.SWITCH_STUCK: (
        "the switch of {motor} stays pressed. Check its wire, `home.contact` and `reverse` with "
        "`tendonctl jog`."
    ),
    BoardFault.HOMING_TIMEOUT: "{motor} took too long to home. Check its switch.",
    BoardFault.HOMING_STOPPED: "the homing of {motor} was stopped half way. Home again.",
    BoardFault.OVERRUN: (
        "it could not plan its steps in time. Move some motors or sensors to another board."
    ),
    BoardFault.WATCHDOG: "its watchdog restarted the firmware. Check its supply, and home again.",
}
_OVERTRAVEL = "a limit switch is open. With the power off, move the robot clear of it by hand."


def board_fault(plan: BoardPlan, link: BoardLink, silent: bool) -> tuple[Fault, str] | None:
    """Return what is wrong with a board or its link, with the cause and the cure, or None.

    Args:
        plan: Names the board and its motors.
        link: Has the newest of what the board said.
        silent: Whether its states have stopped coming.
    """
    if cause := _link_problem(link, silent):
        return Fault.HARDWARE, f"Board '{plan.name}': {cause}"
    state = link.state
    if state is None or not state.fault:
        return None
    fault = Fault.EMERGENCY_STOP if state.fault == BoardFault.EMERGENCY_STOP else Fault.HARDWARE
    return fault, f"Board '{plan.name}': {_latched_cause(plan, state)}"


def _link_problem(link: BoardLink, silent: bool) -> str | None:
    """Return why a board's newest state cannot be believed, or None if it can."""
    if link.broken:
        return f"{link.path} is gone. Plug the cable in, and start again."
    if link.restarted and link.identity and link.identity.fault == BoardFault.WATCHDOG:
        return _CAUSES[BoardFault.WATCHDOG]
    if link.restarted:
        return "it was reset, and has lost its position. Check its supply, and home again."
    if silent:
        return "it fell silent, or was reset. Check its cable and supply, and home again."
    return None


def _latched_cause(plan: BoardPlan, state: BoardState) -> str:
    if state.fault == BoardFault.LIMIT_SWITCH and state.fault_axis == NO_AXIS:
        return _OVERTRAVEL
    if state.fault not in _CAUSES:
        return f"it reports fault {state.fault}. Run `tendonctl flash`."
    return _CAUSES[state.fault].format(motor=plan.motor_on(state.fault_axis))
