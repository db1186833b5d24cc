// The queue of time-stamped targets, and the straight lines between them.
#pragma once

#include "protocol.h"

void stream_clear(void);

// Room for one more target, or NULL if the queue is full or `time` is out of order or far away.
target *stream_append(uint16_t time, uint16_t now);

// Write the reference at `time`. False if there is none: too early, or the targets have run out.
bool stream_sample(uint16_t time, int32_t reference[], uint8_t axes);

// Whether the last sample had to go beyond the newest target.
extern bool stream_late;
