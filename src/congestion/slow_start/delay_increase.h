/* The twin of delay_increase.rs. An algorithm that uses it lists these parameters first. */
#pragma once
#include <startup.h>

#define MIN_RTT_THRESH PARAMETER(0)
#define MAX_RTT_THRESH PARAMETER(1)
#define MIN_RTT_DIVISOR PARAMETER(2)
#define N_RTT_SAMPLE PARAMETER(3)

INLINE u64 threshold_above(u64 rtt_us)
{
	return rtt_us + min(max(rtt_us / MIN_RTT_DIVISOR, MIN_RTT_THRESH), MAX_RTT_THRESH);
}

/* An RTT of 0 is one that is not known. */
struct round_minima {
	u64 round_end;
	u64 last_us;
	u64 current_us;
	u64 samples;
};

INLINE bool update_minima(struct round_minima *minima, const struct sample *sample)
{
	bool begins = round_begins(&minima->round_end, sample);

	if (begins) {
		minima->last_us = minima->current_us;
		minima->current_us = minima->samples = 0;
	}
	if (sample->rtt_us) {
		keep_least(&minima->current_us, sample->rtt_us);
		minima->samples++;
	}
	return begins;
}

INLINE bool has_enough_samples(const struct round_minima *minima)
{
	return minima->samples >= N_RTT_SAMPLE;
}

INLINE bool has_risen(const struct round_minima *minima)
{
	return minima->last_us && has_enough_samples(minima) &&
	       minima->current_us >= threshold_above(minima->last_us);
}
