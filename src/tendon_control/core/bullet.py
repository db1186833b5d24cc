"""A PyBullet world with the settings that hold at finger scale, and without its chatter."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator

from tendon_control.core.compiled import Floats

_STREAMS = (1, 2)  # the file descriptors of standard output and standard error


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Discard what C code prints. PyBullet writes banners and warnings to both streams."""
    sys.stdout.flush()
    sys.stderr.flush()
    originals = {stream: os.dup(stream) for stream in _STREAMS}
    with open(os.devnull, "wb") as nowhere:
        try:
            for stream in _STREAMS:
                os.dup2(nowhere.fileno(), stream)
            yield
        finally:
            ctypes.CDLL(None).fflush(None)  # C's own buffers, while they still lead nowhere
            for stream, copy in originals.items():
                os.dup2(copy, stream)
                os.close(copy)


with silenced():
    import pybullet as pb

__all__ = ["new_world", "pb", "silenced"]


def new_world(gravity: Floats, step: float) -> int:
    """Return PyBullet's client id for a new, empty world, whose frame is the root link's.

    Args:
        gravity: [m/s^2] (3,) In that frame.
        step: [s] By which each `stepSimulation` advances it.
    """
    with silenced():
        client = pb.connect(pb.DIRECT)
    pb.setGravity(*gravity, physicsClientId=client)
    pb.setPhysicsEngineParameter(
        fixedTimeStep=step,
        numSubSteps=0,  # with substeps it reports a fraction of the contact force
        numSolverIterations=50,
        solverResidualThreshold=0,
        contactSlop=0,  # the default 10 um softens a stiff contact
        enableFileCaching=0,
        deterministicOverlappingPairs=1,
        physicsClientId=client,
    )
    return int(client)
