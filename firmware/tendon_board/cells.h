// HX711 load cells, read from the main loop.
#pragma once

#include "protocol.h"

extern int32_t cell_readings[CELL_SLOTS];
extern uint8_t live_cells; // a bit for each that has had a sound sample lately

void cells_configure(const board_config *config);
void cells_on_segment(void);
void cells_update(void); // reads at most the cells on one clock pin
