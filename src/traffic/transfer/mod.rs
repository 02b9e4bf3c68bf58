//! What a `tcp` or `request` flow has to do and how far it has got, whichever stack carries it.

mod progress;

use std::io::{self, ErrorKind};
use std::sync::Mutex;

pub use self::progress::Progress;
use super::context::FlowContext;
use super::sampling::SenderLog;
use super::schedule::Schedule;
use crate::congestion::TcpSettings;
use crate::error::{Error, Result};
use crate::results::Finding;
use crate::sys::lock::lock;

/// The length of a request.
pub const REQUEST_BYTES: u64 = 100;

#[derive(Clone, Copy, Debug)]
pub enum Workload {
    /// The client sends.
    Upload { size: Option<u64> },
    /// The client asks and the server sends, on `count` connections in turn.
    Request { size: u64, count: u32 },
}

impl Workload {
    /// The bytes to send on each connection.
    pub fn size(self) -> Option<u64> {
        match self {
            Self::Upload { size } => size,
            Self::Request { size, .. } => Some(size),
        }
    }

    pub fn connections(self) -> u32 {
        match self {
            Self::Upload { .. } => 1,
            Self::Request { count, .. } => count,
        }
    }

    pub fn client_sends(self) -> bool {
        matches!(self, Self::Upload { .. })
    }
}

/// A stack's two ends and the sampler all report to it.
pub struct Transfer<'a> {
    pub context: FlowContext<'a>,
    pub settings: &'a TcpSettings,
    pub workload: Workload,
    pub sender: Mutex<SenderLog<'a>>,
    pub progress: Mutex<Progress>,
    pub findings: Mutex<Vec<Finding>>,
}

impl<'a> Transfer<'a> {
    /// `columns` name the cells of the stack's samples.
    pub fn new(
        context: FlowContext<'a>,
        settings: &'a TcpSettings,
        workload: Workload,
        columns: &[&'static str],
    ) -> Self {
        Self {
            sender: Mutex::new(SenderLog::new(context, columns)),
            progress: Mutex::new(Progress::new(&context, workload.size())),
            findings: Mutex::default(),
            context,
            settings,
            workload,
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
                    lock(&self.findings)
                        .push(Finding::ConnectionBroke { error: error.to_string() });
                }
                Ok(false)
            }
            _ => Err(Error::failed(error)),
        }
    }
}
