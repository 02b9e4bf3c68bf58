/* What a start-up algorithm sees; window.rs and rules.rs say the same in Rust.
 *
 * An algorithm includes this file, defines the four things below, and includes <ops.h>:
 *
 *   struct state     per connection, zero at first
 *   observe()        sees every ACK, and returns a decision
 *   increase()       what an ACK adds to the window, while the window limits the sender
 *   REPEATS          whether it starts afresh after a time-out
 *
 * It may also define KEEPS_WATCHING as true. observe() then sees the ACKs after start-up too, even
 * during a recovery. Only EXIT has an effect then: it sets ssthresh to the window.
 *
 * It may define OUTLASTS_SSTHRESH(state). While that is true, start-up goes on at or above ssthresh,
 * and congestion avoidance decides what an increase adds there.
 *
 * With REMEMBERS defined, observe() may read and write window->saved.
 *
 * With STEERS defined, it has four more functions:
 *
 *   begin()          runs after the handshake; the sample has its RTT unless a SYN was lost
 *   pacing_rate()    bytes a second, even if the flow is not paced; 0 leaves it to the flow
 *   take_over()      whether recover() takes the place of PRR in the recovery that ends start-up
 *   recover()        sets both cwnd and ssthresh, for each ACK of that recovery
 */
#pragma once
#include <phases.h>
#include <types.h>

/* Segments with 32 fractional bits. */
typedef u64 segments;
#define SEGMENT (1ULL << 32)
#define INFINITE_SSTHRESH (0x7fffffffULL * SEGMENT)

INLINE u64 whole(segments amount) { return amount / SEGMENT; }

/* What connections from one address to another leave for later ones. All members are zero if
 * nothing is saved. */
struct saved_path {
	u64 cwnd; /* whole segments */
	u64 rtt_us;
	u64 at_us;
	u64 busy_until_us; /* until then a connection is using these values, and no other may */
};

struct window {
	segments cwnd;
	segments ssthresh;
	u64 mss;
	bool paced;
	segments initial; /* the window with which the connection began */
	struct saved_path saved;
};

struct sample {
	u64 now_us;
	u64 rtt_us; /* 0 if there is none */
	u64 snd_una;
	u64 snd_nxt;
	/* These three only grow, and need not start at zero. */
	u64 sent_bytes; /* with retransmissions */
	u64 delivered;	/* segments that were acknowledged or SACKed */
	u64 lost;	/* transmissions that were marked as lost */
	u64 in_flight;	/* segments that are neither delivered nor marked as lost */
	u64 srtt_us;	/* 0 before the first sample */
};

/* What observe() returns:
 *
 *   STAY             start-up goes on
 *   ENTER(phase)     start-up goes on, and the results show a new phase of phases.h
 *   RACE_AVOIDANCE   congestion avoidance starts beside start-up, and the larger window counts
 *   EXIT(reason)     start-up ends, and ssthresh is set to the window
 *
 * hooks.h tells them apart by their order, which is that of this list. */
typedef u32 decision;
#define STAY 0
#define ENTER(phase) (0x100 | (phase))
#define RACE_AVOIDANCE 0x200
#define EXIT(reason) (0x300 | (reason))

/* The kernel's congestion control that the algorithm runs over, and that follows start-up. */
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

/* The parameter at this index: in the Rust file's list, or among those that a user's file
 * declares. */
#define PARAMETER(index) ((u64)settings.parameters[index])

/* Takes in an ACK, and starts a new round if it is due. Returns whether it did. `end` is the first
 * byte sent in the round. */
INLINE bool round_begins(u64 *end, const struct sample *sample)
{
	if (sample->snd_una <= *end)
		return false;
	*end = sample->snd_nxt;
	return true;
}

/* Keeps a running minimum in `least`, which is 0 at first, and returns it with `value` included. */
INLINE u64 keep_least(u64 *least, u64 value)
{
	return *least = *least ? min(*least, value) : value;
}

/* The bytes a second at which `count` segments take `span_us`, or 0 if `span_us` is 0. */
INLINE u64 rate_of_segments(u64 count, const struct window *window, u64 span_us)
{
	return span_us ? count * window->mss * 1000000 / span_us : 0;
}
