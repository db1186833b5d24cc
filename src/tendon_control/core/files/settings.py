"""Declare each setting once, with its unit and bounds, and turn a bad one into a short error."""

import re
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.core.files.yaml_file import Document

_COMMA = re.compile(r"[-+]?\d+,\d+")
_COMMA_CURE = "Write decimals with a point, and no thousands separator."


class Settings(BaseModel):
    """Base of every section of a file: immutable, finite, and with no unknown keys.

    A key without a value, such as a section whose lines are all commented out, counts as absent.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        valid = [info.alias or name for name, info in cls.model_fields.items()]
        for key in data:
            if key not in valid:
                cure = _COMMA_CURE if str(key)[:1].isdigit() else suggest(str(key), valid)
                raise PydanticCustomError("key", "unknown key. {cure}", {"key": key, "cure": cure})
        return {key: value for key, value in data.items() if value is not None}


Model = TypeVar("Model", bound=Settings)


def setting(default: Any, unit: str, description: str, **bounds: Any) -> Any:
    """Declare a setting. `default` is `...` if it must be given; `bounds` are ge, gt, le, lt."""
    return Field(default, description=description, json_schema_extra={"unit": unit}, **bounds)


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("the lower bound is above the upper one. Write [lower, upper].")
    return pair


def _unit_length(vector: tuple[float, float, float]) -> tuple[float, float, float]:
    length = sum(part * part for part in vector) ** 0.5
    if not 1e-12 < length < float("inf"):
        raise ValueError("a direction needs a length. Give e.g. [0, 0, 1].")
    return vector[0] / length, vector[1] / length, vector[2] / length


Vector = tuple[float, float, float]
Direction = Annotated[Vector, AfterValidator(_unit_length)]
Range = Annotated[tuple[float, float], AfterValidator(_ordered)]


def validate(model: type[Model], document: Document) -> Model:
    """Check a document against its schema. Raises InputError naming the file, line and key."""
    try:
        return model.model_validate(document.data)
    except ValidationError as error:
        # Each member of a union reports; the one that got furthest is what the user meant.
        problems = [_explain(details, document.data) for details in error.errors()]
        first = problems[0][0]
        key, problem = max(
            (item for item in problems if item[0][: len(first)] == first), key=lambda i: len(i[0])
        )
        raise document.error(key, problem) from None


def check_version(document: Document, newest: int) -> None:
    """Refuse a file from a later release, before its keys are judged by this one's schema."""
    version = document.data.get("version", 1)
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{document.where('version')}: this release reads up to version {newest}, "
            f"not {version}. Upgrade tendon_control."
        )


def _explain(details: ErrorDetails, data: Any) -> tuple[tuple[str | int, ...], str]:
    key: list[str | int] = []
    steps = details["loc"][:-1] if details["type"] == "missing" else details["loc"]
    for step in steps:  # leave out the steps that name a union's member, not a key
        in_list = isinstance(data, list) and isinstance(step, int) and step < len(data)
        if in_list or (isinstance(data, dict) and step in data):
            key.append(step)
            data = data[step]
    kind, given, message = details["type"], details["input"], details["msg"]
    if kind == "key":
        return (*key, details["ctx"]["key"]), message
    if kind == "missing" and isinstance(details["loc"][-1], int):
        return tuple(key), f"{shorten(given)} has too few entries. Give them all."
    if kind == "missing":
        return (*key, details["loc"][-1]), "is missing. Add it."
    if kind == "value_error":
        return tuple(key), message.removeprefix("Value error, ")
    if kind in ("model_type", "dict_type"):
        message = "should be a section of 'key: value' entries"
    message = re.sub(r"^(Input|Tuple|List|String) | after validation", "", message)
    comma = _COMMA.fullmatch(str(given)) or kind == "too_long"
    return tuple(key), f"{message}; got {shorten(given)}. {_COMMA_CURE if comma else ''}".strip()
