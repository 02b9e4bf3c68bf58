/* Makes an eBPF congestion control of the start-up algorithm in the including file. */
#pragma once
#include <hooks.h>

/* CUBIC must hear when sending resumes. Linux 7.1 moved that from cwnd_event to a hook of its own,
 * so the loader keeps whichever of these two suits the kernel. */
SEC("struct_ops/cwnd_event")
void testbed_event(u64 *arguments)
{
	if (settings.avoidance == CUBIC)
		cubictcp_cwnd_event((void *)arguments[0], arguments[1]);
}

SEC("struct_ops/cwnd_event_tx_start")
void testbed_tx_start(u64 *arguments)
{
	if (settings.avoidance == CUBIC)
		cubictcp_cwnd_event_tx_start((void *)arguments[0]);
}

/* The loader gives this table a unique name, and a BPF link if the kernel has those. */
SEC(".struct_ops")
struct tcp_congestion_ops testbed = {
	.init = testbed_init,
	.in_ack_event = testbed_in_ack,
	.pkts_acked = testbed_acked,
	.cong_avoid = testbed_grow,
#ifdef STEERS
	.cong_control = testbed_control,
#endif
	.ssthresh = testbed_reduce,
	.undo_cwnd = testbed_undo,
	.set_state = testbed_state,
	.cwnd_event = testbed_event,
	.cwnd_event_tx_start = testbed_tx_start,
	.name = "testbed",
};

/* The kernel lets only a GPL-compatible program call its functions. */
SEC("license") char LICENSE[] = "Dual MIT/GPL";
