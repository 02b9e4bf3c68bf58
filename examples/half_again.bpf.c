/* A start-up algorithm of your own, over the kernel's CUBIC. It doubles the window up to 32
 * segments, then grows by half each round, and leaves slow start once 10 ms of queue has built up.
 *
 *   testbed algorithms --headers include
 *   clang -target bpf -O2 -g -I include -c half_again.bpf.c -o half_again.bpf.o
 *
 * Then give a flow or a variant `cc: {bpf: half_again.bpf.o}`.
 */
#include <startup.h>

#define REPEATS false

enum { SMALL_WINDOW = 32, QUEUE_US = 10000 };

struct state {
	u64 least_rtt_us;
};

INLINE decision observe(struct state *state, const struct sample *sample, struct window *window)
{
	if (!sample->rtt_us)
		return STAY;
	if (sample->rtt_us > keep_least(&state->least_rtt_us, sample->rtt_us) + QUEUE_US)
		return EXIT(BY_DELAY);
	return whole(window->cwnd) < SMALL_WINDOW ? STAY : ENTER(LIMITED);
}

INLINE segments increase(const struct state *state, segments acked, const struct window *window)
{
	return whole(window->cwnd) < SMALL_WINDOW ? acked : acked / 2;
}

#include <ops.h>
