/* The registers in use, under the names of ST's reference manual RM0090 and of the Cortex-M4 guide PM0214. */
#ifndef REGISTERS_H
#define REGISTERS_H

#include <stdint.h>

/* The tests put a model of the chip here. */
#ifndef REGISTER
#define REGISTER(address) (*(volatile uint32_t *)(address))
#endif

#define RCC_CR REGISTER(0x40023800u)
#define RCC_CR_HSION (1u << 0)
#define RCC_CR_HSIRDY (1u << 1)
#define RCC_CR_PLLON (1u << 24)
#define RCC_CR_PLLRDY (1u << 25)

#define RCC_PLLCFGR REGISTER(0x40023804u)
#define RCC_PLLCFGR_FIELDS 0x0F437FFFu /* The other bits are reserved and must keep their values. */
#define RCC_PLLCFGR_PLLM(divisor) ((divisor) << 0)
#define RCC_PLLCFGR_PLLN(factor) ((factor) << 6)
#define RCC_PLLCFGR_PLLP(divisor) (((divisor) / 2u - 1u) << 16)
#define RCC_PLLCFGR_PLLQ(divisor) ((divisor) << 24)

#define RCC_CFGR REGISTER(0x40023808u)
#define RCC_CFGR_SW (3u << 0)
#define RCC_CFGR_SW_PLL (2u << 0)
#define RCC_CFGR_SWS (3u << 2)
#define RCC_CFGR_SWS_HSI (0u << 2)
#define RCC_CFGR_SWS_PLL (2u << 2)
#define RCC_CFGR_PPRE1_DIV4 (5u << 10)
#define RCC_CFGR_PPRE2_DIV2 (4u << 13)

#define RCC_AHB1ENR REGISTER(0x40023830u)
#define RCC_AHB1ENR_GPIOAEN (1u << 0)
#define RCC_APB1ENR REGISTER(0x40023840u)
#define RCC_APB1ENR_PWREN (1u << 28)
#define RCC_APB2ENR REGISTER(0x40023844u)
#define RCC_APB2ENR_USART1EN (1u << 4)

#define PWR_CR REGISTER(0x40007000u)
#define PWR_CR_VOS (1u << 14)

#define FLASH_ACR REGISTER(0x40023C00u)
#define FLASH_ACR_LATENCY 7u
#define FLASH_ACR_ICEN (1u << 9)
#define FLASH_ACR_DCEN (1u << 10)

#define GPIOA_MODER REGISTER(0x40020000u)
#define GPIOA_PUPDR REGISTER(0x4002000Cu)
#define GPIOA_AFRH REGISTER(0x40020024u)

#define USART1_SR REGISTER(0x40011000u)
#define USART_SR_ORE (1u << 3)
#define USART_SR_RXNE (1u << 5)
#define USART_SR_TXE (1u << 7)
#define USART1_DR REGISTER(0x40011004u)
#define USART1_BRR REGISTER(0x40011008u)
#define USART1_CR1 REGISTER(0x4001100Cu)
#define USART_CR1_RE (1u << 2)
#define USART_CR1_TE (1u << 3)
#define USART_CR1_RXNEIE (1u << 5)
#define USART_CR1_UE (1u << 13)
#define USART1_CR2 REGISTER(0x40011010u)
#define USART1_CR3 REGISTER(0x40011014u)
#define USART1_IRQ 37u

#define STK_CTRL REGISTER(0xE000E010u)
#define STK_CTRL_ENABLE (1u << 0)
#define STK_CTRL_TICKINT (1u << 1)
#define STK_CTRL_CLKSOURCE (1u << 2)
#define STK_LOAD REGISTER(0xE000E014u)
#define STK_VAL REGISTER(0xE000E018u)

#define NVIC_ISER(irq) REGISTER(0xE000E100u + 4u * ((irq) / 32u))

#define SCB_VTOR REGISTER(0xE000ED08u)
#define SCB_AIRCR REGISTER(0xE000ED0Cu)
#define SCB_AIRCR_VECTKEY (0x05FAu << 16)
#define SCB_AIRCR_SYSRESETREQ (1u << 2)
#define SCB_CPACR REGISTER(0xE000ED88u)
#define SCB_CPACR_FPU_FULL_ACCESS (15u << 20)

#endif
