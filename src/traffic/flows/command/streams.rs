//! Picks a command's data out of all that it exchanged.
//!
//! A *channel* is any TCP connection or UDP conversation. A *stream* is a channel that carried the
//! flow's data, and not only control messages. All of a flow's streams have the same protocol, and
//! go from the same node to the same node.

use std::collections::BTreeMap;

use super::channel::{ProgramChannel, Protocol};
use super::end::ChannelEnd;
use super::side::Side;
use crate::units::{Moment, Span};

/// A flow's streams by their channels' numbers, which are in the order of their first packets.
pub type Streams<'a> = BTreeMap<usize, DataChannel<'a>>;

/// A channel that carried the flow's data.
pub struct DataChannel<'a> {
    pub channel: ProgramChannel<'a>,
    /// The side that sent the data.
    pub side: Side,
    pub bytes: u64,
}

/// A protocol, and the nodes that sent and received.
type Direction = (Protocol, usize, usize);

impl<'a> DataChannel<'a> {
    pub fn sender(&self) -> &ChannelEnd<'a> {
        &self.channel.ends[self.side]
    }

    pub fn receiver(&self) -> &ChannelEnd<'a> {
        &self.channel.ends[self.side.other()]
    }

    /// When the stream's first packet left. A program can leave a connection idle before it sends
    /// its data, as iperf3 does. The stream then counts as opened just in time for that data, as a
    /// built-in flow's connection is.
    pub fn start(&self) -> Moment {
        let ProgramChannel { opened, handshake, .. } = self.channel;
        let times = self.sender().waited_until().zip(handshake.answered);
        let Some((quiet_until, answered)) = times else { return opened };
        let opening = answered.saturating_since(opened);
        // A handshake with a repeated SYN took longer than a round trip.
        let round = match self.sender().info().and_then(|info| info.min_rtt_us) {
            Some(micros) if handshake.syns > 1 => Span::from_micros(micros),
            _ => opening,
        };
        // A server has to wait half a round trip more, for the request.
        let time_to_open = if self.side == Side::Server { opening + round / 2 } else { opening };
        opened.max(quiet_until.saturating_sub(time_to_open))
    }

    /// When the stream's last byte arrived, or when its sender was last active if more was to come.
    pub fn end(&self) -> Moment {
        let is_cut_short = self.sender().is_sending() && self.sender().sent() > self.bytes;
        if is_cut_short { self.sender().active_at() } else { self.receiver().received_at() }
    }
}

/// The congestion control of the first connection whose sender was seen alive.
pub fn algorithm<'a>(streams: &'a Streams<'_>) -> Option<&'a str> {
    streams.values().find_map(|stream| stream.sender().algorithm())
}

/// Picks the channels that carried data in the direction that had the most. Also returns the bytes
/// of data that went in other directions, not counting control messages.
pub fn choose(channels: BTreeMap<usize, ProgramChannel<'_>>) -> (Streams<'_>, u64) {
    let direction = |channel: &ProgramChannel<'_>, side: Side| -> Direction {
        (channel.protocol, channel.nodes()[side], channel.nodes()[side.other()])
    };
    let sides = || channels.values().flat_map(|it| Side::BOTH.map(|side| (it, side)));
    let largest = sides().map(|(it, side)| it.bytes_from(side)).max().unwrap_or(0);
    let is_data = |channel: &ProgramChannel<'_>, side: Side| {
        carries_data(channel.bytes_from(side), channel.bytes_from(side.other()), largest)
    };
    let mut totals: BTreeMap<Direction, u64> = BTreeMap::new();
    for (channel, side) in sides().filter(|&(channel, side)| is_data(channel, side)) {
        *totals.entry(direction(channel, side)).or_default() += channel.bytes_from(side);
    }
    let Some((&chosen, &bytes)) = totals.iter().max_by_key(|&(_, bytes)| bytes) else {
        return (BTreeMap::new(), 0);
    };
    let streams = channels.into_iter().filter_map(|(number, channel)| {
        let counts = |&side: &Side| direction(&channel, side) == chosen && is_data(&channel, side);
        let side = Side::BOTH.into_iter().find(counts)?;
        Some((number, DataChannel { bytes: channel.bytes_from(side), channel, side }))
    });
    (streams.collect(), totals.values().sum::<u64>() - bytes)
}

/// Whether the `bytes` in one direction of a channel are data, and not control messages. They are
/// data if they are at least half of the `largest` count of any channel, or far more than came
/// `back` in the other direction.
fn carries_data(bytes: u64, back: u64, largest: u64) -> bool {
    const ONE_SIDED: u64 = 8;
    bytes > 0 && (2 * bytes >= largest || bytes > ONE_SIDED * back)
}

/// The time that lies within any of these spans, as spans that do not overlap.
pub fn covered(mut spans: Vec<(Moment, Moment)>) -> Vec<(Moment, Moment)> {
    spans.sort_unstable();
    let mut joined: Vec<(Moment, Moment)> = Vec::new();
    for (start, end) in spans.into_iter().filter(|(start, end)| start < end) {
        match joined.last_mut() {
            Some((_, reached)) if start <= *reached => *reached = end.max(*reached),
            _ => joined.push((start, end)),
        }
    }
    joined
}

pub fn length(spans: &[(Moment, Moment)]) -> Span {
    spans.iter().map(|&(start, end)| end - start).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_two_way_exchange_beside_a_transfer_is_no_data() {
        let beside_a_megabyte = |bytes, back| carries_data(bytes, back, 1_000_000);
        assert!(beside_a_megabyte(1_000_000, 1_000_000) && beside_a_megabyte(2000, 100));
        assert!(!beside_a_megabyte(450, 310) && !beside_a_megabyte(100, 1_000_000));
        assert!(carries_data(450, 310, 450) && !carries_data(0, 0, 0));
    }

    #[test]
    fn time_counts_once_and_pauses_do_not() {
        let between = |(start, end)| (Moment::from_nanos(start), Moment::from_nanos(end));
        let spans = [(100, 101), (10, 30), (15, 20), (25, 40)].map(between);
        assert_eq!(covered(spans.into()), [(10, 40), (100, 101)].map(between));
    }
}
