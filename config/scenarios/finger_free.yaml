version: 1
description: "The finger flexes to the paper's pose in half a second"
robot: finger
rate: 1000
duration: 1.0
start: {mcp_side: 0, mcp: 0, pip: 0}
reference: {mcp_side: 0, mcp: "-0.17*smoothstep(t/0.5)", pip: "-1.25*smoothstep(t/0.5)"}
expect:
  joint_error: 0.01
  tension_margin: {min: 0}
