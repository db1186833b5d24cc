"""What a hand knows of its contacts, and the estimate of their normals."""

import math

from tendon_control.core.algebra import Triple, add3, dot3, norm3, scale3, store3
from tendon_control.core.compiled import lean_kernel
from tendon_control.core.records import Matrix3, Record, RecordArray, Vector3
from tendon_control.model.force_estimation import feeling_tips
from tendon_control.model.robot import Robot
from tendon_control.model.schema import ForceSensorSettings

_FORCE_MARGIN = 0.25  # the share of a sensor's limit that a plan keeps clear
_PRIOR_WEIGHT = 0.01  # of the closing direction in a normal's fit; the nearest neighbour's is 1
_LEAST_ALIGNMENT = 0.4  # the cosine of the widest angle from a closing direction to its normal
_TRUSTED_RATIO = 2.0  # a tip may be this many times as far astray as the others
_TRUSTED_SHARE = 0.1  # of its pad's radius, on top of that
_SWEEPS = 2  # over all the contacts in one tick; the next tick goes on from there


class GraspContact(Record):
    """One fingertip's contact. Vectors are in the root link's frame, unless stated otherwise."""

    link: int  # the tip's place in `robot.links`
    pad_radius: float  # [m] the pad is a sphere
    pad_offset: Vector3  # [m] that sphere's centre, in the link's frame
    max_force: float  # [N] the most that may be planned; 0 if the tip has no force sensor
    min_force: float  # [N] the least normal force, which is the size of the reference's force
    share: float  # how far it takes part in the grasp, from 0 to 1
    closing: Vector3  # the unit vector along which it closes
    centre: Vector3  # [m] of the pad
    astray: float  # [m] how far that seems to lie beside the line along which it was sent
    trust: float  # in that place, from 0 to 1
    normal: Vector3  # the estimated unit normal, into the object
    point: Vector3  # [m] where the pad touches
    measured: Vector3  # [N] the force that the tip applies
    displacement: Vector3  # [m] from the tip's anchor, its place in the grasp, to where it is
    excess_displacement: Vector3  # [m] the part of that beyond a dead band, which is to be undone
    stiffness: Matrix3  # [N/m] of the digit at `point`, with its motors locked
    compliance: float  # [m/N] the trace of that stiffness's inverse
    fully_actuated: bool  # whether its motors can change its force in every direction
    force: Vector3  # [N] the force that it should apply


def new_contacts(robot: Robot) -> RecordArray[GraspContact]:
    """Return a contact for each tip. A tip that has no collision sphere touches at its origin."""
    any_direction = (1.0, 0.0, 0.0)  # until the reference asks for a force
    contacts = GraspContact.array(
        len(robot.tips), link=robot.tip_links, closing=any_direction, normal=any_direction
    )
    for contact, tip in zip(contacts, robot.tips, strict=True):
        if tip in feeling_tips(robot):
            sensor = robot.sensors.force.get(tip) or ForceSensorSettings()
            contact.max_force = (1 - _FORCE_MARGIN) * sensor.limit
        for shape in robot.bodies[contact.link].collisions:
            if shape.kind == "sphere":
                contact.pad_radius = shape.size[0]
                contact.pad_offset = shape.position
    return contacts


@lean_kernel
def refine_normals(contacts: RecordArray[GraspContact]) -> None:
    """Move each contact's `normal` a step towards its estimate, and update its `point`.

    Three force axes cannot tell a normal from friction, but the pads' places can. At any two
    points of a sphere, a cylinder, a plane or two parallel faces, the normals make equal angles
    with the unit chord u, and near neighbours on any smooth surface nearly do. So this minimises

        sum over pairs of ((n_i + n_j) . u_ij)^2 / distance^2  +  prior |n_i - closing_i|^2

    A tip that is not in the grasp, or is alone in it, takes its closing direction as its normal.
    Each pair is weighted by the trust in its two places.
    """
    _judge_places(contacts)
    for _ in range(_SWEEPS):
        for index in range(len(contacts)):
            contact = contacts[index]
            normal = _improved_normal(contacts, index)
            store3(contact.normal, normal)
            store3(contact.point, add3(contact.centre, normal, contact.pad_radius))


@lean_kernel
def _judge_places(contacts: RecordArray[GraspContact]) -> None:
    """Lower the `trust` in a tip that alone is far astray, if at least two others outvote it.

    Its joint sensors may be wrong. Its place would then tilt every normal, until only a crushing
    squeeze seemed to keep the forces within their friction cones. A tip that its motors cannot
    steer every way may rightly be astray.
    """
    count = 0
    total = 0.0
    for contact in contacts:
        if contact.share > 0.0:
            count += 1
            total += contact.astray
    for contact in contacts:
        contact.trust = 1.0
        if count > 2 and contact.share > 0.0 and contact.fully_actuated:
            of_others = (total - contact.astray) / (count - 1)
            usual = _TRUSTED_RATIO * of_others + _TRUSTED_SHARE * contact.pad_radius
            if contact.astray > usual > 0.0:
                contact.trust = (usual / contact.astray) ** 4


@lean_kernel
def _improved_normal(contacts: RecordArray[GraspContact], index: int) -> Triple:
    """Return one contact's normal after a step of gradient descent on the unit sphere."""
    own = contacts[index]
    gradient = (0.0, 0.0, 0.0)
    total_weight = 0.0
    nearest_weight = 0.0
    for other_index in range(len(contacts)):
        other = contacts[other_index]
        if other_index != index and other.share > 0.0 and own.share > 0.0:
            chord = add3(own.centre, other.centre, -1.0)
            distance_squared = max(dot3(chord, chord), 1e-12)
            nearness = other.share / distance_squared
            weight = own.trust * other.trust * nearness
            residual = dot3(add3(own.normal, other.normal, 1.0), chord) / distance_squared
            gradient = add3(gradient, chord, weight * residual)
            total_weight += weight
            nearest_weight = max(nearest_weight, nearness)
    if not total_weight > 0.0:
        return scale3(own.closing, 1.0)

    prior_weight = _PRIOR_WEIGHT * nearest_weight
    gradient = add3(gradient, own.closing, -prior_weight)
    tangential = add3(gradient, own.normal, -dot3(gradient, own.normal))
    normal = add3(own.normal, tangential, -1.0 / (total_weight + prior_weight))
    return _keep_near(scale3(normal, 1.0 / norm3(normal)), own.closing)


@lean_kernel
def _keep_near(normal: Triple, closing: Vector3) -> Triple:
    """Return the unit normal, turned back into the allowed cone about the closing direction."""
    alignment = dot3(normal, closing)
    if alignment < _LEAST_ALIGNMENT:
        across = add3(normal, closing, -alignment)
        scale = math.sqrt(1.0 - _LEAST_ALIGNMENT**2) / max(norm3(across), 1e-12)
        return add3(scale3(closing, _LEAST_ALIGNMENT), across, scale)
    return normal
