"""Gather what the installed back ends and stages add to a scenario file."""

import logging
from collections.abc import Collection, Iterable
from typing import Any

from tendon_control.backends.backend import Backend, as_backend
from tendon_control.control.stage import Stage
from tendon_control.core.errors import InputError
from tendon_control.core.registry import BACKENDS, STAGES
from tendon_control.scenario.schema import ScenarioFile, Section, schema_with

_log = logging.getLogger(__name__)


def scenario_schema(
    keys: Collection[str] = (), backend: Backend | None = None
) -> type[ScenarioFile]:
    """Return the schema of a scenario file, with the sections of back ends and stages.

    Other packages are imported only for a key that is not ours, so that installing one neither
    slows nor changes any other scenario.

    Args:
        keys: The file's top-level keys.
        backend: The one that the scenario will run on.
    """
    backends = [*BACKENDS.own().values(), *([backend] if backend else [])]
    sections = _sections_of(backends, STAGES.own().values())
    schema = schema_with(sections)
    if all(key in schema.model_fields for key in keys):
        return schema
    others = map(as_backend, BACKENDS.others().values())
    return schema_with((*sections, *_sections_of(others, _other_stages(keys))))


def installed_stages(keys: Collection[str]) -> list[type[Stage]]:
    """Return our stages, and those of other packages whose section is among `keys`, in order."""
    stages = list(STAGES.own().values())
    if foreign_keys := set(keys) - scenario_schema().model_fields.keys():
        stages += [stage for stage in _other_stages(keys) if stage.section in foreign_keys]
    return sorted(stages, key=lambda stage: (stage.order, stage.name))


def _sections_of(backends: Iterable[Backend], stages: Iterable[type[Stage]]) -> tuple[Section, ...]:
    sections = [
        Section(backend.section, backend.settings_type, optional=False)
        for backend in backends
        if backend.section
    ]
    sections += [Section(stage.section, stage.settings_type, optional=True) for stage in stages]
    return tuple(dict.fromkeys(sections))


def _other_stages(keys: Collection[str]) -> list[type[Stage]]:
    """Return the stages of other packages. A malformed one is an error only if `keys` name it."""
    stages = []
    for name, entry in STAGES.others().items():
        try:
            stages.append(_checked(name, entry))
        except InputError as error:
            if getattr(entry, "section", name) in keys:
                raise
            _log.warning("Left out: %s", error)
    return stages


def _checked(name: str, entry: Any) -> type[Stage]:
    """Return an entry point's object, or raise InputError with what it lacks to be a stage."""
    if not (isinstance(entry, type) and issubclass(entry, Stage)):
        raise InputError(f"the stage '{name}' must be a subclass of tendon_control.Stage.")
    for attribute in ("name", "topic", "section", "order"):
        if not hasattr(entry, attribute):
            raise InputError(f"the stage '{name}' has no `{attribute}`. Set it on its class.")
    return entry
