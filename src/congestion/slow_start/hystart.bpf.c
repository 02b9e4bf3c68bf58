/* The twin of hystart.rs. */
#include "delay_increase.h"

#define LOW_WINDOW PARAMETER(4)
#define DETECT PARAMETER(5)
#define ACK_DELTA PARAMETER(6)
#define MAX_ACK_DELAY PARAMETER(7)
#define REPEATS true
#define KEEPS_WATCHING true

enum { TRAIN_ONLY, DELAY_ONLY };
enum { BATCHED_BYTES = 4 * 65536 };

struct state {
	u64 round_end;
	u64 round_start_us;
	u64 train_end_us;
	u64 min_rtt_us;
	u64 round_min_rtt_us;
	u64 samples;
	bool fired;
};

/* Returns whether the train of ACKs is now long enough to end slow start. */
INLINE bool extend_train(struct state *state, u64 now_us, const struct window *window)
{
	u64 batch_us, full_us;

	if (excess(now_us, state->train_end_us) > ACK_DELTA)
		return false;
	state->train_end_us = now_us;
	batch_us = BATCHED_BYTES * state->min_rtt_us / (2 * whole(window->cwnd) * window->mss);
	full_us = state->min_rtt_us + min(batch_us, MAX_ACK_DELAY);
	return excess(now_us, state->round_start_us) > (window->paced ? full_us : full_us / 2);
}

/* Returns whether the round's least RTT has risen far enough to end slow start. */
INLINE bool sample_delay(struct state *state, u64 rtt_us)
{
	u64 round_min_us = keep_least(&state->round_min_rtt_us, rtt_us);

	return ++state->samples > N_RTT_SAMPLE && round_min_us > threshold_above(state->min_rtt_us);
}

INLINE decision observe(struct state *state, const struct sample *sample, struct window *window)
{
	decision decided = STAY;

	if (!sample->rtt_us)
		return STAY;
	keep_least(&state->min_rtt_us, sample->rtt_us);
	if (state->fired || window->cwnd >= window->ssthresh)
		return STAY;
	if (round_begins(&state->round_end, sample)) {
		state->round_start_us = state->train_end_us = sample->now_us;
		state->round_min_rtt_us = state->samples = 0;
	}
	if (whole(window->cwnd) < LOW_WINDOW)
		return STAY;
	if (DETECT != DELAY_ONLY && extend_train(state, sample->now_us, window))
		decided = EXIT(BY_ACK_TRAIN);
	else if (DETECT != TRAIN_ONLY && sample_delay(state, sample->rtt_us))
		decided = EXIT(BY_DELAY);
	state->fired = decided != STAY;
	return decided;
}

INLINE segments increase(const struct state *state, segments acked, const struct window *window)
{
	return acked;
}

#include <ops.h>
