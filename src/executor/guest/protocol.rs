//! What host and guest agree on. The host gives the guest a [`Request`] before its task begins. The
//! guest sends messages back on the *port*: a virtio serial port in QEMU, and `/dev/testbed` on the
//! ideal clock.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::executor::compile::UserModule;
use crate::executor::kernel::modules;
use crate::run::Job;
use crate::target::Target;
use crate::units::Date;

/// testbed's own binary. This path and those below are in the guest.
pub const BINARY: &str = "/usr/bin/testbed";
pub const INIT: &str = "/init";
/// The folder that comes first on the `PATH`.
pub const PROGRAMS: &str = "/testbed/bin";
pub const MODPROBE: &str = "/testbed/bin/modprobe";
pub const REQUEST: &str = "/testbed/request.json";
/// The modules' [`modules::Index`], for modprobe.
pub const INDEX: &str = "/testbed/modules.json";
pub const MODULES: &str = "/testbed/modules";
/// The folder that stands for the host's working folder.
pub const WORK: &str = "/root/work";
/// The folder whose files go to the host when the task ends.
pub const OUT: &str = "/out";
/// The file in [`OUT`] that holds what a [`Task::Trial`] has seen.
pub const TRIAL_RECORD: &str = "trial.txt";
/// The variable that marks the ideal clock's init, which is not called [`INIT`].
pub const IDEAL_INIT: &str = "TESTBED_IDEAL_INIT";
/// A guest that fails before it can use the port prints this on its console, and then the reason.
pub const CANNOT_START: &str = "testbed cannot start: ";

#[derive(Debug, Serialize, Deserialize)]
pub struct Request {
    pub modules: modules::Index,
    /// Modules to load before the task, so that loading takes none of its time.
    pub preload: Vec<String>,
    pub user_modules: Vec<UserModule>,
    /// How long the task may take on the guest's clock.
    pub timeout: Duration,
    pub target: Target,
    /// The host's paths, for a guest that sees the host's files.
    pub host: Option<HostFiles>,
    pub task: Task,
}

impl Request {
    /// The module parameters that must be on the kernel's command line. CUBIC is built in, and
    /// works out other constants from two of its parameters as the kernel starts.
    pub fn kernel_arguments(&self) -> Vec<String> {
        const AT_START: [&str; 2] = ["tcp_cubic.beta", "tcp_cubic.bic_scale"];
        let (Task::Check(job) | Task::Run(job)) = &self.task else { return Vec::new() };
        // A value that is no number is left out here, and is refused once the guest is up.
        let number = |name| job.run.system.module_params.get(name)?.parse::<u32>().ok();
        AT_START.iter().filter_map(|&name| Some(format!("{name}={}", number(name)?))).collect()
    }
}

/// Paths on the host.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HostFiles {
    pub binary: PathBuf,
    pub modules: PathBuf,
    pub algorithms: PathBuf,
    /// The folder that the guest mounts at [`OUT`].
    pub out: Option<PathBuf>,
    pub work: PathBuf,
    /// The host's environment variables, for the user's programs.
    pub environment: Vec<(String, String)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Task {
    /// Says whether the job could run, without running it.
    Check(Box<Job>),
    Run(Box<Job>),
    /// A program with its arguments, and the day on which the clock starts.
    Command(Vec<String>, Date),
    /// Checks the ideal clock of a new kernel.
    Trial,
    /// On the ideal clock: gets ready, and waits for a further request, which has the real task.
    Serve,
}

impl Task {
    /// Whether any flow ends at a stock host, which is one with Linux's own TCP buffers.
    pub fn has_stock_hosts(&self) -> bool {
        match self {
            Self::Check(job) | Self::Run(job) => !job.run.stock_ends().is_empty(),
            Self::Command(..) | Self::Trial | Self::Serve => false,
        }
    }

    /// The day on which the clock starts, if programs of the user's will read it.
    pub fn date(&self) -> Option<Date> {
        match self {
            Self::Check(job) | Self::Run(job) => job.date,
            Self::Command(_, date) => Some(*date),
            Self::Trial | Self::Serve => None,
        }
    }
}

/// A message is its tag, the length of its payload in four bytes, and the payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    /// The guest's kernel still runs programs. The payload is its uptime in milliseconds, as text.
    Alive,
    Stdout,
    Stderr,
    /// The path under [`OUT`] of the file that the next `Data` messages fill.
    File,
    Data,
    /// The last message: the task's exit code or its error, as JSON.
    Done,
}

/// Every tag, at the index that is its byte in a message.
const TAGS: [Tag; 6] = [Tag::Alive, Tag::Stdout, Tag::Stderr, Tag::File, Tag::Data, Tag::Done];

pub fn send(port: &mut impl Write, tag: Tag, payload: &[u8]) -> io::Result<()> {
    port.write_all(&[&[tag as u8], &(payload.len() as u32).to_le_bytes()[..], payload].concat())
}

/// Takes the first message off `bytes`, if all of it has arrived.
pub fn take<'a>(bytes: &mut &'a [u8]) -> io::Result<Option<(Tag, &'a [u8])>> {
    let Some(([tag, length @ ..], rest)) = bytes.split_first_chunk::<5>() else { return Ok(None) };
    let tag = *TAGS.get(usize::from(*tag)).ok_or(io::ErrorKind::InvalidData)?;
    let length = u32::from_le_bytes(*length) as usize;
    let Some((payload, rest)) = rest.split_at_checked(length) else { return Ok(None) };
    *bytes = rest;
    Ok(Some((tag, payload)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_is_taken_only_when_it_is_whole() {
        for tag in TAGS {
            let mut wire = Vec::new();
            send(&mut wire, tag, b"payload").unwrap();
            assert!((0..wire.len()).all(|cut| take(&mut &wire[..cut]).unwrap().is_none()));
            wire.push(9);
            let mut rest = &wire[..];
            assert_eq!(take(&mut rest).unwrap(), Some((tag, &b"payload"[..])));
            assert_eq!(rest, [9]);
        }
        assert!(take(&mut &[9, 0, 0, 0, 0][..]).is_err());
    }
}
