//! The options that say where runs are carried out, for `run`, `compare` and `vm`.

use std::path::PathBuf;

use crate::error::{Error, Result};
use crate::executor::TargetOptions;
use crate::target::{Clock, Target};

#[derive(Debug, clap::Args)]
#[group(id = "guest")]
pub struct Args {
    /// The guest's clock [default: virtual; with --patch, ideal]
    #[arg(long, value_enum, ignore_case = true)]
    clock: Option<Clock>,
    /// debian:6.12, debian:6.1, a .deb, a build tree, a bzImage or URL#sha256=HEX; on the ideal
    /// clock, a source tree or tarball in place of a built kernel
    #[arg(long, value_name = "K")]
    kernel: Vec<String>,
    /// A patch for the kernel's source; repeat it for a series. `run` compares the patched kernel
    /// with the unpatched one
    #[arg(long, value_name = "FILE")]
    patch: Vec<PathBuf>,
    /// A file, folder or program to carry into QEMU, beyond those that commands name
    #[arg(long, value_name = "PATH")]
    with: Vec<PathBuf>,
}

/// What the rest of the command line says of the target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wish {
    /// `run` stays on this machine, unless an option needs the ideal clock.
    Host,
    /// `compare` takes whichever target has the clock, and the ideal clock if none is named.
    Any,
    /// `--vm` and `testbed vm` ask for a guest.
    Guest,
}

impl Args {
    pub fn resolve(&self, wish: Wish) -> Result<TargetOptions> {
        let options = TargetOptions {
            target: self.target(wish)?,
            kernels: self.kernel.clone(),
            patches: self.patch.clone(),
            with: self.with.clone(),
        };
        if !options.target.is_guest() {
            let given = [
                ("--patch", !self.patch.is_empty()),
                ("--kernel", !self.kernel.is_empty()),
                ("--with", !self.with.is_empty()),
            ];
            if let Some((flag, _)) = given.into_iter().find(|(_, is_given)| *is_given) {
                return Err(needs_guest(flag));
            }
        }
        if !options.target.is_ideal() && !self.patch.is_empty() {
            return Err(Error::input("--patch builds a kernel, which only the ideal clock does")
                .help("leave out --clock, or build both kernels with the kernel playbook"));
        }
        Ok(options)
    }

    fn target(&self, wish: Wish) -> Result<Target> {
        Ok(match (self.clock, wish) {
            (Some(Clock::Ideal), _) | (None, Wish::Any) => Target::Uml,
            (None, _) if !self.patch.is_empty() => Target::Uml,
            (None, Wish::Host) | (Some(Clock::Real), Wish::Any) => Target::Host,
            (Some(_), Wish::Host) => return Err(needs_guest("that --clock")),
            (Some(Clock::Real), Wish::Guest) => Target::Kvm,
            (Some(Clock::Virtual), _) | (None, Wish::Guest) => Target::Qemu,
        })
    }
}

fn needs_guest(flag: &str) -> Error {
    Error::input(format!("{flag} is for a guest")).help("add --vm, or use --clock ideal")
}

/// The options with which `testbed run` chooses the same.
pub fn spelled(options: &TargetOptions) -> Vec<String> {
    let TargetOptions { target, kernels, patches, with } = options;
    let choice: &[&str] = match target {
        Target::Host => &[],
        Target::Qemu => &["--vm"],
        Target::Kvm => &["--vm", "--clock", "real"],
        Target::Uml => &["--clock", "ideal"],
    };
    let mut words: Vec<String> = choice.iter().map(|word| word.to_string()).collect();
    for kernel in kernels {
        words.extend(["--kernel".to_owned(), kernel.clone()]);
    }
    for (flag, paths) in [("--patch", patches), ("--with", with)] {
        for path in paths {
            words.extend([flag.to_owned(), path.display().to_string()]);
        }
    }
    words
}
