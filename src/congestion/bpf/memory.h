/* Keeps window->saved for an algorithm that REMEMBERS. */
#pragma once
#include <connection.h>
#include <platform.h>

#ifdef REMEMBERS
INLINE struct path_ends ends_of(const struct tcp_sock *tp)
{
	const struct sock_common *sk = &((const struct sock *)tp)->__sk_common;
	struct path_ends ends = {};

	if (sk->skc_family == AF_INET) {
		ends.local[0] = sk->skc_rcv_saddr;
		ends.remote[0] = sk->skc_daddr;
		return ends;
	}
#define COPY(word)                                                     \
	ends.local[word] = sk->skc_v6_rcv_saddr.in6_u.u6_addr32[word]; \
	ends.remote[word] = sk->skc_v6_daddr.in6_u.u6_addr32[word]
	COPY(0); COPY(1); COPY(2); COPY(3);
#undef COPY
	return ends;
}

/* Calls observe() with the path's saved values, and stores them if it changed them. */
INLINE decision testbed_observe(struct tcp_sock *tp, struct connection *c,
				const struct sample *sample, struct window *window)
{
	struct path_ends ends = ends_of(tp);
	struct saved_path *found = find_saved_path(&ends), saved = {};
	decision decided;

	if (found)
		saved = *found;
	window->saved = saved;
	decided = observe(&c->state, sample, window);
	if (window->saved.cwnd == saved.cwnd && window->saved.rtt_us == saved.rtt_us &&
	    window->saved.at_us == saved.at_us && window->saved.busy_until_us == saved.busy_until_us)
		return decided;
	saved = window->saved;
	if (found)
		*found = saved;
	else if (!save_path(&ends, &saved))
		report_loss();
	return decided;
}
#else
#define testbed_observe(tp, c, sample, window) observe(&(c)->state, sample, window)
#endif
