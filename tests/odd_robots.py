"""Small robots with the joints that solvers tend to get wrong."""

from tendon_control.model.load import load_robot

_LIMIT = '<limit lower="{}" upper="{}" velocity="2" effort="10"/>'
_HINGE, _SLIDE = _LIMIT.format(-2.5, 2.5), _LIMIT.format(-0.1, 0.3)
_MIMIC = '<mimic joint="j1" multiplier="0.5" offset="0.1"/>'
ODD = {  # each joint: type, axis, further elements, and its parent if not the link before
    "one": [("revolute", "0 1 0", _HINGE)],
    "planar": [("revolute", "0 1 0", _HINGE)] * 3,
    "scara": [
        ("continuous", "0 0 1", ""),
        ("revolute", "0 0 -1", _HINGE),
        ("prismatic", "0 0 1", _SLIDE),
    ],
    "gantry": [("prismatic", axis, _SLIDE) for axis in ("1 0 0", "0 1 0", "0 0 1")],
    "skew": [("revolute", axis, _HINGE) for axis in ("0 0 5", "0 3 1", "0.1 0.1 0", "1 -2 2")],
    "mimic": [
        ("revolute", "0 0 1", _HINGE),
        ("revolute", "0 1 0", _HINGE),
        ("revolute", "0 1 0", _HINGE + _MIMIC),
        ("revolute", "0 1 0", _HINGE),
    ],
    "fork": [
        ("revolute", "0 0 1", _HINGE),
        ("revolute", "0 1 0", _HINGE),
        ("prismatic", "0 1 0", _SLIDE, "l1"),
        ("continuous", "0 1 0", ""),
    ],
}


def odd_urdf(name):
    joints = ODD[name]
    parents = [(*joint, f"l{n}")[3] for n, joint in enumerate(joints)]
    ends = [f"l{n + 1}" for n in range(len(joints)) if f"l{n + 1}" not in parents]
    parts = [f'<link name="l{n}"/>' for n in range(len(joints) + 1)]
    for n, (kind, axis, more, *_) in enumerate(joints):
        parts.append(
            f'<joint name="j{n}" type="{kind}"><parent link="{parents[n]}"/>'
            f'<child link="l{n + 1}"/><origin xyz="0.2 0 0.05"/><axis xyz="{axis}"/>{more}</joint>'
        )
    for n, end in enumerate(ends):
        parts.append(
            f'<link name="tip{n}"/><joint name="mount{n}" type="fixed"><parent link="{end}"/>'
            f'<child link="tip{n}"/><origin xyz="0.15 0 0" rpy="0.3 0.2 0.1"/></joint>'
        )
    return f'<robot name="{name}">\n' + "\n".join(parts) + "\n</robot>\n"


def odd_robot(name, folder):
    (folder / f"{name}.urdf").write_text(odd_urdf(name))
    return load_robot(folder / f"{name}.urdf")
