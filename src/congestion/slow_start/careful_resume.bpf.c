/* The twin of careful_resume.rs. */
#include <startup.h>

#define SAVED_CWND PARAMETER(0)
#define SAVED_RTT PARAMETER(1)
#define MAX_JUMP PARAMETER(2)
#define LIFETIME PARAMETER(3)
#define BETA PARAMETER(4)
#define REPEATS false
#define KEEPS_WATCHING true
#define REMEMBERS
#define STEERS

enum { LEAST_SAVED = 4, MILLION = 1000000 };
enum stage { IN_RECONNAISSANCE, IN_UNVALIDATED, IN_VALIDATING, IN_NORMAL };

struct jump {
	u64 cwnd, at_us;
	u64 flight, delivered;
	u64 settled_at;
	u64 pipe;
};

struct observation {
	u64 span_end_us, delivered_before;
	u64 most, saved;
};

struct state {
	enum stage stage;
	u64 min_rtt_us;
	u64 stage_end; /* 0 before the first ACK */
	u64 lost_in_handshake;
	u64 delivered;
	struct jump jump;
	u64 retreat; /* 0 until there has been one */
	struct observation observation;
};

INLINE void close_jump(struct jump *jump, const struct sample *sample)
{
	jump->settled_at = sample->delivered + sample->lost + sample->in_flight;
}

INLINE void track_pipe(struct jump *jump, const struct sample *sample)
{
	u64 counted = min(sample->delivered, excess(jump->settled_at, sample->lost));

	jump->pipe = max(jump->pipe, jump->flight + excess(counted, jump->delivered));
}

INLINE decision reconnoitre(struct state *state, const struct sample *sample, struct window *window)
{
	u64 rtt_us = state->min_rtt_us, saved_rtt_us, cwnd;
	struct saved_path earlier = {};

	state->stage_end = state->stage_end ?: sample->snd_nxt;
	if (sample->snd_una < state->stage_end)
		return STAY;
	state->stage = IN_NORMAL;
	if (excess(sample->now_us, window->saved.at_us) <= LIFETIME)
		earlier = window->saved;
	saved_rtt_us = SAVED_RTT ?: earlier.rtt_us ?: rtt_us;
	cwnd = min((SAVED_CWND ?: earlier.cwnd) / 2, MAX_JUMP);
	if (2 * rtt_us <= saved_rtt_us || rtt_us > 10 * saved_rtt_us ||
	    sample->lost > state->lost_in_handshake || cwnd <= whole(window->cwnd))
		return STAY;
	window->saved = (struct saved_path){};
	window->cwnd = cwnd * SEGMENT;
	state->jump = (struct jump){
		.cwnd = cwnd,
		.at_us = sample->now_us,
		.flight = sample->in_flight,
		.delivered = sample->delivered,
		.settled_at = ~0ULL,
		.pipe = sample->in_flight,
	};
	state->stage = IN_UNVALIDATED;
	state->stage_end = sample->snd_nxt;
	return ENTER(UNVALIDATED);
}

INLINE decision end_jump(struct state *state, const struct sample *sample, u64 flight,
			 struct window *window)
{
	close_jump(&state->jump, sample);
	if (flight < whole(window->initial) || flight <= state->jump.pipe) {
		state->stage = IN_NORMAL;
		window->cwnd = max(window->initial, state->jump.pipe * SEGMENT);
		return ENTER(SLOW_START);
	}
	window->cwnd = flight * SEGMENT;
	state->stage = IN_VALIDATING;
	state->stage_end = sample->snd_nxt;
	return ENTER(VALIDATING);
}

INLINE void save_observation(struct state *state, const struct sample *sample, struct window *window)
{
	struct observation *seen = &state->observation;

	if (sample->now_us >= seen->span_end_us) {
		seen->span_end_us = sample->now_us + state->min_rtt_us;
		seen->delivered_before = state->delivered;
	}
	seen->most = max(seen->most, sample->delivered - seen->delivered_before);
	if (seen->most < LEAST_SAVED * whole(window->initial) || state->retreat ||
	    state->stage != IN_NORMAL)
		return;
	if (seen->most > seen->saved || window->saved.cwnd == seen->saved) {
		seen->saved = seen->most;
		window->saved = (struct saved_path){ seen->most, state->min_rtt_us, sample->now_us };
	}
}

INLINE void begin(struct state *state, const struct sample *sample, struct window *window)
{
	state->min_rtt_us = sample->rtt_us;
	state->delivered = sample->delivered;
	state->lost_in_handshake = sample->lost;
}

INLINE decision observe(struct state *state, const struct sample *sample, struct window *window)
{
	u64 flight = sample->in_flight + (sample->delivered - state->delivered);
	decision decided = STAY;

	if (sample->rtt_us)
		keep_least(&state->min_rtt_us, sample->rtt_us);
	if (!state->min_rtt_us)
		return STAY;
	track_pipe(&state->jump, sample);
	if (state->stage == IN_RECONNAISSANCE) {
		decided = reconnoitre(state, sample, window);
	} else if (state->stage == IN_UNVALIDATED) {
		if (flight >= state->jump.cwnd || sample->snd_una > state->stage_end ||
		    sample->now_us > state->jump.at_us + state->min_rtt_us)
			decided = end_jump(state, sample, flight, window);
	} else if (state->stage == IN_VALIDATING && sample->snd_una >= state->stage_end) {
		state->stage = IN_NORMAL;
		decided = ENTER(SLOW_START);
	}
	save_observation(state, sample, window);
	state->delivered = sample->delivered;
	return decided;
}

INLINE segments increase(const struct state *state, segments acked, const struct window *window)
{
	return state->stage == IN_UNVALIDATED ? 0 : acked;
}

INLINE u64 pacing_rate(const struct state *state, const struct sample *sample,
		       const struct window *window)
{
	if (state->stage != IN_UNVALIDATED)
		return 0;
	return rate_of_segments(state->jump.cwnd, window, state->min_rtt_us);
}

INLINE bool take_over(struct state *state, const struct sample *sample, const struct window *window)
{
	if (state->stage == IN_RECONNAISSANCE || state->stage == IN_NORMAL) {
		state->stage = IN_NORMAL;
		return false;
	}
	if (state->stage == IN_UNVALIDATED)
		close_jump(&state->jump, sample);
	track_pipe(&state->jump, sample);
	state->retreat = max(state->jump.pipe / 2, 2);
	return true;
}

INLINE void recover(struct state *state, const struct sample *sample, struct window *window)
{
	track_pipe(&state->jump, sample);
	window->cwnd = state->retreat * SEGMENT;
	window->ssthresh = max(state->jump.pipe * BETA / MILLION, 2) * SEGMENT;
}

#include <ops.h>
