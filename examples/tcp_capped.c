// SPDX-License-Identifier: GPL-2.0 OR MIT
/* A congestion control of your own, as an ordinary kernel module: Reno, with a limit on the window.
 *
 *   variants:
 *     mine: {cc: capped, modules: [tcp_capped.c], module_params: {tcp_capped.most: 30}}
 */
#include <linux/module.h>
#include <net/tcp.h>

static unsigned int most = 20;
module_param(most, uint, 0644);
MODULE_PARM_DESC(most, "The largest window, in segments");

static void capped_grow(struct sock *sk, u32 ack, u32 acked)
{
	struct tcp_sock *tp = tcp_sk(sk);

	tcp_reno_cong_avoid(sk, ack, acked);
	tcp_snd_cwnd_set(tp, min(tcp_snd_cwnd(tp), most));
}

static struct tcp_congestion_ops capped = {
	.name = "capped",
	.owner = THIS_MODULE,
	.cong_avoid = capped_grow,
	.ssthresh = tcp_reno_ssthresh,
	.undo_cwnd = tcp_reno_undo_cwnd,
};

static int __init capped_load(void)
{
	return tcp_register_congestion_control(&capped);
}
module_init(capped_load);

MODULE_DESCRIPTION("Reno with a limit on the window");
MODULE_LICENSE("Dual MIT/GPL");
