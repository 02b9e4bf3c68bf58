/* Finds a socket's connection, and translates between Linux's socket and what an algorithm sees. */
#pragma once
#include <connection.h>
#include <platform.h>

/* The socket's state, which is made if there is none. It is null if the kernel has no memory. */
INLINE struct connection *create(struct tcp_sock *tp)
{
	struct connection *c = find_or_add_connection(tp);

	if (!c)
		report_loss();
	return c;
}

/* The socket's state, or null before init. Linux also calls the hooks during the handshake. */
INLINE struct connection *established(struct tcp_sock *tp)
{
	struct connection *c = find_connection(tp);

	return c && c->established ? c : 0;
}

INLINE struct window read_window(const struct tcp_sock *tp, const struct connection *c)
{
	return (struct window){
		.cwnd = tp->snd_cwnd * SEGMENT + c->fraction,
		.ssthresh = tp->snd_ssthresh * SEGMENT,
		.mss = tp->mss_cache,
		.paced = ((const struct sock *)tp)->sk_pacing_status != 0,
		.initial = c->initial_cwnd * SEGMENT,
	};
}

INLINE u32 testbed_in_flight(const struct tcp_sock *tp)
{
	return tp->packets_out - tp->sacked_out - tp->lost_out + tp->retrans_out;
}

INLINE struct sample testbed_sample(const struct tcp_sock *tp, const struct connection *c,
				    u64 rtt_us)
{
	u64 snd_una = tp->bytes_acked - c->acked_before;

	return (struct sample){
		.now_us = tp->tcp_mstamp,
		.rtt_us = rtt_us,
		.snd_una = snd_una,
		.snd_nxt = snd_una + (tp->snd_nxt - tp->snd_una),
		.sent_bytes = tp->bytes_sent,
		.delivered = tp->delivered,
		.lost = tp->lost,
		.in_flight = testbed_in_flight(tp),
		.srtt_us = (tp->srtt_us + 7) / 8,
	};
}

INLINE void write_window(struct tcp_sock *tp, struct connection *c, const struct window *window)
{
	tp->snd_cwnd = max(1, min(whole(window->cwnd), tp->snd_cwnd_clamp));
	tp->snd_ssthresh = whole(window->ssthresh);
	c->fraction = window->cwnd % SEGMENT;
}
