/* The twin of careful_resume.rs, which explains the stages and the fields. */
#include <startup.h>

#define SAVED_CWND PARAMETER(0)
#define SAVED_RTT PARAMETER(1)
#define MAX_JUMP PARAMETER(2)
#define LIFETIME PARAMETER(3)
#define BETA PARAMETER(4)
#define REPEATS false
#define KEEPS_WATCHING true
#define OUTLASTS_SSTHRESH(state) ((state)->stage != IN_NORMAL)
#define REMEMBERS
#define STEERS

enum { MIN_SAVED_WINDOWS = 4, HOLD_RTTS = 2, MILLION = 1000000 };
enum stage { IN_RECONNAISSANCE, IN_UNVALIDATED, IN_VALIDATING, IN_NORMAL };

struct jump {
	u64 cwnd, at_us;
	u64 flight, delivered;
	u64 settled_total;
	u64 pipe;
};

struct observation {
	u64 span_end_us, delivered_before;
	u64 peak, last_saved;
};

struct state {
	enum stage stage;
	u64 min_rtt_us;
	u64 stage_end; /* 0 before a flight that counts */
	u64 lost_in_handshake;
	bool met_congestion;
	u64 delivered;
	struct jump jump;
	u64 retreat_cwnd; /* 0 until there has been a Safe Retreat */
	struct observation observation;
};

INLINE void stop_sending(struct jump *jump, const struct sample *sample)
{
	jump->settled_total = sample->delivered + sample->lost + sample->in_flight;
}

INLINE void update_pipe(struct jump *jump, const struct sample *sample)
{
	u64 counted = min(sample->delivered, excess(jump->settled_total, sample->lost));

	jump->pipe = max(jump->pipe, jump->flight + excess(counted, jump->delivered));
}

INLINE bool is_same_path(u64 rtt_us, u64 saved_rtt_us)
{
	return 2 * rtt_us > saved_rtt_us && rtt_us <= 10 * saved_rtt_us;
}

INLINE bool is_jumping(const struct state *state)
{
	return state->stage == IN_UNVALIDATED || state->stage == IN_VALIDATING;
}

INLINE struct saved_path recall(u64 now_us, const struct window *window)
{
	struct saved_path earlier = {};

	if (excess(now_us, window->saved.at_us) <= LIFETIME)
		earlier = window->saved;
	return earlier;
}

/* Returns 0 if the connection may not jump. */
INLINE u64 jump_cwnd(const struct state *state, u64 now_us, const struct window *window)
{
	struct saved_path earlier = recall(now_us, window);
	u64 saved_rtt_us = SAVED_RTT ?: earlier.rtt_us;

	if (state->met_congestion || (saved_rtt_us && !is_same_path(state->min_rtt_us, saved_rtt_us)))
		return 0;
	if (!SAVED_CWND && now_us < earlier.busy_until_us)
		return 0;
	return min((SAVED_CWND ?: earlier.cwnd) / 2, MAX_JUMP);
}

INLINE decision reconnoitre(struct state *state, const struct sample *sample, u64 flight,
			    struct window *window)
{
	u64 cwnd;

	if (!state->stage_end && 2 * flight > whole(window->initial))
		state->stage_end = sample->snd_nxt;
	if (!state->stage_end || sample->snd_una < state->stage_end)
		return STAY;
	cwnd = jump_cwnd(state, sample->now_us, window);
	if (cwnd <= whole(window->cwnd)) {
		state->stage = IN_NORMAL;
		return STAY;
	}
	window->cwnd = cwnd * SEGMENT;
	state->jump = (struct jump){
		.cwnd = cwnd,
		.at_us = sample->now_us,
		.flight = sample->in_flight,
		.delivered = sample->delivered,
		.settled_total = ~0ULL,
		.pipe = sample->in_flight,
	};
	state->stage = IN_UNVALIDATED;
	state->stage_end = sample->snd_nxt;
	return ENTER(UNVALIDATED);
}

INLINE decision end_jump(struct state *state, const struct sample *sample, u64 flight,
			 struct window *window)
{
	stop_sending(&state->jump, sample);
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

INLINE void hold_saved(const struct state *state, const struct sample *sample,
		       struct saved_path *saved)
{
	if (state->met_congestion)
		*saved = (struct saved_path){};
	else if (is_jumping(state))
		saved->busy_until_us = sample->now_us + HOLD_RTTS * max(state->min_rtt_us, sample->srtt_us);
	else
		saved->busy_until_us = 0;
}

INLINE void save_observation(struct state *state, const struct sample *sample, struct window *window)
{
	struct saved_path earlier = recall(sample->now_us, window);
	struct observation *seen = &state->observation;
	bool is_better;

	if (sample->now_us >= seen->span_end_us) {
		seen->span_end_us = sample->now_us + state->min_rtt_us;
		seen->delivered_before = state->delivered;
	}
	seen->peak = max(seen->peak, sample->delivered - seen->delivered_before);
	if (seen->peak < MIN_SAVED_WINDOWS * whole(window->initial) || state->retreat_cwnd ||
	    state->stage != IN_NORMAL)
		return;
	is_better = state->met_congestion || seen->peak >= earlier.cwnd ||
		    !is_same_path(state->min_rtt_us, earlier.rtt_us);
	if ((seen->peak > seen->last_saved && is_better) || window->saved.cwnd == seen->peak) {
		seen->last_saved = seen->peak;
		window->saved.cwnd = seen->peak;
		window->saved.rtt_us = state->min_rtt_us;
		window->saved.at_us = sample->now_us;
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
	bool was_jumping = is_jumping(state);
	decision decided = STAY;

	if (sample->rtt_us)
		keep_least(&state->min_rtt_us, sample->rtt_us);
	if (!state->min_rtt_us)
		return STAY;
	state->met_congestion |= sample->lost > state->lost_in_handshake;
	update_pipe(&state->jump, sample);
	if (state->stage == IN_RECONNAISSANCE) {
		decided = reconnoitre(state, sample, flight, window);
	} else if (state->stage == IN_UNVALIDATED) {
		if (flight >= state->jump.cwnd || sample->snd_una > state->stage_end ||
		    sample->now_us > state->jump.at_us + state->min_rtt_us)
			decided = end_jump(state, sample, flight, window);
	} else if (state->stage == IN_VALIDATING && sample->snd_una >= state->stage_end) {
		state->stage = IN_NORMAL;
		decided = ENTER(SLOW_START);
	}
	if (was_jumping || is_jumping(state))
		hold_saved(state, sample, &window->saved);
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
	state->met_congestion = true;
	if (!is_jumping(state)) {
		state->stage = IN_NORMAL;
		return false;
	}
	if (state->stage == IN_UNVALIDATED)
		stop_sending(&state->jump, sample);
	update_pipe(&state->jump, sample);
	state->retreat_cwnd = max(state->jump.pipe / 2, 2);
	return true;
}

INLINE void recover(struct state *state, const struct sample *sample, struct window *window)
{
	update_pipe(&state->jump, sample);
	window->cwnd = state->retreat_cwnd * SEGMENT;
	window->ssthresh = max(state->jump.pipe * BETA / MILLION, 2) * SEGMENT;
}

#include <ops.h>
