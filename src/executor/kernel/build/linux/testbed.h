/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * What the files that testbed adds to User-Mode Linux share. Most of their functions are stand-ins:
 * with `ld --wrap`, each call of NAME goes to __wrap_NAME, which can reach the original as
 * __real_NAME. That needs no change to the callers, and so suits many versions. wraps.rs lists the
 * names.
 */
#include <linux/types.h>
#include <linux/version.h>

/*
 * Declares the original and its stand-in, with the type that this version of Linux gives `name`.
 * If Linux changes that type, the stand-in does not compile.
 */
#define STAND_IN(name) typeof(name) __real_##name, __wrap_##name

/* From the host's C library. */
long syscall(long number, ...);

/*
 * The files that the host opens for the kernel: see executor/uml/instance.rs.
 *
 * CONSOLE_FD   takes the kernel's log.
 * MEMORY_FD    is the guest's RAM.
 * PORT_FD      takes the messages from testbed in the guest to the host.
 * REQUEST_FD   holds the guest's task, as JSON.
 * BINARY_FD    is testbed's binary, which is the guest's init.
 * ACCESSES_FD  takes a record of each use of a file of the host's.
 * ORDERS_FD    is the socket on which further runs arrive.
 */
enum { CONSOLE_FD = 2, MEMORY_FD, PORT_FD, REQUEST_FD, BINARY_FD, ACCESSES_FD, ORDERS_FD };

/* A guest that has booted has fewer files open than this. */
enum { FILES = 64 };

/* The system calls that direct.c has handled. */
extern u64 testbed_direct_calls;

/* From direct.c. */
unsigned long testbed_gate(void);
bool testbed_is_direct(void);
void testbed_unmap_processes(void);

/* From clock.c. */
extern u64 testbed_program_calls;
long testbed_watch(u64 due_ns);
long testbed_begin_run(void);

/* From timer.c. */
void testbed_pass_time(u64 span_ns);
void testbed_await_timer(u64 most_ns);

/* From random.c. */
void testbed_set_seed(u64 seed);

/* From runs.c. */
long testbed_await_run(void);
long testbed_end_run(void);

/* From rewind.c. */
struct mm_struct;
void testbed_save(void);
void testbed_rewind(void (*wait)(void));
void testbed_forget_process(const struct mm_struct *mm);
