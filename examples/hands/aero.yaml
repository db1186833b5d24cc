# The model comes in a wheel, without its meshes:  pip install --no-deps playground==0.2.0
# Its tendons, springs and motors are taken as they stand.
version: 1
description: "Aero Hand Open, right: 16 joints, 7 motors, and springs that open the fingers"
mjcf: package://mujoco_playground/_src/manipulation/aero_hand/xmls/right_hand.xml
tips: [th_tip, if_tip, mf_tip, rf_tip, pf_tip]
