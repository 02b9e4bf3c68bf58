/* The hooks for an algorithm that STEERS, which means that it sets its own pacing rate, and its own
 * window in a recovery. Linux allows that only through cong_control, and then sets neither itself.
 * So this file also has Linux's usual pacing rate and Proportional Rate Reduction (PRR), for the
 * times when the algorithm leaves them alone. */
#pragma once
#include <access.h>
#include <growth.h>

#ifdef STEERS
INLINE const struct net *net_of(const struct tcp_sock *tp)
{
	return ((const struct sock *)tp)->__sk_common.skc_net.net;
}

/* A share of the window in each smoothed RTT, as in tcp_update_pacing_rate. */
INLINE u64 usual_pacing_rate(const struct tcp_sock *tp)
{
	u64 early = net_of(tp)->ipv4.sysctl_tcp_pacing_ss_ratio;
	u64 late = net_of(tp)->ipv4.sysctl_tcp_pacing_ca_ratio;
	u64 percent = tp->snd_cwnd < tp->snd_ssthresh / 2 ? early : late;
	u64 bytes = max(tp->snd_cwnd, tp->packets_out) * tp->mss_cache;

	/* Linux keeps srtt_us multiplied by 8. */
	return bytes * percent * (8 * 1000000 / 100) / max(tp->srtt_us, 1);
}

/* Switches pacing off, if only the algorithm wanted it. Returns the rate to send at, or 0 for the
 * usual one. */
INLINE u64 stop_pacing(struct tcp_sock *tp, struct connection *c)
{
	const unsigned long unlimited = ~0UL;
	struct sock *sk = (struct sock *)tp;

	/* The fq qdisc, or a program that limits its own rate, has asked for pacing since. */
	if (sk->sk_pacing_status != SK_PACING_NEEDED || sk->sk_max_pacing_rate != unlimited) {
		c->steering.forces_pacing = false;
		return 0;
	}
	/* Linux times an RTT from when the segment was due, even if it left before. So the last gap
	 * must run out first. At an unlimited rate no further gap follows it. */
	if (tp->tcp_wstamp_ns > tp->tcp_clock_cache)
		return unlimited;
	sk->sk_pacing_status = SK_PACING_NONE;
	c->steering.forces_pacing = false;
	return 0;
}

INLINE void set_pace(struct tcp_sock *tp, struct connection *c, const struct sample *sample)
{
	struct sock *sk = (struct sock *)tp;
	struct window window = read_window(tp, c);
	u64 rate = c->now.starting ? pacing_rate(&c->state, sample, &window) : 0;

	if (rate && sk->sk_pacing_status == SK_PACING_NONE) {
		sk->sk_pacing_status = SK_PACING_NEEDED;
		c->steering.forces_pacing = true;
	} else if (!rate && c->steering.forces_pacing) {
		rate = stop_pacing(tp, c);
	}
	sk->sk_pacing_rate = min(rate ?: usual_pacing_rate(tp), sk->sk_max_pacing_rate);
}

/* Keeps the socket's totals, so that the next ACK can tell what it has added. */
INLINE void close_the_books(const struct tcp_sock *tp, struct connection *c)
{
	c->steering.bytes_acked = tp->bytes_acked;
	c->steering.delivered = tp->delivered;
	c->steering.lost = tp->lost;
}

INLINE void testbed_begin(struct tcp_sock *tp, struct connection *c, u32 syn_losses)
{
	struct sample sample = testbed_sample(tp, c, 0);
	struct window window = read_window(tp, c);

	sample.rtt_us = sample.srtt_us = syn_losses ? 0 : sample.srtt_us;
	begin(&c->state, &sample, &window);
	write_window(tp, c, &window);
	close_the_books(tp, c);
	set_pace(tp, c, &sample);
}

/* The segments that PRR lets out for an ACK, as in tcp/prr.rs. `safe` says that the ACK advanced
 * snd_una and showed no new loss, which allows one segment more. */
INLINE u64 prr_allowance(const struct tcp_sock *tp, struct connection *c, u64 delivered, bool safe)
{
	u64 pipe = testbed_in_flight(tp), prior = max(tp->prior_cwnd, 1), total;

	total = c->steering.prr_delivered += delivered;
	if (pipe > tp->snd_ssthresh)
		return excess((tp->snd_ssthresh * total + prior - 1) / prior, tp->prr_out);
	return min(max(excess(total, tp->prr_out), delivered) + safe, tp->snd_ssthresh - pipe);
}

/* Sets the window for an ACK during a reduction: by the algorithm if it takes over, else by PRR. */
INLINE void reduce_window(struct tcp_sock *tp, struct connection *c, const struct sample *sample,
			  u32 delivered, bool safe)
{
	struct window window = read_window(tp, c);

	if (c->steering.offered) {
		window.cwnd = tp->prior_cwnd * SEGMENT;
		c->steering.offered = false;
		c->steering.accepted = take_over(&c->state, sample, &window);
	}
	if (c->steering.accepted) {
		recover(&c->state, sample, &window);
		write_window(tp, c, &window);
		c->steering.cwnd = tp->snd_cwnd;
		/* The fast retransmission itself always goes. */
		if (c->ca_state == TCP_CA_Recovery && !tp->prr_out)
			tp->snd_cwnd = max(tp->snd_cwnd, sample->in_flight + 1);
	} else if (delivered) {
		tp->snd_cwnd = sample->in_flight + max(prr_allowance(tp, c, delivered, safe), !tp->prr_out);
	}
}

/* The connection is about to go from c->ca_state to `state`. */
INLINE void testbed_change_state(struct tcp_sock *tp, struct connection *c, u8 state)
{
	bool was_reducing = c->ca_state == TCP_CA_CWR || c->ca_state == TCP_CA_Recovery;
	bool undone = c->ca_state == TCP_CA_Recovery && !tp->undo_marker;

	/* RACK's timer can begin a recovery, with no ACK to set the window. */
	if (state == TCP_CA_Recovery && !was_reducing)
		tp->snd_cwnd = testbed_in_flight(tp) + 1;
	if (state < TCP_CA_CWR && was_reducing && !undone) {
		/* The verifier refuses one load that reads either the socket or the map. */
		u32 ssthresh = *(volatile u32 *)&tp->snd_ssthresh;

		tp->snd_cwnd = c->steering.accepted ? c->steering.cwnd : ssthresh;
	}
	if (state < TCP_CA_CWR || state == TCP_CA_Loss)
		c->steering.offered = c->steering.accepted = false;
}

/* Runs last for each ACK. Its other arguments differ between versions of Linux. */
HOOK("cong_control")
void testbed_control(u64 *arguments)
{
	struct tcp_sock *tp = (void *)arguments[0];
	struct connection *c = established(tp);
	struct sample sample;
	bool advanced, lost;
	u32 delivered;

	if (!c)
		return;
	sample = testbed_sample(tp, c, 0);
	advanced = tp->bytes_acked != c->steering.bytes_acked;
	delivered = tp->delivered - c->steering.delivered;
	lost = tp->lost != c->steering.lost;
	close_the_books(tp, c);
	/* As in tcp_cong_control. An ACK that only SACKs raises the window only if the path
	 * reorders. */
	if (c->ca_state == TCP_CA_CWR || c->ca_state == TCP_CA_Recovery)
		reduce_window(tp, c, &sample, delivered, advanced && !lost);
	else if (advanced || (delivered && tp->reordering > net_of(tp)->ipv4.sysctl_tcp_reordering))
		testbed_raise(tp, c, tp->snd_una, delivered);
	set_pace(tp, c, &sample);
}
#else
#define testbed_begin(tp, c, syn_losses)
#define testbed_change_state(tp, c, state)
#endif
