"""Where release 0.1 kept what a back end needs. Import these from `tendon_control` itself."""

from tendon_control.backends.interface import Hardware
from tendon_control.core.faults import Fault
from tendon_control.model.reading import Reading, true_columns

__all__ = ["Fault", "Hardware", "Reading", "true_columns"]
