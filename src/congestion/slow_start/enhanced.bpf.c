/* The twin of enhanced.rs. */
#include <startup.h>

#define BETA PARAMETER(0)
#define ONCE_PER_ROUND PARAMETER(1)
#define REPEATS false

enum { MAX_HALVINGS = 63 };

struct state {
	u64 round_end;
	u64 base_rtt_us;
	u64 halvings;
	bool backlogged;
	bool counted_in_round;
};

INLINE decision observe(struct state *state, const struct sample *sample, struct window *window)
{
	u64 queued_us;
	bool backlogged;

	if (round_begins(&state->round_end, sample))
		state->counted_in_round = false;
	if (!sample->rtt_us)
		return STAY;
	queued_us = sample->rtt_us - keep_least(&state->base_rtt_us, sample->rtt_us);
	backlogged = whole(window->cwnd) * queued_us >= BETA * sample->rtt_us;
	if (backlogged == state->backlogged)
		return STAY;
	state->backlogged = backlogged;
	if (backlogged && !(ONCE_PER_ROUND && state->counted_in_round)) {
		state->halvings = min(state->halvings + 1, MAX_HALVINGS);
		state->counted_in_round = true;
	}
	return ENTER(backlogged ? LINEAR : ADJUSTIVE);
}

INLINE segments increase(const struct state *state, segments acked, const struct window *window)
{
	segments linear = acked / whole(window->cwnd);

	return state->backlogged ? linear : max(linear, acked >> state->halvings);
}

#include <ops.h>
