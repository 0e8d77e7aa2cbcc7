/* 168 MHz from the internal 16 MHz oscillator (HSI), which every board has, whatever its crystal. */
#include <stdbool.h>

#include "chip.h"
#include "registers.h"

/* 16 MHz / M = 2 MHz into the VCO, which gives 336 MHz; / P = 168 MHz for the core, / Q = 48 MHz for USB. */
#define PLL_SETTING (RCC_PLLCFGR_PLLM(8u) | RCC_PLLCFGR_PLLN(168u) | RCC_PLLCFGR_PLLP(2u) | RCC_PLLCFGR_PLLQ(7u))
#define BUS_DIVISORS (RCC_CFGR_PPRE1_DIV4 | RCC_CFGR_PPRE2_DIV2)
#define WAIT_STATES 5u /* For 168 MHz at 2.7 to 3.6 V. */
#define PATIENCE 20000u /* Over 5 ms at 16 MHz. */

/* No wait is unbounded: a node that hangs here would never apply its safe input. */
#define AWAIT(condition)                                                         \
    for (uint32_t tries = 0; tries < PATIENCE && !(condition); tries++) {       \
    }

static bool runs_on_hsi(void)
{
    return (RCC_CR & RCC_CR_HSIRDY) != 0 && (RCC_CFGR & RCC_CFGR_SWS) == RCC_CFGR_SWS_HSI;
}

/* A bootloader may leave the PLL running, and it cannot be set up while it runs. */
static void return_to_hsi(void)
{
    RCC_CR |= RCC_CR_HSION;
    AWAIT(RCC_CR & RCC_CR_HSIRDY)
    RCC_CFGR &= ~RCC_CFGR_SW;
    AWAIT(runs_on_hsi())
    RCC_CR &= ~RCC_CR_PLLON;
    AWAIT((RCC_CR & RCC_CR_PLLRDY) == 0)
}

uint32_t start_clock(void)
{
    return_to_hsi();

    RCC_APB1ENR |= RCC_APB1ENR_PWREN;
    (void)RCC_APB1ENR; /* A peripheral is usable only some cycles after its clock. */
    PWR_CR |= PWR_CR_VOS; /* Needed above 144 MHz. */
    /* Prefetch stays off, because not every revision of the chip supports it. */
    FLASH_ACR = WAIT_STATES | FLASH_ACR_ICEN | FLASH_ACR_DCEN;
    RCC_CFGR = BUS_DIVISORS;

    RCC_PLLCFGR = (RCC_PLLCFGR & ~RCC_PLLCFGR_FIELDS) | PLL_SETTING;
    RCC_CR |= RCC_CR_PLLON;
    AWAIT(RCC_CR & RCC_CR_PLLRDY)
    if ((RCC_CR & RCC_CR_PLLRDY) != 0 && (FLASH_ACR & FLASH_ACR_LATENCY) == WAIT_STATES) {
        RCC_CFGR = BUS_DIVISORS | RCC_CFGR_SW_PLL;
        AWAIT((RCC_CFGR & RCC_CFGR_SWS) == RCC_CFGR_SWS_PLL)
    }
    if ((RCC_CFGR & RCC_CFGR_SWS) != RCC_CFGR_SWS_PLL) {
        return_to_hsi();
    }
    /* In QEMU the RCC reads as zero, so no oscillator seems to run, and the core has 168 MHz regardless. */
    return runs_on_hsi() ? 16u : 168u;
}
