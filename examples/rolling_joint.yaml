# A link rolls on a fixed bone, as in a knee. Two ligaments keep the pair compressed, and a flexor
# and an extensor hold 2 N at the link's end.
#
#     tendonctl forces examples/rolling_joint.yaml
version: 1
bodies: [link]

connections:
  knee:
    type: rolling
    bodies: [link, world]
    point: [0, 0, 0]
    normal: [1, 0, 0]
    axis: [0, 0, 1]  # the surfaces touch along this line
    friction: 0.3
    force: [5, 120]

tendons:
  flexor:
    tension: [1, 60]
    path: [[link, [0.02, -0.008, 0]], [world, [-0.04, -0.008, 0]]]
  extensor:
    tension: [1, 60]
    path: [[link, [0.02, 0.008, 0]], [world, [-0.04, 0.008, 0]]]
  left_ligament:
    motor: false
    preload: 10
    path: [[link, [0.006, 0, 0.007]], [world, [-0.006, 0, 0.007]]]
  right_ligament:
    motor: false
    preload: 10
    path: [[link, [0.006, 0, -0.007]], [world, [-0.006, 0, -0.007]]]

loads:
  - {body: link, point: [0.06, 0, 0], force: [0, 2, 0]}
