// Chips on one clock pin are read together, but each converts at its own pace, and a sample that is
// replaced in mid-read is garbled. So a reading counts only if every chip's sample came after the
// last reading, and is too young to have been replaced. If the samples are too far apart for that,
// a reading that does not count is made a period after the first, which changes their order.
#include "cells.h"

#include <string.h>

#include "hal.h"

#define PATIENCE 8 // periods without a sound sample, after which a cell is not live

typedef struct {
    uint8_t first, end, mask; // its cells
    uint8_t age;              // of the oldest sample that waits [segments]; 0 if none does
    bool clean;               // after the last reading no sample waited
    bool due;
    uint16_t life; // [segments]
} clock_group;

int32_t cell_readings[CELL_SLOTS];
uint8_t live_cells;

static const board_config *config;
static clock_group groups[CELL_SLOTS], *groups_end;

void cells_configure(const board_config *new_config) {
    config = new_config;
    memset(groups, 0, sizeof groups);
    groups_end = groups;
    live_cells = 0;
    for (uint8_t i = 0; i < config->cell_count; i++) {
        pin_make_output(config->clock_pins[i]);
        pin_make_input(config->cell_pins[i]); // so an unplugged one is never ready
        if (!i || config->clock_pins[i] != config->clock_pins[i - 1] ||
            i - groups_end[-1].first == CELLS_PER_CLOCK)
            groups_end++->first = i;
        groups_end[-1].end = i + 1;
        groups_end[-1].mask |= 1 << i;
    }
}

static uint8_t count_ready(const clock_group *group) {
    uint8_t ready = 0;
    for (uint8_t i = group->first; i < group->end; i++)
        ready += !pin_read(config->cell_pins[i]);
    return ready;
}

static bool is_young(const clock_group *group) {
    return group->age < config->cell_period - config->cell_period / 16;
}

static bool is_too_late(const clock_group *group) {
    return group->age > config->cell_period;
}

void cells_on_segment(void) {
    for (clock_group *group = groups; group < groups_end; group++) {
        uint8_t ready = group->due ? 0 : count_ready(group);
        if ((ready || group->age) && !is_too_late(group))
            group->age++;
        if ((ready == group->end - group->first && is_young(group)) || is_too_late(group))
            group->due = true;
        if (group->life && !--group->life)
            live_cells &= ~group->mask;
    }
}

static void read_group(clock_group *group) {
    int32_t samples[CELLS_PER_CLOCK] = {0};
    uint8_t first = group->first, count = group->end - first;
    cells_shift(config->clock_pins[first], config->cell_pins + first, count, samples);
    bool answered = !count_ready(group); // a working chip has now raised DOUT
    if (answered && group->clean && is_young(group)) {
        for (uint8_t i = 0; i < count; i++)
            cell_readings[first + i] = samples[i] >> 8;
        group->life = PATIENCE * config->cell_period;
        live_cells |= group->mask;
    }
    group->clean = answered;
    group->age = group->due = 0;
}

void cells_update(void) {
    for (clock_group *group = groups; group < groups_end; group++) {
        if (group->due) {
            read_group(group);
            return;
        }
    }
}
