# The arm on an Arduino Mega 2560. Each joint carries a vane that keeps its switch pressed on one
# side of `position`, so the arm homes in a raised pose, clear of the floor and of itself.
arm:
  kind: mega
  emergency_stop: D2
  motors:
    joint1: {axis: 1, home: {switch: D42, position: 0.5}}
    joint2: {axis: 2, home: {switch: D43, position: 0}}
    joint3: {axis: 3, home: {switch: D44, position: 1}}
    joint4: {axis: 4, home: {switch: D45, position: 0}}
    joint5: {axis: 5, home: {switch: D46, position: 0.5}}
    joint6: {axis: 6, home: {switch: D47, position: 0}}
    joint7: {axis: 7, home: {switch: D48, position: 0}}
