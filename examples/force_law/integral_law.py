"""A force law for tendon_control: integral control, scaled by the contact's compliance."""

import numpy as np

from tendon_control import ForceLaw, Settings, setting


class IntegralSettings(Settings):
    """What `impedance.options` may hold."""

    bandwidth: float = setting(
        80.0, "rad/s", "How fast a force error decays. Lower it if the force rings.", gt=0, le=1000
    )
    surface_stiffness: float = setting(
        2e4, "N/m", "A guess of the surface's stiffness. Too high a guess only slows the law.", gt=0
    )


class IntegralLaw(ForceLaw):
    """Integrates the displacement that would remove the force error."""

    settings_type = IntegralSettings

    def next_offset(self, contact, dt):
        error = contact.wanted_force - contact.force  # [N]
        n = contact.direction
        compliance = contact.compliance + np.outer(n, n) / self.settings.surface_stiffness  # [m/N]
        return contact.offset + self.settings.bandwidth * dt * compliance @ error
