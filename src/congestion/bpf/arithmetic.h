/* Small helpers that both bpf/types.h and module/types.h include. */
#pragma once

#define INLINE static inline __attribute__((always_inline, unused))

INLINE u64 min(u64 a, u64 b) { return a < b ? a : b; }
INLINE u64 max(u64 a, u64 b) { return a > b ? a : b; }
/* a - b, or 0 if that would be negative. */
INLINE u64 excess(u64 a, u64 b) { return a > b ? a - b : 0; }
