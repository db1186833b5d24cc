"""What the user is told of a digit: why a value is left alone, its cure, and what it rests on."""

NO_JOINT_SENSORS = "Only joint sensors can show them. Fit some, if only for this measurement."
HARDLY_SHOWN = "This motion hardly shows it. Give more --seconds, or the joints more room."
NO_KNOWN_FORCE = (
    "No sensor measures a force, and the links' own weight bends the joints too little to see. "
    "Give --weight KG to hang a known mass on the tip, with the robot turned so that it bends the "
    "joints. Until then, a force that is estimated from the stretch is as wrong as the file is."
)
ALWAYS_TAUT = (
    "Only tension sensors can show it while the tendons stay taut. The written slack puts the "
    "joints right, and keeps the pretension."
)
ONLY_INTERNAL = "Only joint sensors can show it. The written slack puts the tension right."
BY_SPRINGS = (
    "Where one tendon bends several joints, its moment arms are only as right as the ratios of "
    "their springs in the file."
)
AS_PAIRS = "Without tension sensors, the two tendons of an opposed pair are taken to be off alike."
AS_MEANS = (
    "A path's moment arms are given as their mean. Where one differs from the file's, a constant "
    "under `moment_arms` is added to the path."
)
USELESS_WEIGHT = (
    "The weight stretches the tendons too little to see. Hang a heavier one on this digit's tip, "
    "with the robot turned so that it bends the joints."
)
STEADY_TENSION = (
    "The tension changes too little, or only as springs give way. Give --weight KG to hang a known "
    "mass on the tip, with the robot turned so that it bends the joints."
)
