// The main loop. Each job is short, so that the next segment is always planned in time.
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include <avr/wdt.h>

#include "analog.h"
#include "avr.h"
#include "board.h"
#include "cells.h"

int main(void) {
    bool bitten = watchdog_start();
    peripherals_start();
    board_start(bitten ? WATCHDOG : NO_FAULT);
    steps_start();
    sleep_enable();
    sei();
    uint8_t segments_seen = 0;
    for (;;) {
        if (!spare_is_planned) {
            cli();
            uint8_t elapsed = segments_begun - segments_seen;
            bool starved = steps_starved;
            steps_starved = false;
            sei();
            segments_seen += elapsed;
            board_on_segment(elapsed, starved);
            wdt_reset(); // proves both the step interrupt and the planner alive
        }
        analog_update();
        if (spare_is_planned)
            cells_update();
        if (spare_is_planned && received.head != received.tail)
            commands_poll();
        else if (spare_is_planned)
            sleep_cpu(); // until the next tick at the latest
    }
}
