// Analog inputs, converted in turn from the main loop.
#pragma once

#include "protocol.h"

extern uint16_t analog_readings[ANALOG_INPUTS]; // 65536 is the supply voltage

void analog_configure(const board_config *config);
void analog_update(void);
