// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Makes the user's programs cheaper to run.
 *
 * Each program is a process of the host's that the kernel steers with ptrace, and each stop of it
 * costs a round trip through the host's scheduler. A system call takes one trip. A page fault takes
 * three: one for the fault, one to learn its address, and one to map the page.
 *
 * This file saves work in several ways. A fault also maps the pages around it. A fault's address is
 * taken from the host's signal, which spares the second trip. Registers are written back only if
 * they have changed. And a path is copied from a program quickly. testbed.h explains STAND_IN.
 */
#include <linux/elf.h>
#include <linux/mm.h>
#include <linux/pagemap.h>
#include <linux/ptrace.h>
#include <linux/sched/signal.h>
#include <linux/string.h>
#include <linux/uio.h>
#include <skas.h>
#include <sysdep/ptrace.h>

#include "testbed.h"

/* Declared here, since the headers for these are only for code that uses the host's C library. */
long ptrace(int request, int pid, void *address, void *data);
int waitpid(int pid, int *status, int options);

STAND_IN(handle_mm_fault);
STAND_IN(ptrace);
STAND_IN(waitpid);

static bool is_private_and_writable(const struct vm_area_struct *area)
{
	return (area->vm_flags & (VM_SHARED | VM_WRITE)) == VM_WRITE;
}

/* The page's entry in the page tables, if it is mapped. */
static pte_t *entry_of(const struct vm_area_struct *area, unsigned long address)
{
	pte_t *entry = virt_to_pte(area->vm_mm, address);

	return entry && pte_present(*entry) ? entry : NULL;
}

/* A write brings in the next pages too, or the whole of a small area such as a library's variables. */
static void write_around(struct vm_area_struct *area, unsigned long address)
{
	enum { AHEAD = 8 * PAGE_SIZE, SMALL = 16 * PAGE_SIZE };
	unsigned long next = address, end = min(address + AHEAD, area->vm_end);

	if (area->vm_end - area->vm_start <= SMALL && area->vm_file) {
		next = area->vm_start;
		end = area->vm_end;
	}
	for (; next < end; next += PAGE_SIZE)
		if (next != address && __real_handle_mm_fault(area, next, FAULT_FLAG_WRITE, NULL))
			return;
}

/*
 * A read maps the nearby pages of the file that are in the page cache. Linux's own fault-around
 * covers one STEP, so this makes a fault in each STEP.
 */
static void read_around(struct vm_area_struct *area, unsigned long address)
{
	enum { STEP = 16 * PAGE_SIZE, NEARBY = 256 * PAGE_SIZE };
	unsigned long end = min(address + NEARBY, area->vm_end);
	unsigned long next = address - min_t(unsigned long, NEARBY, address - area->vm_start);

	for (; next < end; next = round_down(next, STEP) + STEP) {
		void *cached = xa_load(&area->vm_file->f_mapping->i_pages, linear_page_index(area, next));

		if (cached && !xa_is_value(cached) && !entry_of(area, next) &&
		    __real_handle_mm_fault(area, next, 0, NULL))
			return;
	}
}

vm_fault_t __wrap_handle_mm_fault(struct vm_area_struct *area, unsigned long address,
				  unsigned int flags, struct pt_regs *regs)
{
	vm_fault_t outcome = __real_handle_mm_fault(area, address, flags, regs);

	/* After any outcome but plain success, the area may be gone. */
	if (outcome & ~VM_FAULT_NOPAGE)
		return outcome;
	if (flags & FAULT_FLAG_WRITE) {
		if (is_private_and_writable(area))
			write_around(area, address & PAGE_MASK);
	} else if (area->vm_file && !(area->vm_flags & (VM_WRITE | VM_SHARED))) {
		read_around(area, address & PAGE_MASK);
	}
	return outcome;
}

enum access { UNKNOWN, READS, WRITES };

/*
 * Guesses whether the program read or wrote at `address`, which the host's signal does not say. A
 * wrong guess does little harm. A read is taken for a write only where the program may do both, and
 * a write that is taken for a read faults again, on a page that is then mapped.
 */
static enum access guess_access(unsigned long address)
{
	enum { LARGE_FILE = 64 * PAGE_SIZE };
	struct vm_area_struct *area = vma_lookup(current->mm, address);
	pte_t *entry;

	if (!area || !(area->vm_flags & VM_READ))
		return UNKNOWN;
	entry = entry_of(area, address);
	if (entry)
		return is_private_and_writable(area) && !pte_write(*entry) ? WRITES : UNKNOWN;
	/* Guessing a write would copy a large file page by page, though it may only be read. */
	if (area->vm_file && area->vm_end - area->vm_start > LARGE_FILE)
		return READS;
	return is_private_and_writable(area) ? WRITES : READS;
}

/*
 * To learn about a fault, Linux resumes the program in its stub's handler of SIGSEGV, which writes
 * the details down and traps. This is set when describe_fault() has done that in the stub's place,
 * so that the next waitpid() must pretend that the trap has come.
 */
static bool is_fault_described;

/* Writes the fault's details where the stub would. Returns false if only the stub can tell them. */
static bool describe_fault(int pid)
{
	enum { PROTECTION_FAULT = 13, PAGE_FAULT = 14, BY_PROGRAM = 4, BY_WRITE = 2 };
	struct faultinfo fault = { .trap_no = PROTECTION_FAULT };
	enum access access = UNKNOWN;
	siginfo_t signal;

	if (__real_ptrace(PTRACE_GETSIGINFO, pid, NULL, &signal))
		return false;
	if (signal.si_code != SI_KERNEL) {
		if ((signal.si_code == SEGV_MAPERR || signal.si_code == SEGV_ACCERR) &&
		    mmap_read_trylock(current->mm)) {
			access = guess_access((unsigned long)signal.si_addr);
			mmap_read_unlock(current->mm);
		}
		if (access == UNKNOWN)
			return false;
		fault.trap_no = PAGE_FAULT;
		fault.error_code = BY_PROGRAM | (access == WRITES ? BY_WRITE : 0);
		fault.cr2 = (unsigned long)signal.si_addr;
	}
	memcpy((void *)current_stub_stack(), &fault, sizeof(fault));
	is_fault_described = true;
	return true;
}

int __wrap_waitpid(int pid, int *status, int options)
{
	enum { STOPPED_BY_TRAP = SIGTRAP << 8 | 0x7f };

	if (!is_fault_described)
		return __real_waitpid(pid, status, options);
	is_fault_described = false;
	*status = STOPPED_BY_TRAP;
	return pid;
}

/*
 * Each time that a program stops, its vector registers are read, and before it goes on they are
 * written back. That is a quarter of the cost of a system call, so a write waits until the program
 * really runs, and is left out if the process still has those values.
 *
 * `held` has the values that were last read from the process, and `wanted` the write that waits.
 * A `pid` of zero means none.
 */
static struct {
	int pid;
	struct iovec registers;
} held, wanted;
static char held_bytes[1 << 14];

/*
 * The host accepts the registers only all at once. Before Linux 6.13 the guest's kernel has no room
 * for those of AMX, which a guest's program cannot use, so zeroes stand for them.
 */
static long write_registers(int pid, const struct iovec *registers)
{
	static struct iovec whole = { held_bytes, 0 };
	size_t length;

	if (!whole.iov_len) {
		whole.iov_len = sizeof(held_bytes);
		__real_ptrace(PTRACE_GETREGSET, pid, (void *)NT_X86_XSTATE, &whole);
	}
	length = min(whole.iov_len, registers->iov_len);
	memcpy(held_bytes, registers->iov_base, length);
	memset(held_bytes + length, 0, whole.iov_len - length);
	return __real_ptrace(PTRACE_SETREGSET, pid, (void *)NT_X86_XSTATE, &whole);
}

/* Whether the process already has the values of the write that waits. */
static bool holds_wanted(void)
{
	const u64 *words = wanted.registers.iov_base, *held_words = held.registers.iov_base;
	u64 difference = held.pid != wanted.pid;
	size_t n;

	/* Compares whole words, since the kernel's memcmp takes a byte at a time. */
	for (n = 0; n < held.registers.iov_len / sizeof(u64); n++)
		difference |= words[n] ^ held_words[n];
	return !difference;
}

/* Positions in the host's struct user_regs_struct, and its length in words. */
enum { RESULT = 10, CALL_NUMBER = 15, GENERAL_REGISTERS = 27 };

/* The general registers of the stopped process `pid`, as last read. A `pid` of zero means none. */
static struct {
	int pid;
	unsigned long words[GENERAL_REGISTERS];
} general;

/* Whether writing `words` to the process would change nothing but a system call's result. */
static bool changes_only_result(int pid, const unsigned long *words)
{
	long result = words[RESULT];
	int n;

	/*
	 * Linux also clears the call's number, so that the host does not restart the call. The host
	 * looks at that number only if the result asks for a restart.
	 */
	if (general.pid != pid || (result >= -ERESTART_RESTARTBLOCK && result <= -ERESTARTSYS))
		return false;
	for (n = 0; n < GENERAL_REGISTERS; n++)
		if (n != RESULT && n != CALL_NUMBER && words[n] != general.words[n])
			return false;
	return true;
}

/* Makes a request of the host. One register is much cheaper for it to write than all of them. */
static long ask_host(int request, int pid, void *address, void *data)
{
	enum { READ_GENERAL = 12, WRITE_GENERAL }; /* PTRACE_GETREGS and PTRACE_SETREGS */
	const unsigned long *words = data;
	long error;

	if (request == WRITE_GENERAL && changes_only_result(pid, words)) {
		request = PTRACE_POKEUSR;
		address = (void *)(RESULT * sizeof(*words));
		data = (void *)words[RESULT];
	}
	error = __real_ptrace(request, pid, address, data);
	if (!error && request == READ_GENERAL) {
		general.pid = pid;
		memcpy(general.words, words, sizeof(general.words));
	} else if (request != PTRACE_GETREGSET) {
		/* Any other request may have changed the registers, or let the process run. */
		general.pid = 0;
	}
	return error;
}

long __wrap_ptrace(int request, int pid, void *address, void *data)
{
	enum { RUN = 31, RUN_ONE_STEP }; /* PTRACE_SYSEMU and PTRACE_SYSEMU_SINGLESTEP */
	bool vectors = address == (void *)NT_X86_XSTATE;
	struct iovec *registers = data;
	long error = 0;

	if (vectors && request == PTRACE_SETREGSET) {
		wanted.pid = pid;
		wanted.registers = *registers;
		return 0;
	}
	if (vectors && request == PTRACE_GETREGSET && held.pid == pid &&
	    registers->iov_len == held.registers.iov_len) {
		memcpy(registers->iov_base, held_bytes, registers->iov_len);
		return 0;
	}
	if (request == RUN || request == RUN_ONE_STEP) {
		if (wanted.pid == pid && !holds_wanted())
			error = write_registers(pid, &wanted.registers);
		wanted.pid = held.pid = 0;
	} else if (request == PTRACE_CONT && data) {
		if (data == (void *)SIGSEGV && describe_fault(pid))
			return 0;
		/*
		 * The stub's signal handler starts with cleared vector registers, so `held` is
		 * stale. The rest of the stub leaves those registers alone.
		 */
		held.pid = 0;
	}
	error = error ?: ask_host(request, pid, address, data);
	if (!error && vectors && request == PTRACE_GETREGSET && registers->iov_len <= sizeof(held_bytes)) {
		held.pid = pid;
		held.registers = (struct iovec){ held_bytes, registers->iov_len };
		memcpy(held_bytes, registers->iov_base, registers->iov_len);
	}
	return error;
}

/* This has no STAND_IN, so that it also compiles in a Linux that has dropped strncpy(). */
char *__wrap_strncpy(char *to, const char *from, size_t size);

/* Each path that a program passes is padded with up to a page of zeroes, in Linux byte by byte. */
char *__wrap_strncpy(char *to, const char *from, size_t size)
{
	size_t length = strnlen(from, size);

	memcpy(to, from, length);
	memset(to + length, 0, size - length);
	return to;
}
