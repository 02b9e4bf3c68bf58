// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Takes a guest back to a moment that it has saved, which is far cheaper than booting another.
 *
 * Nearly all of a guest is in the kernel's image and in its memory file. Both come back byte for byte,
 * free pages included, so a run cannot tell what came before it. The rest is what the host keeps for
 * the guest: its open files, the processes of its programs, and its mappings of that memory.
 *
 * This needs the direct mode of direct.c, in which testbed's processes in the guest have no state
 * in host processes of their own.
 */
#include <linux/fcntl.h>
#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/mman.h>
#include <asm/mmu_context.h>
#include <asm/sections.h>
#include <asm/unistd.h>
#include <as-layout.h>
#include <os.h>

#include "testbed.h"

enum {
	MOST_PROCESSES = 1024,
	STACK_BYTES = 1 << 16,
};

/*
 * A guest is not rewound if it has touched more than this much new memory since it was saved. It
 * would keep all of that memory, and copy it at every rewind.
 */
#define MOST_GROWTH (96UL << 20)

/*
 * The saved memory, or NULL if the guest has not been saved. It has the layout of the guest's
 * memory, which begins with the kernel's image.
 */
static char *copy;
/* How much of the memory file had been touched when the guest was saved. */
static unsigned long saved_bytes;
/* A bit for each descriptor that was open then. Each has a duplicate at its number plus FILES. */
static u64 saved_files;
/* The host's processes for the programs that have started since the guest was saved. */
static int processes[MOST_PROCESSES];
static size_t process_count;
/* Whether the host's processes can no longer be put back as they were, which rules out a rewind. */
static bool has_lost_track;

STAND_IN(init_new_context);
int __wrap_init_new_context(struct task_struct *task, struct mm_struct *mm)
{
	int error = __real_init_new_context(task, mm);

	if (error || !copy)
		return error;
	if (process_count < MOST_PROCESSES)
		processes[process_count++] = mm->context.id.pid;
	else
		has_lost_track = true;
	return 0;
}

void testbed_forget_process(const struct mm_struct *mm)
{
	size_t n;

	for (n = 0; n < process_count; n++) {
		if (processes[n] == mm->context.id.pid) {
			processes[n] = processes[--process_count];
			return;
		}
	}
	/* The process was there when the guest was saved, and cannot be brought back. */
	if (copy)
		has_lost_track = true;
}

/* Calls `work` on each stretch of the memory file that has been touched, and returns their size. */
static unsigned long for_touched(void (*work)(char *memory, char *copy, size_t length), char *to)
{
	long end = uml_reserved - uml_physmem, start;
	unsigned long bytes = 0;

	while ((start = syscall(__NR_lseek, MEMORY_FD, end, SEEK_DATA)) >= 0) {
		end = syscall(__NR_lseek, MEMORY_FD, start, SEEK_HOLE);
		if (work)
			work((char *)uml_physmem + start, to + start, end - start);
		bytes += end - start;
	}
	return bytes;
}

static void copy_out(char *memory, char *to, size_t length)
{
	asm volatile("rep movsb" : "+D"(to), "+S"(memory), "+c"(length) : : "memory");
}

static void copy_in(char *memory, char *from, size_t length)
{
	copy_out(from, memory, length);
}

/* This function and the next run on a stack of their own, since they copy the usual stack. */
static void save_memory(char *to)
{
	copy_out(_sdata, to + __pa(_sdata), _end - _sdata);
	for_touched(copy_out, to);
}

static void restore_memory(char *from)
{
	u64 *word;

	for_touched(copy_in, from);
	/* Writes only the words that differ, since a part of the image is read-only. */
	for (word = (u64 *)_sdata; word < (u64 *)_end; word++)
		if (*word != *(u64 *)(from + __pa(word)))
			*word = *(u64 *)(from + __pa(word));
}

/*
 * Calls `work(argument)` on the stack that ends at `stack`. It returns to whichever caller the
 * variable `testbed_caller` then names, so after restore_memory() it returns from the call that saved.
 */
void testbed_call_on_stack(char *argument, void (*work)(char *), char *stack);
asm(".pushsection .text\n"
    "testbed_call_on_stack:\n"
    "	.irp r, rbx, rbp, r12, r13, r14, r15; push %\\r; .endr\n"
    "	mov %rsp, testbed_caller(%rip)\n"
    "	mov %rdx, %rsp\n"
    "	call *%rsi\n"
    "	mov testbed_caller(%rip), %rsp\n"
    "	.irp r, r15, r14, r13, r12, rbp, rbx; pop %\\r; .endr\n"
    "	ret\n"
    ".local testbed_caller\n"
    ".comm testbed_caller, 8, 8\n"
    ".popsection");

static char *end_of_stack(void)
{
	return copy + (high_physmem - uml_physmem) + STACK_BYTES;
}

/* Duplicates each open descriptor. Returns false if it cannot, or a copy's number is in use. */
static bool save_files(void)
{
	int fd;

	for (fd = 0; fd < 2 * FILES; fd++) {
		if (syscall(__NR_fcntl, fd, F_GETFD) < 0)
			continue;
		if (fd >= FILES)
			return false;
		saved_files |= BIT_ULL(fd);
	}
	for (fd = 0; fd < FILES; fd++)
		if ((saved_files & BIT_ULL(fd)) && syscall(__NR_dup3, fd, fd + FILES, O_CLOEXEC) < 0)
			return false;
	return true;
}

static void restore_files(void)
{
	int fd;

	syscall(__NR_close_range, 2 * FILES, ~0U, 0);
	for (fd = ORDERS_FD + 1; fd < FILES; fd++) {
		if (saved_files & BIT_ULL(fd)) {
			syscall(__NR_dup2, fd + FILES, fd);
		} else {
			syscall(__NR_close, fd);
			syscall(__NR_close, fd + FILES);
		}
	}
}

static int map_again(pte_t *entry, unsigned long address, void *unused)
{
	if (pte_present(*entry) &&
	    syscall(__NR_mmap, address, PAGE_SIZE, PROT_READ | PROT_WRITE | PROT_EXEC,
		    MAP_SHARED | MAP_FIXED, MEMORY_FD, pte_pfn(*entry) << PAGE_SHIFT) < 0)
		panic("cannot map the kernel's memory again");
	return 0;
}

/* Makes the host's mappings for vmalloc() again, and drops those of the process that ran last. */
static void restore_mappings(void)
{
	syscall(__NR_munmap, start_vm, end_vm - start_vm);
	apply_to_existing_page_range(&init_mm, start_vm, end_vm - start_vm, map_again, NULL);
	testbed_unmap_processes();
}

/* The linker may leave a gap between two parts of the image, which would stop the copying. */
static void fill_gaps_in_image(void)
{
	unsigned long page;

	for (page = PAGE_ALIGN((unsigned long)_sdata); page < (unsigned long)_end; page += PAGE_SIZE)
		syscall(__NR_mmap, page, PAGE_SIZE, PROT_READ,
			MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0L);
}

/* Saves the guest if it can. Like setjmp(), it returns now, and again after each rewind. */
void testbed_save(void)
{
	unsigned long length = high_physmem - uml_physmem + STACK_BYTES, flags;
	long room;

	/* With CONFIG_VMAP_STACK, restore_mappings() would lose the stack that it runs on. */
	if (!testbed_is_direct() || IS_ENABLED(CONFIG_VMAP_STACK) || !save_files())
		return;
	room = syscall(__NR_mmap, NULL, length, PROT_READ | PROT_WRITE,
		       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0L);
	if (room < 0)
		return;
	/* Keeps the copy out of the forks of the kernel that Linux 6.12 makes for each program. */
	syscall(__NR_madvise, room, length, MADV_DONTFORK);
	copy = (char *)room;
	if ((unsigned long)copy < TASK_SIZE) {
		/* direct.c uses these addresses for its processes, and would unmap the copy. */
		copy = NULL;
		return;
	}
	fill_gaps_in_image();
	saved_bytes = for_touched(NULL, NULL);

	local_irq_save(flags);
	testbed_call_on_stack(copy, save_memory, end_of_stack());
	restore_mappings();
	local_irq_restore(flags);
}

/* Calls `wait`, and takes the guest back to testbed_save(). Returns only if it cannot go back. */
void testbed_rewind(void (*wait)(void))
{
	if (!copy || has_lost_track || for_touched(NULL, NULL) > saved_bytes + MOST_GROWTH)
		return;
	local_irq_disable();
	while (process_count)
		os_kill_ptraced_process(processes[--process_count], 1);
	restore_files();
	wait();
	testbed_call_on_stack(copy, restore_memory, end_of_stack());
}
