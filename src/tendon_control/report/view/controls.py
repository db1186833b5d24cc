"""The live page's buttons, its target to drag and its force slider."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.report.view.page import Page

_SERVICES = {"Start": "start", "Stop": "stop", "Reset": "reset"}
_AS_WANTED = "as now wanted"
_DIRECTIONS = {
    f"{sign}{axis}": factor * np.eye(3)[at]
    for at, axis in enumerate("xyz")
    for sign, factor in (("+", 1), ("-", -1))
}
_SHARE_OF_LIMIT = 0.5  # of the force sensor's, which the slider goes up to


class Controls:
    """Calls `send(name, *arguments)` for what the user does, from viser's own thread.

    The callbacks are coroutines, as viser runs only those in the order in which they came.
    """

    def __init__(self, page: Page, presses: bool, send: Callable[..., None]) -> None:
        self._page, self._send = page, send
        self.row: Floats | None = None  # the newest
        gui, robot = page.server.gui, page.scene.robot
        self._direction = np.full((len(robot.tips), 3), np.nan)
        stop = gui.add_button("Emergency stop", color="red")
        services = gui.add_button_group("Reference", tuple(_SERVICES))
        self._tip = gui.add_dropdown("Tip", robot.tips, visible=len(robot.tips) > 1)
        self._drag = gui.add_checkbox("Drag target", False)
        self._handle = page.server.scene.add_transform_controls(
            "/target",
            scale=0.3 * page.scene.size,
            disable_rotations=True,
            depth_test=False,
            visible=False,
        )
        limit = min((sensor.limit for sensor in robot.sensors.force.values()), default=1.0)
        most = _SHARE_OF_LIMIT * limit
        self._force: Any = gui.add_slider("Force [N]", 0.0, most, most / 100, 0.0, visible=presses)
        self._towards = gui.add_dropdown("Towards", (_AS_WANTED, *_DIRECTIONS), visible=presses)
        self._parts: list[Any] = [stop, services, self._tip, self._drag, self._handle]
        self._parts += [self._force, self._towards]
        self._touched = False

        @stop.on_click
        async def _(_event: Any) -> None:
            send("emergency_stop")

        @services.on_click
        async def _(_event: Any) -> None:
            send(_SERVICES[services.value])

        self._tip.on_update(self._take_hold)
        self._drag.on_update(self._take_hold)
        self._handle.on_update(self._move)
        self._force.on_update(self._press)
        self._towards.on_update(self._press)

    def show(self, row: Floats) -> None:
        """Note the newest row. Until the user moves it, the slider shows the wanted force."""
        self.row, wanted = row, self._page.of_tips(row, "f{}_ref")
        sizes = np.nan_to_num(np.linalg.norm(wanted, axis=1))
        self._direction[sizes > 0] = wanted[sizes > 0] / sizes[sizes > 0, None]
        if not self._touched:
            self._force.value = round(min(float(sizes[self._index]), self._force.max), 2)

    def remove(self) -> None:
        """Take the controls off the page."""
        for part in self._parts:
            part.remove()

    @property
    def _index(self) -> int:
        return self._page.scene.robot.tips.index(self._tip.value)

    async def _take_hold(self, _event: Any) -> None:
        if self.row is not None:
            wanted, actual = (
                self._page.of_tips(self.row, f)[self._index] for f in ("{}_ref", "{}")
            )
            self._handle.position = np.where(np.isfinite(wanted), wanted, actual)
        self._handle.visible, self._touched = self._drag.value and self.row is not None, False

    async def _move(self, _event: Any) -> None:
        if self._handle.visible:
            self._send("set_target_pose", self._tip.value, np.array(self._handle.position).tolist())

    async def _press(self, event: Any) -> None:
        if event.client is None:  # `show` moved the slider
            return
        self._touched = True
        direction = _DIRECTIONS.get(self._towards.value, self._direction[self._index])
        if np.isfinite(direction).all():
            size = min(max(self._force.value, 0.0), self._force.max)
            self._send("set_target_force", self._tip.value, (size * direction).tolist())
        else:
            event.client.add_notification("No force is wanted yet", "Choose its direction.")
