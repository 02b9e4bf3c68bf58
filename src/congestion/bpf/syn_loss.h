/* The twin of syn_loss.rs. */
#pragma once
#include <startup.h>

enum syn_loss { AS_LINUX, COLLAPSE, HALVE };

INLINE void apply_syn_loss(u32 losses, struct window *window)
{
	if (losses == 0)
		return;
	if (settings.syn_loss == AS_LINUX) {
		if (losses > 1)
			window->cwnd = SEGMENT;
	} else if (settings.syn_loss == HALVE && losses == 1) {
		window->cwnd = max(settings.min_window, whole(window->cwnd) / 2) * SEGMENT;
		if (window->ssthresh < INFINITE_SSTHRESH)
			window->ssthresh = max(settings.min_ssthresh, whole(window->ssthresh) / 2) * SEGMENT;
	} else {
		window->cwnd = SEGMENT;
		window->ssthresh = 2 * SEGMENT;
	}
}
