// Stepper firmware for tendon_control. Select Arduino Uno or Arduino Mega 2560, and upload.
//
// There is nothing to edit: limits, directions, switches and sensors come from the host when it
// connects. The program starts in main.c and does not use the Arduino core, so there is no setup()
// or loop() here. `tendonctl flash` builds and uploads the same sources without the IDE.
