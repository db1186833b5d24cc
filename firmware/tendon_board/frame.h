// Frames: COBS(type, sequence, payload, CRC-32), then a zero byte.
#pragma once

#include "protocol.h"

typedef struct PACKED {
    uint8_t type, sequence;
    uint8_t payload[MAX_COMMAND + 4];
} frame;

extern uint8_t bad_frames;

// Take bytes from the serial queue, up to the end of one frame. Returns it if it is sound.
const frame *frame_receive(uint8_t *payload_size);

// Queue a frame. If the line is too busy it is dropped whole.
void frame_send(uint8_t type, const void *payload, uint8_t size);
