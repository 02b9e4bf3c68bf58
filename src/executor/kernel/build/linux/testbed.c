// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * The device that joins the guest to the host, and stand-ins that make User-Mode Linux quicker or
 * fit for a container.
 */
#include <linux/fs.h>
#include <linux/miscdevice.h>
#include <linux/mm.h>
#include <linux/panic_notifier.h>
#include <linux/ptrace.h>
#include <linux/sched.h>
#include <linux/timekeeping.h>
#include <linux/uaccess.h>
#include <kern_util.h>
#include <os.h>
#include <sysdep/ptrace.h>

#include "../../fs/hostfs/hostfs.h"
#include "testbed.h"

/* Its own header is only for code that is compiled against the host's C library. */
void check_tmpexec(void);

/*
 * Up to date whenever a program runs. testbed maps it to read the clock without a system call. The
 * host finds its address in the first bytes of the memory file, which nothing else uses.
 */
static struct status {
	u64 monotonic_ns;
	char program[16];
	u64 direct_calls;
	u64 program_calls;
	u64 gate;
} *status;

u64 testbed_direct_calls;

/* For a kernel without direct.c. */
unsigned long __weak testbed_gate(void)
{
	return 0;
}

/* The usual file is in /dev/shm, which in a container is small and may not be executed. */
STAND_IN(create_mem_file);
int __wrap_create_mem_file(unsigned long long length)
{
	return MEMORY_FD;
}

STAND_IN(check_tmpexec);
void __wrap_check_tmpexec(void)
{
}

/*
 * Since Linux 6.13 a program's addresses reach as far as the host's. They now end below any place
 * where the host puts the kernel's libraries, and at the same place on every host.
 */
static int __init limit_addresses(void)
{
	task_size = min(task_size, 0x6f8000000000UL);
	return 0;
}
core_initcall(limit_addresses);

/*
 * The host learns which of its files a run depends on: see executor/uml/accesses.rs. A record is a
 * letter for the kind of access, the path on the host, and a zero byte.
 */
static void note_access(char kind, const char *path)
{
	static char record[1 + PATH_MAX];
	int length;

	if (!path)
		return;
	length = scnprintf(record, sizeof(record), "%c%s", kind, path);
	os_write_file(ACCESSES_FD, record, length + 1);
}

STAND_IN(stat_file);
int __wrap_stat_file(const char *path, struct hostfs_stat *result, int fd)
{
	note_access('s', path);
	return __real_stat_file(path, result, fd);
}

STAND_IN(open_file);
int __wrap_open_file(char *path, int reads, int writes, int appends)
{
	note_access('o', path);
	return __real_open_file(path, reads, writes, appends);
}

STAND_IN(open_dir);
void *__wrap_open_dir(char *path, int *error)
{
	note_access('l', path);
	return __real_open_dir(path, error);
}

/* The last step before a program runs. */
STAND_IN(interrupt_end);
void __wrap_interrupt_end(void)
{
	__real_interrupt_end();
	if (!status)
		return;
	status->monotonic_ns = ktime_get_ns();
	memcpy(status->program, current->comm, sizeof(status->program));
	status->direct_calls = testbed_direct_calls;
	status->program_calls = testbed_program_calls;
	status->gate = testbed_gate();
}

/* Reading and writing never sleep, so one buffer serves, and the host cannot affect the order. */
static char buffer[1 << 16];

static ssize_t read_request(struct file *file, char __user *to, size_t length, loff_t *offset)
{
	int count = os_read_file(REQUEST_FD, buffer, min(length, sizeof(buffer)));

	return count > 0 && copy_to_user(to, buffer, count) ? -EFAULT : count;
}

static ssize_t write_port(struct file *file, const char __user *from, size_t length, loff_t *offset)
{
	length = min(length, sizeof(buffer));
	if (copy_from_user(buffer, from, length))
		return -EFAULT;
	return os_write_file(PORT_FD, buffer, length);
}

static int map_status(struct file *file, struct vm_area_struct *area)
{
	if (area->vm_flags & VM_WRITE)
		return -EACCES;
	return vm_insert_page(area, area->vm_start, virt_to_page(status));
}

/* The requests of sys/guest.rs. */
static long control(struct file *file, unsigned int request, unsigned long argument)
{
	switch (request) {
	case _IO('t', 1):
		return testbed_watch(argument);
	case _IO('t', 2):
		return testbed_begin_run();
	case _IO('t', 3):
		return testbed_await_run();
	case _IO('t', 4):
		return testbed_end_run();
	default:
		return -ENOTTY;
	}
}

static const struct file_operations operations = {
	.unlocked_ioctl = control,
	.read = read_request,
	.write = write_port,
	.mmap = map_status,
};

static struct miscdevice device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "testbed",
	.fops = &operations,
};

/* Says where the kernel was, in the words of an x86 kernel. */
static int locate_panic(struct notifier_block *self, unsigned long event, void *message)
{
	struct pt_regs *fault = current->thread.segv_regs;

	if (fault)
		pr_emerg("RIP: 0010:%pS\n", (void *)PT_REGS_IP(fault));
	dump_stack_lvl(KERN_EMERG);
	return NOTIFY_DONE;
}

static struct notifier_block panic_listener = { .notifier_call = locate_panic, .priority = INT_MAX };

static int __init testbed_init(void)
{
	u64 address;

	status = (void *)get_zeroed_page(GFP_KERNEL);
	if (!status)
		return -ENOMEM;
	address = __pa(status);
	os_pwrite_file(MEMORY_FD, &address, sizeof(address), 0);
	atomic_notifier_chain_register(&panic_notifier_list, &panic_listener);
	return misc_register(&device);
}
device_initcall(testbed_init);
