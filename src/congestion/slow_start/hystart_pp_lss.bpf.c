/* The twin of hystart_pp_lss.rs. */
#include "delay_increase.h"

#define LOW_WINDOW PARAMETER(4)
#define LSS_MILLIONTHS PARAMETER(5)
#define ACK_LIMIT PARAMETER(6)
#define REPEATS false

struct state {
	struct round_minima minima;
	bool limited;
};

INLINE decision observe(struct state *state, const struct sample *sample, struct window *window)
{
	if (state->limited)
		return STAY;
	update_minima(&state->minima, sample);
	state->limited = whole(window->cwnd) >= LOW_WINDOW && has_risen(&state->minima);
	return state->limited ? RACE_AVOIDANCE : STAY;
}

INLINE segments increase(const struct state *state, segments acked, const struct window *window)
{
	if (!state->limited)
		return min(acked, ACK_LIMIT * SEGMENT);
	return acked / whole(window->cwnd) * whole(window->ssthresh) / 1000000 * LSS_MILLIONTHS;
}

#include <ops.h>
