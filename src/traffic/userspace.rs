//! The sender of a flow on the userspace stack.

use super::Cue;
use super::tcp::TcpFlow;
use crate::error::{Error, Result};
use crate::results::{Finding, FlowSummary};

pub struct Sender;

impl Sender {
    /// Opens the sockets and files before the run starts, in the sender's node.
    pub fn open(_flow: &TcpFlow<'_>) -> Result<Self> {
        Err(Error::input("this build has no userspace stack"))
    }

    /// Sends the flow's data, as the client of an upload or as the server of requests.
    pub fn run(&self, _flow: &TcpFlow<'_>, _cue: &Cue<'_>) -> Result<()> {
        Ok(())
    }

    pub fn finish(&self, _summary: &mut FlowSummary) -> Result<Vec<Finding>> {
        Ok(Vec::new())
    }
}
