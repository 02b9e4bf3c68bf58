//! Reads the counters of chosen qdiscs, cheaply enough to do so every millisecond.

use std::collections::BTreeMap;
use std::io;

use rtnetlink::packet_core::{NLM_F_ECHO, NlasIterator};
use rtnetlink::packet_route::RouteNetlinkMessage as Message;
use rtnetlink::sys::{Socket, protocols::NETLINK_ROUTE};

use super::frequent;
use super::netlink::append;
use super::qdisc::addressed;

/// Requests sent together. Their replies must fit the socket's default buffer.
const BATCH: usize = 16;
const NETLINK_HEADER: usize = 16;
const TC_HEADER: usize = 20;
const REPLY_BYTES: usize = 2048;

/// Which qdisc is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct QdiscId {
    pub interface: u32,
    pub handle: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct QdiscStats {
    /// The packets that wait in the qdisc now.
    pub packets: u32,
    pub bytes: u32,
    pub drops: u32,
    pub marks: u32,
    /// The bytes that have left the qdisc.
    pub sent_bytes: u64,
}

/// A netlink socket for asking about qdiscs. It stays in the namespace of the thread that opened
/// it.
#[derive(Debug)]
pub struct QdiscReader {
    socket: Socket,
    /// The encoded request for each qdisc. It is kept because encoding it costs a good part of what
    /// the kernel's answer does.
    requests: BTreeMap<QdiscId, Vec<u8>>,
    replies: Vec<u8>,
}

impl QdiscReader {
    pub fn open() -> io::Result<Self> {
        Ok(Self {
            socket: Socket::new(NETLINK_ROUTE)?,
            requests: BTreeMap::new(),
            replies: vec![0; BATCH * REPLY_BYTES],
        })
    }

    /// The counters of each qdisc, in the same order.
    pub fn read(&mut self, qdiscs: &[QdiscId]) -> io::Result<Vec<QdiscStats>> {
        let mut all = Vec::with_capacity(qdiscs.len());
        for batch in qdiscs.chunks(BATCH) {
            let mut requests = Vec::with_capacity(batch.len() * (NETLINK_HEADER + TC_HEADER));
            for &qdisc in batch {
                requests.extend_from_slice(
                    self.requests.entry(qdisc).or_insert_with(|| request(qdisc)),
                );
            }
            frequent::send(&self.socket, &requests)?;
            // The kernel has answered by now. All replies are read, so none is left for later.
            let room = &mut self.replies[..batch.len() * REPLY_BYTES];
            let replies = frequent::receive_many(&self.socket, room, REPLY_BYTES)?;
            all.extend(replies.into_iter().filter_map(parse));
        }
        if all.len() < qdiscs.len() {
            return Err(io::Error::other("a qdisc has been removed"));
        }
        Ok(all)
    }
}

fn request(QdiscId { interface, handle }: QdiscId) -> Vec<u8> {
    let mut bytes = Vec::new();
    append(&mut bytes, Message::GetQueueDiscipline(addressed(interface, 0, handle)), NLM_F_ECHO);
    bytes
}

/// The `n`th 32-bit field of a structure.
fn word(bytes: &[u8], n: usize) -> Option<u32> {
    bytes.as_chunks().0.get(n).copied().map(u32::from_ne_bytes)
}

/// The value of the netlink attribute of this kind.
fn find(attributes: &[u8], kind: u16) -> Option<&[u8]> {
    let found = NlasIterator::new(attributes).map_while(Result::ok).find(|a| a.kind() == kind)?;
    let length = usize::from(found.length());
    found.into_inner().get(4..length)
}

fn parse(reply: &[u8]) -> Option<QdiscStats> {
    const KIND: u16 = 1;
    const STATS2: u16 = 7;
    const STATS_BASIC: u16 = 1;
    const STATS_QUEUE: u16 = 3;
    const STATS_APP: u16 = 4;
    if reply.get(4..6)? != libc::RTM_NEWQDISC.to_ne_bytes() {
        return None;
    }
    let attributes = reply.get(NETLINK_HEADER + TC_HEADER..)?;
    let stats = find(attributes, STATS2)?;
    // The numbers are the fields of each AQM's `tc_*_xstats` that count ECN marks. CoDel and
    // FQ-CoDel count those of `ce_threshold` in a second field.
    let xstat = |n| word(find(stats, STATS_APP)?, n);
    let marks = match find(attributes, KIND)? {
        b"codel\0" => xstat(6)?.wrapping_add(xstat(8)?),
        b"fq_codel\0" => xstat(3)?.wrapping_add(xstat(7)?),
        b"dualpi2\0" => xstat(6)?,
        b"red\0" => xstat(3)?,
        b"pie\0" => xstat(9)?,
        _ => 0,
    };
    // A `struct gnet_stats_queue`.
    let queue = find(stats, STATS_QUEUE)?;
    let packets = word(queue, 0)?;
    let bytes = word(queue, 1)?;
    let drops = word(queue, 2)?;
    let sent_bytes = u64::from_ne_bytes(*find(stats, STATS_BASIC)?.first_chunk()?);
    Some(QdiscStats { packets, bytes, drops, marks, sent_bytes })
}
