#include "stream.h"

#include <stddef.h>

#include "motion.h"

#define SLOTS 16
#define BRIDGE_TICKS (4 * SEGMENT_TICKS) // a lost target is bridged by carrying on for 8 ms
#define HORIZON_TICKS (TICK_RATE / 4)
#define FRACTION_BITS 13
#define MAX_CHANGE (1L << 22)

bool stream_late;

static target queue[SLOTS];
static uint8_t first, count;

static target *queued(uint8_t index) {
    return &queue[(uint8_t)(first + index) % SLOTS];
}

static int16_t since(uint16_t later, uint16_t earlier) {
    return (int16_t)(later - earlier);
}

void stream_clear(void) {
    count = 0;
}

target *stream_append(uint16_t time, uint16_t now) {
    int16_t ahead = since(time, now);
    if (count == SLOTS || ahead > (int16_t)HORIZON_TICKS || ahead < -(int16_t)HORIZON_TICKS)
        return NULL;
    if (count && since(time, queued(count - 1)->time) <= 0)
        return NULL;
    target *slot = queued(count++);
    slot->time = time;
    return slot;
}

// change * fraction / 2^FRACTION_BITS, from two of the chip's quick 16-bit products.
static int32_t scale(int32_t change, uint16_t fraction) {
    change = clamp(change, -MAX_CHANGE, MAX_CHANGE);
    int32_t high = (int32_t)(int16_t)(change >> 8) * fraction;
    uint16_t low = (uint16_t)(uint8_t)change * (uint8_t)(fraction >> 8);
    return (high + low) >> (FRACTION_BITS - 8);
}

// 2^FRACTION_BITS * part / whole, and below 8 * 2^FRACTION_BITS. Long division in 16 bits takes a
// third of the time of the library's in 32.
static uint16_t ratio(uint16_t part, uint16_t whole) {
    uint16_t quotient = 0;
    for (; part >= whole && quotient < 7; part -= whole)
        quotient++;
    if (part >= whole)
        part = whole - 1;
    for (uint8_t bit = FRACTION_BITS; bit--;) {
        quotient <<= 1;
        part <<= 1;
        if (part >= whole) {
            part -= whole;
            quotient++;
        }
    }
    return quotient;
}

bool stream_sample(uint16_t time, int32_t reference[], uint8_t axes) {
    while (count > 2 && since(time, queued(1)->time) >= 0) {
        first++;
        count--;
    }
    stream_late = false;
    if (!count || since(time, queued(0)->time) < 0)
        return false;
    const target *from = queued(0), *to = queued(count > 1);
    int16_t beyond = since(time, to->time);
    stream_late = beyond > 0;
    if (beyond > BRIDGE_TICKS) {
        stream_clear();
        return false;
    }
    uint16_t fraction = count > 1 ? ratio(since(time, from->time), since(to->time, from->time)) : 0;
    for (uint8_t i = 0; i < axes; i++)
        reference[i] = from->positions[i] + scale(to->positions[i] - from->positions[i], fraction);
    return true;
}
