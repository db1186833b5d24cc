"""Declare each setting once, with its unit and bounds, and turn a bad one into a short error."""

import re
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.core.files.yaml_file import Document, Key

_SHORTEST_DIRECTION = 1e-12  # a shorter vector cannot be normalised
_COMMA = re.compile(r"[-+]?\d+,\d+")  # a number with a decimal comma
_COMMA_CURE = "Write decimals with a point, and no thousands separator."


class Settings(BaseModel):
    """Base of every section of a file: immutable, finite, and with no unknown keys.

    A key without a value, such as a section whose lines are all commented out, counts as absent.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True, protected_namespaces=()
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        """Refuse an unknown key, offering the nearest, and drop the keys that have no value."""
        if not isinstance(data, dict):
            return data
        valid = [info.alias or name for name, info in cls.model_fields.items()]
        for key in data:
            if key not in valid:
                split_by_comma = str(key)[:1].isdigit()  # YAML reads {a: 1,5} as {a: 1, 5: null}
                cure = _COMMA_CURE if split_by_comma else suggest(str(key), valid)
                raise PydanticCustomError("key", "unknown key. {cure}", {"key": key, "cure": cure})
        return {key: value for key, value in data.items() if value is not None}


Model = TypeVar("Model", bound=Settings)


def setting(default: Any, unit: str, description: str, **bounds: Any) -> Any:
    """Declare one field of a `Settings` class. The manual's tables are made from these.

    Args:
        default: Its value if the file gives none, or `...` if it must be given.
        unit: Such as `N/m`, or empty if it has none.
        description: What it does and when to change it, in one to three sentences.
        **bounds: Pydantic's constraints, such as `ge`, `gt`, `le` and `lt`.
    """
    return Field(default, description=description, json_schema_extra={"unit": unit}, **bounds)


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("the lower bound is above the upper one. Write [lower, upper].")
    return pair


def _unit_length(vector: tuple[float, float, float]) -> tuple[float, float, float]:
    length = sum(part * part for part in vector) ** 0.5
    if not _SHORTEST_DIRECTION < length < float("inf"):
        raise ValueError("a direction needs a length. Give e.g. [0, 0, 1].")
    x, y, z = vector
    return x / length, y / length, z / length


Vector = tuple[float, float, float]
Direction = Annotated[Vector, AfterValidator(_unit_length)]  # is scaled to a length of 1
Range = Annotated[tuple[float, float], AfterValidator(_ordered)]  # [lower, upper]


def validate(model: type[Model], document: Document) -> Model:
    """Check a document against the schema `model`, and return it as an instance of that.

    Raises:
        InputError: For the first problem, naming the file, the line and the key.
    """
    try:
        return model.model_validate(document.data)
    except ValidationError as error:
        problems: dict[Key, str] = {}
        for details in error.errors():
            key = _key_of(details, document.data)
            problems.setdefault(key, _explain(details))
        # Each member of a union reports. The one that got furthest is what the user meant.
        first = next(iter(problems))
        deepest = max((key for key in problems if key[: len(first)] == first), key=len)
        raise document.error(deepest, problems[deepest]) from None


def check_version(document: Document, newest: int) -> None:
    """Refuse a file from a later release, before its keys are judged by this one's schema."""
    version = document.data.get("version", 1)
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{document.where('version')}: this release reads up to version {newest}, "
            f"not {version}. Upgrade tendon_control."
        )


def _key_of(details: ErrorDetails, data: Any) -> Key:
    """Return the key in the file's `data` that one of Pydantic's errors is about."""
    location = details["loc"]
    is_missing = details["type"] == "missing"
    key: list[str | int] = []
    for step in location[:-1] if is_missing else location:
        in_list = isinstance(data, list) and isinstance(step, int) and step < len(data)
        in_section = isinstance(data, dict) and step in data
        if in_list or in_section:  # any other step names a member of a union, and no key
            key.append(step)
            data = data[step]
    if details["type"] == "key":
        key.append(details["ctx"]["key"])
    elif is_missing and not isinstance(location[-1], int):
        key.append(location[-1])
    return tuple(key)


def _explain(details: ErrorDetails) -> str:
    """Return one of Pydantic's errors in a user's words, to follow the name of its key."""
    kind = details["type"]
    given = details["input"]
    message = details["msg"]
    if kind == "key":
        return message
    if kind == "missing" and isinstance(details["loc"][-1], int):
        return f"{shorten(given)} has too few entries. Give them all."
    if kind == "missing":
        return "is missing. Add it."
    if kind == "value_error":
        return message.removeprefix("Value error, ")
    if kind in ("model_type", "dict_type"):
        message = "should be a section of 'key: value' entries"
    message = re.sub(r"^(Input|Tuple|List|String) | after validation", "", message)
    explanation = f"{message}; got {shorten(given)}."
    may_be_decimal_comma = _COMMA.fullmatch(str(given)) or kind == "too_long"
    return f"{explanation} {_COMMA_CURE}" if may_be_decimal_comma else explanation
