// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * The timer's interrupt, which is the only one that this guest has.
 *
 * It never comes from outside: the kernel raises it itself, when it moves the clock. So it needs none
 * of the care that User-Mode Linux takes with the host's signals, and irqflags.h holds it off by
 * setting a variable.
 */
#include <linux/clockchips.h>
#include <linux/hardirq.h>
#include <linux/init.h>
#include <linux/signal.h>
#include <asm/irq_regs.h>
#include <asm/unistd.h>
#include <os.h>

#include "testbed.h"

unsigned long testbed_interrupts_are_on;
EXPORT_SYMBOL(testbed_interrupts_are_on);
unsigned long testbed_interrupt_is_due;
EXPORT_SYMBOL(testbed_interrupt_is_due);

static struct clock_event_device *timer;
static int (*set_late_timer)(unsigned long delay_ns, struct clock_event_device *device);

/* User-Mode Linux adds a nanosecond to each delay. */
static int set_exact_timer(unsigned long delay_ns, struct clock_event_device *device)
{
	return set_late_timer(delay_ns - 1, device);
}

/* Its least delay is 500 ns, by which any timer could hold up the next. */
STAND_IN(clockevents_register_device);
void __wrap_clockevents_register_device(struct clock_event_device *device)
{
	timer = device;
	set_late_timer = device->set_next_event;
	device->set_next_event = set_exact_timer;
	device->min_delta_ns = 1;
	__real_clockevents_register_device(device);
}

/* Interrupts are on before and after it. */
void testbed_take_interrupt(void)
{
	/* The tick does its work only if there are registers. These say that the kernel was running. */
	static struct pt_regs interrupted;

	while (testbed_interrupt_is_due) {
		struct pt_regs *outer = set_irq_regs(&interrupted);

		testbed_interrupt_is_due = false;
		testbed_interrupts_are_on = false;
		irq_enter();
		timer->event_handler(timer);
		irq_exit();
		set_irq_regs(outer);
		testbed_interrupts_are_on = true;
	}
}
EXPORT_SYMBOL(testbed_take_interrupt);

/* The clock has reached the timer. */
STAND_IN(deliver_alarm);
void __wrap_deliver_alarm(void)
{
	testbed_interrupt_is_due = true;
	if (testbed_interrupts_are_on)
		testbed_take_interrupt();
}

/* The host's signals for devices and timers would come even while interrupts are off. */
static int __init block_host_interrupts(void)
{
	unsigned long signals = sigmask(SIGIO) | sigmask(SIGALRM) | sigmask(SIGWINCH);

	syscall(__NR_rt_sigprocmask, SIG_BLOCK, &signals, NULL, sizeof(signals));
	return 0;
}
early_initcall(block_host_interrupts);
