// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * The guest's random numbers, which come from the run's seed alone.
 *
 * With Linux's one pool, anything that drew a number would change what BBR or a program draws next.
 * Here each call site in the kernel has a stream of its own, and so has each program's name. A
 * stream's n-th number is a SipHash of its name and n, keyed with the seed.
 */
#include <linux/fs.h>
#include <linux/hash.h>
#include <linux/init.h>
#include <linux/kallsyms.h>
#include <linux/random.h>
#include <linux/sched.h>
#include <linux/siphash.h>
#include <linux/syscalls.h>
#include <linux/uaccess.h>
#include <linux/uio.h>
#include <os.h>

#include "testbed.h"

static siphash_key_t seed;

void testbed_set_seed(u64 number)
{
	seed.key[0] = number;
}

/* Linux's own pool is still mixed, and must take nothing from the host. */
STAND_IN(os_getrandom);
ssize_t __wrap_os_getrandom(void *bytes, size_t length, unsigned int flags)
{
	memset(bytes, 0, length);
	return length;
}

struct stream {
	/* The address of the call site, or the hash of a program's name. Zero if unused. */
	u64 owner;
	/* The hash of the owner's name, which unlike an address is the same in every guest. */
	u64 name;
	u64 drawn;
};

/* Never returns zero, which marks an unused stream. */
static u64 hash_of_name(const char *name)
{
	static const siphash_key_t plain;

	return siphash(name, strlen(name), &plain) ?: 1;
}

/* The owner's stream, or a free one. If the table is full, the owner shares another's stream. */
static struct stream *find_stream(u64 owner)
{
	enum { BITS = 11, COUNT = 1 << BITS };
	static struct stream streams[COUNT];
	u32 slot = hash_64(owner, BITS);
	int tried;

	for (tried = 0; tried < COUNT; tried++) {
		if (streams[slot].owner == owner || !streams[slot].owner)
			break;
		slot = (slot + 1) % COUNT;
	}
	return &streams[slot];
}

static struct stream *stream_of_place(unsigned long address)
{
	static char name[KSYM_SYMBOL_LEN];
	struct stream *stream = find_stream(address);
	unsigned long flags;

	if (!stream->owner) {
		local_irq_save(flags);
		sprint_symbol(name, address);
		*stream = (struct stream){ .owner = address, .name = hash_of_name(name) };
		local_irq_restore(flags);
	}
	return stream;
}

static struct stream *stream_of_program(void)
{
	u64 name = hash_of_name(current->comm);
	struct stream *stream = find_stream(name);

	if (!stream->owner)
		*stream = (struct stream){ .owner = name, .name = name };
	return stream;
}

static u64 draw(struct stream *stream)
{
	return siphash_2u64(stream->name, stream->drawn++, &seed);
}

static void fill(struct stream *stream, u8 *bytes, size_t length)
{
	size_t done;

	for (done = 0; done < length; done += sizeof(u64)) {
		u64 number = draw(stream);

		memcpy(bytes + done, &number, min(length - done, sizeof(number)));
	}
}

/* The linker cannot redirect a module's calls, so modules are compiled to use these names. */
#define DRAW(type)					\
	STAND_IN(get_random_##type);			\
	type __wrap_get_random_##type(void)		\
	{						\
		return draw(stream_of_place(_RET_IP_));	\
	}						\
	EXPORT_SYMBOL(__wrap_get_random_##type)

DRAW(u8);
DRAW(u16);
DRAW(u32);
DRAW(u64);

/* Declared here, since the first releases of Linux 6.1 lack this function. */
u32 __get_random_u32_below(u32 limit);
STAND_IN(__get_random_u32_below);
u32 __wrap___get_random_u32_below(u32 limit)
{
	u64 number = draw(stream_of_place(_RET_IP_));

	return limit ? number % limit : number;
}
EXPORT_SYMBOL(__wrap___get_random_u32_below);

STAND_IN(get_random_bytes);
void __wrap_get_random_bytes(void *bytes, size_t length)
{
	fill(stream_of_place(_RET_IP_), bytes, length);
}
EXPORT_SYMBOL(__wrap_get_random_bytes);

STAND_IN(sys_getrandom);
long __wrap_sys_getrandom(char __user *to, size_t length, unsigned int flags)
{
	/* Asks the original for no bytes, only so that it checks the flags. */
	long error = __real_sys_getrandom(to, 0, flags);
	size_t done, count;
	u8 bytes[256];

	if (error)
		return error;
	length = min_t(size_t, length, MAX_RW_COUNT);
	for (done = 0; done < length; done += count) {
		count = min(length - done, sizeof(bytes));
		fill(stream_of_program(), bytes, count);
		if (copy_to_user(to + done, bytes, count))
			return done ?: -EFAULT;
	}
	return done;
}

static ssize_t read_device(struct kiocb *request, struct iov_iter *to)
{
	size_t done = 0;
	u8 bytes[256];

	while (iov_iter_count(to)) {
		size_t count = min(iov_iter_count(to), sizeof(bytes));

		fill(stream_of_program(), bytes, count);
		count = copy_to_iter(bytes, count, to);
		if (!count)
			return done ?: -EFAULT;
		done += count;
	}
	return done;
}

/* The operations of /dev/random and /dev/urandom. They stay Linux's own, except for reading. */
extern typeof(random_fops) __real_random_fops;
extern typeof(urandom_fops) __real_urandom_fops;
struct file_operations __wrap_random_fops, __wrap_urandom_fops;

static int __init replace_devices(void)
{
	__wrap_random_fops = __real_random_fops;
	__wrap_random_fops.read_iter = read_device;
	__wrap_urandom_fops = __real_urandom_fops;
	__wrap_urandom_fops.read_iter = read_device;
	return 0;
}
core_initcall(replace_devices);
