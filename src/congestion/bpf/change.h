/* A change of phase, as the loader gets it. */
#pragma once
#include <types.h>

/* kernel/twin.rs reads this. */
struct phase_change {
	u64 at_ns;
	u32 cwnd;
	u16 local_port;
	u16 remote_port; /* big-endian */
	u32 phase;
	u32 exit;
};
