// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * The guest's clock and its timer, whose interrupt is the only one that this guest has.
 *
 * They replace User-Mode Linux's clock and timer, which can also keep in step with other simulators
 * and take signals from the host. Here the clock is a variable, and the kernel raises the interrupt
 * itself when it moves the clock past the timer. So irqflags.h can hold interrupts off with a
 * variable too.
 */
#include <linux/clockchips.h>
#include <linux/clocksource.h>
#include <linux/export.h>
#include <linux/hardirq.h>
#include <linux/init.h>
#include <linux/ptrace.h>
#include <linux/signal.h>
#include <linux/string.h>
#include <asm/irq_regs.h>
#include <asm/unistd.h>

#include "testbed.h"

#define NEVER U64_MAX

unsigned long testbed_interrupts_are_on;
EXPORT_SYMBOL(testbed_interrupts_are_on);
unsigned long testbed_interrupt_is_due;
EXPORT_SYMBOL(testbed_interrupt_is_due);

static u64 now_ns, due_ns = NEVER;
/* Only while it boots does Linux ask for a timer that repeats. */
static bool is_periodic;
static struct clock_event_device *timer;

static u64 read_clock(struct clocksource *source)
{
	return now_ns;
}

STAND_IN(__clocksource_register_scale);
int __wrap___clocksource_register_scale(struct clocksource *source, u32 scale, u32 frequency)
{
	if (!strcmp(source->name, "time-travel-clock"))
		source->read = read_clock;
	return __real___clocksource_register_scale(source, scale, frequency);
}

static int set_timer(unsigned long delay_ns, struct clock_event_device *device)
{
	is_periodic = false;
	due_ns = now_ns + delay_ns;
	return 0;
}

static int repeat_timer(struct clock_event_device *device)
{
	is_periodic = true;
	due_ns = now_ns + NSEC_PER_SEC / HZ;
	return 0;
}

static int stop_timer(struct clock_event_device *device)
{
	is_periodic = false;
	due_ns = NEVER;
	return 0;
}

STAND_IN(clockevents_register_device);
void __wrap_clockevents_register_device(struct clock_event_device *device)
{
	timer = device;
	device->set_next_event = set_timer;
	device->set_state_periodic = repeat_timer;
	device->set_state_oneshot = stop_timer;
	device->set_state_shutdown = stop_timer;
	/* The usual least delay is 500 ns, by which any timer could hold up the next. */
	device->min_delta_ns = 1;
	/* Linux 7 uses this field for a timer that is due within min_delta_ns. */
	device->min_delta_ticks = 1;
	__real_clockevents_register_device(device);
}

/* Runs the timer's interrupt handler for as long as it is due. Interrupts must be on. */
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

/* Moves the clock on. If that passes the timer, the interrupt comes at the end. */
void testbed_pass_time(u64 span_ns)
{
	now_ns += span_ns;
	while (due_ns <= now_ns) {
		due_ns = is_periodic ? due_ns + NSEC_PER_SEC / HZ : NEVER;
		testbed_interrupt_is_due = true;
	}
	if (testbed_interrupts_are_on)
		testbed_take_interrupt();
}

/* Moves the clock on to the timer, but by no more than `most_ns`. */
void testbed_await_timer(u64 most_ns)
{
	testbed_pass_time(min(most_ns, due_ns - now_ns));
}

/* Blocks the host's signals for devices and timers, which turning interrupts off does not stop. */
static int __init block_host_interrupts(void)
{
	unsigned long signals = sigmask(SIGIO) | sigmask(SIGALRM) | sigmask(SIGWINCH);

	syscall(__NR_rt_sigprocmask, SIG_BLOCK, &signals, NULL, sizeof(signals));
	return 0;
}
early_initcall(block_host_interrupts);
