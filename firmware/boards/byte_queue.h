/* A queue between one writer and one reader, of which one may be an interrupt handler. Define
 * BYTE_QUEUE_SIZE first: a power of two whose indices the processor reads and writes in one access. */
#ifndef BYTE_QUEUE_H
#define BYTE_QUEUE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    volatile uint_fast8_t write_at;
    volatile uint_fast8_t read_at;
    volatile uint8_t bytes[BYTE_QUEUE_SIZE];
} byte_queue;

static inline uint_fast8_t queue_after(uint_fast8_t index)
{
    return (uint_fast8_t)((index + 1u) % BYTE_QUEUE_SIZE);
}

static inline bool queue_is_empty(const byte_queue *queue)
{
    return queue->read_at == queue->write_at;
}

/* Returns false if the queue is full. */
static inline bool queue_put(byte_queue *queue, uint8_t byte)
{
    const uint_fast8_t at = queue->write_at;
    if (queue_after(at) == queue->read_at) {
        return false;
    }
    queue->bytes[at] = byte;
    queue->write_at = queue_after(at);
    return true;
}

static inline size_t queue_take(byte_queue *queue, uint8_t *bytes, size_t limit)
{
    size_t count = 0;
    while (count < limit && !queue_is_empty(queue)) {
        const uint_fast8_t at = queue->read_at;
        bytes[count++] = queue->bytes[at];
        queue->read_at = queue_after(at);
    }
    return count;
}

#endif
