/* Joins the start-up algorithm of the including file to the kernel's own CUBIC or Reno, in eBPF and
 * in a module alike. It does for the kernel what controller/ does for the userspace stack.
 *
 * Each HOOK is the member of that name in Linux's struct tcp_congestion_ops. As eBPF requires, it
 * gets its arguments as an array of u64, with the socket first. */
#pragma once
#include <startup.h>
#include <syn_loss.h>

#include <access.h>
#include <growth.h>
#include <memory.h>
#include <steering.h>

#ifndef KEEPS_WATCHING
#define KEEPS_WATCHING false
#endif

/* The number of our SYNs or SYN-ACKs that were lost.
 *
 * A server resends one lost SYN-ACK twice if its own timer fires just before the client's repeated
 * SYN arrives. Both copies leave after 1 s, whereas a copy after a second loss leaves after 2 s or
 * more. So the time of the answered copy tells the two cases apart. */
INLINE u32 count_syn_losses(const struct tcp_sock *tp, const struct connection *c)
{
	enum { ONE_LOSS_MS = 1750 };
	u32 answered_ms = (tp->tcp_mstamp - tp->srtt_us / 8) / 1000;

	if (tp->total_retrans == 2 && c->first_syn_ack_ms &&
	    answered_ms - c->first_syn_ack_ms < ONE_LOSS_MS)
		return 1;
	return tp->total_retrans;
}

HOOK("init")
void testbed_init(u64 *arguments)
{
	struct tcp_sock *tp = (void *)arguments[0];
	struct connection *c = create(tp);
	struct window window;
	u32 losses;

	if (!c)
		return;
	losses = count_syn_losses(tp, c);
	*c = (struct connection){ .established = true, .now = { .starting = true } };
	c->acked_before = tp->bytes_acked;
	window = read_window(tp, c);
	if (settings.avoidance == CUBIC)
		cubictcp_init((struct sock *)tp);
	if (settings.initial_window)
		window.cwnd = settings.initial_window * SEGMENT;
	if (settings.ssthresh)
		window.ssthresh = settings.ssthresh * SEGMENT;
	apply_syn_loss(losses, &window);
	write_window(tp, c, &window);
	c->initial_cwnd = tp->snd_cwnd;
	testbed_begin(tp, c, losses);
	report((struct sock *)tp, SLOW_START, tp->snd_cwnd, NO_EXIT);
	stop_at_ssthresh(tp, c);
}

HOOK("in_ack_event")
void testbed_in_ack(u64 *arguments)
{
	struct connection *c = established((void *)arguments[0]);

	if (c)
		c->ecn_echo = arguments[1] & CA_ACK_ECE;
}

/* Runs for each ACK, after snd_una has moved and before anything new is sent. */
HOOK("pkts_acked")
void testbed_acked(u64 *arguments)
{
	struct tcp_sock *tp = (void *)arguments[0];
	const struct ack_sample *ack = (void *)arguments[1];
	struct connection *c = established(tp);
	u32 cwnd = tp->snd_cwnd, ssthresh = tp->snd_ssthresh;
	struct sample sample;
	struct window window;
	decision decided;

	if (!c)
		return;
	if (settings.avoidance == CUBIC) {
		/* CUBIC needs the RTT, but would run its own HyStart if it saw slow start. */
		tp->snd_ssthresh = 0;
		cubictcp_acked((struct sock *)tp, ack);
		tp->snd_ssthresh = ssthresh;
	}
	c->unreduced_cwnd = cwnd;
	if (!c->now.starting && !KEEPS_WATCHING)
		return;

	sample = testbed_sample(tp, c, ack->rtt_us < 0 ? 0 : max(ack->rtt_us, 1));
	window = read_window(tp, c);
	decided = testbed_observe(tp, c, &sample, &window);
	if (!c->now.starting) {
		if (decided >= EXIT(0))
			tp->snd_ssthresh = cwnd;
		return;
	}
	if (decided >= RACE_AVOIDANCE)
		window.ssthresh = window.cwnd;
	write_window(tp, c, &window);
	if (decided >= EXIT(0)) {
		finish(tp, c, cwnd, decided - EXIT(0));
	} else if (decided != STAY) {
		if (decided == RACE_AVOIDANCE)
			c->now.rival = tp->snd_cwnd;
		c->now.growth = decided == RACE_AVOIDANCE ? LIMITED : decided - ENTER(0);
		publish(tp, c, cwnd, NO_EXIT);
	}
	stop_at_ssthresh(tp, c);
}

/* Runs after pkts_acked, unless PRR is reducing the window. */
HOOK("cong_avoid")
void testbed_grow(u64 *arguments)
{
	struct tcp_sock *tp = (void *)arguments[0];
	struct connection *c = established(tp);

	if (c)
		testbed_raise(tp, c, arguments[1], arguments[2]);
}

/* Runs when a reduction begins, before the window is reduced. set_state follows. */
HOOK("ssthresh")
u32 testbed_reduce(u64 *arguments)
{
	struct tcp_sock *tp = (void *)arguments[0];
	struct connection *c = established(tp);

	if (c) {
		c->unreduced_cwnd = tp->snd_cwnd;
		c->steering.offered = c->now.starting;
		c->steering.prr_delivered = 0;
		c->before_reduction = c->now;
		c->now = (struct progress){ .growth = AVOIDANCE };
		c->fraction = 0;
		c->reduced = c->reducing = true;
	}
	if (settings.avoidance == CUBIC)
		return cubictcp_recalc_ssthresh((struct sock *)tp);
	return tcp_reno_ssthresh((struct sock *)tp);
}

/* Runs when a loss proves spurious. The algorithm carries on from where it was. */
HOOK("undo_cwnd")
u32 testbed_undo(u64 *arguments)
{
	struct tcp_sock *tp = (void *)arguments[0];
	struct connection *c = established(tp);

	/* Undoing the handshake's time-out must not bring back the window before syn_loss. */
	if (c && !c->reduced)
		return tp->snd_cwnd;
	if (c)
		c->now = c->before_reduction;
	return tcp_reno_undo_cwnd((struct sock *)tp);
}

HOOK("set_state")
void testbed_state(u64 *arguments)
{
	struct tcp_sock *tp = (void *)arguments[0];
	u8 state = arguments[1];
	struct connection *c = create(tp);

	if (settings.avoidance == CUBIC)
		cubictcp_state((struct sock *)tp, state);
	if (!c)
		return;
	if (!c->established) {
		/* A server's new socket is set to Open as it is made. Keep retrans_stamp now,
		 * because Linux clears it before init. */
		if (state == TCP_CA_Open && !tp->bytes_acked)
			c->first_syn_ack_ms = tp->retrans_stamp;
		return;
	}
	/* Linux also enters Loss, with no reduction, to resend what was too large for the path. */
	if (state == TCP_CA_Loss && c->ca_state < TCP_CA_CWR && !c->reducing)
		return;
	testbed_change_state(tp, c, state);
	c->reducing = false;
	c->ca_state = state;
	if (state == TCP_CA_Loss) {
		c->now = (struct progress){ .starting = REPEATS, .growth = SLOW_START };
		if (REPEATS)
			c->state = (struct state){};
	}
	if (state < TCP_CA_CWR)
		publish(tp, c, tp->snd_cwnd, NO_EXIT);
	else /* A tail-loss probe and a drop in the sender's own queue also lead to CWR. */
		publish(tp, c, c->unreduced_cwnd, state == TCP_CA_CWR && c->ecn_echo ? BY_ECN : BY_LOSS);
}
