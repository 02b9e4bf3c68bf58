//! What is known of one end of a channel, which is a TCP connection or a UDP conversation.
//!
//! An end learns from *reports*, which are the kernel's answers about its socket through sock_diag,
//! and from the packets that a *tap* (a packet socket) sees in its node. When a socket is freed,
//! the kernel sends a *last report* unasked.

use std::net::SocketAddr;

use crate::error::Result;
use crate::sys::sock_diag::{Query, SocketReport};
use crate::sys::tap::Sighting;
use crate::sys::tcp_info::TcpInfo;
use crate::traffic::stacks::kernel::StartUp;
use crate::units::{Moment, Span};

/// Where an end is, as its own node sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub node: usize,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    /// The index of the interface that its packets use.
    pub interface: u32,
}

impl Place {
    /// The end in `node` that has sent or received a packet.
    pub fn of(node: usize, sighting: &Sighting) -> Self {
        let Sighting { from, to, interface, outgoing, .. } = *sighting;
        let (local, remote) = if outgoing { (from, to) } else { (to, from) };
        Self { node, local, remote, interface }
    }

    /// The other end, which is in `node`, if no NAT lies between them.
    pub fn opposite(self, node: usize) -> Self {
        Self { node, local: self.remote, remote: self.local, interface: 0 }
    }
}

/// A subflow's part of what its connection of Multipath TCP has delivered.
#[derive(Clone, Copy, Debug, Default)]
pub struct Credit {
    pub bytes: u64,
    /// When the last of those bytes could be delivered.
    pub at: Moment,
    /// Whether the kernel has given the count of the whole connection. If not, `bytes` is the
    /// subflow's own count.
    pub is_exact: bool,
}

pub struct ChannelEnd<'a> {
    pub place: Place,
    /// The kernel's number for the socket, once that has been found.
    cookie: Option<u64>,
    /// The socket's latest counters.
    info: Option<Box<TcpInfo>>,
    algorithm: Option<String>,
    start_up: Option<StartUp<'a>>,
    /// Whether a process has the socket open. The kernel can keep a socket for longer than that.
    is_held: bool,
    /// Whether the socket's last report has come.
    is_closed: bool,
    /// The samples in a row that have not found the socket.
    misses: u32,
    datagram_bytes: u64,
    /// The socket's part of what Multipath TCP has delivered, if it is a subflow.
    pub credit: Option<Credit>,
    /// The bytes that this end had received when it sent a reset. An abort wipes the socket's own
    /// counters.
    received_at_reset: u64,
    /// The time of the last sample before this end had sent one MSS in all.
    quiet_until: Option<Moment>,
    /// The bytes that this end had sent by `quiet_until`, such as a greeting.
    preamble_bytes: u64,
    /// When the last of its data had arrived, at the latest.
    received_at: Moment,
    /// The time of the last report that showed new segments, or data still to be delivered.
    active_at: Moment,
}

impl<'a> ChannelEnd<'a> {
    pub fn new(place: Place) -> Self {
        Self {
            place,
            cookie: None,
            info: None,
            algorithm: None,
            start_up: None,
            is_held: false,
            is_closed: false,
            misses: 0,
            datagram_bytes: 0,
            credit: None,
            received_at_reset: 0,
            quiet_until: None,
            preamble_bytes: 0,
            received_at: Moment::ORIGIN,
            active_at: Moment::ORIGIN,
        }
    }

    /// Returns the query for the socket. The socket counts as missed until its report has been
    /// handled.
    pub fn begin_sample(&mut self, sample_interval: Span) -> Result<Query> {
        if self.is_sending()
            && let Some(start_up) = &mut self.start_up
        {
            start_up.prepare(sample_interval)?;
        }
        self.misses += 1;
        self.is_held = false;
        let Place { local, remote, interface, .. } = self.place;
        Ok(Query { local, remote, interface })
    }

    pub fn cookie(&self) -> Option<u64> {
        self.cookie
    }

    pub fn set_cookie(&mut self, cookie: u64) {
        self.cookie = Some(cookie);
    }

    /// Takes a report that was read at the time `at`. The sample before it was taken at `previous`.
    /// `follow_start_up` is given the report's algorithm, and is called for the first report and
    /// whenever the algorithm changes.
    ///
    /// Returns whether the socket is active, so that the report is worth keeping.
    pub fn handle_report(
        &mut self,
        report: &SocketReport,
        [previous, at]: [Moment; 2],
        follow_start_up: impl FnOnce(Option<&str>) -> Option<StartUp<'a>>,
    ) -> Result<bool> {
        /// The kernel says in whole ticks how long ago data came. No tick is longer than this.
        const TICK: Span = Span::from_millis(10);
        let info = TcpInfo::parse(&report.info);
        let has_switched = report.algorithm.is_some() && report.algorithm != self.algorithm;
        if self.start_up.is_none() || has_switched {
            self.start_up = follow_start_up(report.algorithm.as_deref());
            self.algorithm.clone_from(&report.algorithm);
        }
        if let Some(start_up) = &mut self.start_up {
            start_up.observe(at, &info)?;
        }
        let grew = |field: fn(&TcpInfo) -> Option<u64>| {
            field(&info).is_some_and(|value| value > self.count(field))
        };
        let has_moved = grew(|it| it.segs_in) || grew(|it| it.segs_out);
        // Both counters are tested, because a FIN counts as a byte but not as a segment of data.
        if grew(|it| it.bytes_received) && grew(|it| it.data_segs_in) {
            let ago = Span::from_millis(info.last_receive_ms.unwrap_or(0));
            self.received_at = at.saturating_sub(ago.saturating_sub(TICK));
        }
        self.info = Some(Box::new(info));
        self.misses = 0;
        if self.sent() >= self.count(|it| it.mss).max(1) {
            self.quiet_until.get_or_insert(previous);
        } else {
            self.preamble_bytes = self.preamble_bytes.max(self.sent());
        }
        self.is_held = report.inode > 0;
        self.is_closed = report.is_last;
        let is_active = has_moved || self.is_sending();
        if is_active {
            self.active_at = at;
        }
        Ok(is_active)
    }

    /// Takes a datagram that has arrived with this much payload.
    pub fn handle_datagram(&mut self, bytes: u64, at: Moment) {
        self.datagram_bytes += bytes;
        self.received_at = at;
    }

    /// Takes a reset that this end has sent. `offset` is the number of bytes that the reset
    /// acknowledges, modulo 2^32.
    pub fn handle_reset(&mut self, offset: u32, at: Moment) {
        let known = self.count(|it| it.bytes_received);
        let more = offset.wrapping_sub(known as u32) as i32;
        if more > 0 {
            self.received_at_reset = known + more as u64;
            self.received_at = at;
        }
    }

    /// Whether the socket no longer exists. A socket that is not found has been closed, but its
    /// last report can take a moment, so it is given a few samples.
    pub fn is_gone(&self) -> bool {
        const MOST_MISSES: u32 = 3;
        self.is_closed || self.misses >= MOST_MISSES
    }

    /// Whether the latest sample missed the socket, which may yet be found.
    pub fn is_missed(&self) -> bool {
        self.misses > 0 && !self.is_gone()
    }

    /// Whether the socket has been seen and then missed, and its last report has yet to come.
    pub fn owes_report(&self) -> bool {
        self.info.is_some() && self.misses > 0 && !self.is_closed
    }

    pub fn is_held(&self) -> bool {
        self.is_held
    }

    /// Whether this end has data that its peer has not acknowledged.
    pub fn is_sending(&self) -> bool {
        let has_data = self.count(|it| it.unacked) > 0 || self.count(|it| it.notsent_bytes) > 0;
        !self.is_gone() && has_data
    }

    /// The payload that this end has sent at least once.
    pub fn sent(&self) -> u64 {
        self.count(|it| it.bytes_sent?.checked_sub(it.bytes_retrans?))
    }

    /// The bytes that this end's TCP has received in order. The kernel counts a FIN as one.
    pub fn received(&self) -> u64 {
        self.count(|it| it.bytes_received).max(self.received_at_reset)
    }

    pub fn datagram_bytes(&self) -> u64 {
        self.datagram_bytes
    }

    /// The time of the last sample before this end began its bulk transfer. It is `None` for a
    /// program that trickles, which had sent over a tenth of its bytes by then.
    pub fn waited_until(&self) -> Option<Moment> {
        if self.preamble_bytes > self.sent() / 10 {
            return None;
        }
        self.quiet_until
    }

    /// When the last of this end's data had arrived. For a subflow, only its [`Credit`] counts.
    pub fn received_at(&self) -> Moment {
        self.credit.map_or(self.received_at, |credit| credit.at)
    }

    /// When the socket last got any data, even a copy of what another subflow had delivered.
    pub fn last_arrival(&self) -> Moment {
        self.received_at
    }

    pub fn active_at(&self) -> Moment {
        self.active_at
    }

    pub fn info(&self) -> Option<&TcpInfo> {
        self.info.as_deref()
    }

    pub fn algorithm(&self) -> Option<&str> {
        self.algorithm.as_deref()
    }

    pub fn take_start_up(&mut self) -> Option<StartUp<'a>> {
        self.start_up.take()
    }

    /// One of the socket's counters, or 0 if it has not been seen.
    pub fn count(&self, field: fn(&TcpInfo) -> Option<u64>) -> u64 {
        self.info().and_then(field).unwrap_or(0)
    }
}
