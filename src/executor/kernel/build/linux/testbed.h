/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * What the files that testbed adds to User-Mode Linux share. Most of their functions are stand-ins:
 * the linker sends each call of NAME to __wrap_NAME, which can reach the original as __real_NAME.
 * That needs no change to the callers, and so suits many versions.
 */
#include <linux/types.h>

#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wmissing-declarations"

/* The system calls that direct.c has handled. */
extern u64 testbed_direct_calls;

/* From clock.c. */
long testbed_watch(u64 due_ns);
long testbed_begin_run(void);
