// The step interrupt: the only code that touches STEP and DIR.
//
// Steps are worked out one tick ahead and sent first thing, so they carry no jitter from the
// arithmetic, and the arithmetic is the pulse's width. DIR changes after a pulse has ended, and so
// most of a tick before the next.
#include <avr/interrupt.h>
#include <avr/io.h>

#include "avr.h"

#if AXES == 4 // CNC shield: STEP on D2, D3, D4 and D12; DIR on D5, D6, D7 and D13
#define EACH_LANE(job) job(3) job(2) job(1) job(0)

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
#define EACH_LANE(job) job(7) job(6) job(5) job(4) job(3) job(2) job(1) job(0)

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

static volatile segment running, spare;

void steps_start(void) {
    make_outputs();
    DUE = TICK = 0;
    TCCR1A = 0;
    TCCR1B = _BV(WGM12) | _BV(CS10);
    OCR1A = F_CPU / TICK_RATE - 1;
    TIMSK1 = _BV(OCIE1A);
}

volatile segment *steps_draft(void) {
    return &spare;
}

void steps_commit(void) {
    spare_is_planned = true;
}

// Each lane's work is written out, a byte at a time, because every register that the interrupt uses
// anywhere must be saved on every tick.
#define TAKE_SPARE(i)                                                                              \
    running.phases[i] = spare.phases[i];                                                           \
    running.rates[i] = spare.rates[i];

#define STOP(i) running.rates[i] = 0;

// phase += rate, and the carry, which C cannot get at cheaply, is shifted into `carries`.
#define ADVANCE(i)                                                                                 \
    __asm__ volatile("lds %[sum], %[phase] \n"                                                     \
                     "lds r0, %[rate]      \n"                                                     \
                     "add %[sum], r0       \n"                                                     \
                     "sts %[phase], %[sum] \n"                                                     \
                     "rol %[carries]       \n"                                                     \
                     : [carries] "+r"(carries), [sum] "=&r"(sum)                                   \
                     : [phase] "i"(&running.phases[i]), [rate] "i"(&running.rates[i]));

uint8_t steps_tick(void) {
    return TICK;
}

ISR(TIMER1_COMPA_vect) {
    raise_steps(DUE);
    if (!(++TICK % SEGMENT_TICKS)) {
        segments_begun++;
        if (spare_is_planned) {
            EACH_LANE(TAKE_SPARE)
            running.directions = spare.directions;
        } else {
            EACH_LANE(STOP)
            steps_starved = true;
        }
        spare_is_planned = false;
    }
    uint8_t carries = 0, sum;
    EACH_LANE(ADVANCE)
    DUE = carries;
    __builtin_avr_delay_cycles(AXES < 8 ? 8 : 0); // a pulse of 3 us at least
    lower_steps();
    if (!(TICK % SEGMENT_TICKS))
        write_directions(running.directions);
}
