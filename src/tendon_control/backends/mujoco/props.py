"""All that the robot can touch: the surface and the object."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from tendon_control.backends.mujoco.contacts import ContactPairs, PairSpring
from tendon_control.backends.mujoco.objects import (
    OBJECT_COLUMNS,
    PushedObject,
    add_object,
    index_object,
    pair_with_surface,
)
from tendon_control.backends.mujoco.shapes import add_shapes
from tendon_control.backends.mujoco.surface import (
    SURFACE_COLUMNS,
    MovingSurface,
    add_surface,
    index_surface,
)
from tendon_control.backends.world.object_settings import ObjectSettings
from tendon_control.backends.world.settings import SurfaceSettings
from tendon_control.core.records import RecordArray
from tendon_control.model.robot import Robot


class PropSettings(NamedTuple):
    """A scenario's `surface` and `object` sections. Each is None if it is left out."""

    surface: SurfaceSettings | None = None
    object: ObjectSettings | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """The log's names for what is true of them."""
        return SURFACE_COLUMNS * bool(self.surface) + OBJECT_COLUMNS * bool(self.object)


class PropIndex(NamedTuple):
    """The props of a compiled model, for kernels."""

    springs: RecordArray[PairSpring]  # one for each pair of geoms that can touch
    surface: MovingSurface
    object: PushedObject


class PropBuilder:
    """Adds the props to an MjSpec, and the robot's collision shapes if there are any props.

    Args:
        spec: With all else in it.
        settings: What to add.
        robot: As it is simulated.
        bodies: (L,) each link's MjsBody.
    """

    def __init__(
        self, spec: Any, settings: PropSettings, robot: Robot, bodies: Sequence[Any]
    ) -> None:
        self._settings = settings
        self._pairs = ContactPairs(spec)
        links = add_shapes(spec, robot, bodies) if any(settings) else {}
        if settings.surface:
            joints = robot.tree.links["joint"]
            moving = [geom for geom, link in links.items() if max(joints[robot.chain(link)]) >= 0]
            add_surface(spec, settings.surface, self._pairs, moving)
        if settings.object:
            add_object(spec, settings.object, self._pairs, links)
        if settings.object and settings.surface:
            pair_with_surface(settings.object, settings.surface, self._pairs)

    def index(self, model: Any) -> PropIndex:
        """Return where the props are in the compiled MjModel."""
        surface, free_object = self._settings
        return PropIndex(
            springs=self._pairs.index(model),
            surface=index_surface(model, surface) if surface else MovingSurface(),
            object=index_object(model, free_object) if free_object else PushedObject(),
        )
