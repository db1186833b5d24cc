"""The live page's buttons, its target to drag and its force slider."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.report.view.page import Page

_SERVICES = {"Start": "start", "Stop": "stop", "Clear": "clear"}  # by the button's text
_AS_WANTED = "as now wanted"
_DIRECTIONS = {  # in the root link's frame
    "+x": np.array([1.0, 0.0, 0.0]),
    "-x": np.array([-1.0, 0.0, 0.0]),
    "+y": np.array([0.0, 1.0, 0.0]),
    "-y": np.array([0.0, -1.0, 0.0]),
    "+z": np.array([0.0, 0.0, 1.0]),
    "-z": np.array([0.0, 0.0, -1.0]),
}
_SHARE_OF_LIMIT = 0.5  # the slider goes up to this share of the force sensor's limit
_SLIDER_STEPS = 100
_HANDLE_SIZE = 0.3  # share of the robot's size


class Controls:
    """Turns what the user does on the page into commands.

    The callbacks are coroutines, since viser runs only those in the order in which they came.

    Args:
        page: Gets the controls.
        presses: Whether the run controls forces. If not, the force slider is hidden.
        send: Is called as `send(name, *arguments)` for each command, from viser's own thread.

    Attributes:
        row: The newest row of the log, or None before the first.
    """

    def __init__(self, page: Page, presses: bool, send: Callable[..., None]) -> None:
        self.row: Floats | None = None
        self._page = page
        self._send = send
        # (tips, 3) the direction of the last force that each tip was asked for
        self._wanted_direction = np.full((len(page.scene.robot.tips), 3), np.nan)
        self._user_set_force = False
        self._add_buttons()
        self._add_target_handle()
        self._add_force_slider(visible=presses)

    def show(self, row: Floats) -> None:
        """Note the newest row. Until the user moves the slider, it shows the wanted force."""
        self.row = row
        wanted = self._page.of_tips(row, "f{}_ref")
        sizes = np.nan_to_num(np.linalg.norm(wanted, axis=1))
        pressing = sizes > 0
        self._wanted_direction[pressing] = wanted[pressing] / sizes[pressing, None]
        if not self._user_set_force:
            self._force.value = round(min(float(sizes[self._chosen_tip]), self._force.max), 2)

    def remove(self) -> None:
        """Take the controls off the page."""
        parts: list[Any] = [self._emergency_stop, self._services, self._tip, self._drag]
        parts += [self._handle, self._force, self._towards]
        for part in parts:
            part.remove()

    def _add_buttons(self) -> None:
        gui = self._page.server.gui
        self._emergency_stop = gui.add_button("Emergency stop", color="red")
        self._services = gui.add_button_group("Reference", tuple(_SERVICES))
        self._emergency_stop.on_click(self._on_emergency_stop)
        self._services.on_click(self._on_service)

    def _add_target_handle(self) -> None:
        server = self._page.server
        tips = self._page.scene.robot.tips
        self._tip = server.gui.add_dropdown("Tip", tips, visible=len(tips) > 1)
        self._drag = server.gui.add_checkbox("Drag target", False)
        self._handle = server.scene.add_transform_controls(
            "/target",
            scale=_HANDLE_SIZE * self._page.scene.size,
            disable_rotations=True,
            depth_test=False,
            visible=False,
        )
        self._tip.on_update(self._place_handle)
        self._drag.on_update(self._place_handle)
        self._handle.on_update(self._on_drag)

    def _add_force_slider(self, visible: bool) -> None:
        gui = self._page.server.gui
        sensors = self._page.scene.robot.sensors.force.values()
        most = _SHARE_OF_LIMIT * min((sensor.limit for sensor in sensors), default=1.0)
        self._force: Any = gui.add_slider(
            "Force [N]",
            min=0.0,
            max=most,
            step=most / _SLIDER_STEPS,
            initial_value=0.0,
            visible=visible,
        )
        self._towards = gui.add_dropdown("Towards", (_AS_WANTED, *_DIRECTIONS), visible=visible)
        self._force.on_update(self._on_force)
        self._towards.on_update(self._on_force)

    @property
    def _chosen_tip(self) -> int:
        return self._page.scene.robot.tips.index(self._tip.value)

    async def _on_emergency_stop(self, _event: Any) -> None:
        self._send("emergency_stop")

    async def _on_service(self, _event: Any) -> None:
        self._send(_SERVICES[self._services.value])

    async def _place_handle(self, _event: Any) -> None:
        """Put the handle on the chosen tip's target, so that a drag starts without a jump."""
        if self.row is not None:
            wanted = self._page.of_tips(self.row, "{}_ref")[self._chosen_tip]
            actual = self._page.of_tips(self.row, "{}")[self._chosen_tip]
            self._handle.position = np.where(np.isfinite(wanted), wanted, actual)
        self._handle.visible = self._drag.value and self.row is not None
        self._user_set_force = False

    async def _on_drag(self, _event: Any) -> None:
        if self._handle.visible:
            self._send("set_target_pose", self._tip.value, np.array(self._handle.position).tolist())

    async def _on_force(self, event: Any) -> None:
        if event.client is None:  # `show` moved the slider, and not the user
            return
        self._user_set_force = True
        direction = _DIRECTIONS.get(self._towards.value, self._wanted_direction[self._chosen_tip])
        if np.isfinite(direction).all():
            size = min(max(self._force.value, 0.0), self._force.max)
            self._send("set_target_force", self._tip.value, (size * direction).tolist())
        else:
            event.client.add_notification("No force is wanted yet", "Choose its direction.")
