//! Carrying out runs on this machine, each in a worker process.
//!
//! A worker is a second process of this binary. It builds the run's lab, which is its emulated
//! network, in namespaces of its own. A guest's init starts workers in the same way.

use std::path::Path;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;

use super::inputs::Accesses;
use super::quota::Quota;
use super::{Executor, Identity, Parallelism, Supervision, compile};
use crate::error::{Context, Error, Result};
use crate::plan::Flow;
use crate::run::{Job, Order, Survey, WORK};
use crate::sys::channel::Channel;
use crate::target::Target;

/// What a run may take beyond its duration: building the lab, and draining it.
const OVERHEAD: Duration = Duration::from_secs(120);

/// A function that is called now and then while a worker is busy, and ends the work by returning an
/// error.
type Supervisor<'a> = &'a mut dyn FnMut() -> Result<()>;

#[derive(Clone, Copy, Debug)]
pub struct Local;

impl Executor for Local {
    fn identity(&self) -> Identity {
        Identity {
            target: Target::here(),
            kernel: None,
            extra_files: String::new(),
            memory_mib: None,
        }
    }

    fn parallelism(&self) -> Parallelism {
        // Any other clock means that this process is in a guest, which has one processor.
        if Target::here().has_real_clock() { Parallelism::Adaptive } else { Parallelism::Fixed(1) }
    }

    fn cost(&self, length: Duration, _load: f64) -> Duration {
        length
    }

    fn check(&self, jobs: &mut dyn Iterator<Item = Job>) -> Result<()> {
        let worker = Worker::start()?;
        for job in jobs {
            worker.check(job)?;
        }
        Ok(())
    }

    fn execute(
        &self,
        job: &Job,
        into: &Path,
        supervision: &Supervision<'_>,
    ) -> Result<Option<Accesses>> {
        let mut quota = Quota::of_job(job, into)?;
        let mut supervise = || {
            if supervision.is_cancelled() {
                return Err(Error::failed("interrupted"));
            }
            if let Some(quota) = &mut quota {
                quota.poll()?;
            }
            Ok(())
        };
        Worker::start()?.run(job, into, Some(&mut supervise))?;
        if let Some(quota) = quota {
            quota.check()?;
        }
        Ok(None)
    }
}

/// Compiles the user's own algorithms to eBPF objects. In a guest, the host may have done so.
fn with_objects(mut job: Job) -> Result<Job> {
    let algorithms = job.run.flows.iter_mut().filter_map(Flow::own_algorithm);
    for own in algorithms.filter(|own| own.compiled.is_none()) {
        if job.target.is_ideal() {
            return Err(Error::input(format!("{} cannot be compiled inside a guest", own.file))
                .help("use `testbed run --clock ideal` on the host"));
        }
        own.compiled = Some(compile::bpf_object(own)?);
    }
    Ok(job)
}

/// Makes namespaces, which proves that it can be done, and looks at what they offer.
pub fn survey() -> Result<Survey> {
    Worker::start()?.survey()
}

/// A process that carries out runs. Dropping it returns once the worker and its lab are gone.
pub(super) struct Worker {
    channel: Channel,
    process: Child,
}

impl Worker {
    pub fn start() -> Result<Self> {
        // This path names the running binary even if a build has replaced its file.
        let (channel, process) =
            Channel::spawn(Path::new("/proc/self/exe"), WORK, Stdio::inherit())
                .or_machine("cannot start a worker")?;
        Ok(Self { channel, process })
    }

    pub fn survey(&self) -> Result<Survey> {
        self.ask(&Order::Survey, OVERHEAD, None)
    }

    pub fn check(&self, job: Job) -> Result<()> {
        self.ask(&Order::Check(with_objects(job)?), OVERHEAD, None)
    }

    /// Carries out `job`. With no `supervisor`, the caller sleeps until the run is over.
    pub fn run(&self, job: &Job, into: &Path, supervisor: Option<Supervisor<'_>>) -> Result<()> {
        let order = Order::Run { job: with_objects(job.clone())?, folder: into.to_owned() };
        self.ask(&order, job.run.longest() + OVERHEAD, supervisor)
    }

    /// Sends `order` to the worker, and waits for its answer for at most `limit`.
    fn ask<T: DeserializeOwned>(
        &self,
        order: &Order,
        limit: Duration,
        mut supervisor: Option<Supervisor<'_>>,
    ) -> Result<T> {
        const LOOK_EVERY: Duration = Duration::from_millis(100);
        let started = Instant::now();
        self.channel.send(order).or_failed("the worker did not start")?;
        let pause = if supervisor.is_some() { LOOK_EVERY } else { limit };
        while !self.channel.ready_within(pause) {
            if let Some(supervise) = &mut supervisor {
                supervise()?;
            }
            if started.elapsed() >= limit {
                return Err(Error::failed(format!("it did not end within {} s", limit.as_secs()))
                    .help("the machine may be overloaded; lower --jobs"));
            }
        }
        self.channel.receive().or_failed("the worker died")?
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        const GRACE: Duration = Duration::from_secs(2);
        let _ = self.channel.stream().shutdown(std::net::Shutdown::Write);
        let process = crate::sys::process::Process::open(self.process.id() as i32);
        if !process.is_ok_and(|process| process.ends_within(GRACE)) {
            let _ = self.process.kill();
        }
        let _ = self.process.wait();
    }
}
