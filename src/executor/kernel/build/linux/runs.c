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

/* The files that come with each run replace these. */
static const int REPLACED[] = { REQUEST_FD, PORT_FD, ACCESSES_FD, CONSOLE_FD };

struct order {
	u64 seed;
	/* Saving the guest costs about half as much as booting it. */
	u64 may_be_followed;
};

void __weak testbed_save(void)
{
}

void __weak testbed_rewind(void (*wait)(void))
{
}

/* The host has nothing more to do, or is gone. */
static void __noreturn leave(void)
{
	for (;;)
		syscall(__NR_kill, 0, SIGKILL);
}

/* The console's driver writes to a copy of the descriptor that it had at the boot. */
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

/* It returns only if the guest cannot go back. */
long testbed_end_run(void)
{
	testbed_rewind(offer);
	return 0;
}
