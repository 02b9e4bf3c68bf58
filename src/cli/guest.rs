//! The options that choose a guest, for `run` and `vm`.

use std::path::PathBuf;

use crate::executor::GuestOptions;
use crate::results::Clock;

#[derive(Debug, clap::Args)]
#[group(id = "guest")]
pub struct Args {
    /// The guest's clock [default: virtual; with --patch, ideal]
    #[arg(long, value_enum, ignore_case = true)]
    pub clock: Option<Clock>,
    /// debian:6.12, debian:6.1, a .deb, a build tree, a bzImage or URL#sha256=HEX; on the ideal
    /// clock, a source tree or tarball in place of a built kernel
    #[arg(long, value_name = "K")]
    pub kernel: Vec<String>,
    /// A patch for the kernel's source; repeat it for a series. `run` compares the patched kernel
    /// with the unpatched one
    #[arg(long, value_name = "FILE")]
    pub patch: Vec<PathBuf>,
    /// A file, folder or program to carry into QEMU, beyond those that commands name
    #[arg(long, value_name = "PATH")]
    pub with: Vec<PathBuf>,
}

impl Args {
    pub fn options(&self) -> GuestOptions {
        let default = if self.patch.is_empty() { Clock::Virtual } else { Clock::Ideal };
        GuestOptions {
            kernels: self.kernel.clone(),
            clock: self.clock.unwrap_or(default),
            patches: self.patch.clone(),
            with: self.with.clone(),
        }
    }
}
