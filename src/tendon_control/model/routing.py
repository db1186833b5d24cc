"""Build the tendons' routes from the robot file, and say which joints each one crosses."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from tendon_control.core.algebra import Triple
from tendon_control.core.compiled import Bools, Floats
from tendon_control.core.files.yaml_file import Document, Key
from tendon_control.core.records import RecordArray
from tendon_control.model.loops import links_between
from tendon_control.model.mechanism import Mechanism
from tendon_control.model.names import index_of
from tendon_control.model.robot import CYLINDER, SPHERE, PathPoint, Routing, Tree, Wrap
from tendon_control.model.schema import RobotFile
from tendon_control.model.transmission_settings import PathEntry, TendonSettings, WrapSettings
from tendon_control.model.wrapping import CLEAR, touch_shape


def build_routing(mechanism: Mechanism, file: RobotFile, document: Document) -> Routing:
    """Return where the tendons run, as if every motor's `zero` were 0.

    Args:
        mechanism: The joints and links.
        file: The robot file, checked against its schema.
        document: That file as it was read, for messages.

    Raises:
        InputError: If a link or a joint is unknown.
    """
    arms = np.zeros((len(mechanism.joints), len(file.tendons)))
    lengths = np.zeros(len(file.tendons))
    branches = [PathPoint.array(0)]
    for column, (name, tendon) in enumerate(file.tendons.items()):
        for joint, arm in tendon.moment_arms.items():
            key: Key = ("tendons", name, "moment_arms", joint)
            row = index_of(joint, mechanism.joints, "moving joint", document, key)
            arms[row, column] = arm
        for key, path, divisor in _branches(name, tendon):
            points = _path_points(path, mechanism.links, document, key)
            points["tendon"] = column
            points["share"][1:] = 1 / divisor
            branches.append(points)
            spans = _spans_at_zero(mechanism.tree, points)
            points["rigid_length"][1:] = np.where(_are_rigid(mechanism.tree, points), spans, 0.0)
            lengths[column] += sum(spans) / divisor
        lengths[column] -= tendon.preload / tendon.stiffness
        if tendon.rest_length is not None:
            lengths[column] = tendon.rest_length
        lengths[column] += tendon.slack
    all_points = PathPoint.array(sum(map(len, branches)))
    for place, point in enumerate(itertools.chain(*branches)):
        all_points[place] = point
    return Routing(arms, all_points, lengths)


def crossed_joints(tree: Tree, routing: Routing) -> Bools:
    """Return (n, T) booleans: whether a tendon runs over a joint, by a moment arm or its path."""
    crossed: Bools = routing.arms != 0
    for start, end in itertools.pairwise(routing.points):
        if end.share == 0:
            continue
        others = [end.link, end.wrap["link"]] if end.wrap["kind"] else [end.link]
        crossed[_joints_between(tree, start.link, others), end.tendon] = True
    return crossed


def _branches(
    name: str, tendon: TendonSettings
) -> Iterator[tuple[Key, Sequence[PathEntry], float]]:
    """Yield the key, the entries and the divisor of a tendon's path and of each of its branches."""
    yield ("tendons", name, "path"), tendon.path, 1.0
    for number, branch in enumerate(tendon.branches):
        yield ("tendons", name, "branches", number, "path"), branch.path, branch.divisor


def _path_points(
    path: Sequence[PathEntry], links: Sequence[str], document: Document, key: Key
) -> RecordArray[PathPoint]:
    """Return a record for each point of a path, with the wrap that comes before it."""
    points = PathPoint.array(sum(not isinstance(entry, WrapSettings) for entry in path))
    filled = 0
    for entry in path:
        if isinstance(entry, WrapSettings):
            wrap = points["wrap"][filled]
            wrap["kind"] = CYLINDER if entry.wrap == "cylinder" else SPHERE
            wrap["link"] = index_of(entry.link, links, "link", document, key)
            wrap["center"] = entry.xyz
            wrap["axis"] = entry.axis or 0.0
            wrap["radius"] = entry.radius
            wrap["side_link"] = -1
            if entry.side:
                side_link, wrap["side"] = entry.side
                wrap["side_link"] = index_of(side_link, links, "link", document, key)
        else:
            link, points["position"][filled] = entry
            points["link"][filled] = index_of(link, links, "link", document, key)
            filled += 1
    return points


def _spans_at_zero(tree: Tree, points: RecordArray[PathPoint]) -> list[float]:
    """Return the length [m] from each point of one path to the next, with every joint at zero."""
    lengths = []
    for first, second in itertools.pairwise(points):
        start = _in_root_at_zero(tree, first.link, first.position)
        end = _in_root_at_zero(tree, second.link, second.position)
        if second.wrap["kind"]:
            wrap = Wrap.one(**{field: second.wrap[field] for field in Wrap.dtype.names or ()})[0]
            lengths.append(_wrapped_length(tree, wrap, start, end))
        else:
            lengths.append(math.dist(start, end))
    return lengths


def _are_rigid(tree: Tree, points: RecordArray[PathPoint]) -> list[bool]:
    """Return for each span of one path whether no joint moves any part of it against another."""
    are_rigid = []
    for start, end in itertools.pairwise(points):
        others = [end.link]
        if end.wrap["kind"]:
            others += [link for link in (end.wrap["link"], end.wrap["side_link"]) if link >= 0]
        are_rigid.append(not _joints_between(tree, start.link, others))
    return are_rigid


def _joints_between(tree: Tree, link: int, others: Sequence[int]) -> list[int]:
    """Return the moving joints that lie between a link and any of the others."""
    links = [on_way for other in others for on_way in links_between(tree.links, link, other)]
    return [joint for joint in tree.links["joint"][links].tolist() if joint >= 0]


def _wrapped_length(tree: Tree, wrap: Wrap, start: Floats, end: Floats) -> float:
    """Return the length [m] round a shape, between two points in the root's frame, at zero."""
    center = _in_root_at_zero(tree, wrap.link, wrap.center)

    def from_center(point: Floats) -> Triple:
        x, y, z = (point - center).tolist()
        return x, y, z

    axis = from_center(_in_root_at_zero(tree, wrap.link, wrap.center + wrap.axis))
    side = from_center(_in_root_at_zero(tree, wrap.side_link, wrap.side))
    touch = touch_shape(wrap, axis, from_center(start), from_center(end), side)
    if touch.arc == CLEAR:
        return math.dist(start, end)
    before = math.dist(from_center(start), touch.arrives)
    return before + touch.arc + math.dist(touch.leaves, from_center(end))


def _in_root_at_zero(tree: Tree, link: int, point: Floats) -> Floats:
    """Return a link's point [m] (3,) in the root link's frame, with every joint at zero."""
    while link > 0:
        record = tree.links[link]
        point = record.position + record.rotation @ point
        link = record.parent
    return point
