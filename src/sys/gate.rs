//! A system call by a jump into the ideal clock's kernel: see `executor/kernel/build/linux/direct.c`.

use std::num::NonZeroU64;

use nix::errno::Errno;

/// Makes a system call through `gate`, or in the usual way if there is none.
///
/// # Safety
/// The arguments must be valid for that call, and `gate` must be the kernel's.
pub unsafe fn call(
    gate: Option<NonZeroU64>,
    number: libc::c_long,
    arguments: [usize; 6],
) -> nix::Result<usize> {
    let [a, b, c, d, e, f] = arguments;
    #[cfg(target_arch = "x86_64")]
    if let Some(gate) = gate {
        let result: isize;
        // SAFETY: the gate keeps the stack and the registers that a function must keep. The kernel
        // repeats a call by going back two bytes, where it finds the usual instruction.
        unsafe {
            std::arch::asm!(
                "lea rcx, [rip + 2f]",
                "jmp r11",
                "syscall",
                "2:",
                inlateout("rax") number as isize => result,
                in("rdi") a, in("rsi") b, in("rdx") c, in("r10") d, in("r8") e, in("r9") f,
                in("r11") gate.get(),
                clobber_abi("C"),
                options(nostack),
            );
        }
        return usize::try_from(result).map_err(|_| Errno::from_raw(-result as i32));
    }
    // SAFETY: passed on to the caller.
    Errno::result(unsafe { libc::syscall(number, a, b, c, d, e, f) }).map(|result| result as usize)
}
