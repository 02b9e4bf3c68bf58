/* Sends changes of phase to the loader. */
#pragma once
#include <change.h>
#include <linux.h>

struct {
	MAP_NUMBER(type, BPF_MAP_TYPE_RINGBUF);
	MAP_NUMBER(max_entries, 1 << 21);
} phase_changes SEC(".maps");

struct {
	MAP_NUMBER(type, BPF_MAP_TYPE_ARRAY);
	MAP_NUMBER(max_entries, 1);
	MAP_TYPE(key, u32);
	MAP_TYPE(value, u64);
} lost_changes SEC(".maps");

/* Counts a report or a state for which the kernel had no room, so that the loader fails the run. It
 * has nothing to do with lost packets. */
INLINE void report_loss(void)
{
	u32 only = 0;
	u64 *lost = bpf_map_lookup_elem(&lost_changes, &only);

	if (lost)
		__sync_fetch_and_add(lost, 1);
}

INLINE void report(const struct sock *sk, u32 phase, u32 cwnd, u32 exit)
{
	struct phase_change change = {
		.at_ns = bpf_ktime_get_ns(),
		.cwnd = cwnd,
		.local_port = sk->__sk_common.skc_num,
		.remote_port = sk->__sk_common.skc_dport,
		.phase = phase,
		.exit = exit,
	};

	if (bpf_ringbuf_output(&phase_changes, &change, sizeof(change), BPF_RB_NO_WAKEUP))
		report_loss();
}
