/* Stands in for bpf/ops.h when twins.rs compiles an algorithm for the host. It reads commands and
 * writes the algorithm's answers, all as u64. */
#include <stdio.h>
#include <syn_loss.h>

enum { START, ACK, CONGESTION, IN_RECOVERY };

#ifndef STEERS
#define begin(state, sample, window)
#define pacing_rate(state, sample, window) 0
#define take_over(state, sample, window) false
#define recover(state, sample, window)
#endif
#ifndef OUTLASTS_SSTHRESH
#define OUTLASTS_SSTHRESH(state) false
#endif

static u64 get(void)
{
	u64 word = ~0ULL;

	return fread(&word, sizeof(word), 1, stdin) ? word : ~0ULL;
}

static void put(u64 word) { fwrite(&word, sizeof(word), 1, stdout); }

int main(void)
{
	struct state state;
	struct window window = {};
	struct sample sample;

	for (;;) {
		u64 command = get();

		if (!fread(&sample, sizeof(sample), 1, stdin))
			return 0;
		switch (command) {
		case START:
			if (!fread(&settings, sizeof(settings), 1, stdin))
				return 1;
			state = (struct state){};
			window.cwnd = settings.initial_window * SEGMENT;
			window.ssthresh = settings.ssthresh ? settings.ssthresh * SEGMENT : INFINITE_SSTHRESH;
			window.mss = get();
			window.paced = get();
			apply_syn_loss(get(), &window);
			window.initial = window.cwnd;
			begin(&state, &sample, &window);
			put(REPEATS);
			break;
		case ACK:;
			decision decided = observe(&state, &sample, &window);
			if (decided >= RACE_AVOIDANCE)
				window.ssthresh = window.cwnd;
			window.cwnd += increase(&state, get(), &window);
			put(decided);
			break;
		case CONGESTION:
			window.ssthresh = get();
			put(take_over(&state, &sample, &window));
			break;
		case IN_RECOVERY:
			recover(&state, &sample, &window);
			put(0);
			break;
		}
		put(window.cwnd);
		put(window.ssthresh);
		put(pacing_rate(&state, &sample, &window));
		put(OUTLASTS_SSTHRESH(&state));
		put(window.saved.cwnd);
		put(window.saved.rtt_us);
		put(window.saved.at_us);
		put(window.saved.busy_until_us);
	}
}
