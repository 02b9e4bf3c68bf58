/* The phases of a sender, and the reasons for which start-up ends. build.rs makes Rust's `Phase`
 * and `ExitReason` of these lines. Compiled objects report by number, so add only at the ends. */
#pragma once

enum phase {
	SLOW_START,   /* The window doubles in a round trip. */
	CONSERVATIVE, /* HyStart++'s Conservative Slow Start. */
	LIMITED,      /* Limited Slow Start, of RFC 3742 or of HyStart++ draft-02. */
	LINEAR,       /* Enhanced Start while the backlog is at or above beta. */
	ADJUSTIVE,    /* Enhanced Start once the backlog has drained. */
	AVOIDANCE,    /* Congestion avoidance. */
	RECOVERY,     /* Reducing the window after a loss or an ECN mark. */
	TIMEOUT,      /* After a retransmission time-out. */
	DRAINING,     /* SEARCH, on its way down to the window that it measured. */
	TRIPLING,     /* Rapid Start while it sees no queue. */
	UNVALIDATED,  /* Careful Resume, pacing out its jump. */
	VALIDATING,   /* Careful Resume, waiting for the ACKs of its jump. */
};

enum reason {
	NO_EXIT,
	BY_LOSS,      /* A segment counted as lost. */
	BY_ECN,       /* A segment was marked. */
	BY_DELAY,     /* The RTT rose. */
	BY_ACK_TRAIN, /* Closely spaced ACKs filled much of a round trip. */
	BY_SSTHRESH,  /* The window reached the threshold. */
	BY_DELIVERY,  /* Deliveries stopped keeping up with what was sent. */
};
