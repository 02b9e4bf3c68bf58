//! The host's view of a guest of User-Mode Linux during one task: its clock, its signs of life, and
//! its use of the host's files.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::process::ExitStatus;
use std::sync::Arc;
use std::time::Duration;

use super::accesses;
use super::instance::{BootOptions, GuestStatus, Instance};
use super::pool::Pool;
use crate::executor::GuestClock;
use crate::executor::guest::protocol::{Request, Task};
use crate::executor::guest::{Boot, Process, Watchdog};
use crate::executor::inputs::Accesses;
use crate::results::Mode;
use crate::target::Target;
use crate::units::{MILLISECOND, Span};

/// The paths that [`accesses::read`] needs.
pub struct AccessFilter {
    pub testbed_paths: Vec<PathBuf>,
    pub work: PathBuf,
}

pub struct UmlProcess {
    instance: Instance,
    /// Where the guest goes when it is done, unless it was booted for one task.
    pool: Option<Arc<Pool>>,
    /// The kernel writes a record here for each access of this run to a file of the host's.
    records: Option<File>,
    access_filter: Option<AccessFilter>,
    watchdog: Watchdog,
    /// The guest's status, with the clock as it was at its last step that was a sign of life.
    status: GuestStatus,
}

impl UmlProcess {
    /// Boots a guest for this request alone.
    pub fn alone(options: BootOptions, request: &Request, boot: &Boot<'_>) -> io::Result<Self> {
        Ok(Self::new(Instance::start(options, request, boot)?))
    }

    /// Gives the request to a guest from `pool`, or to a new one that may then join the pool.
    pub fn pooled(
        pool: &Arc<Pool>,
        options: BootOptions,
        request: &Request,
        boot: &Boot<'_>,
        access_filter: Option<AccessFilter>,
    ) -> io::Result<Self> {
        let instance = match pool.take(&options) {
            Some(instance) => instance,
            None => {
                let first = Request {
                    modules: Default::default(),
                    preload: Vec::new(),
                    user_modules: Vec::new(),
                    timeout: Duration::ZERO,
                    target: Target::Uml,
                    host: Some(options.host.clone()),
                    task: Task::Serve,
                };
                Instance::start(options, &first, boot)?
            }
        };
        let may_be_followed = pool.begin_run_and_expect_more();
        let records = Some(instance.order(request, boot, may_be_followed)?);
        let pool = if may_be_followed { Some(Arc::clone(pool)) } else { None };
        Ok(Self { pool, records, access_filter, ..Self::new(instance) })
    }

    fn new(instance: Instance) -> Self {
        let watchdog = Watchdog::new(instance.group.leader.id(), Target::Uml);
        Self {
            instance,
            pool: None,
            records: None,
            access_filter: None,
            watchdog,
            status: GuestStatus::default(),
        }
    }
}

impl Process for UmlProcess {
    fn name(&self) -> &'static str {
        "User-Mode Linux"
    }

    fn id(&self) -> u32 {
        self.instance.group.leader.id()
    }

    fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        self.instance.group.leader.try_wait()
    }

    fn handle_sign_of_life(&mut self) {
        self.watchdog.handle_sign_of_life();
    }

    fn poll_silence(&mut self) -> Duration {
        /// The least step of the clock that is a sign of life. Making system calls moves it by
        /// nanoseconds, even in a program that never waits.
        const STEP: Span = MILLISECOND;
        let status = self.instance.read_status().unwrap_or_default();
        if status.now.abs_diff(self.status.now) >= STEP {
            self.watchdog.handle_sign_of_life();
            self.status.now = status.now;
        }
        // A program's system calls are a sign of life too, since a large program can take long to
        // start while the guest's clock stands still. Endless calls cannot hang the run: in the
        // end the kernel moves the clock on for them.
        if status.program_calls != self.status.program_calls {
            self.watchdog.handle_sign_of_life();
            self.status.program_calls = status.program_calls;
        }
        self.status.program = status.program;
        self.watchdog.poll_silence()
    }

    fn spinning_program(&self) -> Option<String> {
        // While a program runs, the kernel's own process sleeps.
        if self.watchdog.leader_is_asleep() { Some(self.status.program.clone()) } else { None }
    }

    fn clock(&self) -> Option<GuestClock> {
        let GuestStatus { now, program, .. } = self.instance.read_status().ok()?;
        // These names are testbed's own: init is started as `/proc/self/fd/6`, and a worker as
        // `/proc/self/exe`.
        let program = if ["6", "exe"].contains(&program.as_str()) { None } else { Some(program) };
        Some(GuestClock { uptime: now.since_origin().into(), program })
    }

    fn mode(&self) -> Option<Mode> {
        let is_direct = self.instance.read_status().ok()?.direct_calls > 0;
        Some(if is_direct { Mode::Direct } else { Mode::Ptrace })
    }

    fn accesses(&self) -> io::Result<Option<Accesses>> {
        let Some(filter) = &self.access_filter else { return Ok(None) };
        // The files are opened anew, since the guest's kernel shares these descriptors' offsets and
        // may still be writing.
        let reopen = |file: &File| File::open(format!("/proc/self/fd/{}", file.as_raw_fd()));
        let Some(records) = &self.records else { return Ok(None) };
        let all = reopen(&self.instance.boot_records)?.chain(reopen(records)?);
        accesses::read(BufReader::new(all), &filter.testbed_paths, &filter.work).map(Some)
    }

    fn wait(&self, limit: Duration) {
        self.instance.wait(limit);
    }

    fn release(self: Box<Self>) {
        if let Some(pool) = self.pool {
            pool.put(self.instance);
        }
    }
}
