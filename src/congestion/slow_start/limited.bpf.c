/* The twin of limited.rs. */
#include <startup.h>

#define MAX_SSTHRESH PARAMETER(0)
#define REPEATS true

struct state {};

INLINE decision observe(struct state *state, const struct sample *sample, struct window *window)
{
	return whole(window->cwnd) > MAX_SSTHRESH ? ENTER(LIMITED) : STAY;
}

INLINE segments increase(const struct state *state, segments acked, const struct window *window)
{
	segments full = min(acked, excess((MAX_SSTHRESH + 1) * SEGMENT, window->cwnd));
	u64 k = 2 * whole(window->cwnd + full) / MAX_SSTHRESH;

	return full + (acked - full) / max(k, 1);
}

#include <ops.h>
