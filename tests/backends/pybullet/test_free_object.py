import numpy as np
import pytest

from tendon_control.backends.pybullet.objects import FreeObject
from tendon_control.backends.world.object_settings import ObjectSettings
from tendon_control.core.bullet import new_world, pb
from tendon_control.core.errors import InputError
from tendon_control.scenario.load import load_scenario

STEP = 5e-4


def play(gravity, seconds, **settings):
    """Return the object's columns after so long, alone in a world."""
    client = new_world(np.array(gravity), STEP)
    body = FreeObject(ObjectSettings(position=(0, 0, 0), **settings))
    body.add_to(client)
    for step in range(round(seconds / STEP)):
        body.before_step(step * STEP, STEP)
        pb.stepSimulation(client)
    values = np.array(body.truth())
    pb.disconnect(client)
    return values


@pytest.mark.parametrize("shape", ["sphere", "cylinder", "box"])
@pytest.mark.parametrize("gravity", [(0, 0, -9.81), (9.81, 0, 0), (0, 0, 9.81)])
def test_it_rests_on_its_support_and_then_falls_freely(shape, gravity):
    settings = {"shape": shape, "length": 0.08, "support_until": 1.0}
    resting, fallen = (play(gravity, seconds, **settings) for seconds in (1.0, 1.1))
    assert resting[:3] == pytest.approx([0, 0, 0], abs=2e-4)
    assert fallen[:3] == pytest.approx(np.array(gravity) * 0.1**2 / 2, abs=5e-4)
    assert (resting[7], fallen[7]) == (1, 0)


def test_a_push_gives_the_impulse_of_its_trapezium():
    push = {"at": 0.1, "duration": 0.2, "ramp": 0.05, "force": (0.5, 0, 0), "weights": (0, 2, 0)}
    moved = play((0, 0, -1.0), 0.4, mass=0.5, support_until=0, pushes=[push])
    assert moved[:2] == pytest.approx(np.array([1.0, 2.0]) * 0.15 * 0.2, rel=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"object.pushes": [{"at": 1}]}, "needs a size"),
        ({"object.pushes.0.ramp": 0.3}, "Shorten the ramp"),
        ({"object.shape": "cube"}, "'box'"),
    ],
)
def test_bad_objects_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        load_scenario("hand_grasp", change)
