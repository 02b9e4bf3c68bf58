/* The twin of search.rs. */
#include <startup.h>

#define VERSION_3 (PARAMETER(0) == 3)
#define WINDOW_RTTS PARAMETER(1)
#define THRESHOLD (PARAMETER(2) ?: VERSION_3 ? 35 : 26)
#define WAY_OUT (PARAMETER(3) ?: VERSION_3 ? AT_ONCE : DRAIN)
#define DRAIN_RATE PARAMETER(4)
#define MAX_MISSED_BINS PARAMETER(5)
#define REPEATS true

enum { USUAL, AT_ONCE, ROLLBACK, DRAIN };
enum { WINDOW_BINS = 10, ACKED_BINS = 16, EXPECTED_BINS = 64, MILLION = 1000000 };

struct state {
	u64 bin_us; /* 0 before the first sample */
	u64 bin_end_us;
	u64 bin;
	u64 target; /* 0 before the drain */
	u64 delivered;
	u64 acked[ACKED_BINS];
	u64 expected[EXPECTED_BINS];
};

/* The bytes acknowledged in the `count` bins that end with bin `last`. */
INLINE u64 acked_over(const struct state *state, u64 count, u64 last)
{
	return state->acked[last % ACKED_BINS] - state->acked[(last - count) % ACKED_BINS];
}

INLINE u64 expected_window(const struct state *state, u64 last)
{
	return state->expected[last % EXPECTED_BINS] -
	       state->expected[(last - WINDOW_BINS) % EXPECTED_BINS];
}

INLINE void store_totals(struct state *state, u64 bin, u64 acked, u64 expected)
{
	state->acked[bin % ACKED_BINS] = acked;
	state->expected[bin % EXPECTED_BINS] = expected;
}

/* Returns whether a bin has ended. */
INLINE bool record(struct state *state, const struct sample *sample)
{
	u64 expected = VERSION_3 ? 2 * sample->snd_una : sample->sent_bytes;
	u64 passed, step, old_acked, old_expected;

	if (sample->now_us <= state->bin_end_us)
		return false;
	passed = state->bin_us ? (sample->now_us - state->bin_end_us) / state->bin_us + 1 : ~0ULL;
	if (passed > MAX_MISSED_BINS) {
		state->bin_us = max(sample->rtt_us * WINDOW_RTTS / (WINDOW_BINS * MILLION), 1);
		state->bin = 0;
		state->bin_end_us = sample->now_us + state->bin_us;
		for (step = 0; step < EXPECTED_BINS; step++)
			store_totals(state, step, sample->snd_una, expected);
		return false;
	}
	old_acked = state->acked[state->bin % ACKED_BINS];
	old_expected = state->expected[state->bin % EXPECTED_BINS];
	for (step = 1; step < EXPECTED_BINS && step < passed; step++)
		store_totals(state, state->bin + step, old_acked, old_expected);
	state->bin += passed;
	state->bin_end_us += passed * state->bin_us;
	store_totals(state, state->bin, sample->snd_una, expected);
	return true;
}

INLINE bool falls_short(const struct state *state, u64 rtt_us)
{
	u64 rtt_bins = rtt_us / state->bin_us, rest_us = rtt_us % state->bin_us;
	u64 earlier = state->bin - rtt_bins, expected, delivered;

	if (rtt_bins > (VERSION_3 ? 13 : 38) || state->bin < (VERSION_3 ? 10 : 11) + rtt_bins)
		return false;
	expected = (state->bin_us - rest_us) * expected_window(state, earlier) +
		   rest_us * expected_window(state, earlier - 1);
	delivered = state->bin_us * acked_over(state, WINDOW_BINS, state->bin);
	return expected && 100 * delivered <= (100 - THRESHOLD) * expected;
}

INLINE decision leave_search(struct state *state, const struct sample *sample, struct window *window)
{
	u64 scaled_rtt = WINDOW_BINS * MILLION, bytes;

	if (WAY_OUT == DRAIN) {
		bytes = acked_over(state, (scaled_rtt + WINDOW_RTTS - 1) / WINDOW_RTTS, state->bin);
		state->target = max(bytes / window->mss, whole(window->initial));
		state->delivered = sample->delivered;
		return ENTER(DRAINING);
	}
	if (WAY_OUT == ROLLBACK) {
		bytes = acked_over(state, 2 * scaled_rtt / WINDOW_RTTS, state->bin);
		window->cwnd = max(excess(window->cwnd, bytes / window->mss * SEGMENT), window->initial);
	}
	return EXIT(BY_DELIVERY);
}

INLINE decision observe(struct state *state, const struct sample *sample, struct window *window)
{
	if (state->target) {
		u64 released = (sample->delivered - state->delivered) / DRAIN_RATE;
		u64 cwnd = max(sample->in_flight + released, state->target);

		state->delivered += released * DRAIN_RATE;
		window->cwnd = cwnd * SEGMENT;
		return cwnd == state->target ? EXIT(BY_DELIVERY) : STAY;
	}
	if (sample->rtt_us && record(state, sample) && falls_short(state, sample->rtt_us))
		return leave_search(state, sample, window);
	return STAY;
}

INLINE segments increase(const struct state *state, segments acked, const struct window *window)
{
	return state->target ? 0 : acked;
}

#include <ops.h>
