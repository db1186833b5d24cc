"""Control of tendon-driven fingers and hands, and of stepper arms.

The names in `__all__` are the public API, and keep working in later releases. The modules behind
them may move. Each is imported on first use, so that `tendonctl --help` stays quick.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "core.errors": ("InputError", "RunError", "TendonControlError"),
    "model.load": ("load_robot",),
    "model.robot": ("Robot",),
    "kinematics.forward": ("Kinematics",),
    "kinematics.inverse": ("IkSolution", "InverseKinematics"),
    "kinematics.tracker": ("IkTracker",),
    "analysis.workspace": ("sample_workspace",),
    "control.torque.law": ("AdaptiveLaw",),
    "control.torque.settings": ("DynamicsSettings",),
    "analysis.forces": ("ForceAnalysis", "analyse_forces"),
    "dynamics.tensions": ("TensionSolver",),
    "scenario.load": ("Scenario", "load_scenario"),
    "scenario.run": ("Run",),
    "scenario.verdict.result": ("Result",),
    "scenario.plain": ("open_stages", "run_plain", "simulate"),
    # For those who write a back end, a stage or a force law.
    "backends.backend": ("Backend",),
    "backends.interface": ("Hardware", "RosHost"),
    "model.reading": ("Reading", "true_columns"),
    "core.faults": ("Fault",),
    "scenario.conformance": ("check_backend",),
    "core.files.settings": ("Settings", "setting"),
    "control.stage": ("Setup", "Stage", "Task"),
    "control.impedance.law": ("ForceLaw", "TipContact"),
    "core.channels": ("Group", "Layout"),
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
