# The model comes in the maker's wheel:  pip install --no-deps myo-sim==0.2.4
version: 1
description: "MyoFinger: four joints, and five wrapped tendons whose motors are told a pull"
mjcf: package://myo_sim/models/legacy/finger/motorfinger_v0.xml
tips: [IFtip]
