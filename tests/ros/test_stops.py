"""`emergency_stop` and signals act while a real process homes or compiles."""

import os
import signal
import sys
import time

import pytest
from ros_runs import Command, Peer, wait_until

pytest.importorskip("rclpy")
from std_srvs.srv import Trigger

# `tendonctl run`, which writes the time into a file as it reaches each moment.
PROGRAM = """
import sys, time
from pathlib import Path
from tendon_control.backends.pybullet.simulator import Simulator
from tendon_control.backends.stepper import moves
from tendon_control.backends.stepper.boards import Boards
from tendon_control.cli.main import main
from tendon_control.control.ik.stage import IkSolver

def note(name):
    if Path("began").exists() == (name != "began") and not Path(name).exists():
        Path(name).write_text(repr(time.time()))

def noting(owner, method, name):
    original = getattr(owner, method)
    setattr(owner, method, lambda *arguments: (note(name), original(*arguments))[1])

def block(*_):
    note("began")
    time.sleep(600)

def compile_for_ever(*_):
    import numba, numpy
    note("began")
    while True:
        numba.njit(lambda values: numpy.sort(values).sum())(numpy.ones(3))

moment = sys.argv.pop(1)
if moment == "board":
    noting(moves, "home_motors", "began")
    noting(Boards, "hold", "stopped")
else:
    noting(Simulator, "close", "stopped")
    owner, method, work = {
        "open": (Simulator, "open", block),
        "home": (Simulator, "home", block),
        "stage": (IkSolver, "retune", compile_for_ever),
        "tick": (IkSolver, "restart", compile_for_ever),
    }[moment]
    setattr(owner, method, work)
sys.exit(main())
"""


CASES = [(moment, "service") for moment in ("board", "open", "home", "stage", "tick")]
CASES += [("board", "SIGINT"), ("home", "SIGTERM"), ("stage", "SIGTERM"), ("tick", "SIGINT")]


@pytest.mark.parametrize(("moment", "how"), CASES)
def test_a_stop_acts_at_every_moment(tmp_path, moment, how):
    namespace = f"stops_{os.getpid()}"
    words = [sys.executable, "-c", PROGRAM, moment, "run", "arm_circle", "--out", tmp_path / "run"]
    words += ["--namespace", namespace, "--without=display", "--set=safety.stale=5"]
    words += ["--hardware=virtual"] if moment == "board" else ["--set=duration="]
    with Peer(namespace) as peer, Command(tmp_path, words) as command:
        peer.watched.append(command)
        client = peer.node.create_client(Trigger, "emergency_stop")
        peer.until(client.service_is_ready)
        if moment == "home":
            peer.until(lambda: peer.call("stop").success)
            home = peer.node.create_client(Trigger, "home")
            peer.until(home.service_is_ready)
            homing = home.call_async(Trigger.Request())
        peer.until((tmp_path / "began").exists)
        peer.session.pause(0.3)

        asked_at = time.time()
        if how == "service":
            reply = client.call_async(Trigger.Request())
            wait_until(reply.done, 10, peer.session.pause)
            assert reply.result().success
        else:
            command.process.send_signal(signal.Signals[how])
        assert command.wait() == 1
        if moment == "home":
            wait_until(homing.done, 10, peer.session.pause)
            assert not homing.result().success

    delay = float((tmp_path / "stopped").read_text()) - asked_at
    print(f"{how} took {delay * 1e3:.0f} ms to act.")
    assert 0 < delay < (20 if moment in ("stage", "tick") else 1)  # LLVM is left to finish a pass
    assert "Traceback" not in command.output
    assert ("emergency_stop" in command.output) == (how == "service")
    if moment != "stage":  # then the run has no folder yet
        assert command.summary["status"] == ("fault" if how == "service" else "interrupted")
