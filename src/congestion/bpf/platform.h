/* What hooks.h needs, in eBPF. module/platform.h gives the same in a module. */
#pragma once
#include <linux.h>
#include <report.h>

#define HOOK(name) SEC("struct_ops/" name)

struct {
	MAP_NUMBER(type, BPF_MAP_TYPE_SK_STORAGE);
	MAP_NUMBER(map_flags, BPF_F_NO_PREALLOC);
	MAP_TYPE(key, int);
	MAP_TYPE(value, struct connection);
} connections SEC(".maps");

#define find_connection(tp) bpf_sk_storage_get(&connections, tp, 0, 0)
#define find_or_add_connection(tp) bpf_sk_storage_get(&connections, tp, 0, BPF_SK_STORAGE_GET_F_CREATE)
