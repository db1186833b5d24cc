// An Arduino in simavr, with stepper drivers and HX711 converters on its pins.
//
// Usage: emulator CHIP FIRMWARE.hex. It reads one `wiring` from standard input, then answers each
// `request` with a `response`, so the caller decides how time passes. backends/stepper/emulator.py
// is the other side.
#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_hex.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FREQUENCY 16000000
#define MICROSECOND (FREQUENCY / 1000000)
#define PORTS 12 // a pin is 8 * (port letter - 'A') + bit
#define AXES 8
#define CELLS 8
#define ANALOG_INPUTS 16
#define CELL_BITS 24
#define SERIAL_BYTES 65536 // the range of a uint16_t index

// What the drivers and converters need, in cycles. A pulse that falls short is not obeyed.
#define DIRECTION_SETUP (5 * MICROSECOND)
#define PULSE_WIDTH (5 * MICROSECOND / 2)
#define CELL_POWER_DOWN (60 * MICROSECOND)

enum action { RUN, RESET, HANG };

static struct __attribute__((packed)) {
    uint8_t axes, step_pins[AXES], direction_pins[AXES], enable_pin, enable_high;
    uint8_t cells, cell_pins[CELLS], clock_pins[CELLS];
    uint32_t cell_periods[CELLS];
} wiring;

static struct __attribute__((packed)) {
    uint32_t cycles;
    uint8_t action;
    uint8_t grounded[PORTS]; // pins that a switch holds low
    uint16_t millivolts[ANALOG_INPUTS];
    int32_t cell_counts[CELLS];
    uint16_t serial_size; // that many bytes follow
} request;

static struct __attribute__((packed)) {
    int32_t steps[AXES];   // as the drivers have counted them
    uint32_t pulses[AXES]; // in either direction
    uint32_t shortest_setup, shortest_pulse;
    uint64_t idle_cycles;
    uint32_t overruns; // bytes that the firmware did not fetch in time
    uint8_t enabled;
    uint16_t serial_size; // that many bytes follow
} response = {.shortest_setup = UINT32_MAX, .shortest_pulse = UINT32_MAX};

static avr_t *avr;
static avr_uart_t *uart;
static avr_adc_t *converter;
static avr_regbit_t high_bank; // the Mega's MUX5
static avr_ioport_t *ports[PORTS];
static uint8_t levels[PORTS];
static avr_cycle_count_t changed_at[8 * PORTS];
static int8_t pulse_directions[AXES];

static struct {
    uint32_t sample;
    uint8_t pulses;
    bool low;
    avr_cycle_count_t next_sample;
} cells[CELLS];

static uint8_t to_board[SERIAL_BYTES], from_board[SERIAL_BYTES];
static uint16_t to_board_head, to_board_tail;

static bool level(uint8_t pin) {
    return levels[pin / 8] >> pin % 8 & 1;
}

// A floating enable pin is pulled to "off", as on the CNC shield.
static bool drivers_enabled(void) {
    uint8_t pin = wiring.enable_pin;
    bool driven = avr->data[ports[pin / 8]->r_ddr] >> pin % 8 & 1;
    return driven && level(pin) == wiring.enable_high;
}

static void on_step_edge(int axis, bool high, avr_cycle_count_t since_last_edge) {
    if (high) {
        uint8_t pin = wiring.direction_pins[axis];
        avr_cycle_count_t setup = avr->cycle - changed_at[pin];
        if (setup < response.shortest_setup)
            response.shortest_setup = setup;
        pulse_directions[axis] = level(pin) == (setup >= DIRECTION_SETUP) ? 1 : -1;
        return;
    }
    if (since_last_edge < response.shortest_pulse)
        response.shortest_pulse = since_last_edge;
    response.pulses[axis]++;
    if (since_last_edge >= PULSE_WIDTH && drivers_enabled())
        response.steps[axis] += pulse_directions[axis];
}

// A new sample replaces the old one even in mid-read, which garbles that read, as on the real chip.
static void convert_cells(void) {
    for (int i = 0; i < wiring.cells; i++) {
        for (; cells[i].next_sample <= avr->cycle; cells[i].next_sample += wiring.cell_periods[i]) {
            cells[i].sample = request.cell_counts[i];
            cells[i].pulses = 0;
            cells[i].low = true;
        }
    }
}

static void on_cell_clock_edge(int i, bool high, avr_cycle_count_t since_last_edge) {
    convert_cells();
    if (high && cells[i].pulses < CELL_BITS) {
        cells[i].low = !(cells[i].sample >> (CELL_BITS - ++cells[i].pulses) & 1);
    } else if (high) {
        cells[i].low = false;
    } else if (since_last_edge > CELL_POWER_DOWN) {
        cells[i].low = false;
        cells[i].pulses = CELL_BITS;
        cells[i].next_sample = avr->cycle + 4 * wiring.cell_periods[i];
    }
}

static void on_port_write(avr_t *chip, avr_io_addr_t address, uint8_t value, void *parameter) {
    int index = ((avr_ioport_t *)parameter)->name - 'A';
    chip->data[address] = value;
    uint8_t outputs = value & chip->data[ports[index]->r_ddr], changed = outputs ^ levels[index];
    levels[index] = outputs;
    for (; changed; changed &= changed - 1) {
        uint8_t pin = 8 * index + __builtin_ctz(changed);
        for (int axis = 0; axis < wiring.axes; axis++)
            if (pin == wiring.step_pins[axis])
                on_step_edge(axis, level(pin), chip->cycle - changed_at[pin]);
        for (int i = 0; i < wiring.cells; i++)
            if (pin == wiring.clock_pins[i])
                on_cell_clock_edge(i, level(pin), chip->cycle - changed_at[pin]);
        changed_at[pin] = chip->cycle;
    }
}

static void on_ddr_write(avr_t *chip, avr_io_addr_t address, uint8_t value, void *parameter) {
    avr_ioport_t *port = parameter;
    chip->data[address] = value;
    on_port_write(chip, port->r_port, chip->data[port->r_port], port);
}

// An input reads high only if its pull-up is on and nothing holds it low.
static uint8_t on_pin_read(avr_t *chip, avr_io_addr_t address, void *parameter) {
    avr_ioport_t *port = parameter;
    int index = port->name - 'A';
    uint8_t low = request.grounded[index];
    convert_cells();
    for (int i = 0; i < wiring.cells; i++)
        if (wiring.cell_pins[i] / 8 == index && cells[i].low)
            low |= 1 << wiring.cell_pins[i] % 8;
    return chip->data[address] = chip->data[port->r_port] & (chip->data[port->r_ddr] | ~low);
}

static void on_serial_byte(avr_irq_t *irq, uint32_t byte, void *unused) {
    from_board[response.serial_size++] = byte;
}

// simavr would queue 64 bytes. The chip holds three, beside the one that is arriving.
static avr_cycle_count_t feed_serial(avr_t *chip, avr_cycle_count_t when, void *unused) {
    if (to_board_tail == to_board_head)
        return 0;
    uint8_t byte = to_board[to_board_tail++];
    if (((uart->input.write - uart->input.read) & (uart_fifo_fifo_size - 1)) > 3)
        response.overruns++;
    else
        avr_raise_irq(uart->io.irq + UART_IRQ_INPUT, byte);
    return when + uart->cycles_per_byte;
}

// simavr keeps voltages for eight inputs only. So it is shown the low three bits of the channel,
// and given the voltage of the real one as each conversion starts.
static void on_conversion(avr_irq_t *irq, uint32_t value, void *unused) {
    int channel = avr_regbit_get_array(avr, converter->mux, 3) + 8 * avr_regbit_get(avr, high_bank);
    converter->adc_values[channel % 8] = request.millivolts[channel];
}

static void count_idle(avr_t *chip, avr_cycle_count_t cycles) {
    response.idle_cycles += cycles;
}

static void attach(void) {
    for (avr_io_t *io = avr->io_port; io; io = io->next) {
        if (!strcmp(io->kind, "uart") && ((avr_uart_t *)io)->name == '0')
            uart = (avr_uart_t *)io;
        if (!strcmp(io->kind, "adc"))
            converter = (avr_adc_t *)io;
        if (strcmp(io->kind, "port"))
            continue;
        avr_ioport_t *port = (avr_ioport_t *)io;
        ports[port->name - 'A'] = port;
        avr->io[AVR_DATA_TO_IO(port->r_port)].w.c = on_port_write;
        avr->io[AVR_DATA_TO_IO(port->r_ddr)].w.c = on_ddr_write;
        avr->io[AVR_DATA_TO_IO(port->r_pin)].r.c = on_pin_read;
    }
    uart->flags = 0; // neither print the bytes nor sleep while they are polled for
    avr_irq_register_notify(uart->io.irq + UART_IRQ_OUTPUT, on_serial_byte, NULL);
    high_bank = converter->mux[5];
    converter->mux[5] = (avr_regbit_t){0};
    avr_irq_register_notify(converter->io.irq + ADC_IRQ_OUT_TRIGGER, on_conversion, NULL);
    avr->sleep = count_idle;
    for (int i = 0; i < wiring.cells; i++)
        cells[i].next_sample = wiring.cell_periods[i] * (i + 1) / wiring.cells;
}

static void load(const char *chip, const char *path) {
    ihex_chunk_p chunks;
    avr = avr_make_mcu_by_name(chip);
    if (!avr || read_ihex_chunks(path, &chunks) != 1) {
        fprintf(stderr, "cannot load %s into an %s\n", path, chip);
        exit(1);
    }
    avr_init(avr);
    avr->frequency = FREQUENCY;
    avr->vcc = avr->avcc = avr->aref = 5000;
    avr_loadcode(avr, chunks[0].data, chunks[0].size, chunks[0].baseaddr);
}

static void act(enum action action) {
    if (action == RESET) {
        avr_reset(avr);
        memset(levels, 0, sizeof levels);
        to_board_tail = to_board_head;
    } else if (action == HANG) { // send the main loop to a jump to itself, in unused flash
        while (!avr->sreg[S_I])
            avr_run(avr);
        uint8_t jump[] = {0xFF, 0xCF};
        avr->pc = avr->flashend + 1 - sizeof jump;
        avr->state = cpu_Running;
        avr_loadcode(avr, jump, sizeof jump, avr->pc);
    }
}

int main(int count, char **arguments) {
    if (count != 3 || fread(&wiring, sizeof wiring, 1, stdin) != 1)
        return 2;
    FILE *answers = fdopen(dup(STDOUT_FILENO), "w");
    dup2(STDERR_FILENO, STDOUT_FILENO); // simavr prints its remarks there
    load(arguments[1], arguments[2]);
    attach();
    avr_cycle_count_t deadline = 0;
    while (fread(&request, sizeof request, 1, stdin) == 1) {
        act(request.action);
        for (int i = 0; i < request.serial_size; i++)
            to_board[to_board_head++] = getchar();
        if (!avr_cycle_timer_status(avr, feed_serial, NULL))
            avr_cycle_timer_register(avr, 1, feed_serial, NULL);

        response.serial_size = 0;
        avr->run_cycle_limit = 1000; // many instructions a call, between timers
        for (deadline += request.cycles; avr->cycle < deadline;) {
            int state = avr_run(avr);
            if (state != cpu_Running && state != cpu_Sleeping) {
                fprintf(stderr, "the firmware crashed at address 0x%x\n", avr->pc);
                return 1;
            }
        }
        convert_cells();
        response.enabled = drivers_enabled();
        fwrite(&response, sizeof response, 1, answers);
        fwrite(from_board, 1, response.serial_size, answers);
        fflush(answers);
    }
    return 0;
}
