"""What a hand knows of its contacts, and the estimate of their normals. All in the root's frame."""

import math

import numpy as np

from tendon_control.core.algebra import add3, dot3, norm3, scale3, store3
from tendon_control.core.compiled import lean_kernel
from tendon_control.model.robot import Records, Robot

_FORCE_MARGIN = 0.25  # the share of a sensor's limit that a plan keeps clear
_PRIOR = 0.01  # the closing direction's weight, where the nearest neighbour's is 1
_LEAST_ALIGNMENT = 0.4  # the cosine of the widest angle from a closing direction to its normal
_SWEEPS = 2

CONTACT = np.dtype(
    [
        ("link", "i8"),
        ("radius", "f8"),  # [m] of the pad, a sphere about `centre`
        ("pad", "f8", (3,)),  # [m] that centre in the link's frame
        ("greatest", "f8"),  # [N] force
        ("least", "f8"),  # [N] normal force
        ("share", "f8"),  # how far it takes part in the grasp, from 0 to 1
        ("closing", "f8", (3,)),  # the unit vector along which it closes
        ("centre", "f8", (3,)),  # [m]
        ("normal", "f8", (3,)),  # into the object
        ("point", "f8", (3,)),  # [m] where the pad touches
        ("measured", "f8", (3,)),  # [N] the force that the tip applies
        ("away", "f8", (3,)),  # [m] from where the tip should be to where it is
        ("astray", "f8", (3,)),  # [m] the part of that which should be undone
        ("stiffness", "f8", (3, 3)),  # [N/m] of the digit at that point, its motors locked
        ("give", "f8"),  # [m/N] the trace of that stiffness's inverse
        ("steers", "?"),  # whether its motors can change its force in every direction
        ("force", "f8", (3,)),  # [N] the force that it should apply
    ],
    align=True,
)


def new_contacts(robot: Robot) -> Records:
    """Return a CONTACT for each tip. One that has no collision sphere touches at its origin."""
    contacts = np.zeros(len(robot.tips), CONTACT)
    contacts["link"] = robot.tip_links
    contacts["closing"] = contacts["normal"] = 1.0, 0.0, 0.0
    for contact, tip in zip(contacts, robot.tips, strict=True):
        sensor = robot.sensors.force.get(tip)
        contact["greatest"] = (1 - _FORCE_MARGIN) * sensor.limit if sensor else 0.0
        for shape in robot.bodies[contact["link"]].collisions:
            if shape.kind == "sphere":
                contact["radius"], contact["pad"] = shape.size[0], shape.position
    return contacts


@lean_kernel
def refine_normals(contacts: Records) -> None:
    """Move the normals a step towards their estimate, and place each contact's point.

    Three force axes cannot tell a normal from friction, but the pads' places can. At any two
    points of a sphere, a cylinder, a plane or two parallel faces, the normals make equal angles
    with the chord u, and near neighbours on any smooth surface nearly do. So this minimises

        sum over pairs of ((n_i + n_j) . u_ij)^2 / distance^2  +  prior |n_i - closing_i|^2
    """
    for _ in range(_SWEEPS):
        for i in range(len(contacts)):
            own = contacts[i]
            slope, total, nearest = (0.0, 0.0, 0.0), 0.0, 0.0
            for j in range(len(contacts)):
                other = contacts[j]
                chord = add3(own.centre, other.centre, -1.0)
                if j != i and other.share > 0.0 and own.share > 0.0:
                    square = max(dot3(chord, chord), 1e-12)
                    weight = other.share / square
                    uneven = dot3(add3(own.normal, other.normal, 1.0), chord) / square
                    slope = add3(slope, chord, weight * uneven)
                    total, nearest = total + weight, max(nearest, weight)
            normal = scale3(own.closing, 1.0)
            if total > 0.0:
                slope = add3(slope, own.closing, -_PRIOR * nearest)
                slope = add3(slope, own.normal, -dot3(slope, own.normal))
                normal = add3(own.normal, slope, -1.0 / (total + _PRIOR * nearest))
                normal = scale3(normal, 1.0 / norm3(normal))
                along = dot3(normal, own.closing)
                if along < _LEAST_ALIGNMENT:
                    across = add3(normal, own.closing, -along)
                    widest = math.sqrt(1.0 - _LEAST_ALIGNMENT**2) / max(norm3(across), 1e-12)
                    normal = add3(scale3(own.closing, _LEAST_ALIGNMENT), across, widest)
            store3(own.normal, normal)
            store3(own.point, add3(own.centre, normal, own.radius))
