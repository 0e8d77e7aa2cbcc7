/* Stands in for boards/main.c, and measures the node on the chip itself. See firmware.py.
 *
 * The results leave in two counters that a clean run never touches: SP_OVERRUNS adds up the microseconds
 * spent in sp_node_receive, and SP_OUT_OF_STEP holds the deepest stack in bytes, interrupts included.
 * With WITHOUT_NODE only the port and this harness remain, so the difference in size is the node's. */
#include "board.h"
#include "node_design.h"
#include "safepacket.h"

enum { WATCHED_STACK_BYTES = 400, PAINT = 0xA5 };

static const uint8_t *volatile answer;
static volatile size_t answer_size;

#ifdef WITHOUT_NODE
static uint32_t measure(const uint8_t *bytes, size_t size)
{
    answer = bytes;
    answer_size = size;
    return board_now_us();
}
#else
static void keep_answer(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    answer = bytes;
    answer_size = size;
}

static const sp_port port = {NULL, keep_answer, NULL, NULL};
static const sp_design design = NODE_DESIGN;
static float memory[NODE_MEMORY_FLOATS];
static sp_node node;

static inline __attribute__((always_inline)) volatile uint8_t *stack_pointer(void)
{
#ifdef __AVR__
    return *(volatile uint8_t *volatile *)0x5D;
#else
    volatile uint8_t *pointer;
    __asm__ volatile("mov %0, sp" : "=r"(pointer));
    return pointer;
#endif
}

static void measure(const uint8_t *bytes, size_t size)
{
    volatile uint8_t *const watched = stack_pointer() - WATCHED_STACK_BYTES;
    uint32_t start_us;
    size_t untouched;
    for (untouched = 0; untouched < WATCHED_STACK_BYTES; untouched++) {
        watched[untouched] = PAINT;
    }
    start_us = board_now_us();
    sp_node_receive(&node, bytes, size);
    sp_node_poll(&node, start_us);
    node.counters[SP_OVERRUNS] += board_now_us() - start_us;
    for (untouched = 0; watched[untouched] == PAINT; untouched++) {
    }
    node.counters[SP_OUT_OF_STEP] = SP_LARGER(node.counters[SP_OUT_OF_STEP], WATCHED_STACK_BYTES - untouched);
}
#endif

/* The host ends each batch of frames with three zeros, so the line is quiet while the node works. */
int main(void)
{
    static uint8_t batch[256];
    size_t size = 0;
    board_init();
#ifndef WITHOUT_NODE
    sp_node_init(&node, &design, &port, memory, NODE_MEMORY_FLOATS);
#endif
    for (;;) {
        board_write(answer, answer_size);
        answer_size = 0;
        board_idle(UINT32_MAX);
        size += board_read(batch + size, sizeof batch - size);
        if (size >= 3 && (batch[size - 1] | batch[size - 2] | batch[size - 3]) == 0) {
            measure(batch, size - 2);
            size = 0;
        }
    }
}
