//! The trial: the first boots of a kernel, which show whether its clock is exact and repeats.
//!
//! Each boot leaves a record of what it saw, and all records must be equal. The kernel is tried
//! through ptrace, and in the quicker direct mode. `guest/init/trial.rs` is the guest's side.

use std::fs;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::error::{Context, Error, Result};
use crate::executor::announce;
use crate::executor::guest::protocol::TRIAL_RECORD;
use crate::executor::kernel::Kernel;

/// The file, among the notes of a kernel that has passed, with the [`Modes`] in which it passed.
const VERDICT: &str = "trial.json";

/// How a kernel may run testbed's own processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Modes {
    /// The direct mode is used, where the kernel and the host have it.
    Any,
    PtraceOnly,
}

/// The modes in which `kernel` can be trusted. Unless that is known, `boot` carries out the trial
/// in each, and leaves its record in a folder.
pub fn judge(kernel: &Kernel, boot: impl Fn(Modes, &Path) -> Result<()>) -> Result<Modes> {
    if let Some(modes) = kernel.read_note(VERDICT).and_then(|json| serde_json::from_str(&json).ok())
    {
        return Ok(modes);
    }
    let record = |modes| {
        let parent = tempfile::tempdir().or_machine("cannot make a temporary folder")?;
        let once = |name| {
            let folder = parent.path().join(name);
            boot(modes, &folder)?;
            fs::read_to_string(folder.join(TRIAL_RECORD)).or_failed("it left no record")
        };
        let first = once("first")?;
        // In the direct mode the same guest then restores its memory and repeats the trial.
        if modes == Modes::Any && once("second")? != first {
            return Err(Error::failed("a guest's second run differs from its first"));
        }
        Ok(first)
    };
    let release = &kernel.release;
    let modes = compare(record)
        .map_err(|error| error.during(format_args!("Linux {release} fails its first boot")))?;
    kernel.write_note(VERDICT, &serde_json::to_string(&modes).expect("it is plain data"));
    Ok(modes)
}

/// Allows the direct mode if it leaves the same record as ptrace. Otherwise it allows only ptrace,
/// provided that two boots through ptrace agree.
fn compare(record: impl Fn(Modes) -> Result<String>) -> Result<Modes> {
    let traced = record(Modes::PtraceOnly)?;
    // A failed boot gets a second try. The verdict is kept, so it must not rest on one boot that
    // the machine has killed.
    let cause = match record(Modes::Any).or_else(|_| record(Modes::Any)) {
        Ok(direct) if direct == traced => return Ok(Modes::Any),
        Ok(_) => "it gives other results than ptrace".to_owned(),
        Err(error) => error.message().to_owned(),
    };
    let again = record(Modes::PtraceOnly)?;
    if let Some((first, second)) = traced.lines().zip(again.lines()).find(|(a, b)| a != b) {
        return Err(Error::failed(format!("two boots differ\n  | {first}\n  | {second}"))
            .help("something in it escapes the ideal clock or the seed; build it and use --vm"));
    }
    announce(format_args!(
        "note: the direct mode fails on this kernel, so its runs go through ptrace, which is \
         slower\n  cause: {cause}"
    ));
    Ok(Modes::PtraceOnly)
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    /// The verdict on a kernel whose boots, through ptrace first, leave these records.
    fn verdict(records: &[Option<&str>]) -> Result<Modes> {
        let left = RefCell::new(records.iter());
        compare(|_| left.borrow_mut().next().unwrap().map(Into::into).ok_or(Error::failed("panic")))
    }

    #[test]
    fn a_kernel_loses_the_direct_mode_if_only_that_fails_and_is_refused_if_it_does_not_repeat() {
        let (a, b) = (Some("port 1"), Some("port 2"));
        assert_eq!(verdict(&[a, a]).unwrap(), Modes::Any);
        assert_eq!(verdict(&[a, b, a]).unwrap(), Modes::PtraceOnly);
        assert_eq!(verdict(&[a, None, a]).unwrap(), Modes::Any);
        assert_eq!(verdict(&[a, None, None, a]).unwrap(), Modes::PtraceOnly);
        assert!(verdict(&[a, b, b]).unwrap_err().message().ends_with("| port 1\n  | port 2"));
        assert!(verdict(&[None]).is_err());
    }
}
