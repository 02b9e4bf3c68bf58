// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Keeps the order of a socket's segments visible to Linux's loss detection, RACK.
 *
 * RACK orders segments by the microsecond in which they left, and within one by sequence number. A
 * retransmission that follows later data in the same microsecond would pass for the older of the
 * two, and so be taken for lost again. No real machine is that quick, so such a retransmission
 * leaves a microsecond later.
 */
#include <linux/time-internal.h>
#include <net/inet6_connection_sock.h>
#include <net/tcp.h>

#include "testbed.h"

/* The segment that begins at `sequence` and awaits its ACK, if there is one. */
static struct sk_buff *find_unacknowledged(struct sock *sk, u32 sequence)
{
	struct rb_node *node = sk->tcp_rtx_queue.rb_node;

	while (node) {
		struct sk_buff *segment = rb_to_skb(node);

		if (TCP_SKB_CB(segment)->seq == sequence)
			return segment;
		node = before(sequence, TCP_SKB_CB(segment)->seq) ? node->rb_left : node->rb_right;
	}
	return NULL;
}

/*
 * Delays a segment by a microsecond, if later data has left in the same microsecond. `leaving` is
 * the clone that goes out. The time that RACK reads is in the original, in the retransmit queue.
 */
static void keep_order_visible(struct sock *sk, const struct sk_buff *leaving)
{
	struct tcp_sock *tcp = tcp_sk(sk);
	struct sk_buff *previous, *original;
	u32 sequence;

	if (sk->sk_protocol != IPPROTO_TCP || leaving->len <= tcp_hdrlen(leaving) ||
	    list_empty(&tcp->tsorted_sent_queue))
		return;
	sequence = ntohl(tcp_hdr(leaving)->seq);
	previous = list_last_entry(&tcp->tsorted_sent_queue, struct sk_buff, tcp_tsorted_anchor);
	if (!before(sequence, TCP_SKB_CB(previous)->seq))
		return;
	original = find_unacknowledged(sk, sequence);
	if (!original || tcp_skb_timestamp_us(original) != tcp_skb_timestamp_us(previous))
		return;
	/*
	 * Leaves a stale time stamp alone. On news of a smaller MTU, Linux resends without reading
	 * its clock, and does so on a real machine too.
	 */
	if (original->skb_mstamp_ns + NSEC_PER_USEC <= ktime_get_ns())
		return;
	time_travel_ndelay(NSEC_PER_USEC);
	original->skb_mstamp_ns += NSEC_PER_USEC;
	tcp->tcp_wstamp_ns += NSEC_PER_USEC;
}

STAND_IN(ip_queue_xmit);
int __wrap_ip_queue_xmit(struct sock *sk, struct sk_buff *skb, struct flowi *flow)
{
	keep_order_visible(sk, skb);
	return __real_ip_queue_xmit(sk, skb, flow);
}

STAND_IN(inet6_csk_xmit);
int __wrap_inet6_csk_xmit(struct sock *sk, struct sk_buff *skb, struct flowi *flow)
{
	keep_order_visible(sk, skb);
	return __real_inet6_csk_xmit(sk, skb, flow);
}
