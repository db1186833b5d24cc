"""A section of settings as node parameters, with descriptors, that can change while running."""

import sys
from collections.abc import Callable, Iterator
from typing import Any

from pydantic.fields import FieldInfo
from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.parameter import Parameter

from tendon_control.core.errors import InputError
from tendon_control.core.files.settings import Settings, validate
from tendon_control.core.files.yaml_file import Document


class LiveSettings:
    """Declares each number, flag, word and list of numbers; a nested key is dotted.

    A setting without a value is declared too, and is not set. Every change passes the checks that
    a file would, then goes to `retune`, which may refuse it with an InputError.
    """

    def __init__(self, node: Node, settings: Settings, retune: Callable[[Any], None]) -> None:
        self._node, self._settings, self._retune = node, settings, retune
        self._values: dict[str, Any] = {}
        node.add_on_set_parameters_callback(self._on_set)
        for name, value, field in list_parameters(settings):
            self._values[name] = value
            try:
                node.declare_parameter(name, value, _describe(value, field))
            except ParameterException as error:  # a bad value on the command line
                raise InputError(f"{node.get_name()}: {error}") from None

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        given = {p.name: _plain(p.value) for p in parameters if p.name in self._values}
        changes = {name: value for name, value in given.items() if value != self._values[name]}
        if not changes:
            return SetParametersResult(successful=True)
        data = self._settings.model_dump(by_alias=True, exclude_unset=True)
        for name, value in changes.items():
            *sections, key = name.split(".")
            section = data
            for step in sections:
                section = section.setdefault(step, {})
            section[key] = value
        try:
            settings = validate(type(self._settings), Document(self._node.get_name(), data))
            self._retune(settings)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._settings = settings
        self._values |= changes
        return SetParametersResult(successful=True)


def list_parameters(settings: Settings, prefix: str = "") -> Iterator[tuple[str, Any, FieldInfo]]:
    """Yield the name, value and declaration of each setting that a parameter can hold."""
    for key, field in type(settings).model_fields.items():
        name, value = prefix + (field.alias or key), getattr(settings, key)
        if isinstance(value, Settings):
            yield from list_parameters(value, f"{name}.")
        elif isinstance(value, tuple | list):
            if value and all(isinstance(part, int | float) for part in value):
                yield name, [float(part) for part in value], field
        elif value is None or isinstance(value, bool | int | float | str):
            yield name, value, field


def _plain(value: Any) -> Any:
    return list(value) if hasattr(value, "__len__") and not isinstance(value, str) else value


def _describe(value: Any, field: FieldInfo) -> ParameterDescriptor:
    extra = field.json_schema_extra
    unit = extra.get("unit") if isinstance(extra, dict) else None
    bounds = {
        kind: getattr(rule, kind)
        for rule in field.metadata
        for kind in ("ge", "gt", "le", "lt")
        if hasattr(rule, kind)
    }
    signs = {"ge": ">=", "gt": ">", "le": "<=", "lt": "<"}
    descriptor = ParameterDescriptor(
        description=f"{field.description or ''}{f' [{unit}]' if unit else ''}",
        additional_constraints=", ".join(f"{signs[k]} {bound:g}" for k, bound in bounds.items()),
        read_only=field.annotation in (str, str | None),  # a path is not for the network to set
        dynamic_typing=True,  # `ros2 param set` sends 500 as an integer; the schema judges types
    )
    low, high = bounds.get("ge", bounds.get("gt")), bounds.get("le", bounds.get("lt"))
    if bounds and field.annotation is int:
        descriptor.integer_range = [
            IntegerRange(
                from_value=-(2**63) if low is None else int(low),
                to_value=2**63 - 1 if high is None else int(high),
            )
        ]
    elif bounds and not isinstance(value, list):
        descriptor.floating_point_range = [
            FloatingPointRange(
                from_value=-sys.float_info.max if low is None else float(low),
                to_value=sys.float_info.max if high is None else float(high),
            )
        ]
    return descriptor
