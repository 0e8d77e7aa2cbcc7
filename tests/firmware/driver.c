/* Plays a script from standard input to one C node, and writes down all that the node does.
 *
 *     driver DESIGN_NUMBER DEPLOYED
 *
 * A record is a letter, a u16 size and that many bytes. In: R received bytes, S the sensors' values, P a poll
 * at a u32 time, D disarm. Out: T transmitted bytes, A the actuators' values. Every buffer is allocated at its
 * exact size, so that the address sanitiser sees any overrun. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "designs.h"
#include "safepacket.h"

static const sp_design *design;
static float sensors[16];

static void record(char letter, const void *bytes, size_t size)
{
    const uint16_t short_size = (uint16_t)size;
    putchar(letter);
    fwrite(&short_size, sizeof short_size, 1, stdout);
    fwrite(bytes, 1, size, stdout);
}

static void transmit(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    record('T', bytes, size);
}

static void read_sensors(void *context, float *measurement)
{
    memcpy(measurement, context, design->output_count * sizeof(float));
}

static void write_actuators(void *context, const float *inputs)
{
    (void)context;
    record('A', inputs, design->input_count * sizeof(float));
}

static void play(sp_node *node, int letter, const uint8_t *bytes, size_t size)
{
    uint32_t now_us;
    if (letter == 'R') {
        sp_node_receive(node, bytes, size);
    } else if (letter == 'S') {
        memcpy(sensors, bytes, size);
    } else if (letter == 'P') {
        memcpy(&now_us, bytes, sizeof now_us);
        sp_node_poll(node, now_us);
    } else {
        sp_node_disarm(node);
    }
}

int main(int argc, char **argv)
{
    const int number = atoi(argv[1]);
    const bool deployed = argc > 2 && atoi(argv[2]) != 0;
    const sp_port port = {sensors, transmit, deployed ? read_sensors : NULL, deployed ? write_actuators : NULL};
    float *const memory = malloc(memory_floats[number] * sizeof(float));
    sp_node node;
    uint16_t size;
    int letter;
    design = &designs[number];
    /* The node must not count on cleared memory. */
    memset(memory, 0xFF, memory_floats[number] * sizeof(float));
    memset(&node, 0xFF, sizeof node);
    if (sp_node_init(&node, design, &port, memory, memory_floats[number])) {
        while ((letter = getchar()) != EOF && fread(&size, sizeof size, 1, stdin) == 1) {
            uint8_t *const bytes = malloc(size);
            play(&node, letter, bytes, fread(bytes, 1, size, stdin));
            free(bytes);
        }
    }
    free(memory);
    return 0;
}
