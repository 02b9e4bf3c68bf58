//! The options that say where runs are carried out, for `run`, `compare` and `vm`.
//!
//! A target is this machine (`Host`), QEMU on a virtual clock (`Qemu`) or on the real one (`Kvm`),
//! or User-Mode Linux on the ideal clock (`Uml`). All but the first are guests.

use std::path::PathBuf;

use crate::error::{Error, Result};
use crate::executor::TargetOptions;
use crate::target::{Clock, Target};
use crate::units::Date;

#[derive(Clone, Debug, clap::Args)]
#[group(id = "guest")]
pub struct Args {
    /// The guest's clock [default: virtual; with --patch or --kconfig, ideal]
    #[arg(long, value_enum, ignore_case = true)]
    clock: Option<Clock>,
    /// A version of Debian's such as debian:7.3, or URL#sha256=HEX. On the ideal clock also
    /// linux:7.3.8, distro:6.8.0, a source tree or a tarball; in QEMU a .deb, a build tree or a
    /// bzImage. Repeat it to compare kernels [default: debian:6.12]
    #[arg(long, value_name = "K")]
    kernel: Vec<String>,
    /// More options for the ideal clock's kernel, in lines such as CONFIG_IO_URING=y
    #[arg(long, value_name = "FILE")]
    kconfig: Vec<PathBuf>,
    /// A patch for the kernel's source, or a mailbox or a folder of them; repeat it for more. Runs
    /// are done with and without the patches, and `vm` boots the patched kernel
    #[arg(long, value_name = "FILE")]
    patch: Vec<PathBuf>,
    /// A file, folder or program to carry into QEMU, beyond those that commands name
    #[arg(long, value_name = "PATH")]
    with: Vec<PathBuf>,
    /// The day on which a guest's clock starts for your programs, such as 2026-12-31 [default: tomorrow]
    #[arg(long, value_name = "DAY")]
    date: Option<Date>,
}

/// What the rest of the command line says of the target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TargetPreference {
    /// `run` stays on this machine, unless an option needs the ideal clock.
    Host,
    /// `compare` takes whichever target has the clock, and the ideal clock if none is named.
    Any,
    /// `--vm` and `testbed vm` ask for a guest.
    Guest,
}

impl Args {
    /// Takes from `others` each option that was not given.
    pub fn or(self, others: Self) -> Self {
        fn either<T>(ours: Vec<T>, theirs: Vec<T>) -> Vec<T> {
            if ours.is_empty() { theirs } else { ours }
        }
        Self {
            clock: self.clock.or(others.clock),
            kernel: either(self.kernel, others.kernel),
            kconfig: either(self.kconfig, others.kconfig),
            patch: either(self.patch, others.patch),
            with: either(self.with, others.with),
            date: self.date.or(others.date),
        }
    }

    /// Chooses the target, and refuses the options that it cannot have.
    pub fn resolve(&self, preference: TargetPreference) -> Result<TargetOptions> {
        let options = TargetOptions {
            target: self.target(preference)?,
            kernels: self.kernel.clone(),
            kconfigs: self.kconfig.clone(),
            patches: self.patch.clone(),
            with: self.with.clone(),
            date: self.date,
        };
        if !options.target.is_guest() {
            let given = [
                ("--patch", !self.patch.is_empty()),
                ("--kconfig", !self.kconfig.is_empty()),
                ("--kernel", !self.kernel.is_empty()),
                ("--with", !self.with.is_empty()),
                ("--date", self.date.is_some()),
            ];
            if let Some((flag, _)) = given.into_iter().find(|(_, is_given)| *is_given) {
                return Err(needs_guest(flag));
            }
        }
        if !options.target.is_ideal()
            && let Some(flag) = self.flag_that_builds()
        {
            return Err(Error::input(format!(
                "{flag} builds a kernel, which only the ideal clock does"
            ))
            .help("leave out --clock, or build kernels for QEMU with the kernel playbook"));
        }
        Ok(options)
    }

    /// An option that was given and that needs a kernel to be built, if there is one.
    fn flag_that_builds(&self) -> Option<&'static str> {
        let flags = [("--patch", &self.patch), ("--kconfig", &self.kconfig)];
        flags.into_iter().find(|(_, files)| !files.is_empty()).map(|(flag, _)| flag)
    }

    fn target(&self, preference: TargetPreference) -> Result<Target> {
        Ok(match (self.clock, preference) {
            (Some(Clock::Ideal), _) | (None, TargetPreference::Any) => Target::Uml,
            (None, _) if self.flag_that_builds().is_some() => Target::Uml,
            (None, TargetPreference::Host) | (Some(Clock::Real), TargetPreference::Any) => {
                Target::Host
            }
            (Some(_), TargetPreference::Host) => return Err(needs_guest("that --clock")),
            (Some(Clock::Real), TargetPreference::Guest) => Target::Kvm,
            (Some(Clock::Virtual), _) | (None, TargetPreference::Guest) => Target::Qemu,
        })
    }
}

fn needs_guest(flag: &str) -> Error {
    Error::input(format!("{flag} is for a guest")).help("add --vm, or use --clock ideal")
}

/// The words of a command line with which `testbed run` chooses these `options`.
pub fn spelled(options: &TargetOptions) -> Vec<String> {
    // The date is left out. A resumed folder keeps its earlier date, so it is added from there.
    let TargetOptions { target, kernels, kconfigs, patches, with, date: _ } = options;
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
    for (flag, paths) in [("--kconfig", kconfigs), ("--patch", patches), ("--with", with)] {
        for path in paths {
            words.extend([flag.to_owned(), path.display().to_string()]);
        }
    }
    words
}
