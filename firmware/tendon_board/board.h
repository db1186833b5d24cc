// The board's state, and what it does each segment: watch the switches, plan, report.
#pragma once

#include "homing.h"

typedef struct {
    board_config config;
    bool configured, enabled;
    bool streaming;          // targets have come since the last HOLD, so silence is a fault
    bool following;          // the last segment had a reference
    uint8_t configured_axes; // a bit for each
    uint8_t fault, fault_axis;
    uint8_t pressed, open_inputs; // debounced: a bit for each axis; STOP_OPEN and LIMITS_OPEN
    uint16_t silence;             // [segments]
    uint8_t heard_sequence;       // of the last command
    uint16_t heard_time;          // of its arrival [ticks]
    uint32_t time;                // at which the running segment began [ticks]
    axis axes[AXES];
    homing homings[AXES];
} board_state;

extern board_state board;

void board_start(enum fault cause_of_reset);

// Call when a segment has begun. `elapsed` counts segments since the last call, and `starved` says
// that the step interrupt found none planned.
void board_on_segment(uint8_t elapsed, bool starved);

void board_hold(void); // ramp to rest
void board_unhome(void);
bool board_moving(void);
uint8_t board_homing_axes(void);
void board_send_identity(void);

// Act on at most one command from the host.
void commands_poll(void);
