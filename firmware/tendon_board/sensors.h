// Analog inputs and HX711 load cells, read a little at a time from the main loop.
#pragma once

#include "protocol.h"

extern uint16_t analog_readings[ANALOG_INPUTS]; // 65536 is the supply voltage
extern int32_t cell_readings[CELL_SLOTS];
extern uint8_t cell_samples;

void sensors_configure(const board_config *config);
void sensors_on_segment(void);

// Returns whether there is more to do at once.
bool sensors_poll(void);
