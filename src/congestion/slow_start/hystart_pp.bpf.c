/* The twin of hystart_pp.rs. */
#include "delay_increase.h"

#define CSS_GROWTH_DIVISOR PARAMETER(4)
#define CSS_ROUNDS PARAMETER(5)
#define ACK_LIMIT PARAMETER(6)
#define REPEATS false

struct state {
	struct round_minima minima;
	u64 baseline_us; /* 0 outside Conservative Slow Start */
	u64 rounds_done;
};

INLINE decision observe(struct state *state, const struct sample *sample, struct window *window)
{
	bool new_round = update_minima(&state->minima, sample);

	if (!state->baseline_us) {
		if (!has_risen(&state->minima))
			return STAY;
		state->baseline_us = state->minima.current_us;
		state->rounds_done = 0;
		return ENTER(CONSERVATIVE);
	}
	state->rounds_done += new_round;
	if (state->rounds_done >= CSS_ROUNDS)
		return EXIT(BY_DELAY);
	if (has_enough_samples(&state->minima) && state->minima.current_us < state->baseline_us) {
		state->baseline_us = 0;
		return ENTER(SLOW_START);
	}
	return STAY;
}

INLINE segments increase(const struct state *state, segments acked, const struct window *window)
{
	segments counted = window->paced ? acked : min(acked, ACK_LIMIT * SEGMENT);

	return state->baseline_us ? counted / CSS_GROWTH_DIVISOR : counted;
}

#include <ops.h>
