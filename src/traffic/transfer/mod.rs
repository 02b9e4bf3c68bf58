//! What a `tcp` or `request` flow has to do and how far it has got, whichever stack carries it.

mod completions;
mod progress;
mod requester;
mod requests;
mod responder;
mod supply;

use std::io::{self, ErrorKind};
use std::sync::Mutex;

pub use self::progress::Progress;
pub use self::requester::{DueRequest, Requester};
pub use self::requests::{REQUEST_BYTES, Request, RequestQueue};
pub use self::responder::Responder;
pub use self::supply::Supply;
use super::context::FlowContext;
use super::sampling::SenderLog;
use super::schedule::Schedule;
use crate::congestion::TcpSettings;
use crate::error::{Error, Result};
use crate::plan::{Requests, Sizes};
use crate::results::Finding;
use crate::sys::lock::lock;
use crate::units::Moment;

#[derive(Clone, Copy, Debug)]
pub enum Workload<'a> {
    /// The client sends.
    Upload(Supply),
    /// The client asks and the server sends.
    Requests(&'a Requests),
}

impl Workload<'_> {
    pub fn client_sends(self) -> bool {
        matches!(self, Self::Upload(_))
    }

    /// The number of requests, or `None` if they go on until the flow stops. An upload counts as
    /// one.
    pub fn requests(self) -> Option<u32> {
        match self {
            Self::Upload(_) => Some(1),
            Self::Requests(requests) => requests.count,
        }
    }

    pub fn connections(self) -> Option<u32> {
        match self {
            Self::Requests(requests) if requests.keep_alive() => Some(1),
            _ => self.requests(),
        }
    }

    /// Whether several connections can carry data at once.
    pub fn overlaps(self) -> bool {
        matches!(self, Self::Requests(requests) if requests.overlap())
    }

    /// The bytes that the flow has to deliver, if there is an end to them.
    pub fn size(self, context: &FlowContext<'_>) -> Option<u64> {
        match self {
            Self::Upload(supply) => supply.size,
            Self::Requests(Requests { sizes: Sizes::Fixed(size), count, .. }) => {
                Some(size.0.saturating_mul((*count)?.into()))
            }
            Self::Requests(plan) => {
                let FlowContext { run, flow, .. } = context;
                let mut queue = RequestQueue::new(plan, run.seed, &flow.name, Moment::ORIGIN);
                Some((0..plan.count?).map(|_| queue.take().1.size).fold(0, u64::saturating_add))
            }
        }
    }
}

/// The record of one flow, to which a stack's two ends and the sampler all report.
pub struct Transfer<'a> {
    pub context: FlowContext<'a>,
    pub settings: &'a TcpSettings,
    pub workload: Workload<'a>,
    pub sender: Mutex<SenderLog<'a>>,
    pub progress: Mutex<Progress>,
    pub findings: Mutex<Vec<Finding>>,
}

impl<'a> Transfer<'a> {
    /// `columns` name the cells of the stack's samples.
    pub fn new(
        context: FlowContext<'a>,
        settings: &'a TcpSettings,
        workload: Workload<'a>,
        columns: &[&'static str],
    ) -> Self {
        Self {
            sender: Mutex::new(SenderLog::new(context, columns)),
            progress: Mutex::new(Progress::new(&context, workload)),
            findings: Mutex::default(),
            context,
            settings,
            workload,
        }
    }

    /// Keeps a finding, once however many connections have it.
    pub fn note(&self, finding: Finding) {
        let mut all = lock(&self.findings);
        if !all.contains(&finding) {
            all.push(finding);
        }
    }

    /// A network that breaks a connection leaves the flow unfinished; it does not fail the run.
    /// `Ok(false)` stands for that, as for a flow that is over.
    pub fn tolerate(&self, schedule: &Schedule<'_>, result: io::Result<bool>) -> Result<bool> {
        use ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, HostUnreachable};
        use ErrorKind::{NetworkUnreachable, NotConnected, TimedOut};
        let Err(error) = result else { return Ok(result.unwrap_or(false)) };
        match error.kind() {
            BrokenPipe | ConnectionAborted | ConnectionReset | HostUnreachable
            | NetworkUnreachable | NotConnected | TimedOut => {
                if !schedule.is_over() {
                    self.note(Finding::ConnectionBroke { error: error.to_string() });
                }
                Ok(false)
            }
            _ => Err(Error::failed(error)),
        }
    }
}
