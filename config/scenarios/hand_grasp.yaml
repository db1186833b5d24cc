version: 1
description: "The hand holds 100 g by five fingertips, palm down, against pushes of twice its weight"
robot: hand
rate: 500
duration: 9.0
reference:
  waypoints:
    # Open around the object.
    - {t: 0.4,
       thumb_tip/x: 0.043, thumb_tip/y: 0, thumb_tip/z: -0.062,
       index_tip/x: 0.121, index_tip/y: 0.024, index_tip/z: -0.062,
       middle_tip/x: 0.121, middle_tip/y: 0.008, middle_tip/z: -0.062,
       ring_tip/x: 0.121, ring_tip/y: -0.008, ring_tip/z: -0.062,
       little_tip/x: 0.121, little_tip/y: -0.024, little_tip/z: -0.062}
  # Each tip closes along its force, which is also the least that it presses with: firmly while
  # the weight is unknown, and lightly once the hand has felt it.
  thumb_tip/fx: "(t > 0.4) * (4 - 3.4 * smoothstep((t - 1.6) / 0.15))"
  index_tip/fx: &finger "(t > 0.4) * (-1 + 0.85 * smoothstep((t - 1.6) / 0.15))"
  middle_tip/fx: *finger
  ring_tip/fx: *finger
  little_tip/fx: *finger
grasp: {friction: 0.54, reserve: 0.1}
object:
  shape: cylinder
  size: 0.06
  length: 0.08
  mass: 0.1
  friction: 0.6
  position: [0.082, 0, -0.062]
  rpy: [1.5707963, 0, 0]  # it lies across the fingers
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
