/* Integer types, so that nothing here needs a system header. */
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef int s32;
typedef _Bool bool;
enum { false, true };

#include <arithmetic.h>
