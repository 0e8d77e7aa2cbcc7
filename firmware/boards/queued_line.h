/* board_read and board_write for a UART. The board.c that includes this fills `received` from its receive
 * interrupt, and defines feed_transmitter to get the bytes of `to_send` moving without waiting. */
#ifndef QUEUED_LINE_H
#define QUEUED_LINE_H

#include "board.h"
#include "byte_queue.h"

static byte_queue received, to_send;

static void feed_transmitter(void);

size_t board_read(uint8_t *bytes, size_t limit)
{
    return queue_take(&received, bytes, limit);
}

void board_write(const uint8_t *bytes, size_t size)
{
    while (size != 0) {
        if (queue_put(&to_send, *bytes)) {
            bytes++;
            size--;
        }
        feed_transmitter();
    }
}

#endif
