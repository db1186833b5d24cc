// The messages on the wire, as docs/reference/protocol.md specifies them.
// All are little-endian and packed.
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define PROTOCOL_VERSION 1
#define BAUD_RATE 500000UL

#define TICK_RATE 32000UL // of the step interrupt [Hz]. Time stamps count ticks.
#define SEGMENT_TICKS 64  // speeds are constant for one segment, 2 ms
#define STEP 1024L        // positions count 1/1024 step, speeds that per segment
#define MAX_SPEED 63488U  // 31,000 steps/s
#define MAX_ACCELERATION 8192U
#define MAX_POSITION (1L << 29)

#define NAME_BYTES 16
#define ANALOG_SLOTS 16
#define CELL_SLOTS 8
#define CELLS_PER_CLOCK 3
#define NO_PIN 0xFF // any other pin is 8 * (port letter - 'A') + bit
#define NO_AXIS 0xFF

#ifdef __AVR_ATmega328P__
#define BOARD_KIND 1
#define AXES 4
#define ANALOG_INPUTS 6
#else
#define BOARD_KIND 2
#define AXES 8
#define ANALOG_INPUTS 16
#endif

enum message {
    HELLO = 1,
    SET_NAME,
    CONFIGURE,
    CONFIGURE_AXIS,
    ENABLE,
    HOME,
    TARGET,
    HOLD,
    CLEAR,
    KEEPALIVE,
    IDENTITY = 0x81,
    REPLY,
    STATE,
};

enum result { ACCEPTED, MALFORMED, NOT_CONFIGURED, BUSY, FAULTED, NOT_ENABLED, NOT_HOMED };

enum fault {
    NO_FAULT,
    EMERGENCY_STOP,
    HOST_SILENT,
    LIMIT_SWITCH,
    SWITCH_NOT_FOUND,
    SWITCH_STUCK,
    HOMING_TIMEOUT,
    HOMING_STOPPED,
    OVERRUN,
    WATCHDOG,
};

enum flag { ENABLED = 1, MOVING = 2, FOLLOWING = 4, STOP_OPEN = 8, LIMITS_OPEN = 16 };

#define PACKED __attribute__((packed))

typedef struct PACKED {
    uint8_t axes;         // how many positions TARGET and STATE carry
    uint8_t state_period; // [segments]
    uint16_t timeout;     // silence that latches HOST_SILENT [segments]
    uint8_t enable_high;
    uint8_t stop_pin;
    uint8_t limits_pin;
    uint8_t analog_count;
    uint8_t cell_count;
    uint8_t cell_period; // [segments]
    uint8_t analog_channels[ANALOG_SLOTS];
    uint8_t cell_pins[CELL_SLOTS];
    uint8_t clock_pins[CELL_SLOTS]; // cells that share one must be neighbours
} board_config;

typedef struct PACKED {
    uint8_t axis;
    uint8_t reverse;
    uint8_t switch_pin;
    uint8_t pressed_high;
    int8_t
        toward; // the switch's side, -1 or 1. With 0, HOME declares the position where it stands.
    uint16_t speed, acceleration;
    int32_t lower, upper;
    int32_t home;
    uint16_t seek_speed, release_speed;
    int32_t seek_distance, leave_distance;
    int32_t tolerance;     // how far from `home` the switch may still be pressed
    uint32_t home_timeout; // [segments]
} axis_config;

typedef struct PACKED {
    uint16_t time; // the low half of the board's clock [ticks]
    int32_t positions[AXES];
} target;

typedef struct PACKED {
    uint8_t protocol; // first in every version, so that any host can name a mismatch
    uint8_t kind;
    uint8_t configured;
    uint8_t fault;
    char name[NAME_BYTES];
} identity;

// Followed by int32 positions, uint16 analog readings and int32 load cell readings.
typedef struct PACKED {
    uint32_t time; // [ticks]
    uint8_t flags;
    uint8_t fault, fault_axis;
    uint8_t homed, homing, pressed; // a bit for each axis
    uint8_t live_cells;             // a bit for each load cell that delivers samples
    uint8_t bad_frames;             // these two count up and wrap
    uint8_t late_segments;
    uint8_t heard_sequence; // of the last command, and when it arrived [ticks], to match the clocks
    uint16_t heard_time;
} state_header;

#define MAX_COMMAND sizeof(board_config)
#define MAX_REPORT (sizeof(state_header) + 4 * AXES + 2 * ANALOG_INPUTS + 4 * CELL_SLOTS)

_Static_assert(sizeof(axis_config) <= MAX_COMMAND && sizeof(target) <= MAX_COMMAND, "too long");
