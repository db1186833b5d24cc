// The firmware's portable logic on a PC, with no pins behind it.
//
// Standard input holds records: a kind, a length, and that many bytes for the serial port. Bytes of
// the kind DAMAGED must change nothing and get no answer. What the board sends goes to standard
// output.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "analog.h"
#include "board.h"
#include "cells.h"
#include "hal.h"

enum kind { SOUND, DAMAGED, SOUND_THEN_SEGMENT };

static segment draft;
static char stored_name[NAME_BYTES];
static bool enable_level;
static unsigned long effects;

// clang-format off
bool pin_is_free(uint8_t pin) { return pin < 96; }
void pin_make_input(uint8_t pin) { effects++; }
void pin_make_output(uint8_t pin) { effects++; }
void pins_release(void) { effects++; }
bool pin_read(uint8_t pin) { return pin % 2 && board.time / 640 % 2; }
void pin_write(uint8_t pin, bool high) { effects++; }
void enable_pin_write(bool high) { enable_level = high; effects++; }
bool enable_pin_is(bool high) { return enable_level == high; }
void cells_shift(uint8_t clock, const uint8_t pins[], uint8_t count, int32_t samples[]) { samples[count - 1] = -256; }
void analog_start(uint8_t channel) {}
bool analog_poll(uint16_t *reading) { *reading = 1023; return true; }
void name_read(char name[NAME_BYTES]) { memcpy(name, stored_name, NAME_BYTES); }
void name_write(const char name[NAME_BYTES]) { memcpy(stored_name, name, NAME_BYTES); effects++; }
volatile segment *steps_draft(void) { return &draft; }
void steps_commit(void) {}
uint8_t steps_tick(void) { return 0; }
// clang-format on

void serial_send(void) {
    effects++;
    while (to_send.tail != to_send.head)
        putchar(to_send.bytes[to_send.tail++]);
}

int main(void) {
    board_start(NO_FAULT);
    for (int kind; (kind = getchar()) != EOF;) {
        board_state before;
        memcpy(&before, &board, sizeof board);
        unsigned long effects_before = effects;
        for (int left = getchar(); left > 0; left--)
            received.bytes[received.head++] = getchar();
        while (received.tail != received.head)
            commands_poll();
        if (kind == DAMAGED &&
            (effects != effects_before || memcmp(&before, &board, sizeof board))) {
            fputs("a damaged frame acted\n", stderr);
            return 1;
        }
        if (kind == SOUND_THEN_SEGMENT) {
            board_on_segment(1, false);
            analog_update();
            cells_update();
        }
    }
    return 0;
}
