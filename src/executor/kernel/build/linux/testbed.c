// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * What testbed adds to User-Mode Linux: a device that joins the guest to the host, and stand-ins
 * for a few functions. The linker sends each call of NAME to __wrap_NAME, which can reach the
 * original as __real_NAME. That needs no change to the callers, and so suits many versions.
 */
#include <linux/elf.h>
#include <linux/fs.h>
#include <linux/miscdevice.h>
#include <linux/mm.h>
#include <linux/ptrace.h>
#include <linux/sched.h>
#include <linux/time-internal.h>
#include <linux/timekeeping.h>
#include <linux/uaccess.h>
#include <linux/uio.h>
#include <asm/unistd.h>
#include <os.h>
#include <sysdep/ptrace.h>

#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wmissing-declarations"

/* The host opens these for us: see executor/uml/process.rs. */
enum { MEMORY_FD = 3, PORT_FD, REQUEST_FD };

/*
 * Up to date whenever a program runs. testbed maps it to read the clock without a system call. The
 * host finds its address in the first bytes of the memory file, which nothing else uses.
 */
static struct status {
	u64 monotonic_ns;
	char program[16];
} *status;

/* The command line goes into the random pool, and has the run's seed. Nothing else may. */
ssize_t __wrap_os_getrandom(void *bytes, size_t length, unsigned int flags)
{
	memset(bytes, 0, length);
	return length;
}

/* The usual file is in /dev/shm, which in a container is small and may not be executed. */
int __wrap_create_mem_file(unsigned long long length)
{
	return MEMORY_FD;
}

void __wrap_check_tmpexec(void)
{
}

/* The timer never interrupts a program on this clock, so the signal would only cost time. */
void __wrap_os_alarm_process(int pid)
{
}

/* What the code that charges for failed system calls sees in place of the real mode. */
enum time_travel_mode testbed_no_time_travel = TT_MODE_OFF;

static unsigned long calls_since_idle;

void __real_time_travel_sleep(void);
void __wrap_time_travel_sleep(void)
{
	calls_since_idle = 0;
	__real_time_travel_sleep();
}

/* A program that waits by polling must let time pass, or it would wait for ever. */
void __real_handle_syscall(struct uml_pt_regs *regs);
void __wrap_handle_syscall(struct uml_pt_regs *regs)
{
	enum { FREE_CALLS = 100000, POLL_NS = 10000, CLOCK_NS = 256 };
	long call = PT_SYSCALL_NR(regs->gp);

	if (++calls_since_idle > FREE_CALLS) {
		time_travel_ndelay(POLL_NS);
		yield();
	} else if (call == __NR_clock_gettime || call == __NR_gettimeofday || call == __NR_time) {
		time_travel_ndelay(CLOCK_NS);
	}
	__real_handle_syscall(regs);
}

/* The last step before a program runs. */
void __real_interrupt_end(void);
void __wrap_interrupt_end(void)
{
	unsigned long flags;

	__real_interrupt_end();
	if (!status)
		return;
	/* With interrupts off, reading the clock does not move it. */
	local_irq_save(flags);
	status->monotonic_ns = ktime_get_ns();
	local_irq_restore(flags);
	memcpy(status->program, current->comm, sizeof(status->program));
}

/*
 * The host accepts the vector registers only all at once. Before Linux 6.13 there is no room here
 * for those of a processor with AMX, which a guest's program cannot use, so zeroes stand for them.
 */
long __real_ptrace(int request, int pid, void *address, void *data);
long __wrap_ptrace(int request, int pid, void *address, void *data)
{
	static char padded[1 << 14];
	static struct iovec whole = { padded, 0 };
	const struct iovec *given = data;

	if (request != PTRACE_SETREGSET || address != (void *)NT_X86_XSTATE)
		return __real_ptrace(request, pid, address, data);
	if (!whole.iov_len) {
		whole.iov_len = sizeof(padded);
		__real_ptrace(PTRACE_GETREGSET, pid, address, &whole);
		memset(padded, 0, sizeof(padded));
	}
	if (given->iov_len < whole.iov_len) {
		memcpy(padded, given->iov_base, given->iov_len);
		data = &whole;
	}
	return __real_ptrace(request, pid, address, data);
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

static const struct file_operations operations = {
	.read = read_request,
	.write = write_port,
	.mmap = map_status,
};

static struct miscdevice device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "testbed",
	.fops = &operations,
};

static int __init testbed_init(void)
{
	u64 address;

	status = (void *)get_zeroed_page(GFP_KERNEL);
	if (!status)
		return -ENOMEM;
	address = __pa(status);
	os_pwrite_file(MEMORY_FD, &address, sizeof(address), 0);
	return misc_register(&device);
}
device_initcall(testbed_init);
