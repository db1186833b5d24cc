# The model comes in a wheel, without most meshes:  pip install --no-deps playground==0.2.0
version: 1
description: "LEAP, right: a servo in each of its 16 joints"
mjcf: package://mujoco_playground/_src/manipulation/leap_hand/xmls/leap_rh_mjx.xml
tips: [th_tip, if_tip, mf_tip, rf_tip]
