"""Gather what the installed back ends and stages add to a scenario file."""

from collections.abc import Collection, Iterable
from typing import Any

from tendon_control.backends.backend import Backend, as_backend
from tendon_control.control.stage import Stage
from tendon_control.core.errors import InputError
from tendon_control.core.registry import BACKENDS, STAGES
from tendon_control.scenario.schema import ScenarioFile, Section, schema_with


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
    sections = _sections_of(backends, STAGES.own())
    schema = schema_with(sections)
    if all(key in schema.model_fields for key in keys):
        return schema
    others = map(as_backend, BACKENDS.others().values())
    return schema_with((*sections, *_sections_of(others, STAGES.others())))


def installed_stages(keys: Collection[str]) -> list[type[Stage]]:
    """Return our stages, and those of other packages whose section is among `keys`, in order."""
    stages = list(STAGES.own().values())
    if foreign_keys := set(keys) - scenario_schema().model_fields.keys():
        others = [_checked(name, entry) for name, entry in STAGES.others().items()]
        stages += [stage for stage in others if stage.section in foreign_keys]
    return sorted(stages, key=lambda stage: (stage.order, stage.name))


def _sections_of(backends: Iterable[Backend], stages: dict[str, Any]) -> tuple[Section, ...]:
    sections = [
        Section(backend.section, backend.settings_type, optional=False)
        for backend in backends
        if backend.section
    ]
    for name, entry in stages.items():
        stage = _checked(name, entry)
        sections.append(Section(stage.section, stage.settings_type, optional=True))
    return tuple(dict.fromkeys(sections))


def _checked(name: str, entry: Any) -> type[Stage]:
    """Return an entry point's object, or raise InputError with what it lacks to be a stage."""
    if not (isinstance(entry, type) and issubclass(entry, Stage)):
        raise InputError(f"the stage '{name}' must be a subclass of tendon_control.Stage.")
    for attribute in ("name", "topic", "section", "order"):
        if not hasattr(entry, attribute):
            raise InputError(f"the stage '{name}' has no `{attribute}`. Set it on its class.")
    return entry
