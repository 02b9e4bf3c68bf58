/* In a module, the integer types are the kernel's. This stands in for bpf/types.h. */
#pragma once
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <net/tcp.h>

/* An algorithm may use these names, which are macros in the kernel. */
#undef current
#undef min
#undef max

#include <arithmetic.h>
