/* A whole congestion control of your own: a window of 20 segments, whatever happens. It is built
 * like half_again.bpf.c, but any struct_ops object will do, also one made with vmlinux.h. */
#include <linux.h>

enum { WINDOW = 20 };

SEC("struct_ops/cong_avoid")
void fixed_grow(u64 *arguments)
{
	struct tcp_sock *tp = (void *)arguments[0];

	tp->snd_cwnd = WINDOW;
}

SEC("struct_ops/ssthresh")
u32 fixed_reduce(u64 *arguments)
{
	return WINDOW;
}

SEC("struct_ops/undo_cwnd")
u32 fixed_undo(u64 *arguments)
{
	return WINDOW;
}

SEC(".struct_ops")
struct tcp_congestion_ops fixed = {
	.cong_avoid = fixed_grow,
	.ssthresh = fixed_reduce,
	.undo_cwnd = fixed_undo,
	.name = "fixed",
};

SEC("license") char LICENSE[] = "Dual MIT/GPL";
