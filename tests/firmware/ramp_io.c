/* Sensors that show what the node did: y[0] counts the readings, and y[1] is the last input applied. */
#include "safepacket_io.h"

static float readings, applied;

void setup_hardware(void)
{
    applied = -99.0f;
}

void read_sensors(float *measurement)
{
    readings += 1.0f;
    measurement[0] = readings;
    measurement[1] = applied;
}

void write_actuators(const float *inputs)
{
    applied = inputs[0];
}
