/* Integer types, so that nothing here needs a system header. */
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef int s32;
typedef _Bool bool;
enum { false, true };

#define INLINE static inline __attribute__((always_inline, unused))

INLINE u64 min(u64 a, u64 b) { return a < b ? a : b; }
INLINE u64 max(u64 a, u64 b) { return a > b ? a : b; }
/* a - b, or 0 if that would be negative. */
INLINE u64 excess(u64 a, u64 b) { return a > b ? a - b : 0; }
