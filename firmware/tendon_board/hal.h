// What the portable logic needs from the chip. avr.c and steps.c supply it on a board; the tests
// supply it on a PC, to run that logic under sanitizers.
#pragma once

#include "protocol.h"

bool pin_is_free(uint8_t pin);
void pin_make_input(uint8_t pin); // with the pull-up on
void pin_make_output(uint8_t pin);
void pins_release(void); // every free pin back to a floating input
bool pin_read(uint8_t pin);
void pin_write(uint8_t pin, bool high);
void enable_pin_write(bool high);
bool enable_pin_is(bool high); // false while it floats

// Clock 24 bits out of up to three HX711, into the top of `samples`, and then pulse once more.
void cells_shift(uint8_t clock_pin, const uint8_t pins[], uint8_t count, int32_t samples[]);

void analog_start(uint8_t channel);
bool analog_poll(uint16_t *reading);

// Byte queues between the serial interrupts and the main loop. The indices wrap by themselves.
typedef struct {
    uint8_t bytes[256];
    volatile uint8_t head, tail;
} byte_queue;

extern byte_queue received, to_send;
extern volatile uint8_t frame_end_tick; // steps_tick() as the last zero byte was received
void serial_send(void);                 // after adding to `to_send`

void name_read(char name[NAME_BYTES]);
void name_write(const char name[NAME_BYTES]);

// One segment of motion. Every tick adds each rate to its phase, and a carry is a step.
typedef struct {
    uint8_t phases[AXES], rates[AXES];
    uint8_t directions; // the level of each DIR pin
} segment;

volatile segment *steps_draft(void); // the segment to fill in, to run after the present one
void steps_commit(void);
uint8_t steps_tick(void); // counts up and wraps; a segment begins at each multiple of SEGMENT_TICKS
