version: 1
description: "All five fingertips of the hand follow their own targets: spread, cup, and pinch"
robot: hand
rate: 500
duration: 3.0
reference:
  waypoints:
    - {t: 0.8, wait: 0.1,
       thumb_tip/x: 0.015, thumb_tip/y: 0.035, thumb_tip/z: -0.070,
       index_tip/x: 0.160, index_tip/y: 0.045, index_tip/z: -0.050,
       middle_tip/x: 0.165, middle_tip/y: 0.014, middle_tip/z: -0.045,
       ring_tip/x: 0.163, ring_tip/y: -0.014, ring_tip/z: -0.048,
       little_tip/x: 0.155, little_tip/y: -0.045, little_tip/z: -0.055}
    - {t: 1.8, wait: 0.1,
       thumb_tip/x: 0.050, thumb_tip/y: 0.0, thumb_tip/z: -0.065,
       index_tip/x: 0.118, index_tip/y: 0.025, index_tip/z: -0.064,
       middle_tip/x: 0.122, middle_tip/y: 0.008, middle_tip/z: -0.064,
       ring_tip/x: 0.122, ring_tip/y: -0.008, ring_tip/z: -0.064,
       little_tip/x: 0.118, little_tip/y: -0.025, little_tip/z: -0.064}
    - {t: 2.7,
       thumb_tip/x: 0.072, thumb_tip/y: 0.022, thumb_tip/z: -0.055,
       index_tip/x: 0.092, index_tip/y: 0.026, index_tip/z: -0.062,
       middle_tip/x: 0.140, middle_tip/z: -0.062,
       ring_tip/x: 0.150, ring_tip/z: -0.055,
       little_tip/x: 0.158, little_tip/z: -0.048}
sim: {force_noise: 0.02}
expect:
  tip_error: 0.0005
  tension_margin: {min: 0}
