// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * When time passes, and how testbed watches a run without changing it.
 *
 * Nothing that testbed itself does takes any time. Its watchers, which are the threads that sample
 * and capture, use no timer and are woken only when nothing else can run. They therefore move no
 * other timer and change no other task's turn.
 */
#include <linux/fs.h>
#include <linux/pid_namespace.h>
#include <linux/prctl.h>
#include <linux/sched/signal.h>
#include <linux/tick.h>
#include <linux/time-internal.h>
#include <linux/timekeeping.h>
#include <linux/timer.h>
#include <linux/uaccess.h>
#include <asm/unistd.h>
#include <kern_util.h>
#include <skas.h>
#include <sysdep/ptrace.h>

#include "testbed.h"

/* What Linux's own charges for system calls see in place of the real mode. charge() has ours. */
enum time_travel_mode testbed_no_time_travel = TT_MODE_OFF;

struct watcher {
	struct list_head list;
	/* It is NULL once the watcher has been woken. */
	struct task_struct *task;
	u64 due_ns;
	/* An eager watcher has no time of its own, and looks whenever something may have happened. */
	bool is_eager;
};

/* No interrupt touches this list, and the kernel is never preempted. */
static LIST_HEAD(watchers);

/* Sleeps until `due_ns` has come and nothing else can run. Zero makes the caller eager. */
long testbed_watch(u64 due_ns)
{
	struct watcher self = { .task = current, .due_ns = due_ns, .is_eager = !due_ns };

	if (self.is_eager)
		self.due_ns = ktime_get_ns() + 1;
	list_add_tail(&self.list, &watchers);
	while (self.task && !signal_pending(current)) {
		set_current_state(TASK_INTERRUPTIBLE);
		schedule();
	}
	if (!self.task)
		return 0;
	list_del(&self.list);
	return -EINTR;
}

/* Returns whether any was due. */
static bool wake_watchers(u64 now, bool wakes_all_eager)
{
	struct watcher *watcher, *next;
	bool has_woken = false;

	list_for_each_entry_safe(watcher, next, &watchers, list) {
		if (watcher->due_ns > now && !(watcher->is_eager && wakes_all_eager))
			continue;
		list_del(&watcher->list);
		wake_up_process(watcher->task);
		watcher->task = NULL;
		has_woken = true;
	}
	return has_woken;
}

u64 testbed_program_calls;

/* The system calls since the guest was last idle, of programs and of testbed. */
static unsigned long program_calls, own_calls;
/* Those of the programs' calls that read the clock or send, which no variable such as PATH adds to. */
static unsigned long busy_calls;
/* How often the kernel has called cpu_relax() since then. */
static unsigned long relaxations;

/* cpu_relax() is a delay of 1 ns, which only a loop that waits for the clock has any need of. */
STAND_IN(time_travel_ndelay);
void __wrap_time_travel_ndelay(unsigned long delay_ns)
{
	enum { FREE_RELAXATIONS = 1000000 };

	if (delay_ns > 1 || ++relaxations > FREE_RELAXATIONS)
		testbed_pass_time(delay_ns);
}
EXPORT_SYMBOL(__wrap_time_travel_ndelay);

/* How often the kernel has offered to give way since the last system call began. */
static unsigned long offers;

/*
 * Some loops in the kernel wait for another task, and count on a tick to let it run. No tick comes
 * while they spin, so they give way by themselves, and in the end sleep for a task of lower priority.
 */
STAND_IN(__cond_resched);
int __wrap___cond_resched(void)
{
	enum { OFFERS_IN_A_TURN = 10000, OFFERS_BEFORE_SLEEP = 1000000 };

	if (system_state != SYSTEM_RUNNING || irqs_disabled() || in_interrupt() ||
	    ++offers % OFFERS_IN_A_TURN)
		return __real___cond_resched();
	if (offers % OFFERS_BEFORE_SLEEP)
		yield();
	else
		schedule_timeout_uninterruptible(1);
	return 1;
}

/* The task that has asked most recently which files are ready, and how often without using one. */
static struct task_struct *poller;
static unsigned long idle_polls;

/* Nothing can run, so the clock jumps to the next timer, or to the next watcher if that is sooner. */
static void sleep_once(void)
{
	/* Linux always has a timer that is due sooner than this. */
	u64 now = ktime_get_ns(), first_ns = now + 24 * 3600 * NSEC_PER_SEC;
	struct watcher *watcher;

	program_calls = 0;
	busy_calls = 0;
	offers = 0;
	own_calls = 0;
	relaxations = 0;
	idle_polls = 0;
	if (wake_watchers(now, false))
		return;
	list_for_each_entry(watcher, &watchers, list)
		if (!watcher->is_eager)
			first_ns = min(first_ns, watcher->due_ns);
	testbed_await_timer(first_ns - now);
}

static bool has_run_begun;

/*
 * Most timers only pass a packet on, and wake no task. The idle loop would then ask whether it can stop
 * the tick, which during a run it never can, and come back here.
 */
STAND_IN(time_travel_sleep);
void __wrap_time_travel_sleep(void)
{
	do {
		sleep_once();
		if (!has_run_begun || tick_nohz_tick_stopped())
			return;
		local_irq_enable();
		local_irq_disable();
	} while (!need_resched());
}

static bool reads_clock(long call)
{
	return call == __NR_clock_gettime || call == __NR_gettimeofday || call == __NR_time;
}

static bool sends(long call)
{
	return call == __NR_write || call == __NR_sendto || call == __NR_sendmsg || call == __NR_sendmmsg;
}

static bool polls_files(long call)
{
	return call == __NR_select || call == __NR_pselect6 || call == __NR_poll ||
	       call == __NR_ppoll || call == __NR_epoll_wait || call == __NR_epoll_pwait;
}

/* Whether the caller does nothing but poll and read the clock, as iperf3 does around its test. */
static bool only_polls(long call)
{
	enum { FREE_POLLS = 100 };

	if (current != poller) {
		if (!polls_files(call) || idle_polls > FREE_POLLS)
			return false;
		poller = current;
		idle_polls = 0;
	}
	if (polls_files(call))
		idle_polls++;
	else if (!reads_clock(call))
		idle_polls = 0;
	return idle_polls > FREE_POLLS;
}

/* Whether the caller runs the same file as init. */
static bool is_testbed(void)
{
	static struct inode *binary;
	struct inode *program = file_inode(rcu_dereference_raw(current->mm->exe_file));

	if (!binary && is_global_init(current))
		binary = program;
	return program == binary;
}

/* A busy task gives way at moments that do not depend on whether a watcher is due. */
static void give_way(void)
{
	wake_watchers(ktime_get_ns(), true);
	yield();
}

/* A program that waits by polling must let time pass, or it would wait for ever. */
static void charge(long call)
{
	enum { FREE_CALLS = 100000, OWN_FREE_CALLS = 1000000, CALLS_IN_A_TURN = 256 };
	enum { POLL_NS = 10000, CLOCK_NS = 256, YIELD_NS = 1000 };
	bool is_waiting;

	if (is_testbed()) {
		is_waiting = ++own_calls > OWN_FREE_CALLS;
	} else {
		testbed_program_calls++;
		own_calls = 0;
		is_waiting = ++program_calls > FREE_CALLS || only_polls(call);
		if (!is_waiting && reads_clock(call))
			time_travel_ndelay(CLOCK_NS);
		/* A program that spins on sched_yield() waits for a timer, as Linux 7.3 knows too. */
		if (!is_waiting && call == __NR_sched_yield)
			time_travel_ndelay(YIELD_NS);
		if (!is_waiting && (reads_clock(call) || sends(call)) &&
		    ++busy_calls % CALLS_IN_A_TURN == 0)
			give_way();
	}
	if (is_waiting) {
		time_travel_ndelay(POLL_NS);
		give_way();
	}
}

STAND_IN(handle_syscall);
void __wrap_handle_syscall(struct uml_pt_regs *regs)
{
	/* A timer with slack would expire with whichever other timer happened to fall within it. */
	current->timer_slack_ns = 0;
	offers = 0;
	charge(PT_SYSCALL_NR(regs->gp));
	__real_handle_syscall(regs);
}

/*
 * The processor's cycle counter is the host's, and Go and Chromium take seeds from it. The host
 * makes reading it a fault, here and in each process that this one starts from now on.
 */
static int __init hide_cycle_counter(void)
{
	syscall(__NR_prctl, PR_SET_TSC, PR_TSC_SIGSEGV, 0L, 0L, 0L);
	return 0;
}
late_initcall(hide_cycle_counter);

/* Answers RDTSC or RDTSCP, if that is what has faulted, with a counter of nanoseconds. */
static bool emulate_cycle_counter(struct uml_pt_regs *regs)
{
	enum { PROTECTION_FAULT = 13 };
	const u8 __user *code = (void __user *)UPT_IP(regs);
	u8 bytes[3];
	u64 now;

	if (!UPT_IS_USER(regs) || UPT_FAULTINFO(regs)->trap_no != PROTECTION_FAULT ||
	    copy_from_user(bytes, code, sizeof(bytes)))
		return false;
	if (!memcmp(bytes, "\x0f\x31", 2)) {
		UPT_IP(regs) += 2;
	} else if (!memcmp(bytes, "\x0f\x01\xf9", 3)) {
		UPT_IP(regs) += 3;
		UPT_CX(regs) = 0;
	} else {
		return false;
	}
	charge(__NR_clock_gettime);
	now = ktime_get_ns();
	UPT_AX(regs) = lower_32_bits(now);
	UPT_DX(regs) = upper_32_bits(now);
	return true;
}

STAND_IN(segv_handler);
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 15, 0)
void __wrap_segv_handler(int signal, struct siginfo *info, struct uml_pt_regs *regs)
{
	if (!emulate_cycle_counter(regs))
		__real_segv_handler(signal, info, regs);
}
#else
void __wrap_segv_handler(int signal, struct siginfo *info, struct uml_pt_regs *regs, void *context)
{
	if (!emulate_cycle_counter(regs))
		__real_segv_handler(signal, info, regs, context);
}
#endif

static void beat(struct timer_list *timer)
{
	mod_timer(timer, jiffies);
}

/* Removes the traces that setting up the lab has left, which would differ with its size. */
long testbed_begin_run(void)
{
	enum { PROCESS_IDS = 1000 };
	static struct timer_list beats[2];
	struct idr *ids = &task_active_pid_ns(current)->idr;

	/*
	 * How the timer wheel rounds a timer depends on whether any other has expired in the same
	 * tick. So from now on one always has, in each of the two wheels that TCP uses.
	 */
	if (!has_run_begun) {
		has_run_begun = true;
		timer_setup(&beats[0], beat, 0);
		timer_setup(&beats[1], beat, TIMER_PINNED);
		beat(&beats[0]);
		beat(&beats[1]);
	}
	/* Programs put their process ID into packets, and seed generators with it. */
	idr_set_cursor(ids, roundup(idr_get_cursor(ids), PROCESS_IDS));
	return 0;
}
