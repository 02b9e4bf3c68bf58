// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * The direct mode, which runs testbed's own processes inside the host process of the kernel.
 *
 * User-Mode Linux gives each program a host process and steers it with ptrace, so a system call
 * costs two context switches and a page fault six. Here either is one signal. The guest cannot tell
 * the difference. Nothing shields the kernel's memory from such a process, so only init, and the
 * copies of it that it starts, run this way. This file needs Linux 6.12 or later, and a kernel that
 * it does not fit is built without it.
 *
 * The first half of the file mirrors such a process's page tables in the host's mappings. The
 * second half switches the processor between the kernel and the process. The main loop is the
 * stand-in for userspace(), near the end. testbed.h explains STAND_IN.
 */
#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/mman.h>
#include <linux/prctl.h>
#include <linux/ptrace.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>
#include <asm/mmu_context.h>
#include <asm/sigcontext.h>
#include <asm/tlbflush.h>
#include <asm/ucontext.h>
#include <asm/unistd.h>
#include <as-layout.h>
#include <kern_util.h>
#include <os.h>
#include <skas.h>
#include <sysdep/ptrace.h>

#include "testbed.h"

/*
 * Bridges what Linux 6.13 renamed or removed. Since that version there is no protect(): Linux
 * changes a page's protection by mapping the page again.
 */
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 13, 0)
#define HAS_PROTECT
#define host_fp_size sizeof_field(struct uml_pt_regs, fp)
#define pte_mkneedsync pte_mknewpage
#define USERSPACE_PARAMETERS struct uml_pt_regs *regs, unsigned long *spare
#define USERSPACE_ARGUMENTS regs, spare
#else
#define USERSPACE_PARAMETERS struct uml_pt_regs *regs
#define USERSPACE_ARGUMENTS regs
#endif

/* From the host's C library. */
char *getenv(const char *name);
unsigned long getauxval(unsigned long type);

/* A direct process has all its memory between here and TASK_SIZE, where the kernel has none. */
#define LOWEST (256UL << 30)
/* The thread flag of a task that ptrace steers. It is never cleared, and children inherit it. */
#define TIF_TRACED 30

/* Whether the host has all that the direct mode needs: see direct_init(). */
static bool host_is_able;
/* testbed's binary, which is the file that init runs. */
static struct inode *binary;

/*
 * Called during exec. Puts the mappings of testbed's processes above LOWEST. It does so even on a
 * host that cannot use the direct mode, so that the results are the same there.
 */
void __real_arch_pick_mmap_layout(struct mm_struct *mm, struct rlimit *stack);
void __wrap_arch_pick_mmap_layout(struct mm_struct *mm, struct rlimit *stack);
/* Versions differ in whether the limit is constant, so the type is checked by a call. */
static_assert(__same_type(arch_pick_mmap_layout(NULL, (struct rlimit *)NULL), void));
void __wrap_arch_pick_mmap_layout(struct mm_struct *mm, struct rlimit *stack)
{
	struct inode *program = file_inode(rcu_dereference_raw(mm->exe_file));

	__real_arch_pick_mmap_layout(mm, stack);
	if (!binary && is_global_init(current))
		binary = program;
	if (program == binary && !test_thread_flag(TIF_TRACED))
		mm->mmap_base = LOWEST;
}

/* Whether this address space is one of testbed's, laid out for the direct mode. */
static bool is_ours(const struct mm_struct *mm)
{
	return mm->mmap_base == LOWEST && mm->start_code >= LOWEST;
}

bool testbed_is_direct(void)
{
	return host_is_able && is_ours(current->mm);
}

/*
 * Memory. The host's mappings above LOWEST are a cache of the page tables of one process, the
 * resident. Any of them may be dropped, and a fault brings it back.
 */
static struct mm_struct *resident;
/* While this is set, Linux's map() and unmap() act on the kernel's own process. */
static bool updating;

/*
 * A change to the host's mappings. `pending` gathers neighbouring pages, so that they change in one
 * call to the host. If `fd` is zero, the pages are unmapped.
 */
static struct change {
	unsigned long start, length, offset;
	int protection, fd;
} pending;

void testbed_unmap_processes(void)
{
	syscall(__NR_munmap, LOWEST, TASK_SIZE - LOWEST);
}

static void apply_pending(void)
{
	struct change it = pending;

	pending.length = 0;
	if (!it.length)
		return;
	/* Either call fails if the host allows no more mappings. All of them are then dropped. */
	if (it.fd ? syscall(__NR_mmap, it.start, it.length, it.protection,
			    MAP_SHARED | MAP_FIXED | MAP_POPULATE, it.fd, it.offset) < 0 :
		    syscall(__NR_munmap, it.start, it.length) < 0)
		testbed_unmap_processes();
}

/* Adds `next` to the pending change. If the two cannot be joined, applies the pending one first. */
static int change(struct change next)
{
	if (next.start < LOWEST && next.fd)
		panic("testbed has mapped memory at %lx, where the kernel may be", next.start);
	if (next.start + next.length <= LOWEST)
		return 0;
	/* One entry of the top page table can cover addresses on both sides. */
	if (next.start < LOWEST) {
		next.length -= LOWEST - next.start;
		next.start = LOWEST;
	}
	if (next.start != pending.start + pending.length || next.fd != pending.fd ||
	    next.protection != pending.protection ||
	    (next.fd && next.offset != pending.offset + pending.length))
		apply_pending();
	if (pending.length)
		pending.length += next.length;
	else
		pending = next;
	return 0;
}

STAND_IN(map);
int __wrap_map(struct mm_id *id, unsigned long start, unsigned long length, int protection, int fd,
	       unsigned long long offset)
{
	return updating ? change((struct change){ start, length, offset, protection, fd }) :
			  __real_map(id, start, length, protection, fd, offset);
}

STAND_IN(unmap);
int __wrap_unmap(struct mm_id *id, unsigned long start, unsigned long length)
{
	return updating ? change((struct change){ start, length }) : __real_unmap(id, start, length);
}

#ifdef HAS_PROTECT
STAND_IN(protect);
int __wrap_protect(struct mm_id *id, unsigned long start, unsigned long length, unsigned int protection)
{
	return updating ? change((struct change){ start, length }) :
			  __real_protect(id, start, length, protection);
}
#endif

STAND_IN(destroy_context);
void __wrap_destroy_context(struct mm_struct *mm)
{
	if (mm == resident)
		resident = NULL;
	testbed_forget_process(mm);
	__real_destroy_context(mm);
}

/* Makes the current process the resident, and brings the host's mappings up to date for it. */
static void update_mappings(void)
{
	if (resident != current->mm)
		testbed_unmap_processes();
	resident = current->mm;
	updating = true;
	um_tlb_sync(resident);
	updating = false;
	apply_pending();
}

/*
 * If `address` is in the code or the constants of testbed's binary, maps that whole area from the
 * host's file, so that it is never copied. Returns whether it has done so.
 */
static bool map_binary(unsigned long address)
{
	struct vm_area_struct *area = vma_lookup(current->mm, address);

	if (!area || !area->vm_file || file_inode(area->vm_file) != binary || area->anon_vma ||
	    (area->vm_flags & (VM_READ | VM_WRITE)) != VM_READ)
		return false;
	return syscall(__NR_mmap, area->vm_start, area->vm_end - area->vm_start,
		       PROT_READ | (area->vm_flags & VM_EXEC ? PROT_EXEC : 0), MAP_PRIVATE | MAP_FIXED,
		       BINARY_FD, area->vm_pgoff << PAGE_SHIFT) > 0;
}

/*
 * Handles a fault on a page that only the host's mappings lack: the page is mapped now, or by the
 * next update_mappings(). Returns false if the guest's own page tables lack it too.
 */
static bool bring_back(unsigned long address)
{
	pte_t *entry = address < TASK_SIZE ? virt_to_pte(current->mm, address) : NULL;

	if (map_binary(address))
		return true;
	if (!entry || !pte_present(*entry))
		return false;
	*entry = pte_mkneedsync(*entry);
	um_tlb_mark_sync(current->mm, address & PAGE_MASK, (address & PAGE_MASK) + PAGE_SIZE);
	return true;
}

/* The processor. A process is entered by loading its registers, and left from a signal handler. */

/* The registers of the process that is running, or NULL while the kernel is. */
static struct uml_pt_regs *volatile running __used;
/* The kernel's FS base, which points to its thread-local storage. */
static unsigned long kernel_tls;
/* The signal that last stopped a process. */
static struct siginfo cause;
/* Linux's own signal handlers, for a signal that comes while the kernel is running. */
static struct sigaction kernel_actions[SIGSYS + 1];
/* The selector of Syscall User Dispatch. While it blocks, each system call raises SIGSYS. */
static volatile char dispatch = SYSCALL_DISPATCH_FILTER_ALLOW;

/*
 * testbed_enter() saves the kernel's stack pointer and loads a process's registers. They are in the
 * order of the host's `struct pt_regs`, which ends in a frame for iretq. testbed_leave() goes back
 * to the kernel's stack, and so returns from testbed_enter().
 */
void testbed_enter(unsigned long *registers, unsigned long *kernel_stack);
void __noreturn testbed_leave(unsigned long kernel_stack);
asm(".pushsection .text\n"
    "testbed_enter:\n"
    "	.irp r, rbx, rbp, r12, r13, r14, r15; push %\\r; .endr\n"
    "	mov %rsp, (%rsi)\n"
    "	mov %rdi, %rsp\n"
    "	.irp r, r15, r14, r13, r12, rbp, rbx, r11, r10, r9, r8, rax, rcx, rdx, rsi, rdi; pop %\\r; .endr\n"
    "	add $8, %rsp\n"
    "	iretq\n"
    "testbed_leave:\n"
    "	mov %rdi, %rsp\n"
    "	.irp r, r15, r14, r13, r12, rbp, rbx; pop %\\r; .endr\n"
    "	ret\n"
    ".popsection");
static unsigned long kernel_stack __used;

/*
 * The gate. A signal costs the host more than most system calls cost the guest. So testbed makes
 * its frequent calls by jumping here, with the address to return to in rcx: see sys/gate.rs. This
 * code stores the registers in `running`, and leaves for the kernel. The caller has saved its
 * vector registers, as for any function.
 */
void testbed_gate_code(void);
asm(".pushsection .text\n"
    "testbed_gate_code:\n"
    "	mov %rsp, %r11\n"
    "	mov running(%rip), %rsp\n"
    "	mov %r11, 19 * 8(%rsp)\n"
    "	lea 17 * 8(%rsp), %rsp\n"
    "	.irp r, rcx, rax, rdi, rsi, rdx, rcx, rax, r8, r9, r10, r11, rbx, rbp, r12, r13, r14, r15; push %\\r; .endr\n"
    "	mov kernel_stack(%rip), %rdi\n"
    "	jmp testbed_leave\n"
    ".popsection");
static_assert(offsetof(struct uml_pt_regs, gp) == 0 && HOST_IP == 16 && HOST_SP == 19);

/* The gate's address, or zero if the current process is not direct. */
unsigned long testbed_gate(void)
{
	return current->mm && testbed_is_direct() ? (unsigned long)testbed_gate_code : 0;
}

/* The most that the vector registers take, without the tiles of AMX that follow them. */
#define MOST_VECTOR_BYTES 2696UL
#define VECTOR_BYTES min_t(size_t, host_fp_size, MOST_VECTOR_BYTES)

static void load_vectors(const struct uml_pt_regs *regs)
{
	/* Leaves out the protection keys (bit 9) and AMX (17 and 18), which testbed never uses. */
	const u32 parts = ~(1 << 9 | 3 << 17);
	static char vectors[MOST_VECTOR_BYTES] __aligned(64);

	memcpy(vectors, regs->fp, VECTOR_BYTES);
	asm volatile("xrstor64 %0" : : "m"(vectors), "a"(parts), "d"(0) : "memory");
}

static void return_to_kernel(void)
{
	asm volatile("wrfsbase %0" : : "r"(kernel_tls) : "memory");
	dispatch = SYSCALL_DISPATCH_FILTER_ALLOW;
	running = NULL;
}

/*
 * Runs the process until its next system call or fault, which `cause` then describes.
 *
 * If the process has left through the gate, the result is the address at which it will go on, and
 * otherwise zero. The caller passes that back as `resume`: at that address the process needs no
 * vector registers, so they are not loaded.
 */
static unsigned long run(struct uml_pt_regs *regs, unsigned long resume)
{
	enum { USUAL_FLAGS = 0x202 };

	if (UPT_IP(regs) != resume)
		load_vectors(regs);
	running = regs;
	dispatch = SYSCALL_DISPATCH_FILTER_BLOCK;
	asm volatile("wrfsbase %0" : : "r"(regs->gp[FS_BASE / sizeof(long)]) : "memory");
	testbed_enter(regs->gp, &kernel_stack);
	if (!running)
		return 0;
	/* handle_signal() would have cleared `running`, so the process has left through the gate. */
	return_to_kernel();
	cause.si_signo = SIGSYS;
	UPT_EFLAGS(regs) = USUAL_FLAGS;
	return UPT_IP(regs);
}

/* Saves the registers of the process that the signal has stopped, and returns from run(). */
static void handle_signal(int signal, struct siginfo *info, struct ucontext *context)
{
	const struct sigcontext *at = &context->uc_mcontext;
	const struct _fpstate *vectors = (void *)at->fpstate;
	struct uml_pt_regs *regs = running;

	if (!regs)
		return ((typeof(&handle_signal))(void *)kernel_actions[signal].sa_handler)(signal, info, context);
	return_to_kernel();
	cause = *info;
	memcpy(regs->gp, (unsigned long[]){
		at->r15, at->r14, at->r13, at->r12, at->bp, at->bx, at->r11, at->r10, at->r9, at->r8,
		at->ax, at->cx, at->dx, at->si, at->di, signal == SIGSYS ? at->ax : -1,
		at->ip, at->cs, at->flags, at->sp }, (HOST_SP + 1) * sizeof(long));
	memcpy(regs->fp, vectors, min_t(size_t, VECTOR_BYTES, vectors->sw_reserved.xstate_size));
	if (signal != SIGSYS)
		regs->faultinfo = (struct faultinfo){ at->err, at->cr2, at->trapno };
	testbed_leave(kernel_stack);
}

/* Lets Linux handle the fault in `cause`. A version before 6.15 ignores the last argument. */
static void handle_fault(struct uml_pt_regs *regs)
{
	void (*handler)(int, struct siginfo *, struct uml_pt_regs *, void *) =
		(void *)sig_info[cause.si_signo];

	handler(cause.si_signo, &cause, regs, NULL);
}

/*
 * A task's main loop, which runs it and handles its system calls and faults. If the task is not
 * direct, or executes another program, Linux's original loop takes over and uses ptrace.
 */
STAND_IN(userspace);
void __wrap_userspace(USERSPACE_PARAMETERS)
{
	unsigned long resume = 0;

	while (testbed_is_direct()) {
		interrupt_end();
		do {
			update_mappings();
			resume = run(regs, resume);
		} while (cause.si_signo == SIGSEGV && cause.si_code == SEGV_MAPERR &&
			 bring_back(FAULT_ADDRESS(regs->faultinfo)));
		regs->is_user = 1;
		UPT_SYSCALL_NR(regs) = -1;
		if (cause.si_signo == SIGSYS) {
			testbed_direct_calls++;
			handle_syscall(regs);
		} else {
			handle_fault(regs);
		}
	}
	if (!is_ours(current->mm))
		set_thread_flag(TIF_TRACED);
	__real_userspace(USERSPACE_ARGUMENTS);
}

/*
 * Whether the kernel's process has nothing between LOWEST and TASK_SIZE. In an unusual layout the
 * host puts the kernel's libraries there. The vDSO, which it maps beside them, shows their place.
 */
static bool __init addresses_are_free(void)
{
	enum { VDSO = 33, ROOM_FOR_LIBRARIES = 1 << 30 };

	return end_vm <= LOWEST && getauxval(VDSO) >= TASK_SIZE + ROOM_FOR_LIBRARIES;
}

/* Turns the direct mode on if the host has FSGSBASE and Syscall User Dispatch (Linux 5.11). */
static int __init direct_init(void)
{
	enum { HWCAP2 = 26, HAS_FSGSBASE = 2 };
	static const int signals[] = { SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP, SIGSYS };
	struct sigaction action;
	size_t n;

	if (getenv("TESTBED_VM_PTRACE") || !addresses_are_free() || !(getauxval(HWCAP2) & HAS_FSGSBASE) ||
	    syscall(__NR_prctl, PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_ON, 0L, 0L, &dispatch))
		return 0;
	asm("rdfsbase %0" : "=r"(kernel_tls));
	/*
	 * The handler does not return, so what it blocks stays blocked. For SIGSEGV that is just the
	 * signals of devices and timers, which this clock does not use.
	 */
	syscall(__NR_rt_sigaction, SIGSEGV, NULL, &action, sizeof(sigset_t));
	action.sa_handler = (void *)handle_signal;
	for (n = 0; n < ARRAY_SIZE(signals); n++)
		syscall(__NR_rt_sigaction, signals[n], &action, &kernel_actions[signals[n]], sizeof(sigset_t));
	host_is_able = true;
	return 0;
}
device_initcall(direct_init);
