//! The driver's outgoing packets, gathered for one system call.

use std::net::IpAddr;

use super::wire::{self, PacketEnds, SegmentHeader};
use crate::error::{Context, Result};
use crate::sys::raw_tcp::RawSender;

/// The most packets in a batch. A packet's send time is read when it joins a batch, so a longer one
/// would inflate its RTT.
const BATCH: usize = 16;

/// Packets on their way to the kernel, all for one address.
#[derive(Debug)]
pub struct Output {
    socket: RawSender,
    to: IpAddr,
    bytes: Vec<u8>,
    /// Where each packet ends in `bytes`.
    ends: Vec<usize>,
    drops: u64,
}

impl Output {
    pub fn new(socket: RawSender, to: IpAddr) -> Self {
        Self { socket, to, bytes: Vec::new(), ends: Vec::new(), drops: 0 }
    }

    /// The packets for which the kernel had no room.
    pub fn drops(&self) -> u64 {
        self.drops
    }

    /// Adds a packet to the batch, and sends the batch if it is full. `fill` writes the `length`
    /// bytes of payload.
    pub fn push(
        &mut self,
        route: PacketEnds,
        header: &SegmentHeader,
        length: usize,
        fill: impl FnOnce(&mut [u8]),
    ) -> Result<()> {
        if self.to != route.to.ip() {
            self.flush()?;
            self.to = route.to.ip();
        }
        wire::write(&mut self.bytes, route, header, length, fill);
        self.ends.push(self.bytes.len());
        if self.ends.len() < BATCH { Ok(()) } else { self.flush() }
    }

    pub fn flush(&mut self) -> Result<()> {
        let mut start = 0;
        let packets = self.ends.drain(..).map(|end| {
            let packet = &self.bytes[start..end];
            start = end;
            packet
        });
        let sent = self.socket.send(self.to, packets);
        self.drops += sent.or_failed("the userspace TCP cannot send")?;
        self.bytes.clear();
        Ok(())
    }
}
