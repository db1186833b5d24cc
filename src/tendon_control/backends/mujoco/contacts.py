"""Say which geoms touch, and how."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from tendon_control.backends.mujoco.constraints import set_spring
from tendon_control.backends.mujoco.engine import Engine
from tendon_control.core.compiled import lean_kernel
from tendon_control.core.records import Record, RecordArray


class Material(NamedTuple):
    """How two geoms meet, at each of their contact points."""

    stiffness: float  # [N/m] of all but the surface; may be infinite
    damping: float  # [N s/m]
    friction: float  # Coulomb's coefficient
    spinning: float = 0.0  # [m] the most torque about the normal, per normal force
    rolling: float = 0.0  # [m] the most torque about a tangent, per normal force
    on_surface: bool = False  # whether the surface's stiffness is in series with `stiffness`


class PairSpring(Record):
    """The spring and the damper of one pair of geoms."""

    pair: int  # its index in the Engine's arrays
    compliance: float  # [m/N] of all but the surface
    damping: float  # [N s/m]
    on_surface: bool


class ContactPairs:
    """Adds the pairs of geoms that can touch to an MjSpec. No others do."""

    def __init__(self, spec: Any) -> None:
        self._spec = spec
        self._materials: list[Material] = []

    def add(self, geom: str, others: Iterable[str], material: Material) -> None:
        """Let a named geom touch each of the others."""
        friction = material.friction
        dimensions = 6 if material.rolling else 4 if material.spinning else 3
        for other in others:
            self._spec.add_pair(
                name=f"pair{len(self._materials)}",
                geomname1=geom,
                geomname2=other,
                condim=dimensions if friction else 1,
                friction=(friction, friction, material.spinning, *[material.rolling] * 2),
            )
            self._materials.append(material)

    def index(self, model: Any) -> RecordArray[PairSpring]:
        """Return each pair's spring in the compiled MjModel."""
        materials = self._materials
        return PairSpring.array(
            len(materials),
            pair=[model.pair(f"pair{number}").id for number in range(len(materials))],
            compliance=[1 / material.stiffness for material in materials],
            damping=[material.damping for material in materials],
            on_surface=[material.on_surface for material in materials],
        )


@lean_kernel
def set_springs(engine: Engine, springs: RecordArray[PairSpring], surface_stiffness: float) -> None:
    """Give every pair its stiffness, with that of the surface [N/m] as it is now."""
    for spring in springs:
        compliance = spring.compliance
        if spring.on_surface:
            compliance += 1.0 / surface_stiffness
        reference = engine.pair_references[spring.pair]
        impedance = engine.pair_impedances[spring.pair]
        set_spring(1.0 / compliance, spring.damping, engine.step, reference, impedance)
