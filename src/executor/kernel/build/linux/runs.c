// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Takes one run after another from the host: see executor/uml/instance.rs.
 *
 * Every guest boots alike, and learns its run and its seed only then. rewind.c brings it back to that
 * moment for the next run. Without that file, a guest does one run and ends.
 */
#include <linux/signal.h>
#include <linux/socket.h>
#include <linux/stat.h>
#include <asm/unistd.h>

#include "testbed.h"

/* Each run comes with new files for these descriptors, in this order. */
static const int REPLACED[] = { REQUEST_FD, PORT_FD, ACCESSES_FD, CONSOLE_FD };

/* The message with which the host begins a run. */
struct order {
	u64 seed;
	/* The guest is saved only if another run may follow, since saving costs half a boot. */
	u64 may_be_followed;
};

/* rewind.c overrides these two functions, in a kernel that has it. */
void __weak testbed_save(void)
{
}

void __weak testbed_rewind(void (*wait)(void))
{
}

/* Kills the guest's process group, for when the host has no more runs or is gone. */
static void __noreturn leave(void)
{
	for (;;)
		syscall(__NR_kill, 0, SIGKILL);
}

/*
 * Sends the console to this run's log. The console's driver writes to a copy of the descriptor that
 * it had at the boot, so each descriptor of the boot's log is replaced.
 */
static void redirect_console(void)
{
	enum { BOOT_CONSOLE_FD = 1 };
	struct stat console, other;
	int fd;

	syscall(__NR_fstat, BOOT_CONSOLE_FD, &console);
	for (fd = ORDERS_FD + 1; fd < FILES; fd++)
		if (!syscall(__NR_fstat, fd, &other) && other.st_dev == console.st_dev &&
		    other.st_ino == console.st_ino)
			syscall(__NR_dup2, CONSOLE_FD, fd);
}

/* Waits for the host's next order, and takes its files and its seed. */
long testbed_await_run(void)
{
	struct {
		struct cmsghdr header;
		int fds[ARRAY_SIZE(REPLACED)];
	} files;
	struct order order;
	struct iovec part = { &order, sizeof(order) };
	struct user_msghdr message = {
		.msg_iov = &part, .msg_iovlen = 1, .msg_control = &files, .msg_controllen = sizeof(files),
	};
	size_t n;

	/* Only peeks before saving, so that after a rewind recvmsg() reads the next run's order. */
	if (syscall(__NR_recvfrom, ORDERS_FD, &order, sizeof(order), MSG_PEEK, NULL, NULL) != sizeof(order))
		leave();
	if (order.may_be_followed)
		testbed_save();
	if (syscall(__NR_recvmsg, ORDERS_FD, &message, 0) != sizeof(order) ||
	    message.msg_controllen != sizeof(files))
		leave();
	for (n = 0; n < ARRAY_SIZE(REPLACED); n++) {
		syscall(__NR_dup2, files.fds[n], REPLACED[n]);
		syscall(__NR_close, files.fds[n]);
	}
	redirect_console();
	testbed_set_seed(order.seed);
	return 0;
}

/* Tells the host that this guest can take another run, and returns once there is one. */
static void offer(void)
{
	char byte = 0;

	if (syscall(__NR_write, ORDERS_FD, &byte, 1) != 1 ||
	    syscall(__NR_recvfrom, ORDERS_FD, &byte, 1, MSG_PEEK, NULL, NULL) != 1)
		leave();
}

/* Takes the guest back into testbed_await_run(). Returns only if the guest cannot go back. */
long testbed_end_run(void)
{
	testbed_rewind(offer);
	return 0;
}
