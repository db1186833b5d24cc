// Homing of one axis: off the switch if it is pressed, fast onto it, then slowly off again. Home is
// where it lets go. Each phase is bounded in travel, and the whole in time.
#pragma once

#include "motion.h"

enum homing_phase { NOT_HOMING, LEAVING, SEEKING, RELEASING, SETTLING };

typedef struct {
    uint8_t phase;
    int32_t phase_start; // position
    uint32_t segments_left;
} homing;

void homing_start(homing *h, axis *a, bool pressed);

// Plan one segment. Returns the fault, if this is where homing fails.
enum fault homing_advance(homing *h, axis *a, bool pressed);

// Whether a homed axis presses its switch where it should be clear of it.
bool homing_contradicted(const axis *a, bool pressed);
