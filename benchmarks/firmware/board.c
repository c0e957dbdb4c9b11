/* Starts a Cortex-M4, runs the self-test, and prints what it took through semihosting.
 *
 * Link with --wrap=spmet_step. Under QEMU's -icount shift=0 an instruction takes 1 ns, and this board's
 * SysTick counts at 25 MHz, so a tick is 40 instructions.
 */
#include <stdint.h>

#include "charger.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define COPROCESSORS REGISTER(0xE000ED88)
#define TICK_CONTROL REGISTER(0xE000E010)
#define TICK_RELOAD REGISTER(0xE000E014)
#define TICKS_LEFT REGISTER(0xE000E018)

enum { PRINT = 0x04, EXIT = 0x18, PASSED = 0x20026, FAILED = 0x20023, UNTOUCHED = 0x5A5A5A5A, TICK = 40 };

extern uint32_t data_in_flash[], data_start[], data_end[], bss_end[], stack_top[];
int spmet_self_test(void);
float __real_spmet_step(spmet_charger *, float, float, float, float);

static uint32_t steps, ticks, most_ticks;

float __wrap_spmet_step(spmet_charger *c, float current, float voltage, float temperature, float elapsed) {
    uint32_t before = TICKS_LEFT;
    float command = __real_spmet_step(c, current, voltage, temperature, elapsed);
    uint32_t taken = (before - TICKS_LEFT) & 0xFFFFFF;
    steps++;
    ticks += taken;
    if (taken > most_ticks) most_ticks = taken;
    return command;
}

static void ask_host(uint32_t operation, uint32_t argument) {
    __asm__ volatile("mov r0, %0; mov r1, %1; bkpt 0xAB" : : "r"(operation), "r"(argument) : "r0", "r1", "memory");
}

static void report(const char *name, uint32_t value) {
    char text[14], *digit = text + 12;
    text[12] = '\n';
    text[13] = 0;
    do *--digit = (char)('0' + value % 10); while (value /= 10);
    *--digit = ' ';
    ask_host(PRINT, (uint32_t)name);
    ask_host(PRINT, (uint32_t)digit);
}

static void crashed(void) { ask_host(EXIT, FAILED); }

static void reset(void) {
    volatile uint32_t *word = data_start, *from = data_in_flash;
    int failures;
    COPROCESSORS |= 0xF << 20; /* the floating-point unit */
    while (word < data_end) *word++ = *from++;
    while (word < bss_end) *word++ = 0;
    while ((uint32_t)word < (uint32_t)stack_top - 128) *word++ = UNTOUCHED;
    TICK_RELOAD = 0xFFFFFF;
    TICK_CONTROL = 5;

    failures = spmet_self_test();

    for (word = bss_end; *word == UNTOUCHED;) word++;
    report("failures", (uint32_t)failures);
    report("state_bytes", sizeof(spmet_charger));
    report("stack_bytes", (uint32_t)stack_top - (uint32_t)word);
    report("mean_instructions", ticks / steps * TICK);
    report("most_instructions", most_ticks * TICK);
    ask_host(EXIT, failures ? FAILED : PASSED);
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {reset, crashed, crashed}};
