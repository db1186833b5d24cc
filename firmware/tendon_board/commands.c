// The host's commands. Each is checked whole before any of it acts, and each can be repeated
// without harm, so the host simply sends again when a reply is lost.
#include <stddef.h>

#include "analog.h"
#include "board.h"
#include "cells.h"
#include "frame.h"
#include "hal.h"
#include "stream.h"

#define RESYNC_SEGMENTS 25 // after this much silence, any sequence number is taken as new

static bool busy(void) {
    return board.streaming || board_moving() || board_homing_axes();
}

static bool optional_pin(uint8_t pin) {
    return pin == NO_PIN || pin_is_free(pin);
}

static bool within(int32_t value, int32_t lower, int32_t upper) {
    return lower <= value && value <= upper;
}

static bool valid_board(const board_config *c) {
    if (c->axes > AXES || c->analog_count > ANALOG_INPUTS || c->cell_count > CELL_SLOTS)
        return false;
    for (uint8_t i = 0; i < c->analog_count; i++)
        if (c->analog_channels[i] >= ANALOG_INPUTS)
            return false;
    for (uint8_t i = 0; i < c->cell_count; i++)
        if (!pin_is_free(c->cell_pins[i]) || !pin_is_free(c->clock_pins[i]))
            return false;
    if (c->cell_count && !within(c->cell_period, 4, 100))
        return false;
    return c->state_period && within(c->timeout, 1, 1000) && c->enable_high <= 1 &&
           optional_pin(c->stop_pin) && optional_pin(c->limits_pin);
}

static bool valid_axis(const axis_config *c) {
    return c->axis < board.config.axes && c->reverse <= 1 && c->pressed_high <= 1 &&
           within(c->toward, -1, 1) &&
           (c->toward ? pin_is_free(c->switch_pin) : optional_pin(c->switch_pin)) &&
           within(c->speed, 1, MAX_SPEED) && within(c->acceleration, 1, MAX_ACCELERATION) &&
           (uint32_t)c->speed * c->speed / c->acceleration < MAX_POSITION / 2 &&
           within(c->lower, -MAX_POSITION, c->upper) && c->upper <= MAX_POSITION &&
           within(c->home, -MAX_POSITION, MAX_POSITION) &&
           within(c->seek_distance, 0, 2 * MAX_POSITION) &&
           within(c->leave_distance, 0, 2 * MAX_POSITION);
}

static enum result configure(const board_config *config) {
    if (!valid_board(config))
        return MALFORMED;
    if (busy())
        return BUSY;
    board.config = *config;
    board.configured = true;
    board.configured_axes = 0;
    board_unhome();
    pins_release();
    if (config->stop_pin != NO_PIN)
        pin_make_input(config->stop_pin);
    if (config->limits_pin != NO_PIN)
        pin_make_input(config->limits_pin);
    board.enabled = enable_pin_is(config->enable_high); // it outlasts the watchdog's restart
    enable_pin_write(board.enabled == config->enable_high);
    analog_configure(&board.config);
    cells_configure(&board.config);
    return ACCEPTED;
}

static enum result configure_axis(const axis_config *config) {
    if (!valid_axis(config))
        return MALFORMED;
    if (busy())
        return BUSY;
    motion_configure(&board.axes[config->axis], config);
    if (config->switch_pin != NO_PIN)
        pin_make_input(config->switch_pin);
    board.configured_axes |= 1 << config->axis;
    return ACCEPTED;
}

static enum result enable(bool on) {
    if (on && board.fault)
        return FAULTED;
    if (!on && busy())
        return BUSY;
    if (!on)
        board_unhome();
    board.enabled = on;
    enable_pin_write(on == board.config.enable_high);
    return ACCEPTED;
}

static enum result may_move(void) {
    return board.fault ? FAULTED : board.enabled ? ACCEPTED : NOT_ENABLED;
}

static enum result home(uint8_t mask) {
    if (mask & ~board.configured_axes)
        return NOT_CONFIGURED;
    if (may_move() != ACCEPTED)
        return may_move();
    if (board_homing_axes() & mask)
        return ACCEPTED; // a repeat
    if (busy())
        return BUSY;
    for (uint8_t i = 0; i < AXES; i++)
        if (mask >> i & 1)
            homing_start(&board.homings[i], &board.axes[i], board.pressed >> i & 1);
    return ACCEPTED;
}

static enum result follow(const target *wanted) {
    if (may_move() != ACCEPTED)
        return may_move();
    bool any_homed = !board.configured_axes;
    for (uint8_t i = 0; i < board.config.axes; i++)
        any_homed |= board.axes[i].homed;
    if (!any_homed)
        return NOT_HOMED;
    target *slot = board_homing_axes() ? NULL : stream_append(wanted->time, board.time);
    if (!slot)
        return BUSY;
    for (uint8_t i = 0; i < board.config.axes; i++) {
        const axis_config *limits = &board.axes[i].config;
        slot->positions[i] = clamp(wanted->positions[i], limits->lower, limits->upper);
    }
    board.streaming = true;
    return ACCEPTED;
}

static enum result clear(void) {
    if (board.fault && board_moving())
        return BUSY;
    if (board.open_inputs)
        return FAULTED;
    board.fault = NO_FAULT;
    board.fault_axis = NO_AXIS;
    return ACCEPTED;
}

static uint8_t payload_size(uint8_t type) {
    switch (type) {
    case SET_NAME:
        return NAME_BYTES;
    case CONFIGURE:
        return sizeof(board_config);
    case CONFIGURE_AXIS:
        return sizeof(axis_config);
    case ENABLE:
    case HOME:
        return 1;
    case TARGET:
        return offsetof(target, positions) + 4 * board.config.axes;
    default:
        return 0;
    }
}

static enum result execute(const frame *command, uint8_t size) {
    const void *payload = command->payload;
    if (command->type > CONFIGURE && !board.configured)
        return NOT_CONFIGURED;
    if (size != payload_size(command->type))
        return MALFORMED;
    switch (command->type) {
    case SET_NAME:
        if (busy())
            return BUSY;
        name_write(payload);
        return ACCEPTED;
    case CONFIGURE:
        return configure(payload);
    case CONFIGURE_AXIS:
        return configure_axis(payload);
    case ENABLE:
        return enable(command->payload[0]);
    case HOME:
        return home(command->payload[0]);
    case TARGET:
        return follow(payload);
    case HOLD:
        board_hold();
        return ACCEPTED;
    case CLEAR:
        return clear();
    case KEEPALIVE:
        return ACCEPTED;
    default:
        return MALFORMED;
    }
}

void commands_poll(void) {
    uint8_t size;
    const frame *command = frame_receive(&size);
    if (!command)
        return;
    bool is_new = (int8_t)(command->sequence - board.heard_sequence) > 0;
    if (!is_new && command->type != HELLO && board.silence < RESYNC_SEGMENTS) {
        bad_frames++;
        return;
    }
    board.heard_sequence = command->sequence;
    board.heard_time = board.time + (int8_t)(frame_end_tick - board.time);
    board.silence = 0;
    if (command->type == HELLO) {
        board_send_identity();
        return;
    }
    uint8_t reply[] = {command->type, command->sequence, execute(command, size)};
    if (command->type != TARGET || reply[2] != ACCEPTED)
        frame_send(REPLY, reply, sizeof reply);
}
