/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * What the files that testbed adds to User-Mode Linux share. Most of their functions are stand-ins:
 * the linker sends each call of NAME to __wrap_NAME, which can reach the original as __real_NAME.
 * That needs no change to the callers, and so suits many versions. wraps.rs lists the names.
 */
#include <linux/types.h>
#include <linux/version.h>

/* Gives both the type that this version of Linux declares, so that a change does not compile. */
#define STAND_IN(name) typeof(name) __real_##name, __wrap_##name

/* The system calls that direct.c has handled. */
extern u64 testbed_direct_calls;

/* From clock.c. The first counts the system calls of all programs but testbed. */
extern u64 testbed_program_calls;
long testbed_watch(u64 due_ns);
long testbed_begin_run(void);
