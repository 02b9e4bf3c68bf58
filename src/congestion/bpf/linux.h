/* The little of Linux that a congestion control needs. libbpf finds each member by its name in
 * the running kernel's BTF, so order and offsets here do not matter; add any that you need. */
#pragma once
#include <types.h>

#define SEC(name) __attribute__((section(name), used))
#define RELOCATED __attribute__((preserve_access_index))
#define KFUNC __attribute__((section(".ksyms")))
#define OPTIONAL __attribute__((weak))

struct netns_ipv4 {
	int sysctl_tcp_pacing_ss_ratio;
	int sysctl_tcp_pacing_ca_ratio;
	int sysctl_tcp_reordering;
} RELOCATED;

struct net {
	struct netns_ipv4 ipv4;
} RELOCATED;

struct in6_addr {
	union {
		u32 u6_addr32[4];
	} RELOCATED in6_u;
} RELOCATED;

struct sock_common {
	u16 skc_dport; /* big-endian */
	u16 skc_num;
	u16 skc_family;
	u32 skc_daddr;
	u32 skc_rcv_saddr;
	struct in6_addr skc_v6_daddr;
	struct in6_addr skc_v6_rcv_saddr;
	struct {
		struct net *net;
	} RELOCATED skc_net;
} RELOCATED;

struct sock {
	struct sock_common __sk_common;
	u32 sk_pacing_status;
	unsigned long sk_pacing_rate; /* bytes a second */
	unsigned long sk_max_pacing_rate;
} RELOCATED;

enum { SK_PACING_NONE, SK_PACING_NEEDED };
enum { AF_INET = 2 };

/* A `struct sock *` that a hook is given may be cast to this. */
struct tcp_sock {
	u32 snd_cwnd;
	u32 snd_ssthresh;
	u32 snd_cwnd_clamp;
	u32 snd_una;
	u32 snd_nxt;
	u32 mss_cache;
	u32 srtt_us; /* times 8 */
	u32 max_packets_out;
	u32 total_retrans;
	u32 retrans_stamp; /* ms */
	u32 packets_out;
	u32 sacked_out;
	u32 lost_out;
	u32 retrans_out;
	u32 delivered;
	u32 lost;
	u32 prior_cwnd;
	u32 prr_out;
	u32 reordering;
	u32 undo_marker;
	u64 bytes_sent;
	u64 bytes_acked;
	u64 tcp_mstamp; /* us */
	u64 tcp_clock_cache; /* ns */
	u64 tcp_wstamp_ns; /* when the next segment is due */
	u8 is_cwnd_limited : 1;
} RELOCATED;

struct ack_sample {
	s32 rtt_us; /* negative if there is none */
} RELOCATED;

enum tcp_ca_event { CA_EVENT_TX_START };
enum { TCP_CA_Open, TCP_CA_Disorder, TCP_CA_CWR, TCP_CA_Recovery, TCP_CA_Loss };
enum { CA_ACK_ECE = 1 << 2 };

/* A hook gets its arguments as an array of u64. */
struct tcp_congestion_ops {
	void (*init)(u64 *);
	void (*in_ack_event)(u64 *);
	void (*pkts_acked)(u64 *);
	void (*cong_avoid)(u64 *);
	void (*cong_control)(u64 *);
	u32 (*ssthresh)(u64 *);
	u32 (*undo_cwnd)(u64 *);
	void (*set_state)(u64 *);
	void (*cwnd_event)(u64 *);
	void (*cwnd_event_tx_start)(u64 *); /* from Linux 7.1 */
	char name[16];
};

extern void tcp_reno_cong_avoid(struct sock *sk, u32 ack, u32 acked) KFUNC;
extern u32 tcp_reno_ssthresh(struct sock *sk) KFUNC;
extern u32 tcp_reno_undo_cwnd(struct sock *sk) KFUNC;
extern void cubictcp_init(struct sock *sk) KFUNC;
extern void cubictcp_acked(struct sock *sk, const struct ack_sample *sample) KFUNC;
extern void cubictcp_cong_avoid(struct sock *sk, u32 ack, u32 acked) KFUNC;
extern u32 cubictcp_recalc_ssthresh(struct sock *sk) KFUNC;
extern void cubictcp_state(struct sock *sk, u8 new_state) KFUNC;
extern void cubictcp_cwnd_event(struct sock *sk, enum tcp_ca_event event) KFUNC OPTIONAL;
extern void cubictcp_cwnd_event_tx_start(struct sock *sk) KFUNC OPTIONAL;

/* Helpers are called by their numbers, which like the constants are from <linux/bpf.h>. */
#define bpf_map_lookup_elem ((void *(*)(void *map, const void *key))1)
#define bpf_map_update_elem ((long (*)(void *map, const void *key, const void *value, u64 flags))2)
#define bpf_ktime_get_ns ((u64 (*)(void))5)
#define bpf_sk_storage_get ((void *(*)(void *map, void *sk, void *value, u64 flags))107)
#define bpf_ringbuf_output ((long (*)(void *map, void *data, u64 size, u64 flags))130)
enum { BPF_MAP_TYPE_HASH = 1, BPF_MAP_TYPE_ARRAY = 2, BPF_MAP_TYPE_SK_STORAGE = 24, BPF_MAP_TYPE_RINGBUF = 27 };
enum { BPF_F_NO_PREALLOC = 1, BPF_SK_STORAGE_GET_F_CREATE = 1, BPF_RB_NO_WAKEUP = 1 };

/* A map's attributes reach libbpf through the types of its members. */
#define MAP_NUMBER(name, value) int (*name)[value]
#define MAP_TYPE(name, type) type *name

/* Whether the window held the sender back in the last round, by the kernel's own rule. */
INLINE bool is_cwnd_limited(const struct tcp_sock *tp)
{
	/* A bit field moves between kernels, so libbpf fills in where it is. */
	enum { OFFSET, SIZE, LEFT_SHIFT = 4, RIGHT_SHIFT };
#define FIELD(what) __builtin_preserve_field_info(tp->is_cwnd_limited, what)
	const void *at = (const char *)tp + FIELD(OFFSET);
	u64 bits = FIELD(SIZE) == 1 ? *(const u8 *)at :
		   FIELD(SIZE) == 2 ? *(const u16 *)at : *(const u32 *)at;

	if (bits << FIELD(LEFT_SHIFT) >> FIELD(RIGHT_SHIFT))
		return true;
#undef FIELD
	return tp->snd_cwnd < tp->snd_ssthresh && tp->snd_cwnd < 2 * tp->max_packets_out;
}
