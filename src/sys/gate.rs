//! Makes a system call by jumping into the guest's kernel.
//!
//! On the ideal clock, testbed runs in User-Mode Linux, where an ordinary system call costs a
//! signal on the host. That kernel therefore offers a gate: an address to which testbed can jump
//! instead. The other side is in `executor/kernel/build/linux/direct.c`.

use std::num::NonZeroU64;

use nix::errno::Errno;

/// Makes a system call through `gate`, or in the usual way if there is none.
///
/// # Safety
/// The arguments must be valid for that call. `gate` must be the address that the kernel has given
/// this process, through [`super::guest::IdealClock::gate`].
pub unsafe fn call(
    gate: Option<NonZeroU64>,
    number: libc::c_long,
    arguments: [usize; 6],
) -> nix::Result<usize> {
    let [a, b, c, d, e, f] = arguments;
    #[cfg(target_arch = "x86_64")]
    if let Some(gate) = gate {
        let result: isize;
        // The gate returns to the address in rcx, which is the label 2. So `syscall` runs only if
        // the kernel restarts an interrupted call, which it does by returning two bytes earlier.
        // SAFETY: the gate keeps the stack and the registers that a function must keep.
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
        if result < 0 {
            return Err(Errno::from_raw(-result as i32));
        }
        return Ok(result as usize);
    }
    // SAFETY: the caller guarantees that the arguments are valid.
    Errno::result(unsafe { libc::syscall(number, a, b, c, d, e, f) }).map(|result| result as usize)
}
