/* What a start-up algorithm sees; window.rs and slow_start/mod.rs say the same in Rust.
 *
 * An algorithm includes this file, defines the four things below, and includes <ops.h>:
 *
 *   struct state     per connection, zero at first
 *   observe()        sees every ACK, and returns a decision
 *   increase()       what an ACK adds to the window, while the window limits the sender
 *   REPEATS          whether it starts afresh after a time-out
 *
 * It may also define KEEPS_WATCHING as true. observe() then sees the ACKs after start-up too, those
 * of a recovery included. Of its decisions there, only an exit counts: it sets ssthresh to the window.
 */
#pragma once
#include <types.h>

/* Segments with 32 fractional bits. */
typedef u64 segments;
#define SEGMENT (1ULL << 32)
#define INFINITE_SSTHRESH (0x7fffffffULL * SEGMENT)

INLINE u64 whole(segments amount) { return amount / SEGMENT; }

struct window {
	segments cwnd;
	segments ssthresh;
	u64 mss;
	bool paced;
};

struct sample {
	u64 now_us;
	u64 rtt_us; /* 0 if there is none */
	u64 snd_una;
	u64 snd_nxt;
};

/* In the order of phase.rs. */
enum phase { SLOW_START, CONSERVATIVE, LIMITED, LINEAR, ADJUSTIVE, AVOIDANCE, RECOVERY, TIMEOUT };
enum reason { NO_EXIT, BY_LOSS, BY_ECN, BY_DELAY, BY_ACK_TRAIN, BY_SSTHRESH };

typedef u32 decision;
#define STAY 0
#define ENTER(phase) (0x100 | (phase))
#define RACE_AVOIDANCE 0x200
#define EXIT(reason) (0x300 | (reason))

enum avoidance { CUBIC, RENO };
#ifndef OVER
#define OVER CUBIC
#endif

/* The loader fills this in for testbed's own algorithms: see kernel/twin.rs. */
struct settings {
	u32 avoidance;
	u32 initial_window; /* 0 leaves the kernel's */
	u32 ssthresh;	    /* 0 leaves the kernel's */
	u32 syn_loss;
	u32 min_window;
	u32 min_ssthresh;
	u32 parameters[16];
};

#ifdef __bpf__
__attribute__((section(".rodata.settings"))) const volatile
#endif
struct settings settings = { .avoidance = OVER };

/* The parameter at this place in the Rust file's list. */
#define PARAMETER(index) ((u64)settings.parameters[index])

/* Whether this ACK is the first of a new round. `end` is the first byte sent in the round. */
INLINE bool round_begins(u64 *end, const struct sample *sample)
{
	if (sample->snd_una <= *end)
		return false;
	*end = sample->snd_nxt;
	return true;
}

/* Lowers `least`, which is 0 at first, to `value`, and returns it. */
INLINE u64 keep_least(u64 *least, u64 value)
{
	return *least = *least ? min(*least, value) : value;
}
