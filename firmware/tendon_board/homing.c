#include "homing.h"

// Positions shift by whole steps only: the fraction is the phase of the next step.
static void declare_position(axis *a, int32_t position) {
    a->position = (position & ~(STEP - 1)) | (a->position & (STEP - 1));
}

static int32_t toward_switch(const axis *a, int32_t value) {
    return a->config.toward < 0 ? -value : value;
}

static void enter(homing *h, const axis *a, enum homing_phase phase) {
    h->phase = phase;
    h->phase_start = a->position;
}

void homing_start(homing *h, axis *a, bool pressed) {
    a->homed = false;
    declare_position(a, a->config.home);
    h->segments_left = a->config.home_timeout;
    enter(h, a, !a->config.toward ? SETTLING : pressed ? LEAVING : SEEKING);
}

enum fault homing_advance(homing *h, axis *a, bool pressed) {
    const axis_config *config = &a->config;
    if (h->phase == LEAVING && !pressed) {
        enter(h, a, SEEKING);
    } else if (h->phase == SEEKING && pressed) {
        enter(h, a, RELEASING);
    } else if (h->phase == RELEASING && !pressed && toward_switch(a, a->velocity) < 0) {
        declare_position(a, config->home);
        enter(h, a, SETTLING);
    } else if (h->phase == SETTLING && !a->velocity) {
        a->homed = true;
        h->phase = NOT_HOMING;
    }

    int32_t covered = toward_switch(a, a->position - h->phase_start), speed = 0;
    enum fault fault = h->segments_left-- ? NO_FAULT : HOMING_TIMEOUT;
    if (h->phase == SEEKING) {
        speed = config->seek_speed;
        if (covered > config->seek_distance)
            fault = SWITCH_NOT_FOUND;
    } else if (h->phase == LEAVING || h->phase == RELEASING) {
        speed = -(int32_t)(h->phase == LEAVING ? config->seek_speed : config->release_speed);
        if (-covered > config->leave_distance)
            fault = SWITCH_STUCK;
    }
    motion_drive(a, fault ? 0 : toward_switch(a, speed));
    return h->phase == NOT_HOMING ? NO_FAULT : fault;
}

bool homing_contradicted(const axis *a, bool pressed) {
    if (!pressed || !a->homed || !a->config.toward)
        return false;
    // The switch was read a few segments before `position` will be reached.
    int32_t clear = toward_switch(a, a->config.home - (a->position - 4 * a->velocity));
    return clear > a->config.tolerance;
}
