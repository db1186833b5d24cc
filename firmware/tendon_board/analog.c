#include "analog.h"

#include "hal.h"

uint16_t analog_readings[ANALOG_INPUTS];

static const board_config *config;
static uint8_t analog_index;

void analog_configure(const board_config *new_config) {
    config = new_config;
    analog_index = 0;
    if (config->analog_count)
        analog_start(config->analog_channels[0]);
}

// The converter makes some 17 readings a segment. Each input is averaged over about that long.
void analog_update(void) {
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
