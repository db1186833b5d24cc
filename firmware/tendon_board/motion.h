// One axis, advanced a segment at a time within its speed, acceleration and travel.
#pragma once

#include "protocol.h"

typedef struct {
    int32_t position; // at the end of the last segment planned. The pins have made position / STEP.
    int32_t velocity; // during that segment
    int32_t braking_distance; // from full speed
    bool homed;               // travel is enforced from then on
    bool backward;
    axis_config config;
} axis;

void motion_configure(axis *a, const axis_config *config);

// Plan one segment, as near to the wanted velocity as the limits allow.
void motion_drive(axis *a, int32_t wanted);

// Plan one segment after a reference that goes `from` one position `to` another during it.
void motion_follow(axis *a, int32_t from, int32_t to);

static inline int32_t clamp(int32_t value, int32_t lower, int32_t upper) {
    return value < lower ? lower : value > upper ? upper : value;
}
