/* The twin of rapid_start.rs. */
#include <startup.h>

#define FIRST_FLIGHT PARAMETER(0)
#define QUEUE_DELAY PARAMETER(1)
#define QUEUE_RATIO PARAMETER(2)
#define REPEATS false
#define STEERS

enum { MILLION = 1000000 };

struct reduction {
	u64 prior_cwnd, usual_ssthresh;
	u64 unsettled, delivered, lost;
};

struct state {
	u64 round_end;
	u64 min_rtt_us;
	u64 rtt_floor_us;
	u64 delivered, lost;
	struct reduction reduction;
	bool tripling;
};

INLINE void begin(struct state *state, const struct sample *sample, struct window *window)
{
	segments first_flight = whole(window->cwnd) * FIRST_FLIGHT / MILLION * SEGMENT;

	state->min_rtt_us = sample->rtt_us;
	state->delivered = sample->delivered;
	state->lost = sample->lost;
	if (sample->rtt_us && first_flight < window->ssthresh)
		window->cwnd = first_flight;
}

INLINE decision observe(struct state *state, const struct sample *sample, struct window *window)
{
	u64 min_us, threshold_us;
	bool tripling;

	state->delivered = sample->delivered;
	state->lost = sample->lost;
	if (!sample->rtt_us)
		return STAY;
	if (round_begins(&state->round_end, sample))
		state->rtt_floor_us = 0;
	min_us = keep_least(&state->min_rtt_us, sample->rtt_us);
	threshold_us = min(min_us + QUEUE_DELAY, min_us * QUEUE_RATIO / MILLION);
	tripling = keep_least(&state->rtt_floor_us, sample->rtt_us) <= threshold_us;
	if (tripling == state->tripling)
		return STAY;
	state->tripling = tripling;
	return ENTER(tripling ? TRIPLING : SLOW_START);
}

INLINE segments increase(const struct state *state, segments acked, const struct window *window)
{
	return state->tripling ? 2 * acked : acked;
}

INLINE u64 pacing_rate(const struct state *state, const struct sample *sample,
		       const struct window *window)
{
	u64 gain = state->rtt_floor_us ? 2 + state->tripling : 1;

	return rate_of_segments(gain * whole(window->cwnd), window, sample->srtt_us);
}

INLINE bool take_over(struct state *state, const struct sample *sample, const struct window *window)
{
	state->delivered = sample->delivered;
	state->reduction = (struct reduction){
		.prior_cwnd = whole(window->cwnd),
		.usual_ssthresh = whole(min(window->ssthresh, window->cwnd)),
		.unsettled = sample->in_flight + (sample->lost - state->lost),
	};
	return true;
}

/* Takes what a total has gained since `last` out of the unsettled segments, and returns how many it
 * took. */
INLINE u64 settle(struct reduction *reduction, u64 *last, u64 total)
{
	u64 settled = min(total - *last, reduction->unsettled);

	*last = total;
	reduction->unsettled -= settled;
	return settled;
}

INLINE void recover(struct state *state, const struct sample *sample, struct window *window)
{
	struct reduction *reduction = &state->reduction;
	u64 prior = reduction->prior_cwnd, usual = reduction->usual_ssthresh, kept, cwnd;

	reduction->lost += settle(reduction, &state->lost, sample->lost);
	reduction->delivered += settle(reduction, &state->delivered, sample->delivered);
	kept = (2 * prior + usual) * excess(prior, reduction->lost);
	cwnd = excess(kept, 2 * (prior - usual) * reduction->delivered) / (3 * prior);
	cwnd = max(max(cwnd, usual / 3), 2);
	window->cwnd = cwnd * SEGMENT;
	window->ssthresh = max(min(cwnd, usual), 2) * SEGMENT;
}

#include <ops.h>
