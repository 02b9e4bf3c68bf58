// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * When time passes, and how testbed watches a run without changing it.
 *
 * The guest is User-Mode Linux in its time-travel mode: the clock stands still while any task
 * computes, and jumps to the next timer when none can run. A loop that waits without sleeping would
 * then wait for ever. So this file detects such loops and charges them, which means that it moves
 * the clock on. A call that is not charged is free. testbed's own system calls are free, unless it
 * makes a million of them without a pause.
 *
 * The watchers are testbed's threads that sample and capture. They use no timer, and are woken only
 * when nothing else can run or a busy task yields. They therefore move no other timer and change no
 * other task's turn.
 *
 * testbed.h explains STAND_IN.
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

/*
 * ideal.patch makes Linux's handle_syscall() read this variable in place of time_travel_mode. That
 * turns off the delays which Linux adds to some system calls, and leaves all delays to charge().
 */
enum time_travel_mode testbed_no_time_travel = TT_MODE_OFF;

struct watcher {
	struct list_head list;
	/* The sleeping thread, or NULL once it has been woken. */
	struct task_struct *task;
	u64 due_ns;
	/*
	 * An eager watcher has no deadline, and is woken whenever something may have happened: when
	 * the clock has moved at all, or a busy task yields. The clock never stops for its sake.
	 */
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

/*
 * Wakes the watchers that are due at `now`. With `wakes_all_eager` it also wakes each eager one,
 * even if the clock has not moved. Returns whether it has woken any watcher.
 */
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

/* All system calls of the user's programs so far. The host takes a rise as a sign of life. */
u64 testbed_program_calls;

/*
 * The system calls since the guest was last idle: `program_calls` of the user's programs, and
 * `own_calls` of testbed. A call of a program also resets `own_calls`.
 */
static unsigned long program_calls, own_calls;
/*
 * Counts only the programs' calls that read the clock or send. The number of other calls varies
 * with the environment, such as the length of PATH, and must not decide when a program yields.
 */
static unsigned long busy_calls;
/* How often the kernel has called cpu_relax() since the guest was last idle. */
static unsigned long relaxations;

/*
 * Moves the clock on by a delay that the kernel asks for. cpu_relax() comes here with a delay of
 * 1 ns, which only a loop that waits for the clock needs. So the first million of those are free.
 */
STAND_IN(time_travel_ndelay);
void __wrap_time_travel_ndelay(unsigned long delay_ns)
{
	enum { FREE_RELAXATIONS = 1000000 };

	if (delay_ns > 1 || ++relaxations > FREE_RELAXATIONS)
		testbed_pass_time(delay_ns);
}
EXPORT_SYMBOL(__wrap_time_travel_ndelay);

/* The calls of cond_resched(), each an offer to yield, since the last system call or idle time. */
static unsigned long offers;

/*
 * Some loops in the kernel call cond_resched() while they wait for another task, and count on a
 * tick to let that task run. No tick comes while they spin. So every OFFERS_IN_A_TURN calls such a
 * loop yields, and every OFFERS_BEFORE_SLEEP calls it sleeps for one tick, which lets even a task
 * of lower priority run.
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

/* The one task whose calls of select(), poll() and the like only_polls() is counting. */
static struct task_struct *poller;
/* How many of those calls `poller` has made in a row, with only readings of the clock between. */
static unsigned long idle_polls;

/* Nothing can run, so the clock jumps to the next timer, or to the next watcher if that is sooner. */
static void sleep_once(void)
{
	/* A day stands for no limit, since Linux always has a timer that is due sooner. */
	u64 now = ktime_get_ns(), wake_at_ns = now + 24 * 3600 * NSEC_PER_SEC;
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
			wake_at_ns = min(wake_at_ns, watcher->due_ns);
	testbed_await_timer(wake_at_ns - now);
}

static bool has_run_begun;

/*
 * Called by the idle loop. During a run it goes from timer to timer until a task can run, without
 * returning. That is quicker: most timers only pass a packet on and wake no task, and the idle loop
 * would just find that it cannot stop the tick, and come back here.
 */
STAND_IN(time_travel_sleep);
void __wrap_time_travel_sleep(void)
{
	do {
		sleep_once();
		if (!has_run_begun || tick_nohz_tick_stopped())
			return;
		/* Takes the timer's interrupt, if it has become due. */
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

/*
 * Counts `call` in `idle_polls`, and returns whether the caller has long done nothing but poll and
 * read the clock, as iperf3 does around its test. Another task that polls takes the place of
 * `poller`, unless `poller` has used up its free polls and so is being charged.
 */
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

/* Whether the caller is testbed. testbed is the guest's init, so this compares their binaries. */
static bool is_testbed(void)
{
	static struct inode *binary;
	struct inode *program = file_inode(rcu_dereference_raw(current->mm->exe_file));

	if (!binary && is_global_init(current))
		binary = program;
	return program == binary;
}

/*
 * Lets the watchers and the other tasks run in the midst of a busy task. It yields even if no
 * watcher is due, so that watching does not change the order of the tasks.
 */
static void give_way(void)
{
	wake_watchers(ktime_get_ns(), true);
	yield();
}

/*
 * Moves the clock on for one system call. A program that waits by polling must let time pass, or it
 * would wait for ever.
 *
 * - A caller is taken to be waiting once it has used up its free calls, or if it only polls. Each
 *   of its calls then takes POLL_NS, and it yields.
 * - Otherwise a user's program pays CLOCK_NS to read the clock, and YIELD_NS for sched_yield().
 * - A user's program also yields after every CALLS_IN_A_TURN calls that read the clock or send.
 */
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
		/*
		 * A program that spins on sched_yield() waits for a timer. Linux 7.3 has the same
		 * delay, but testbed_no_time_travel turns that one off.
		 */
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
	/* The first opcode is RDTSC. The second is RDTSCP, which also puts the CPU's ID in ECX. */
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

/* A timer's function that sets its timer again, so that the timer expires in every tick. */
static void beat(struct timer_list *timer)
{
	mod_timer(timer, jiffies);
}

/*
 * Called when the run's network has been built. Makes timers and process IDs independent of that
 * work, which differs with the size of the network.
 */
long testbed_begin_run(void)
{
	enum { PROCESS_IDS = 1000 };
	static struct timer_list beats[2];
	struct idr *ids = &task_active_pid_ns(current)->idr;

	/*
	 * How the timer wheel rounds a timer depends on whether any other has expired in the same
	 * tick. So from now on a timer expires in every tick, in each of the two wheels that TCP
	 * uses: that for pinned timers, and that for the others.
	 */
	if (!has_run_begun) {
		has_run_begun = true;
		timer_setup(&beats[0], beat, 0);
		timer_setup(&beats[1], beat, TIMER_PINNED);
		beat(&beats[0]);
		beat(&beats[1]);
	}
	/*
	 * Programs put their process ID into packets, and seed generators with it. Going on from a
	 * round number hides how many IDs the set-up has used.
	 */
	idr_set_cursor(ids, roundup(idr_get_cursor(ids), PROCESS_IDS));
	return 0;
}
