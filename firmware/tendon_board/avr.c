// Pins, the analog converter, the serial port, the EEPROM and the watchdog.
#include "avr.h"

#include <avr/eeprom.h>
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/wdt.h>
#include <util/atomic.h>

typedef struct {
    volatile uint8_t *registers; // PIN, then DDR, then PORT
    uint8_t free_bits;
} port;

#if AXES == 4
#define ENABLE_PIN (8 * ('B' - 'A') + 0) // D8
#define RECEIVE_vect USART_RX_vect
#define SEND_vect USART_UDRE_vect
static const port ports[] = {{0, 0}, {&PINB, 0x0E}, {&PINC, 0x3F}};
#else
#define ENABLE_PIN (8 * ('D' - 'A') + 7) // D38
#define RECEIVE_vect USART0_RX_vect
#define SEND_vect USART0_UDRE_vect
static const port ports[] = {
    {0, 0},        {&PINB, 0xFF}, {0, 0}, {&PIND, 0x0F}, {&PINE, 0x38}, {&PINF, 0xFF},
    {&PING, 0x27}, {&PINH, 0x7B}, {0, 0}, {&PINJ, 0x03}, {&PINK, 0xFF}, {&PINL, 0xFF},
};
#endif

enum { PIN_REGISTER, DDR_REGISTER, PORT_REGISTER };
#define PORT_COUNT (sizeof ports / sizeof *ports)
#define BITTEN 0xD09B

static const uint8_t bits[] = {1, 2, 4, 8, 16, 32, 64, 128};

// Survives a restart of the program.
static volatile uint16_t watchdog_mark __attribute__((section(".noinit")));

// Atomic, because the step interrupt writes to some of the same ports.
static void write_bits(volatile uint8_t *address, uint8_t mask, bool set) {
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        *address = set ? *address | mask : *address & ~mask;
    }
}

static void write_pin_bit(uint8_t pin, uint8_t which, bool set) {
    write_bits(ports[pin / 8].registers + which, bits[pin % 8], set);
}

bool pin_is_free(uint8_t pin) {
    return pin / 8 < PORT_COUNT && (ports[pin / 8].free_bits & bits[pin % 8]);
}

void pin_make_input(uint8_t pin) {
    write_pin_bit(pin, DDR_REGISTER, false);
    pin_write(pin, true);
}

void pin_make_output(uint8_t pin) {
    write_pin_bit(pin, DDR_REGISTER, true);
}

void pins_release(void) {
    for (const port *p = ports; p < ports + PORT_COUNT; p++) {
        if (p->free_bits) {
            write_bits(p->registers + DDR_REGISTER, p->free_bits, false);
            write_bits(p->registers + PORT_REGISTER, p->free_bits, false);
        }
    }
}

bool pin_read(uint8_t pin) {
    return ports[pin / 8].registers[PIN_REGISTER] & bits[pin % 8];
}

void pin_write(uint8_t pin, bool high) {
    write_pin_bit(pin, PORT_REGISTER, high);
}

// Until the host has said which level is off, the pin floats as it does during a reset.
void enable_pin_write(bool high) {
    pin_write(ENABLE_PIN, high);
    pin_make_output(ENABLE_PIN);
}

bool enable_pin_is(bool high) {
    bool driven = ports[ENABLE_PIN / 8].registers[DDR_REGISTER] & bits[ENABLE_PIN % 8];
    return driven && pin_read(ENABLE_PIN) == high;
}

// The clock is high for half a microsecond, with no interrupt: after 60 us the chips power down.
static inline void pulse(volatile uint8_t *port, uint8_t mask) {
    ATOMIC_BLOCK(ATOMIC_FORCEON) {
        uint8_t low = *port;
        *port = low | mask;
        __builtin_avr_delay_cycles(6);
        *port = low;
    }
}

void cells_shift(uint8_t clock_pin, const uint8_t pins[], uint8_t count, int32_t samples[]) {
    volatile uint8_t *clock = ports[clock_pin / 8].registers + PORT_REGISTER;
    uint8_t clock_mask = bits[clock_pin % 8];
    uint8_t pin_a = pins[0], pin_b = pins[count / 2], pin_c = pins[count - 1];
    volatile uint8_t *in_a = ports[pin_a / 8].registers, *in_b = ports[pin_b / 8].registers,
                     *in_c = ports[pin_c / 8].registers;
    uint8_t mask_a = bits[pin_a % 8], mask_b = bits[pin_b % 8], mask_c = bits[pin_c % 8];
    for (uint8_t byte = 3; byte; byte--) {
        uint8_t a = 0, b = 0, c = 0;
        for (uint8_t bit = 0x80; bit; bit >>= 1) {
            pulse(clock, clock_mask);
            if (*in_a & mask_a)
                a |= bit;
            if (*in_b & mask_b)
                b |= bit;
            if (*in_c & mask_c)
                c |= bit;
        }
        ((uint8_t *)&samples[0])[byte] = a;
        ((uint8_t *)&samples[count / 2])[byte] = b;
        ((uint8_t *)&samples[count - 1])[byte] = c;
    }
    pulse(clock, clock_mask); // selects channel A at a gain of 128
}

void analog_start(uint8_t channel) {
#ifdef MUX5
    ADCSRB = channel & 8 ? _BV(MUX5) : 0;
#endif
    ADMUX = _BV(REFS0) | (channel & 7);
    ADCSRA |= _BV(ADSC);
}

bool analog_poll(uint16_t *reading) {
    if (ADCSRA & _BV(ADSC))
        return false;
    *reading = ADC;
    return true;
}

void serial_send(void) {
    write_bits(&UCSR0B, _BV(UDRIE0), true);
}

ISR(RECEIVE_vect) {
    uint8_t byte = UDR0, head = received.head;
    if (!byte)
        frame_end_tick = TICK;
    received.bytes[head++] = byte;
    if (head != received.tail)
        received.head = head;
}

ISR(SEND_vect) {
    uint8_t tail = to_send.tail;
    if (tail != to_send.head) {
        UDR0 = to_send.bytes[tail++];
        to_send.tail = tail;
    }
    if (tail == to_send.head)
        UCSR0B &= ~_BV(UDRIE0);
}

void name_read(char name[NAME_BYTES]) {
    eeprom_read_block(name, 0, NAME_BYTES);
}

void name_write(const char name[NAME_BYTES]) {
    for (uint8_t i = 0; i < NAME_BYTES; i++) {
        wdt_reset(); // a byte takes 3.4 ms
        eeprom_update_byte((uint8_t *)0 + i, name[i]);
    }
}

void peripherals_start(void) {
    UCSR0A = _BV(U2X0);
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UBRR0 = F_CPU / 8 / BAUD_RATE - 1;
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
    ADCSRA = _BV(ADEN) | _BV(ADPS2) | _BV(ADPS1) | _BV(ADPS0);
}

// By now the steps have long stopped, for want of a planned segment. Starting the program again,
// unlike a reset, leaves the enable pin driven, so the motors keep their hold. If even this
// interrupt cannot run, the next timeout resets the chip.
ISR(WDT_vect, ISR_NAKED) {
    __asm__ volatile("clr r1");
    watchdog_mark = BITTEN;
    __asm__ volatile("jmp 0");
}

bool watchdog_start(void) {
    bool bitten = watchdog_mark == BITTEN || (MCUSR & _BV(WDRF));
    watchdog_mark = 0;
    MCUSR = 0;
    wdt_enable(WDTO_60MS);
    WDTCSR |= _BV(WDIE);
    return bitten;
}
