version: 1
description: "Thumb and index finger pinch 100 g, palm down, against pushes of twice its weight"
robot: hand
rate: 500
duration: 9.0
start: {middle_mcp: -0.1, middle_pip: -0.4, ring_mcp: -0.1, ring_pip: -0.4, little_mcp: -0.1, little_pip: -0.4}
reference:
  waypoints:
    # Open around the object.
    - {t: 0.4,
       thumb_tip/x: 0.053, thumb_tip/y: 0.022, thumb_tip/z: -0.062,
       index_tip/x: 0.111, index_tip/y: 0.022, index_tip/z: -0.062}
  # Each tip closes along its force, which is also the least that it presses with: firmly while
  # the weight is unknown, and lightly once the hand has felt it.
  thumb_tip/fx: "(t > 0.4) * (3 - 2.5 * smoothstep((t - 1.6) / 0.15))"
  index_tip/fx: "(t > 0.4) * (-3 + 2.5 * smoothstep((t - 1.6) / 0.15))"
grasp: {friction: 0.54, reserve: 0.1}
object:
  shape: box
  size: 0.04
  mass: 0.1
  friction: 0.6
  patch: 0.002  # two points alone could not stop it turning about the line between them
  position: [0.082, 0.022, -0.062]
  support_until: 1.5
  pushes:
    - {at: 4.5, duration: 0.5, ramp: 0.1, weights: [2, 0, 0]}
    - {at: 6.0, duration: 0.5, ramp: 0.1, weights: [0, 2, 0]}
    - {at: 7.5, duration: 0.5, ramp: 0.1, weights: [0, 0, -2]}
sim: {force_noise: 0.02}
expect:
  object_drift: 0.002
  object_turn: 0.0872  # 5 degrees
  tension_margin: {min: 0}
