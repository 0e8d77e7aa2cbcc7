/* An STM32F405. It takes USART1 (PA9 sends, PA10 receives) and SysTick; all else is the user's. */
#include "board.h"

#include "chip.h"
#include "registers.h"

#define BYTE_QUEUE_SIZE 2048u
#include "queued_line.h"

enum { TX_PIN = 9, RX_PIN = 10, US_PER_TICK = 1000 };

static volatile uint32_t tick_us;
static uint32_t cycles_per_us;

void systick_handler(void)
{
    tick_us += US_PER_TICK;
}

/* Reading SR and then DR also clears an overrun, which would otherwise raise this interrupt forever. A
 * byte that is lost there or in a full queue makes the CRC reject its frame. */
void usart1_handler(void)
{
    if (USART1_SR & (USART_SR_RXNE | USART_SR_ORE)) {
        queue_put(&received, (uint8_t)USART1_DR);
    }
}

/* From the main loop, because QEMU's USART has no transmit interrupt. */
static void feed_transmitter(void)
{
    uint8_t byte;
    while (!queue_is_empty(&to_send) && (USART1_SR & USART_SR_TXE) && queue_take(&to_send, &byte, 1) != 0) {
        USART1_DR = byte;
    }
}

static void give_pin_to_usart(uint32_t pin)
{
    const uint32_t usart1_function = 7, pull_up = 1, alternate_mode = 2;
    GPIOA_AFRH = (GPIOA_AFRH & ~(15u << (4 * (pin - 8)))) | usart1_function << (4 * (pin - 8));
    GPIOA_PUPDR = (GPIOA_PUPDR & ~(3u << (2 * pin))) | pull_up << (2 * pin);
    GPIOA_MODER = (GPIOA_MODER & ~(3u << (2 * pin))) | alternate_mode << (2 * pin);
}

void board_init(void)
{
    cycles_per_us = start_clock();

    RCC_AHB1ENR |= RCC_AHB1ENR_GPIOAEN;
    RCC_APB2ENR |= RCC_APB2ENR_USART1EN;
    (void)RCC_APB2ENR; /* A peripheral is usable only some cycles after its clock. */
    give_pin_to_usart(TX_PIN);
    give_pin_to_usart(RX_PIN);

    /* ST's bootloader also uses this USART, so nothing is taken to be as after a reset. */
    USART1_CR1 = 0;
    USART1_CR2 = 0;
    USART1_CR3 = 0;
    /* With 16 samples a bit, BRR is the APB2 clock over the baud rate. */
    USART1_BRR = (cycles_per_us * 500000u + BOARD_BAUD / 2u) / BOARD_BAUD;
    USART1_CR1 = USART_CR1_UE | USART_CR1_TE | USART_CR1_RE | USART_CR1_RXNEIE;
    NVIC_ISER(USART1_IRQ) = 1u << (USART1_IRQ % 32u);

    STK_LOAD = cycles_per_us * US_PER_TICK - 1u;
    STK_VAL = 0;
    STK_CTRL = STK_CTRL_CLKSOURCE | STK_CTRL_TICKINT | STK_CTRL_ENABLE;
    __asm__ volatile("cpsie i" ::: "memory");
}

uint32_t board_now_us(void)
{
    uint32_t base_us, cycles_left;
    do {
        base_us = tick_us;
        cycles_left = STK_VAL;
    } while (base_us != tick_us);
    /* The interrupt comes as the count reaches 0, which is therefore the start of a tick. */
    return base_us + (cycles_left == 0 ? 0 : (cycles_per_us * US_PER_TICK - cycles_left) / cycles_per_us);
}

void board_idle(uint32_t limit_us)
{
    feed_transmitter();
    /* A masked interrupt still ends WFI, so none is missed between the test and the sleep. */
    __asm__ volatile("cpsid i" ::: "memory");
    if (limit_us > US_PER_TICK && queue_is_empty(&received) && queue_is_empty(&to_send)) {
        __asm__ volatile("dsb\n\twfi" ::: "memory");
    }
    __asm__ volatile("cpsie i\n\tisb" ::: "memory");
}
