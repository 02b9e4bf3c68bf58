// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * /dev/testbed, the device that joins the guest to the host:
 *
 * - read() gives the host's request, which names the guest's task.
 * - write() sends messages to the host.
 * - mmap() gives the status page, which holds the time.
 * - ioctl() waits on the clock, and begins and ends runs.
 *
 * The file also has stand-ins for functions of Linux, which record the use of the host's files and
 * fit User-Mode Linux for a container. testbed.h explains STAND_IN and the *_FD descriptors.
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

/* Declared here, since Linux's header for it is only for code that uses the host's C library. */
void check_tmpexec(void);

/*
 * The status page, which is brought up to date on every return to user space. testbed in the guest
 * maps it to read the clock without a system call. The host reads it from the memory file, and
 * finds its offset in the first bytes of that file, which nothing else uses.
 *
 * sys/guest.rs and executor/uml/instance.rs depend on this layout.
 */
static struct status {
	u64 monotonic_ns;
	/* The name of the task that ran last. */
	char program[16];
	/* The system calls that direct.c has handled, all of which are testbed's. */
	u64 direct_calls;
	/* The system calls of all other programs. */
	u64 program_calls;
	/* The address to which the running process may jump to make a system call, or zero. */
	u64 gate;
} *status;

u64 testbed_direct_calls;

/* direct.c overrides this function. A kernel without that file has no gate, which zero says. */
unsigned long __weak testbed_gate(void)
{
	return 0;
}

/*
 * Takes the file for the guest's RAM from the host. Linux would make one in /dev/shm, which in a
 * container is small and mounted noexec.
 */
STAND_IN(create_mem_file);
int __wrap_create_mem_file(unsigned long long length)
{
	return MEMORY_FD;
}

/* Skips Linux's check that /dev/shm allows execution, since the guest's RAM is not there. */
STAND_IN(check_tmpexec);
void __wrap_check_tmpexec(void)
{
}

/*
 * Ends a program's address space at a fixed address, which is the same on every host and below any
 * place where the host puts the kernel's libraries. direct.c needs that gap. Without this limit,
 * from Linux 6.13 on, a program's addresses would reach as far as the host's.
 */
static int __init limit_addresses(void)
{
	task_size = min(task_size, 0x6f8000000000UL);
	return 0;
}
core_initcall(limit_addresses);

/*
 * The host learns which of its files a run depends on: see executor/uml/accesses.rs. A record is a
 * letter for the kind of access, the path on the host, and a zero byte. The letters are 's' for
 * stat, 'o' for open, and 'l' for listing a folder.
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

/* Updates the status page. Linux calls interrupt_end() before each return to user space. */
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

/*
 * The device's reads and writes never sleep. So one buffer serves both, and the host's speed cannot
 * change the order in which the guest's tasks run.
 */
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

/* The device's ioctls. sys/guest.rs makes them, and says what each is for. */
static long control(struct file *file, unsigned int command, unsigned long argument)
{
	switch (command) {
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

/*
 * Prints where the kernel was when it panicked. The line has the form of an x86 kernel's, since
 * executor/guest/boot.rs looks for that on the console of any guest.
 */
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
