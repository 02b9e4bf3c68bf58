/* What testbed keeps for each connection. The algorithm must have defined `struct state` by now. */
#pragma once
#include <startup.h>

/* How far start-up has got. An undo puts back the value from before the reduction. */
struct progress {
	bool starting; /* the algorithm is in charge of the window */
	u8 growth;     /* the phase, when nothing is being repaired */
	u32 rival;     /* the window of congestion avoidance after RACE_AVOIDANCE, else 0 */
};

/* What an algorithm that STEERS needs from one ACK to the next. */
struct testbed_steering {
	u64 bytes_acked; /* at the last ACK, as are the next two */
	u32 delivered, lost;
	u32 prr_delivered;
	u32 cwnd;		/* as recover() last set it */
	bool offered;		/* take_over() is to be asked about this recovery */
	bool accepted;		/* take_over() has said yes */
	bool forces_pacing;	/* the socket is paced only because the algorithm asks */
};

/* The two addresses under which a path is saved. */
struct path_ends {
	u32 local[4], remote[4];
};

struct connection {
	struct state state;
	struct progress now, before_reduction;
	struct testbed_steering steering;
	u64 acked_before; /* bytes_acked at init: Linux counts a client's SYN as a byte */
	u32 initial_cwnd;
	u32 fraction; /* of a segment, which snd_cwnd cannot hold */
	u32 unreduced_cwnd; /* the window to report if a reduction begins */
	u32 first_syn_ack_ms; /* on a server, for count_syn_losses() */
	u8 ca_state;
	u8 phase; /* as last reported */
	bool established;
	bool exited;   /* the end of start-up has been reported */
	bool reduced;  /* there has been a reduction since the handshake */
	bool ecn_echo; /* the latest ACK had ECE */
	bool reducing; /* between ssthresh and the set_state that follows it */
};
