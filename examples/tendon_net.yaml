# A finger of two phalanges presses an object on the floor, while 1 N pushes the object sideways.
# Three motors pull five tendons, three of which meet in a knot. The geometry is the example of
# Bicchi and Prattichizzo; the friction and the limits, which they do not give, are assumed.
#
#     tendonctl forces examples/tendon_net.yaml --out net.png
version: 1
bodies: [proximal, distal, object, knot]
objects: [object]
stiffness: {linear: 1e4, angular: 0.2, tendon: 1e3}

connections:
  base:
    type: hinge
    bodies: [proximal, world]
    point: [0, 0.2, 0]
    axis: [0, 0, 1]
  middle:
    type: hinge
    bodies: [proximal, distal]
    point: [0.104, 0.14, 0]
    axis: [0, 0, 1]
  pad: &contact
    type: soft_finger
    bodies: [distal, object]
    point: [0.146, 0.0976, 0]
    normal: [0, 1, 0]  # the object presses the finger upward
    friction: 0.5
    spin_friction: 0.005
    force: [0.1, 10]
  floor:
    <<: *contact
    bodies: [object, world]
    point: [0.146, 0, 0]

tendons:
  t1:  # the flexor
    tension: [0.1, 20]
    path:
      - [distal, [0.145, 0.099, 0]]
      - [proximal, [0.094, 0.123, 0]]
      - [world, [0, 0.123, 0]]
  t2:
    tension: [0.1, 20]
    path:
      - [proximal, [0.103, 0.141, 0]]
      - [world, [0, 0.17, 0]]
  t3:  # the extensor, which branches at the knot into t4 and t5
    tension: [0.1, 20]
    path:
      - [knot, [0.032, 0.205, 0]]
      - [world, [0, 0.237, 0]]
  t4:
    motor: false
    tension: [0.1, 20]
    path:
      - [knot, [0.032, 0.205, 0]]
      - [proximal, [0.052, 0.17, 0]]
  t5:
    motor: false
    tension: [0.1, 20]
    path:
      - [distal, [0.105, 0.139, 0]]
      - [proximal, [0.114, 0.157, 0]]
      - [knot, [0.032, 0.205, 0]]

loads:
  - body: object
    point: [0.146, 0.04, 0]
    force: [1, 0, 0]
