"""Drive the stages by hand: press with the finger, then ask for a lighter force in mid-run."""

import math

from tendon_control import Run, load_scenario, open_stages

scenario = load_scenario("finger_press", {"surface.stiffness": 80_000})
with Run(scenario) as run, open_stages(run) as stages:
    generator, hardware = stages[0], run.supervisor
    force = [run.setup.layout.index(f"tip/f{axis}_measured") for axis in "xyz"]
    run.open()
    for number in range(1201):
        tick = hardware.begin()  # a flat array of named channels, the measured ones filled in
        for stage in stages:
            stage.step(tick)
        hardware.answer(tick)  # through the limits, to the motors
        hardware.advance()
        if number == 900:
            generator.set_target_force("tip", [1.5, -3.0, 0.0])
        if number % 300 == 0:
            print(f"t = {hardware.t:.1f} s: {math.hypot(*tick[force]):.1f} N")
