/* The twin of hoe.rs. */
#include <startup.h>

#define ACKS_NEEDED PARAMETER(0)
#define REPEATS false

struct state {
	u64 round_end;
	u64 min_rtt_us;
	u64 first_ack_us;
	u64 first_snd_una;
	u64 last_snd_una;
	u64 acks;
	bool estimated;
};

INLINE decision observe(struct state *state, const struct sample *sample, struct window *window)
{
	u64 span_us, bdp;

	if (!sample->rtt_us || state->estimated || sample->snd_una <= state->last_snd_una)
		return STAY;
	state->last_snd_una = sample->snd_una;
	keep_least(&state->min_rtt_us, sample->rtt_us);
	if (round_begins(&state->round_end, sample)) {
		state->first_ack_us = sample->now_us;
		state->first_snd_una = sample->snd_una;
		state->acks = 0;
	}
	span_us = excess(sample->now_us, state->first_ack_us);
	if (++state->acks >= ACKS_NEEDED && span_us) {
		bdp = (sample->snd_una - state->first_snd_una) * state->min_rtt_us / span_us / window->mss;
		window->ssthresh = min(max(bdp, 2), whole(window->ssthresh)) * SEGMENT;
		state->estimated = true;
	}
	return STAY;
}

INLINE segments increase(const struct state *state, segments acked, const struct window *window)
{
	return acked;
}

#include <ops.h>
