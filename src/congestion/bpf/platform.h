/* What hooks.h needs, in eBPF. module/platform.h gives the same in a module. */
#pragma once
#include <connection.h>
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

#ifdef REMEMBERS
struct {
	MAP_NUMBER(type, BPF_MAP_TYPE_HASH);
	MAP_NUMBER(map_flags, BPF_F_NO_PREALLOC);
	MAP_NUMBER(max_entries, 1 << 16);
	MAP_TYPE(key, struct path_ends);
	MAP_TYPE(value, struct saved_path);
} saved_paths SEC(".maps");

#define find_saved_path(ends) bpf_map_lookup_elem(&saved_paths, ends)
#define save_path(ends, saved) (bpf_map_update_elem(&saved_paths, ends, saved, 0) == 0)
#endif
