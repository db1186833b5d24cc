version: 1
description: "A five-bar that knows nothing of its masses or friction learns to track"
robot: five_bar
rate: 1000
duration: 10
start: {joint1: 2.2, joint3: 0.9}
reference: {joint1: "2.1 + 0.3*sin(2*t)", joint3: "1.0 + 0.3*sin(3*t)"}
dynamics: {adapt: true, initial: zero}
sim:  # the rods weigh 1, 0.6, 1 and 0.9 kg, where the URDF says 0.5
  mass_scale: {link1: 2, link2: 1.2, link3: 2, link4: 1.8}
  joint_damping: {joint1: 0.05, joint2: 0.02, joint3: 0.05, joint4: 0.02, pin: 0.01}
measure_from: 8
expect:
  joint_error_rms: 1e-3
