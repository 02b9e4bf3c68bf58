//! Runs in a QEMU guest, on any kernel and on a virtual clock. `docs/vm.md` describes it.
//!
//! Each run is one boot. All input is in the initramfs and nothing is sent to a running guest, so
//! a result depends only on the kernel, this binary and the job.

mod boot;
pub mod guest;
mod initramfs;
mod kernel;
mod machine;
mod needs;
mod programs;
mod protocol;
mod qemu;
mod watchdog;

use std::io::Write;

pub use machine::{Invocation, Machine, Options};

use crate::error::{Error, Result};
use crate::results::Clock;

/// A machine for each kernel, or one with the default kernel if there is none.
pub fn machines(kernels: &[String], clock: Clock) -> Result<Vec<Machine>> {
    if kernels.is_empty() {
        return Ok(vec![Machine::prepare(&Options { kernel: None, clock })?]);
    }
    if let Some(n) = (0..kernels.len()).find(|&n| kernels[..n].contains(&kernels[n])) {
        return Err(Error::input(format!("`--kernel {}` is given twice", kernels[n])));
    }
    let prepare =
        |kernel: &String| Machine::prepare(&Options { kernel: Some(kernel.clone()), clock });
    let mut machines: Vec<Machine> = kernels.iter().map(prepare).collect::<Result<_>>()?;
    machine::label_distinctly(&mut machines);
    Ok(machines)
}

/// What this machine has for running guests, or the remedy for each lack.
pub fn findings() -> Vec<(&'static str, Result<String>)> {
    vec![
        ("QEMU", qemu::version()),
        ("KVM", qemu::probe_kvm().map(|()| "works, so `--clock real` can be used".to_owned())),
        ("VM kernels", kernel::describe_cache()),
    ]
}

/// Tells the user of a choice made for them, or of something slow.
fn announce(text: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{text}");
}
