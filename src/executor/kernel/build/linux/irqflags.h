/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * Turns interrupts on and off. It replaces User-Mode Linux's file of this name, in which every
 * function calls the code for the host's signals. Here a variable is enough: see timer.c.
 */
#ifndef __UM_IRQFLAGS_H
#define __UM_IRQFLAGS_H

/* Other files of Linux count on finding these here. */
extern int signals_enabled;
int um_get_signals(void);
int um_set_signals(int enable);
void block_signals(void);
void unblock_signals(void);

extern unsigned long testbed_interrupts_are_on;
extern unsigned long testbed_interrupt_is_due;
void testbed_take_interrupt(void);

#define arch_local_save_flags arch_local_save_flags
static inline unsigned long arch_local_save_flags(void)
{
	return testbed_interrupts_are_on;
}

#define arch_local_irq_restore arch_local_irq_restore
static inline void arch_local_irq_restore(unsigned long are_on)
{
	testbed_interrupts_are_on = are_on;
	if (__builtin_expect(are_on & testbed_interrupt_is_due, 0))
		testbed_take_interrupt();
}

#include <asm-generic/irqflags.h>

#endif
