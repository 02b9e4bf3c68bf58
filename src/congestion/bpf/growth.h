/* Grows the window, by the algorithm or as Linux would, and reports the phase that results. */
#pragma once
#include <access.h>

#ifndef OUTLASTS_SSTHRESH
#define OUTLASTS_SSTHRESH(state) false
#endif

/* Reports the phase if it has changed. Only the first `exit` ends start-up. */
INLINE void publish(struct tcp_sock *tp, struct connection *c, u32 cwnd, enum reason exit)
{
	u8 phase = c->now.growth;

	if (c->ca_state >= TCP_CA_CWR)
		phase = c->ca_state == TCP_CA_Loss ? TIMEOUT : RECOVERY;
	if (phase == c->phase)
		return;
	c->phase = phase;
	report((struct sock *)tp, phase, cwnd, c->exited ? NO_EXIT : exit);
	c->exited |= exit != NO_EXIT;
}

/* Ends start-up, and hands the window to congestion avoidance. */
INLINE void finish(struct tcp_sock *tp, struct connection *c, u32 cwnd, enum reason exit)
{
	c->now = (struct progress){ .growth = AVOIDANCE };
	c->fraction = 0;
	publish(tp, c, cwnd, exit);
}

INLINE void stop_at_ssthresh(struct tcp_sock *tp, struct connection *c)
{
	if (!c->now.starting || c->now.rival || OUTLASTS_SSTHRESH(&c->state))
		return;
	if (tp->snd_cwnd >= tp->snd_ssthresh)
		finish(tp, c, tp->snd_cwnd, BY_SSTHRESH);
}

/* Lets the kernel's CUBIC or Reno grow the window. Below ssthresh that is standard slow start. */
INLINE void grow_as_kernel(struct tcp_sock *tp, u32 ack, u32 acked)
{
	if (settings.avoidance == CUBIC)
		cubictcp_cong_avoid((struct sock *)tp, ack, acked);
	else
		tcp_reno_cong_avoid((struct sock *)tp, ack, acked);
}

/* Grows the window for `acked` segments. What start-up would add beyond ssthresh goes to congestion
 * avoidance. */
INLINE void testbed_raise(struct tcp_sock *tp, struct connection *c, u32 ack, u32 acked)
{
	struct window window;
	segments grown;

	if (!c->now.starting) {
		grow_as_kernel(tp, ack, acked);
		c->now.growth = tp->snd_cwnd < tp->snd_ssthresh ? SLOW_START : AVOIDANCE;
		publish(tp, c, tp->snd_cwnd, NO_EXIT);
		return;
	}
	if (!is_cwnd_limited(tp))
		return;

	window = read_window(tp, c);
	grown = window.cwnd + increase(&c->state, acked * SEGMENT, &window);
	/* After RACE_AVOIDANCE both grow a window, and the larger counts. The kernel grows only
	 * snd_cwnd, so the rival window is put there for the call. */
	if (c->now.rival) {
		tp->snd_cwnd = min(c->now.rival, tp->snd_cwnd);
		grow_as_kernel(tp, ack, acked);
		c->now.rival = tp->snd_cwnd;
		window.cwnd = max(grown, c->now.rival * SEGMENT);
		write_window(tp, c, &window);
		return;
	}
	window.cwnd = min(grown, max(window.ssthresh, window.cwnd));
	write_window(tp, c, &window);
	stop_at_ssthresh(tp, c);
	if (whole(grown - window.cwnd))
		grow_as_kernel(tp, ack, whole(grown - window.cwnd));
}
