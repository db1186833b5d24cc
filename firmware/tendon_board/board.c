#include "board.h"

#include <string.h>

#include "analog.h"
#include "cells.h"
#include "frame.h"
#include "hal.h"
#include "stream.h"

#define SPARE_TICKS 12

board_state board;

static int32_t reference[AXES]; // at the end of the last segment planned
static uint8_t late_segments;

void board_send_identity(void) {
    identity self = {PROTOCOL_VERSION, BOARD_KIND, board.configured, board.fault, ""};
    name_read(self.name);
    frame_send(IDENTITY, &self, sizeof self);
}

void board_start(enum fault cause_of_reset) {
    board.fault = cause_of_reset;
    board.fault_axis = NO_AXIS;
    for (uint8_t i = 0; i < AXES; i++)
        board.axes[i].position = STEP / 2;
    analog_configure(&board.config);
    cells_configure(&board.config);
    board_send_identity();
}

bool board_moving(void) {
    for (uint8_t i = 0; i < AXES; i++)
        if (board.axes[i].velocity)
            return true;
    return false;
}

uint8_t board_homing_axes(void) {
    uint8_t mask = 0;
    for (uint8_t i = AXES; i--;)
        mask = mask << 1 | (board.homings[i].phase != NOT_HOMING);
    return mask;
}

void board_unhome(void) {
    for (uint8_t i = 0; i < AXES; i++)
        board.axes[i].homed = false;
}

static void latch(enum fault fault, uint8_t axis_index) {
    if (!board.fault) {
        board.fault = fault;
        board.fault_axis = axis_index;
    }
}

void board_hold(void) {
    board.streaming = false;
    stream_clear();
    for (uint8_t i = 0; i < AXES; i++) {
        if (board.homings[i].phase != NOT_HOMING)
            latch(HOMING_STOPPED, i);
        board.homings[i].phase = NOT_HOMING;
    }
}

// Every fault ends the same way: the motors brake, and stay powered so that the tendons stay held.
static void fail(enum fault fault, uint8_t axis_index) {
    latch(fault, axis_index);
    board_hold();
}

// A bit changes once two samples in a row agree.
static uint8_t debounce(uint8_t stable, uint8_t *previous, uint8_t sample) {
    uint8_t changing = sample ^ *previous;
    *previous = sample;
    return (stable & changing) | (sample & ~changing);
}

static bool is_open(uint8_t pin) {
    return pin != NO_PIN && pin_read(pin);
}

static void read_switches(void) {
    static uint8_t last_pressed, last_open;
    uint8_t pressed = 0;
    for (uint8_t i = 0, bit = 1; i < board.config.axes; i++, bit <<= 1) {
        const axis_config *config = &board.axes[i].config;
        if ((board.configured_axes & bit) && config->switch_pin != NO_PIN &&
            pin_read(config->switch_pin) == config->pressed_high)
            pressed |= bit;
    }
    uint8_t open = (is_open(board.config.stop_pin) ? STOP_OPEN : 0) |
                   (is_open(board.config.limits_pin) ? LIMITS_OPEN : 0);
    board.pressed = debounce(board.pressed, &last_pressed, pressed);
    board.open_inputs = debounce(board.open_inputs, &last_open, open);
}

static void watch(bool starved) {
    if (board.open_inputs & STOP_OPEN)
        fail(EMERGENCY_STOP, NO_AXIS);
    if (board.open_inputs & LIMITS_OPEN) {
        fail(LIMIT_SWITCH, NO_AXIS);
        board_unhome();
    }
    if (starved && board_moving()) { // the motors were stopped dead, and may have slipped
        fail(OVERRUN, NO_AXIS);
        board_unhome();
        for (uint8_t i = 0; i < AXES; i++)
            board.axes[i].velocity = 0;
    }
    if (board.silence > board.config.timeout && (board.streaming || board_homing_axes()))
        fail(HOST_SILENT, NO_AXIS);
}

static void plan_axis(uint8_t i, bool pressed, const int32_t *next_reference) {
    axis *a = &board.axes[i];
    if (homing_contradicted(a, pressed)) {
        fail(LIMIT_SWITCH, i);
        a->homed = false;
    }
    if (board.homings[i].phase != NOT_HOMING) {
        enum fault fault = homing_advance(&board.homings[i], a, pressed);
        if (fault)
            fail(fault, i);
    } else if (next_reference && a->homed) {
        motion_follow(a, board.following ? reference[i] : *next_reference, *next_reference);
        reference[i] = *next_reference;
    } else if (a->velocity) {
        motion_drive(a, 0);
    }
}

// Plan the segment after the running one. A step is due wherever the position crosses a multiple
// of STEP. The phase is that fraction and the rate the distance, both in quarter steps, so that 64
// ticks end exactly on the quarter step that was planned.
static void plan(void) {
    _Static_assert(STEP == 4 * 256 && 4 * SEGMENT_TICKS == 256, "a step is one turn of a phase");
    int32_t next[AXES];
    bool following = stream_sample(board.time + 2 * SEGMENT_TICKS, next, board.config.axes);
    late_segments += stream_late;
    volatile segment *draft = steps_draft();
    uint8_t directions = 0;
    for (uint8_t i = 0, bit = 1; i < AXES; i++, bit <<= 1) {
        axis *a = &board.axes[i];
        if (board.configured_axes & bit)
            plan_axis(i, board.pressed & bit, following ? &next[i] : NULL);
        if (a->velocity)
            a->backward = a->velocity < 0;
        uint8_t from = (uint16_t)(a->position - a->velocity) >> 8, to = (uint16_t)a->position >> 8;
        draft->phases[i] = (a->backward ? ~from : from) * SEGMENT_TICKS;
        draft->rates[i] = a->backward ? from - to : to - from;
        if (a->backward == a->config.reverse)
            directions |= bit;
    }
    draft->directions = directions;
    steps_commit();
    board.following = following;
}

static uint8_t *append(uint8_t *end, const void *data, uint8_t size) {
    memcpy(end, data, size);
    return end + size;
}

static void send_state(const int32_t positions[], bool moving) {
    state_header header = {
        .time = board.time,
        .flags = board.open_inputs | (board.enabled ? ENABLED : 0) |
                 (moving || board_moving() ? MOVING : 0) | (board.following ? FOLLOWING : 0),
        .fault = board.fault,
        .fault_axis = board.fault_axis,
        .homing = board_homing_axes(),
        .pressed = board.pressed,
        .live_cells = live_cells,
        .bad_frames = bad_frames,
        .late_segments = late_segments,
        .heard_sequence = board.heard_sequence,
        .heard_time = board.heard_time,
    };
    for (uint8_t i = AXES; i--;)
        header.homed = header.homed << 1 | board.axes[i].homed;
    uint8_t report[MAX_REPORT];
    uint8_t *end = append(report, &header, sizeof header);
    end = append(end, positions, 4 * board.config.axes);
    end = append(end, analog_readings, 2 * board.config.analog_count);
    end = append(end, cell_readings, 4 * board.config.cell_count);
    frame_send(STATE, report, end - report);
}

// Whether a report leaves time to plan the next segment, if that takes a little longer than this
// one did from `began`. Better a late state than a late segment.
static bool may_report(uint8_t began) {
    uint8_t planning = steps_tick() - began;
    uint8_t reporting =
        6 + board.config.axes + board.config.analog_count / 2 + board.config.cell_count;
    return began % SEGMENT_TICKS + planning + reporting + planning + SPARE_TICKS <
           2 * SEGMENT_TICKS;
}

void board_on_segment(uint8_t elapsed, bool starved) {
    static uint8_t since_state;
    uint8_t began = steps_tick();
    board.time += (uint16_t)elapsed * SEGMENT_TICKS;
    if (board.silence < UINT16_MAX)
        board.silence++;
    cells_on_segment();
    if (board.configured) {
        read_switches();
        watch(starved);
    }
    since_state += since_state < UINT8_MAX;
    bool report = board.configured && since_state >= board.config.state_period;
    bool moving = report && board_moving();
    int32_t positions[AXES]; // as the running segment began
    for (uint8_t i = 0; report && i < AXES; i++)
        positions[i] = board.axes[i].position - board.axes[i].velocity;
    plan();
    if (report && may_report(began)) {
        since_state = 0;
        send_state(positions, moving);
    }
}
