//! The send buffer of testbed's own TCP, on a node whose `tcp_wmem` the user chose.

use crate::error::Result;
use crate::traffic::context::FlowContext;

const SYSCTL: &str = "net.ipv4.tcp_wmem";

/// A limit on unacknowledged bytes, or `None` for no limit. It is the size to which Linux's buffer
/// would grow. Unlike Linux's, it counts only the payload.
#[derive(Clone, Copy, Debug)]
pub struct SendBuffer(Option<u64>);

impl SendBuffer {
    pub fn of(context: &FlowContext<'_>, node: usize) -> Result<Self> {
        if !context.run.network.nodes[node].has_chosen_buffer(SYSCTL) {
            return Ok(Self(None));
        }
        Ok(Self(Some(context.largest_buffer(node, SYSCTL)?)))
    }

    /// The bytes that the application may write while `queued` bytes are unacknowledged. Linux
    /// wakes a writer only once a third of the buffer is free.
    pub fn room(self, queued: u64) -> u64 {
        match self.0 {
            None => u64::MAX,
            Some(size) if 3 * queued <= 2 * size => size - queued,
            Some(_) => 0,
        }
    }
}
