#include "motion.h"

// Moving at v for a segment and then braking at a covers v + (v - a) + (v - 2a) + ..., which is at
// most (v + a/2)^2 / 2a. This is that times a, halved before squaring to stay within 32 bits.
static uint32_t braking_product(uint16_t speed, uint16_t acceleration) {
    uint16_t half = speed / 2 + acceleration / 4 + 1;
    return 2 * ((uint32_t)half * half);
}

void motion_configure(axis *a, const axis_config *config) {
    a->config = *config;
    a->braking_distance =
        braking_product(config->speed, config->acceleration) / config->acceleration + 1;
    a->homed = false;
}

// The fastest of speeding up, coasting and braking from which `distance` is enough to stop in.
static int32_t approach(const axis *a, int32_t distance, int32_t speed) {
    uint16_t acceleration = a->config.acceleration;
    if (distance <= acceleration)
        return distance > 0 ? distance : 0;
    if (distance > a->braking_distance)
        distance = a->braking_distance;
    uint32_t product = (uint32_t)distance * acceleration;
    speed += acceleration;
    for (uint8_t tries = 2; tries && speed > acceleration; tries--, speed -= acceleration) {
        uint16_t capped = speed < a->config.speed ? speed : a->config.speed;
        if (braking_product(capped, acceleration) <= product)
            return capped;
    }
    return speed > acceleration ? speed : acceleration;
}

static int32_t keep_room(const axis *a, int32_t wanted, int32_t room, int32_t speed) {
    if (room >= a->braking_distance)
        return wanted;
    int32_t allowed = approach(a, room, speed);
    return wanted < allowed ? wanted : allowed;
}

void motion_drive(axis *a, int32_t wanted) {
    const axis_config *limits = &a->config;
    wanted = clamp(wanted, -(int32_t)limits->speed, limits->speed);
    if (a->homed && wanted > 0)
        wanted = keep_room(a, wanted, limits->upper - a->position, a->velocity);
    else if (a->homed && wanted < 0)
        wanted = -keep_room(a, -wanted, a->position - limits->lower, -a->velocity);
    a->velocity =
        clamp(wanted, a->velocity - limits->acceleration, a->velocity + limits->acceleration);
    a->position += a->velocity;
}

// Move with the reference, and close any gap to it as fast as can be done without overshoot.
void motion_follow(axis *a, int32_t from, int32_t to) {
    int32_t along = clamp(to - from, -(int32_t)a->config.speed, a->config.speed);
    int32_t gap = from - a->position, closing = a->velocity - along;
    motion_drive(a, along + (gap >= 0 ? approach(a, gap, closing) : -approach(a, -gap, -closing)));
}
