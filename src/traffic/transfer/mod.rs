//! What a `tcp` or `request` flow has to do and how far it has got, whichever stack carries it.
//!
//! A stack moves the bytes, and asks these types what to move. [`Supply`] says when an upload has
//! data ready. [`Requester`] says when a client makes each request, and [`Responder`] how much the
//! sending end has to send. Both ends report to one [`LiveTransfer`].

mod completions;
mod progress;
mod requester;
mod requests;
mod responder;
mod supply;

use std::io::{self, ErrorKind};
use std::sync::Mutex;

pub use self::progress::TransferProgress;
pub use self::requester::{DueRequest, Requester};
pub use self::requests::{FlowRequest, REQUEST_BYTES, RequestQueue};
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

    /// The number of connections, or `None` if new ones are opened until the flow stops.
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
                // The same seed gives the same sizes, so they can be drawn again and added up.
                let FlowContext { run, flow, .. } = context;
                let mut queue = RequestQueue::new(plan, run.seed, &flow.name, Moment::ORIGIN);
                let mut total: u64 = 0;
                for _ in 0..plan.count? {
                    let (_, request) = queue.take();
                    total = total.saturating_add(request.size);
                }
                Some(total)
            }
        }
    }
}

/// The record of one flow, to which a stack's two ends and the sampler all report.
pub struct LiveTransfer<'a> {
    pub context: FlowContext<'a>,
    pub settings: &'a TcpSettings,
    pub workload: Workload<'a>,
    pub sender: Mutex<SenderLog<'a>>,
    pub progress: Mutex<TransferProgress>,
    pub findings: Mutex<Vec<Finding>>,
}

impl<'a> LiveTransfer<'a> {
    /// `columns` are the stack's own columns in the sender's series.
    pub fn new(
        context: FlowContext<'a>,
        settings: &'a TcpSettings,
        workload: Workload<'a>,
        columns: &[&'static str],
    ) -> Self {
        Self {
            sender: Mutex::new(SenderLog::new(context, columns)),
            progress: Mutex::new(TransferProgress::new(&context, workload)),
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

    /// Passes on `result`, which says whether a step on a connection succeeded. An error by which
    /// the network broke the connection becomes a finding and `Ok(false)`: it leaves the flow
    /// unfinished, but does not fail the run.
    pub fn tolerate(&self, schedule: &Schedule<'_>, result: io::Result<bool>) -> Result<bool> {
        use ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, HostUnreachable};
        use ErrorKind::{NetworkUnreachable, NotConnected, TimedOut};
        let error = match result {
            Ok(succeeded) => return Ok(succeeded),
            Err(error) => error,
        };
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
