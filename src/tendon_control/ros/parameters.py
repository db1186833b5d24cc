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

_SIGNS = {"ge": ">=", "gt": ">", "le": "<=", "lt": "<"}  # by pydantic's name for a bound
_LOWEST_INTEGER = -(2**63)
_HIGHEST_INTEGER = 2**63 - 1


class LiveSettings:
    """Declares a node's parameters: each number, flag, word and list of numbers in its settings.

    A nested key is dotted. A setting without a value is declared too, and is not set.

    Args:
        node: The stage's.
        settings: The values to start from.
        retune: Is given the new settings after each change that passes the checks that a file
            would. It may refuse them with an InputError.

    Raises:
        InputError: If a parameter on the command line is refused.
    """

    def __init__(self, node: Node, settings: Settings, retune: Callable[[Any], None]) -> None:
        self._node = node
        self._settings = settings
        self._retune = retune
        self._values: dict[str, Any] = {}
        node.add_on_set_parameters_callback(self._on_set)
        for name, value, field in list_parameters(settings):
            self._values[name] = value
            try:
                node.declare_parameter(name, value, _describe(value, field))
            except ParameterException as error:  # a bad value on the command line
                raise InputError(f"{node.get_name()}: {error}") from None

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        """Apply all of a request's changes, or refuse them all with the reason."""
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
        name = prefix + (field.alias or key)
        value = getattr(settings, key)
        if isinstance(value, Settings):
            yield from list_parameters(value, f"{name}.")
        elif isinstance(value, tuple | list):
            if value and all(isinstance(part, int | float) for part in value):
                yield name, [float(part) for part in value], field
        elif value is None or isinstance(value, bool | int | float | str):
            yield name, value, field


def _plain(value: Any) -> Any:
    """Return a parameter's value as a file would give it: an array becomes a list."""
    return list(value) if hasattr(value, "__len__") and not isinstance(value, str) else value


def _describe(value: Any, field: FieldInfo) -> ParameterDescriptor:
    """Return a setting's description, unit and bounds, as `ros2 param describe` shows them."""
    description = field.description or ""
    extra = field.json_schema_extra
    if isinstance(extra, dict) and extra.get("unit"):
        description += f" [{extra['unit']}]"
    bounds = {
        kind: getattr(rule, kind)
        for rule in field.metadata
        for kind in _SIGNS
        if hasattr(rule, kind)
    }
    descriptor = ParameterDescriptor(
        description=description,
        additional_constraints=", ".join(f"{_SIGNS[k]} {bound:g}" for k, bound in bounds.items()),
        read_only=field.annotation in (str, str | None),  # a path is not for the network to set
        dynamic_typing=True,  # `ros2 param set` sends 500 as an integer; the schema judges types
    )
    low = bounds.get("ge", bounds.get("gt"))
    high = bounds.get("le", bounds.get("lt"))
    if bounds and field.annotation is int:
        descriptor.integer_range = [
            IntegerRange(
                from_value=_LOWEST_INTEGER if low is None else int(low),
                to_value=_HIGHEST_INTEGER if high is None else int(high),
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
