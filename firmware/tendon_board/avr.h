// The chip's side of hal.h, as far as main.c needs it.
#pragma once

#include "hal.h"

#if !defined(__AVR_ATmega328P__) && !defined(__AVR_ATmega2560__) || F_CPU != 16000000
#error "Select Arduino Uno or Arduino Mega 2560."
#endif

// Spare I/O registers, which are quicker than RAM.
#define DUE GPIOR1  // the axes that step on the next tick
#define TICK GPIOR2 // counts up and wraps

extern volatile uint8_t segments_begun; // wraps
extern volatile bool steps_starved;     // a segment was due, and none was planned
extern volatile bool spare_is_planned;  // the next segment is ready

void steps_start(void);
void peripherals_start(void);

// Returns whether it was the watchdog that restarted the program.
bool watchdog_start(void);
