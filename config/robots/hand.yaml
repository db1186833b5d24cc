# The fingers' moment arms and four-bars are the paper's. The thumb's moment arms, and all
# stiffnesses, tensions and motors, are assumed. Each digit has one tendon more than it has degrees
# of freedom, and equal tensions turn no joint.
version: 1
description: "Chen and Han's hand: four fingers and a thumb, 16 degrees of freedom, 21 tendons"
urdf: ../../urdf/hand.urdf.xacro
tips: [thumb_tip, index_tip, middle_tip, ring_tip, little_tip]
home:
  {thumb_cmc: 0.5, thumb_mcp: -0.6, thumb_ip: -0.6,
   index_mcp: -0.5, index_pip: -0.9, middle_mcp: -0.5, middle_pip: -0.9,
   ring_mcp: -0.5, ring_pip: -0.9, little_mcp: -0.5, little_pip: -0.9}
joints:
  thumb_cmc_side: &quick {acceleration: 100, jerk: 5000}
  thumb_cmc: *quick
  thumb_mcp: *quick
  thumb_ip: *quick
  index_mcp_side: *quick
  index_mcp: *quick
  index_pip: *quick
  middle_mcp_side: *quick
  middle_mcp: *quick
  middle_pip: *quick
  ring_mcp_side: *quick
  ring_mcp: *quick
  ring_pip: *quick
  little_mcp_side: *quick
  little_mcp: *quick
  little_pip: *quick
couplings:
  index_dip:
    leader: index_pip
    four_bar: &four_bar {link: 0.030, crank: 0.004, coupler: 0.027, rocker: 0.0062, offset: 1.52}
  middle_dip: {leader: middle_pip, four_bar: *four_bar}
  ring_dip: {leader: ring_pip, four_bar: *four_bar}
  little_dip: {leader: little_pip, four_bar: *four_bar}
tendons:
  thumb_t1:
    <<: &cable {stiffness: 1e5, tension: [2, 150]}
    moment_arms: {thumb_cmc_side: 0.0075, thumb_cmc: 0.008}
  thumb_t2: {<<: *cable, moment_arms: {thumb_cmc_side: 0.0075, thumb_cmc: -0.008}}
  thumb_t3: {<<: *cable, moment_arms: {thumb_cmc_side: -0.005, thumb_cmc: 0.008, thumb_mcp: 0.007}}
  thumb_t4:
    <<: *cable
    moment_arms: {thumb_cmc_side: -0.005, thumb_cmc: -0.004, thumb_mcp: -0.0035, thumb_ip: 0.005}
  thumb_t5:
    <<: *cable
    moment_arms: {thumb_cmc_side: -0.005, thumb_cmc: -0.004, thumb_mcp: -0.0035, thumb_ip: -0.005}
  index_t1: {<<: *cable, moment_arms: {index_mcp_side: 0.0055, index_mcp: 0.0052}}
  index_t2: {<<: *cable, moment_arms: {index_mcp_side: 0.0055, index_mcp: -0.0052}}
  index_t3: {<<: *cable, moment_arms: {index_mcp_side: -0.0055, index_mcp: 0.0052, index_pip: 0.005}}
  index_t4: {<<: *cable, moment_arms: {index_mcp_side: -0.0055, index_mcp: -0.0052, index_pip: -0.005}}
  middle_t1: {<<: *cable, moment_arms: {middle_mcp_side: 0.0055, middle_mcp: 0.0052}}
  middle_t2: {<<: *cable, moment_arms: {middle_mcp_side: 0.0055, middle_mcp: -0.0052}}
  middle_t3: {<<: *cable, moment_arms: {middle_mcp_side: -0.0055, middle_mcp: 0.0052, middle_pip: 0.005}}
  middle_t4: {<<: *cable, moment_arms: {middle_mcp_side: -0.0055, middle_mcp: -0.0052, middle_pip: -0.005}}
  ring_t1: {<<: *cable, moment_arms: {ring_mcp_side: 0.0055, ring_mcp: 0.0052}}
  ring_t2: {<<: *cable, moment_arms: {ring_mcp_side: 0.0055, ring_mcp: -0.0052}}
  ring_t3: {<<: *cable, moment_arms: {ring_mcp_side: -0.0055, ring_mcp: 0.0052, ring_pip: 0.005}}
  ring_t4: {<<: *cable, moment_arms: {ring_mcp_side: -0.0055, ring_mcp: -0.0052, ring_pip: -0.005}}
  little_t1: {<<: *cable, moment_arms: {little_mcp_side: 0.0055, little_mcp: 0.0052}}
  little_t2: {<<: *cable, moment_arms: {little_mcp_side: 0.0055, little_mcp: -0.0052}}
  little_t3: {<<: *cable, moment_arms: {little_mcp_side: -0.0055, little_mcp: 0.0052, little_pip: 0.005}}
  little_t4: {<<: *cable, moment_arms: {little_mcp_side: -0.0055, little_mcp: -0.0052, little_pip: -0.005}}
co_contraction: 20
actuators:
  thumb_m1: &screw
    {type: lead_screw, tendons: [thumb_t1], lead: 0.008, speed: 0.075, travel: [-0.025, 0.025], lag: 0.002}
  thumb_m2: {<<: *screw, tendons: [thumb_t2]}
  thumb_m3: {<<: *screw, tendons: [thumb_t3]}
  thumb_m4: {<<: *screw, tendons: [thumb_t4]}
  thumb_m5: {<<: *screw, tendons: [thumb_t5]}
  index_m1: {<<: *screw, tendons: [index_t1]}
  index_m2: {<<: *screw, tendons: [index_t2]}
  index_m3: {<<: *screw, tendons: [index_t3]}
  index_m4: {<<: *screw, tendons: [index_t4]}
  middle_m1: {<<: *screw, tendons: [middle_t1]}
  middle_m2: {<<: *screw, tendons: [middle_t2]}
  middle_m3: {<<: *screw, tendons: [middle_t3]}
  middle_m4: {<<: *screw, tendons: [middle_t4]}
  ring_m1: {<<: *screw, tendons: [ring_t1]}
  ring_m2: {<<: *screw, tendons: [ring_t2]}
  ring_m3: {<<: *screw, tendons: [ring_t3]}
  ring_m4: {<<: *screw, tendons: [ring_t4]}
  little_m1: {<<: *screw, tendons: [little_t1]}
  little_m2: {<<: *screw, tendons: [little_t2]}
  little_m3: {<<: *screw, tendons: [little_t3]}
  little_m4: {<<: *screw, tendons: [little_t4]}
sensors:
  force:
    thumb_tip: &pad {noise: 0.02, limit: 20}
    index_tip: *pad
    middle_tip: *pad
    ring_tip: *pad
    little_tip: *pad
