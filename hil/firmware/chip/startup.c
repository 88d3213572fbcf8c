/* The vector table, and what C needs before and beside run(). */
#include <stddef.h>

#include "chip.h"
#include "version.h"

/* From capbench.ld. */
extern uint32_t stack_top[], zeroed_start[], zeroed_end[];

_Noreturn void on_reset(void);
_Noreturn void open_and_halt(void);
void *memset(void *to, int value, size_t count);
void *memcpy(void *to, const void *from, size_t count);

void open_and_halt(void)
{
    pins_open_all();
    for (;;) {} /* The watchdog ends this, and the status then says so. */
}

/* The fault may be an overflow of the stack, so this takes a fresh one. */
__attribute__((naked)) static void on_fault(void)
{
    __asm__ volatile("ldr r0, =stack_top\n"
                     "mov sp, r0\n"
                     "b open_and_halt\n");
}

/* No interrupt is ever enabled, so the table ends with the processor's own exceptions. */
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void);
    void (*exceptions[14])(void);
} vectors = {
    stack_top,
    on_reset,
    {on_fault, on_fault, on_fault, on_fault, on_fault, on_fault, on_fault, on_fault, on_fault,
     on_fault, on_fault, on_fault, on_fault, on_fault},
};

/* The last bytes of the image, by which the host knows its version and that it is whole. */
__attribute__((section(".label"), used)) static const char label[] = "capbench " FIRMWARE_VERSION;

void on_reset(void)
{
    /* After the ROM's boot loader has started the image, address 0 still shows the ROM. */
    SCB_VTOR = (uintptr_t)&vectors;
    for (uint32_t *word = zeroed_start; word != zeroed_end; word++)
        *word = 0;
    run();
}

/* The compiler calls these two to clear and copy structures. There is no C library. */
void *memset(void *to, int value, size_t count)
{
    for (unsigned char *byte = to; count--;)
        *byte++ = (unsigned char)value;
    return to;
}

void *memcpy(void *to, const void *from, size_t count)
{
    const unsigned char *source = from;
    for (unsigned char *byte = to; count--;)
        *byte++ = *source++;
    return to;
}
