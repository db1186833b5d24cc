#include "frame.h"

#include <string.h>

#include "hal.h"

#ifndef __AVR__
#define __flash
#endif

#define HEADER_BYTES 2
#define CRC_BYTES 4
#define BYTES_PER_CALL 48 // so that a flood of noise cannot keep the planner waiting

// The CRC-32 of zlib. It is linear, so an entry of its table is the XOR of one term for each bit.
#define TERM(i, bit, value) ((i) & (bit) ? value##UL : 0)
#define ENTRY(i)                                                                                   \
    (TERM(i, 1, 0x77073096) ^ TERM(i, 2, 0xEE0E612C) ^ TERM(i, 4, 0x076DC419) ^                    \
     TERM(i, 8, 0x0EDB8832) ^ TERM(i, 16, 0x1DB71064) ^ TERM(i, 32, 0x3B6E20C8) ^                  \
     TERM(i, 64, 0x76DC4190) ^ TERM(i, 128, 0xEDB88320))
#define ENTRIES_4(i) ENTRY(i), ENTRY(i + 1), ENTRY(i + 2), ENTRY(i + 3)
#define ENTRIES_16(i) ENTRIES_4(i), ENTRIES_4(i + 4), ENTRIES_4(i + 8), ENTRIES_4(i + 12)
#define ENTRIES_64(i) ENTRIES_16(i), ENTRIES_16(i + 16), ENTRIES_16(i + 32), ENTRIES_16(i + 48)
static const __flash uint32_t crc_table[256] = {ENTRIES_64(0), ENTRIES_64(64), ENTRIES_64(128),
                                                ENTRIES_64(192)};

byte_queue received, to_send;
volatile uint8_t frame_end_tick;
uint8_t bad_frames;

static uint8_t incoming[sizeof(frame) + 1]; // still encoded, which adds a byte
static uint8_t incoming_size;               // one more than fits marks an overlong frame

static uint32_t crc32(const uint8_t *bytes, uint8_t size) {
    uint32_t crc = UINT32_MAX;
    while (size--)
        crc = crc_table[(uint8_t)(crc ^ *bytes++)] ^ (crc >> 8);
    return ~crc;
}

// In COBS each zero is replaced by the distance to the next, so it decodes in place.
static bool decode(uint8_t size) {
    if (size > sizeof incoming || size < 1 + HEADER_BYTES + CRC_BYTES)
        return false;
    uint16_t zero = incoming[0];
    while (zero < size) {
        uint8_t distance = incoming[zero];
        incoming[zero] = 0;
        zero += distance;
    }
    uint32_t crc;
    memcpy(&crc, incoming + size - CRC_BYTES, CRC_BYTES);
    return zero == size && crc == crc32(incoming + 1, size - 1 - CRC_BYTES);
}

const frame *frame_receive(uint8_t *payload_size) {
    for (uint8_t left = BYTES_PER_CALL; left && received.tail != received.head; left--) {
        uint8_t tail = received.tail, byte = received.bytes[tail], size = incoming_size;
        received.tail = tail + 1;
        if (byte) {
            if (size < sizeof incoming)
                incoming[size] = byte;
            if (size <= sizeof incoming)
                incoming_size++;
        } else if (size) {
            incoming_size = 0;
            if (!decode(size)) {
                bad_frames++;
                return NULL;
            }
            *payload_size = size - 1 - HEADER_BYTES - CRC_BYTES;
            return (const frame *)(incoming + 1);
        }
    }
    return NULL;
}

void frame_send(uint8_t type, const void *payload, uint8_t size) {
    static uint8_t sequence;
    uint8_t plain[HEADER_BYTES + MAX_REPORT + CRC_BYTES];
    plain[0] = type;
    plain[1] = sequence++;
    memcpy(plain + HEADER_BYTES, payload, size);
    size += HEADER_BYTES;
    uint32_t crc = crc32(plain, size);
    memcpy(plain + size, &crc, CRC_BYTES);
    size += CRC_BYTES;

    uint8_t head = to_send.head;
    if ((uint8_t)(to_send.tail - head - 1) < size + 3)
        return;
    if (type == IDENTITY) // ends whatever a reset or the bootloader left on the line
        to_send.bytes[head++] = 0;
    uint8_t zero = head++;
    for (const uint8_t *byte = plain; size--; byte++, head++) {
        if (*byte) {
            to_send.bytes[head] = *byte;
        } else {
            to_send.bytes[zero] = head - zero;
            zero = head;
        }
    }
    to_send.bytes[zero] = head - zero;
    to_send.bytes[head++] = 0;
    to_send.head = head;
    serial_send();
}
