"""Write a model's tendons, and the actuators that pull them, as keys of a robot file."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.model.mjcf.compiled import CompiledModel, kind_of
from tendon_control.model.mjcf.motors import ModelMotor, overlap
from tendon_control.model.mjcf.ties import fixed_terms
from tendon_control.model.names import unused_name
from tendon_control.model.rotations import rotation_from_wxyz
from tendon_control.model.transmission_settings import TendonSettings

Keys = dict[str, Any]

_DEFAULTS = TendonSettings.model_fields
_STIFFNESS = _DEFAULTS["stiffness"].default  # [N/m]
_LOWEST, _HIGHEST = _DEFAULTS["tension"].default  # [N]
_SOFTEST, _STIFFEST = 1.0, 1e8  # [N/m] that a robot file allows
_SAMPLED_POSES = 64  # over which a passive tendon's shortest and longest length are found
_SPRING_RESERVE = 2.0  # a passive tendon may carry this many times the most that was found
_USUAL_ARM = 0.005  # [m] the moment arm for which the robot file's defaults are meant
_LONGEST_ARM = 0.1  # [m] a fixed tendon with a larger coefficient is a sum of angles, and no cable
_USUAL_SPEED = 0.1  # [m/s] of a motor at the usual arm


def motor_keys(motor: ModelMotor) -> Keys:
    """Return what a joint's and a tendon's entry in `actuators` have in common."""
    return {"control": "position" if motor.stiffness else "effort", "lag": motor.lag}


class TendonWriter:
    """Fills in the sections `tendons` and `actuators`, a tendon at a time.

    Args:
        compiled: The model, which gets a note for all that is left out.
        has_motors: Whether any of its actuators can be used. If none can, a tendon that is no
            spring is taken to have a motor.
    """

    def __init__(self, compiled: CompiledModel, has_motors: bool) -> None:
        self._compiled = compiled
        self._has_motors = has_motors
        self._at_zero = compiled.posed(dict.fromkeys(compiled.joints, 0.0)).ten_length.copy()
        self._lengths = self._sample_lengths()
        self.tendons: Keys = {}
        self.actuators: Keys = {}

    def add(self, tendon: int, motor: ModelMotor | None) -> None:
        """Add a tendon, with its actuator if it has one."""
        compiled = self._compiled
        name = compiled.names["tendon"][tendon]
        route = self._route(tendon)
        if route is None:
            compiled.note("left out, as its route is not supported on the robot", "tendon", tendon)
            if motor:
                compiled.note("left out with its tendon", "actuator", motor.actuator)
            return
        moves = np.ptp(self._lengths[:, tendon]) > 1e-12
        if motor and not (moves and motor.efforts[0] < 0):
            compiled.note("left out, as it cannot pull any joint", "actuator", motor.actuator)
            motor = None
        is_spring = compiled.model.tendon_stiffness[tendon] > 0
        if not (motor or (moves and not self._has_motors and not is_spring)):
            self.tendons[name] = route | self._passive_keys(tendon)
            return
        self.tendons[name] = route
        if is_spring or compiled.model.tendon_damping[tendon]:
            compiled.note("its spring and damper are left out, as it has a motor", "tendon", tendon)
        if self._meets_limits(tendon, (0, 1)):
            compiled.note("its range is left out, as it has a motor", "tendon", tendon)
        if motor:
            self._add_motor(tendon, motor)

    def _sample_lengths(self) -> Floats:
        """Return the tendons' lengths [m] (poses, tendons) at and between the joints' limits."""
        model = self._compiled.model
        joints = self._compiled.joints
        ranges = np.where(model.jnt_limited[joints, None], model.jnt_range[joints], (-1.0, 1.0))
        shares = np.random.default_rng(0).uniform(-0.5, 1.5, (_SAMPLED_POSES, len(joints)))
        poses = ranges[:, 0] + np.clip(shares, 0, 1) * np.diff(ranges).ravel()
        by_joint = (dict(zip(joints, pose, strict=True)) for pose in poses)
        return np.array([self._compiled.posed(pose).ten_length.copy() for pose in by_joint])

    def _meets_limits(self, tendon: int, ends: Collection[int]) -> bool:
        """Return whether the joints can take a tendon past its lower (0) or upper (1) limit."""
        model = self._compiled.model
        lengths = self._lengths[:, tendon]
        shortest, longest = model.tendon_range[tendon]
        is_past = (lengths.min() < shortest, lengths.max() > longest)
        return bool(model.tendon_limited[tendon]) and any(is_past[end] for end in ends)

    def _route(self, tendon: int) -> Keys | None:
        """Return the keys that say where a tendon runs, or None if that cannot be said."""
        compiled = self._compiled
        model = compiled.model
        if terms := fixed_terms(compiled, tendon):
            if not (terms.keys() <= set(compiled.joints) and any(terms.values())):
                return None
            names = compiled.names["joint"]
            return {"moment_arms": {names[joint]: -factor for joint, factor in terms.items()}}
        branches: list[Keys] = [{"path": []}]
        first = model.tendon_adr[tendon]
        for entry in range(first, first + model.tendon_num[tendon]):
            kind = kind_of("mjtWrap", model.wrap_type[entry])
            if kind == "pulley":
                branches.append({"path": [], "divisor": float(model.wrap_prm[entry])})
                continue
            is_known = kind in ("site", "sphere", "cylinder")
            step = self._path_entry(entry, kind) if is_known else None
            if step is None:
                return None
            branches[-1]["path"].append(step)
        return {"path": branches[0]["path"], "branches": branches[1:]}

    def _path_entry(self, entry: int, kind: str) -> Any:
        """Return a point or a wrap of a `path`, or None if it is not on the robot."""
        model = self._compiled.model
        element = model.wrap_objid[entry]
        if kind == "site":
            return self._point(model.site_bodyid[element], model.site_pos[element])
        center = self._point(model.geom_bodyid[element], model.geom_pos[element])
        site = int(model.wrap_prm[entry])
        side = self._point(model.site_bodyid[site], model.site_pos[site]) if site >= 0 else None
        if center is None or (site >= 0 and side is None):
            return None
        axis = rotation_from_wxyz(model.geom_quat[element])[:, 2].tolist()
        return {
            "wrap": kind,
            "link": center[0],
            "xyz": center[1],
            "axis": axis if kind == "cylinder" else None,
            "radius": float(model.geom_size[element, 0]),
            "side": side,
        }

    def _point(self, body: int, position: Floats) -> list[Any] | None:
        if body not in self._compiled.bodies:
            return None
        return [self._compiled.names["body"][body], position.tolist()]

    def _scale(self, tendon: int) -> float:
        """Return how many times the usual moment arm a sum of angles has, or 1 for a cable."""
        largest = max(map(abs, fixed_terms(self._compiled, tendon).values()), default=0.0)
        return largest / _USUAL_ARM if largest > _LONGEST_ARM else 1.0

    def _passive_keys(self, tendon: int) -> Keys:
        """Return the keys of a spring, or else of a ligament, or else of a tendon that idles."""
        compiled = self._compiled
        model = compiled.model
        lengths = self._lengths[:, tendon]
        stiffness = float(model.tendon_stiffness[tendon])
        damping = float(model.tendon_damping[tendon])
        unheeded_limits = [0]
        if stiffness > 0:
            pushes_below, rest = model.tendon_lengthspring[tendon]
            unheeded_limits.append(1)
            if lengths.min() < pushes_below - 1e-9:
                compiled.note("goes slack where MuJoCo's spring would push", "tendon", tendon)
            if not _SOFTEST <= stiffness <= _STIFFEST:
                compiled.note("its stiffness is brought within 1 to 1e8 N/m", "tendon", tendon)
        elif model.tendon_limited[tendon]:
            stiffness = _STIFFNESS / self._scale(tendon) ** 2
            rest = model.tendon_range[tendon, 1]
        else:
            compiled.note("always slack, as it has no motor, spring or limit", "tendon", tendon)
            rest = lengths.max() + np.abs(lengths).max()
        if self._meets_limits(tendon, unheeded_limits):
            compiled.note("a limit of its range is left out", "tendon", tendon)
        stiffness = min(max(stiffness, _SOFTEST), _STIFFEST)
        highest = max(_HIGHEST, _SPRING_RESERVE * stiffness * float(lengths.max() - rest))
        return {
            "motor": False,
            "stiffness": stiffness,
            "damping": damping or None,
            "rest_length": float(rest),
            "tension": [0.0, highest],
        }

    def _add_motor(self, tendon: int, motor: ModelMotor) -> None:
        """Add a tendon's actuator, and give the tendon that servo's stiffness and greatest pull.

        A sum of angles that is driven both ways gets an opposing tendon on the same spool.
        """
        compiled = self._compiled
        model = compiled.model
        name = compiled.names["tendon"][tendon]
        scale = self._scale(tendon)
        efforts = motor.efforts
        if hasattr(model, "tendon_actfrclimited") and model.tendon_actfrclimited[tendon]:
            efforts = overlap(efforts, model.tendon_actfrcrange[tendon])
        highest = -efforts[0] if -math.inf < efforts[0] < 0 else _HIGHEST / scale
        stiffness = motor.stiffness if 0 < motor.stiffness < math.inf else _STIFFNESS / scale**2
        keys = self.tendons[name]
        keys["stiffness"] = min(max(stiffness, _SOFTEST), _STIFFEST)
        keys["tension"] = [min(_LOWEST / scale, highest * _LOWEST / _HIGHEST), highest]

        actuator = {"type": "spool", "tendons": {name: 1.0}, **motor_keys(motor)}
        shortest, longest = motor.positions
        if math.isfinite(shortest):
            at_zero = float(self._at_zero[tendon])
            actuator["travel"] = [at_zero - longest, at_zero - shortest]
        if scale > 1:
            actuator["speed"] = _USUAL_SPEED * scale
        if scale > 1 and efforts[1] > 0:
            compiled.note("given an opposing tendon, as it is driven both ways", "tendon", tendon)
            opposite = unused_name(f"{name}_return", compiled.names["tendon"])
            keys["preload"] = highest / 2
            arms = {joint: -arm for joint, arm in keys["moment_arms"].items()}
            self.tendons[opposite] = keys | {"moment_arms": arms}
            actuator["tendons"] = {name: 1.0, opposite: -1.0}
        elif efforts[1] > 0:
            compiled.note("only pulls, though MuJoCo lets it push", "actuator", motor.actuator)
        self.actuators[compiled.names["actuator"][motor.actuator]] = actuator
