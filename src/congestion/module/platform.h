/* What hooks.h needs, in a module: the kernel's CUBIC, a place for each connection's state, and a
 * way to report. bpf/platform.h gives the same in eBPF. */
#pragma once
#include <connection.h>
#include <change.h>
#include <startup.h>

#define HOOK(name) static

/* One registration of the algorithm. It is never freed, since sockets may go on using it. */
struct instance {
	struct tcp_congestion_ops ops;
	struct settings settings;
	struct list_head unread, saved_paths;
	bool registered, lost_changes;
};

struct unread_change {
	struct list_head list;
	struct phase_change change;
};

/* The registration whose hook is running. One variable is enough, because the ideal clock's kernel
 * has one processor. */
static struct instance *active;

/* Notes that there was no memory for a report or a state, so that the next read fails. */
INLINE void report_loss(void)
{
	active->lost_changes = true;
}

INLINE void report(const struct sock *sk, u32 phase, u32 cwnd, u32 exit)
{
	struct unread_change *unread = kmalloc(sizeof(*unread), GFP_ATOMIC);

	if (!unread)
		return report_loss();
	unread->change = (struct phase_change){
		.at_ns = ktime_get_ns(),
		.cwnd = cwnd,
		.local_port = sk->sk_num,
		.remote_port = sk->sk_dport,
		.phase = phase,
		.exit = exit,
	};
	list_add_tail(&unread->list, &active->unread);
}

#ifdef REMEMBERS
struct saved_entry {
	struct list_head list;
	struct path_ends ends;
	struct saved_path saved;
};

INLINE struct saved_path *find_saved_path(const struct path_ends *ends)
{
	struct saved_entry *entry;

	list_for_each_entry(entry, &active->saved_paths, list)
		if (!memcmp(&entry->ends, ends, sizeof(*ends)))
			return &entry->saved;
	return NULL;
}

INLINE bool save_path(const struct path_ends *ends, const struct saved_path *saved)
{
	struct saved_entry *entry = kmalloc(sizeof(*entry), GFP_ATOMIC);

	if (!entry)
		return false;
	*entry = (struct saved_entry){ .ends = *ends, .saved = *saved };
	list_add(&entry->list, &active->saved_paths);
	return true;
}
#endif

/* CUBIC's functions are not exported, but its table of hooks holds them. */
static const struct tcp_congestion_ops *cubic;
#define cubictcp_init cubic->init
#define cubictcp_acked cubic->pkts_acked
#define cubictcp_cong_avoid cubic->cong_avoid
#define cubictcp_recalc_ssthresh cubic->ssthresh
#define cubictcp_state cubic->set_state

#define is_cwnd_limited(tp) tcp_is_cwnd_limited((struct sock *)(tp))

/* Points from a socket to its state. The slot lies at the end of the socket's private area for
 * congestion control, of which CUBIC uses the first 60 bytes. A cloned socket has a copy of its
 * parent's slot, which `owner` shows. */
struct slot {
	const struct tcp_sock *owner;
	void *connection;
};

INLINE struct slot *slot_of(struct tcp_sock *tp)
{
	return (struct slot *)(inet_csk_ca((struct sock *)tp) + ICSK_CA_PRIV_SIZE) - 1;
}

INLINE void *find_connection(struct tcp_sock *tp)
{
	return slot_of(tp)->owner == tp ? slot_of(tp)->connection : NULL;
}

INLINE void *find_or_add(struct tcp_sock *tp, size_t size)
{
	if (!find_connection(tp))
		*slot_of(tp) = (struct slot){ tp, kzalloc(size, GFP_ATOMIC) };
	return find_connection(tp);
}
#define find_or_add_connection(tp) find_or_add(tp, sizeof(struct connection))
