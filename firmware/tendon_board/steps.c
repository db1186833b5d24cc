// The step interrupt: the only code that touches STEP and DIR.
//
// Steps are worked out one tick ahead and sent first thing, so they carry no jitter from the
// arithmetic, and the arithmetic is the pulse's width. DIR changes after a pulse has ended, and so
// most of a tick before the next.
#include <avr/interrupt.h>
#include <avr/io.h>

#include "avr.h"

#if AXES == 4 // CNC shield: STEP on D2, D3, D4 and D12; DIR on D5, D6, D7 and D13
static inline void make_outputs(void) {
    DDRD |= 0xFC;
    DDRB |= _BV(PB4) | _BV(PB5);
}

static inline void raise_steps(uint8_t axes) {
    PORTD |= (uint8_t)(axes << 2) & 0x1C;
    if (axes & 8)
        PORTB |= _BV(PB4);
}

static inline void lower_steps(void) {
    PORTB &= ~_BV(PB4);
    PORTD &= ~0x1C;
}

static inline void write_directions(uint8_t levels) {
    PORTD = (PORTD & 0x1F) | (uint8_t)(levels << 5);
    if (levels & 8)
        PORTB |= _BV(PB5);
    else
        PORTB &= ~_BV(PB5);
}
#else // STEP on D22 up to D29; DIR on D37 down to D30
static inline void make_outputs(void) {
    DDRA = DDRC = 0xFF;
}

static inline void raise_steps(uint8_t axes) {
    PORTA = axes;
}

static inline void lower_steps(void) {
    PORTA = 0;
}

static inline void write_directions(uint8_t levels) {
    PORTC = levels;
}
#endif

volatile uint8_t segments_begun;
volatile bool steps_starved, spare_is_planned;

static segment buffers[2];
static segment *volatile running = buffers, *volatile spare = buffers + 1;
static volatile bool standing = true;

void steps_start(void) {
    make_outputs();
    TCCR1A = 0;
    TCCR1B = _BV(WGM12) | _BV(CS10);
    OCR1A = F_CPU / TICK_RATE - 1;
    TIMSK1 = _BV(OCIE1A);
}

segment *steps_draft(void) {
    return spare;
}

void steps_commit(void) {
    __asm__ volatile("" ::: "memory");
    spare_is_planned = true;
}

// phase += rate on every lane. Returns the carries, which C cannot get at cheaply.
static inline uint8_t advance_lanes(segment *lanes) {
    uint8_t carries = 0, byte;
    __asm__ volatile(".set lane, 4 * %[axes]    \n"
                     ".rept %[axes]             \n"
                     ".set lane, lane - 4       \n"
                     "ldd %[byte], Z + lane     \n"
                     "ldd r0, Z + lane + 2      \n"
                     "add %[byte], r0           \n"
                     "std Z + lane, %[byte]     \n"
                     "ldd %[byte], Z + lane + 1 \n"
                     "ldd r0, Z + lane + 3      \n"
                     "adc %[byte], r0           \n"
                     "std Z + lane + 1, %[byte] \n"
                     "rol %[carries]            \n"
                     ".endr                     \n"
                     : [carries] "+r"(carries), [byte] "=&r"(byte)
                     : "z"(lanes), [axes] "n"(AXES)
                     : "memory");
    return carries;
}

ISR(TIMER1_COMPA_vect) {
    static uint8_t due, tick;
    if (due)
        raise_steps(due);
    if (!(++tick % SEGMENT_TICKS)) {
        segments_begun++;
        standing = !spare_is_planned;
        if (spare_is_planned) {
            segment *next = spare;
            spare = running;
            running = next;
            spare_is_planned = false;
        } else {
            steps_starved = true;
        }
    }
    uint8_t carries = advance_lanes(running);
    if (due)
        lower_steps();
    due = standing ? 0 : carries;
    if (!(tick % SEGMENT_TICKS))
        write_directions(running->directions);
}
