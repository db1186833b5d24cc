"""Where release 0.1 kept the faults. Import `Fault` from `tendon_control` itself."""

from tendon_control.core.faults import Fault
from tendon_control.safety.responses import RESPONSES, Action, Response

__all__ = ["RESPONSES", "Action", "Fault", "Response"]
