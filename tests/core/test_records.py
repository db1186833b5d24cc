import sys

import numpy as np
import pytest

from tendon_control import load_robot
from tendon_control.core import channels
from tendon_control.core.compiled import kernel, lean_kernel
from tendon_control.core.records import Record, Vector3


class Anchor(Record):
    position: Vector3


class Spring(Record):
    stiffness: float
    taut: bool
    anchor: Anchor


@kernel
def stretch(springs):
    for spring in springs:
        spring.anchor.position[2] = spring.stiffness
        spring.taut = True


def test_a_kernel_changes_named_fields_in_place():
    springs = Spring.array(2, stiffness=[1.0, 2.0])
    stretch(springs)
    assert springs[1].anchor.position.tolist() == [0, 0, 2]
    assert springs["taut"].all()


def test_a_field_that_numpy_would_hide_is_refused():
    with pytest.raises(TypeError, match="size would be hidden"):
        type("Box", (Record,), {"__annotations__": {"size": float}})


def test_places_name_every_standard_group_and_find_each():
    groups = {k.lower(): v for k, v in vars(channels).items() if isinstance(v, channels.Group)}
    layout = channels.Layout(load_robot("finger"), groups.values())
    at = layout.places[0]
    assert min(at.tolist()) == 0
    found_by_their_stages = {"tip_torque", "tip_torque_ref", "tip_turn"}  # few runs have these
    for name in groups.keys() - {"clock", "mode", "reference_progress", *found_by_their_stages}:
        assert at[name] == layout[groups[name]].start
    assert layout.names[at.reference_left] == "reference_left"
    assert (layout.names[at.number], layout.names[at.epoch]) == ("tick", "epoch")
    assert channels.Layout(load_robot("finger"), channels.STATE).places[0].gripping == -1


def test_a_view_taken_in_a_lean_kernel_leaks_no_reference():
    @lean_kernel
    def inner(tick):
        return channels.vector_at(tick, 1, 1)[2]

    outer = kernel(lambda tick: inner(tick))
    tick = np.arange(9.0)
    before = sys.getrefcount(tick)
    assert [outer(tick) for _ in range(3)] == [6.0] * 3
    assert sys.getrefcount(tick) == before
