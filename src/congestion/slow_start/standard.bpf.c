/* The twin of standard.rs. */
#include <startup.h>

#define REPEATS false

struct state {};

INLINE decision observe(struct state *state, const struct sample *sample, struct window *window)
{
	return STAY;
}

INLINE segments increase(const struct state *state, segments acked, const struct window *window)
{
	return acked;
}

#include <ops.h>
