/* Stands in for bpf/ops.h when twins.rs compiles an algorithm for the host. It reads commands and
 * writes the algorithm's answers, all as u64. */
#include <stdio.h>
#include <syn_loss.h>

enum { START, ACK };

static u64 get(void)
{
	u64 word = ~0ULL;

	return fread(&word, sizeof(word), 1, stdin) ? word : ~0ULL;
}

static void put(u64 word) { fwrite(&word, sizeof(word), 1, stdout); }

int main(void)
{
	struct state state;
	struct window window;
	struct sample sample;

	for (;;) {
		switch (get()) {
		case START:
			if (!fread(&settings, sizeof(settings), 1, stdin))
				return 1;
			state = (struct state){};
			window.cwnd = settings.initial_window * SEGMENT;
			window.ssthresh = settings.ssthresh ? settings.ssthresh * SEGMENT : INFINITE_SSTHRESH;
			window.mss = get();
			window.paced = get();
			apply_syn_loss(get(), &window);
			put(REPEATS);
			break;
		case ACK:
			sample.now_us = get();
			sample.rtt_us = get();
			sample.snd_una = get();
			sample.snd_nxt = get();
			decision decided = observe(&state, &sample, &window);
			if (decided >= RACE_AVOIDANCE)
				window.ssthresh = window.cwnd;
			window.cwnd += increase(&state, get(), &window);
			put(decided);
			break;
		default:
			return 0;
		}
		put(window.cwnd);
		put(window.ssthresh);
	}
}
