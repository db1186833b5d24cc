"""A PyBullet world with the settings that hold at finger scale, and without its chatter."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator

from tendon_control.core.compiled import Floats


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Discard what C code prints. PyBullet writes banners and warnings to both streams."""
    sys.stdout.flush()
    sys.stderr.flush()
    kept = os.dup(1), os.dup(2)
    with open(os.devnull, "wb") as nowhere:
        try:
            os.dup2(nowhere.fileno(), 1)
            os.dup2(nowhere.fileno(), 2)
            yield
        finally:
            ctypes.CDLL(None).fflush(None)
            for stream, copy in enumerate(kept, start=1):
                os.dup2(copy, stream)
                os.close(copy)


with silenced():
    import pybullet as pb

__all__ = ["new_world", "pb", "silenced"]


def new_world(gravity: Floats, step: float) -> int:
    """Return the client id of an empty world, whose frame is the robot's root link's."""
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
