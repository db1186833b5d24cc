#include "sensors.h"

#include "hal.h"

#define CELL_BITS 24 // and one more pulse, which selects channel A at a gain of 128

uint16_t analog_readings[ANALOG_INPUTS];
int32_t cell_readings[CELL_SLOTS];
uint8_t cell_samples;

static const board_config *config;
static uint8_t analog_index;
static uint8_t pulses_left;
static uint8_t cell_ages[CELL_SLOTS]; // segments for which each has had a sample waiting
static uint8_t cell_bytes[CELL_SLOTS][CELL_BITS / 8];

void sensors_configure(const board_config *new_config) {
    config = new_config;
    analog_index = pulses_left = 0;
    if (config->analog_count)
        analog_start(config->analog_channels[0]);
    if (config->cell_count)
        pin_make_output(config->cell_clock_pin);
    for (uint8_t i = 0; i < config->cell_count; i++)
        pin_make_input(config->cell_pins[i]); // so an unplugged one is never ready
}

// The converter makes some 17 readings a segment. Each input is averaged over about that long.
static void poll_analog(void) {
    uint16_t reading;
    if (!config->analog_count || !analog_poll(&reading))
        return;
    uint16_t *mean = &analog_readings[analog_index];
    if (config->analog_count <= 4)
        *mean += (reading << 4) - (*mean >> 2);
    else if (config->analog_count <= 8)
        *mean += (reading << 5) - (*mean >> 1);
    else
        *mean = reading << 6;
    if (++analog_index == config->analog_count)
        analog_index = 0;
    analog_start(config->analog_channels[analog_index]);
}

// The chips share a clock pin, but each converts at its own pace. Read them when all have a sample,
// and not while one is about to replace its sample, which would garble it.
void sensors_on_segment(void) {
    if (!config->cell_count || pulses_left)
        return;
    uint8_t period = config->cell_period, margin = 1 + period / 16;
    bool readable = true;
    for (uint8_t i = 0; i < config->cell_count; i++) {
        uint8_t age = pin_read(config->cell_pins[i]) ? 0 : cell_ages[i] + 1;
        cell_ages[i] = age > period + margin ? 1 : age;
        if (!cell_ages[i] || cell_ages[i] > period - margin)
            readable = false;
    }
    if (readable)
        pulses_left = CELL_BITS + 1;
}

static void finish_cells(void) {
    bool answered = true; // after the last pulse a working chip raises DOUT
    for (uint8_t i = 0; i < config->cell_count; i++) {
        cell_ages[i] = 0;
        answered &= pin_read(config->cell_pins[i]);
    }
    if (!answered)
        return;
    for (uint8_t i = 0; i < config->cell_count; i++) {
        const uint8_t *bytes = cell_bytes[i];
        cell_readings[i] = (int8_t)bytes[2] * 65536L + ((uint16_t)bytes[1] << 8 | bytes[0]);
    }
    cell_samples++;
}

// The clock is high only between these two writes: after 60 us the chips would power down.
static void pulse_cells(void) {
    pin_write(config->cell_clock_pin, true);
    pin_write(config->cell_clock_pin, false);
    if (!--pulses_left) {
        finish_cells();
        return;
    }
    uint8_t place = (uint8_t)(pulses_left - 1) / 8;
    for (uint8_t i = 0; i < config->cell_count; i++)
        cell_bytes[i][place] = cell_bytes[i][place] << 1 | pin_read(config->cell_pins[i]);
}

bool sensors_poll(void) {
    poll_analog();
    if (pulses_left)
        pulse_cells();
    return pulses_left;
}
