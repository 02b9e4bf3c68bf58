//! Counts each byte of a connection of Multipath TCP once.
//!
//! Such a connection is several TCP connections, its subflows, and it sends a byte again on a
//! second one if the first is slow. So the subflows' own counts add up to too much. The kernel also
//! counts what the whole connection has received in order. That count is shared out among the
//! subflows, and a subflow's part is its [`Credit`].

use std::collections::BTreeMap;

use super::channel::ProgramChannel;
use super::end::Credit;
use super::side::Side;
use crate::units::Moment;

/// A node, and the number by which its kernel knows one of its connections.
pub type Token = (usize, u32);

#[derive(Default)]
pub struct Multipath(BTreeMap<Token, MultipathEnd>);

/// One end of a connection.
#[derive(Default)]
struct MultipathEnd {
    /// Each subflow's channel, and this end's side of it.
    subflows: Vec<(usize, Side)>,
    /// The counts when the kernel last gave that of the whole connection.
    reading: Option<Reading>,
}

#[derive(Clone, Copy, Default)]
struct Reading {
    /// The bytes that the whole connection had received in order.
    delivered: u64,
    /// The sum of its subflows' own counts.
    carried: u64,
}

impl Multipath {
    pub fn add_subflow(
        &mut self,
        token: Token,
        (number, side): (usize, Side),
        channels: &mut [ProgramChannel<'_>],
    ) {
        let credit = &mut channels[number].ends[side].credit;
        if credit.is_none() {
            *credit = Some(Credit::default());
            self.0.entry(token).or_default().subflows.push((number, side));
        }
    }

    /// The connections that may still have a socket.
    pub fn tokens(&self) -> impl Iterator<Item = Token> {
        self.0.keys().copied()
    }

    /// Takes the bytes that each connection has `delivered`, as far as the kernel still knows it.
    /// Returns the subflows whose credit has grown.
    pub fn share_out(
        &mut self,
        delivered: &BTreeMap<Token, u64>,
        channels: &mut [ProgramChannel<'_>],
    ) -> Vec<(usize, Side)> {
        let mut grown = Vec::new();
        for (token, connection) in &mut self.0 {
            grown.extend(connection.share_out(delivered.get(token).copied(), channels));
        }
        self.0.retain(|token, connection| {
            let is_open = |&(number, side): &(usize, Side)| channels[number].is_sampled(side);
            delivered.contains_key(token) || connection.subflows.iter().any(is_open)
        });
        grown
    }
}

impl MultipathEnd {
    fn share_out(
        &mut self,
        delivered: Option<u64>,
        channels: &mut [ProgramChannel<'_>],
    ) -> Vec<(usize, Side)> {
        let mut carried = 0;
        let mut credited = 0;
        let mut last_arrival = Moment::ORIGIN;
        for &(number, side) in &self.subflows {
            carried += channels[number].carried_from(side.other());
            credited += channels[number].bytes_from(side.other());
            last_arrival = last_arrival.max(channels[number].ends[side].last_arrival());
        }
        if let Some(delivered) = delivered {
            self.reading = Some(Reading { delivered, carried });
        }
        // The kernel has no count for a connection that has closed. So all that the subflows have
        // carried since the last reading is taken to be new data.
        let last = self.reading.unwrap_or_default();
        let total = last.delivered + carried.saturating_sub(last.carried);
        let mut uncredited = total.saturating_sub(credited);

        let mut grown = Vec::new();
        for &(number, side) in &self.subflows {
            let subflow_bytes = channels[number].carried_from(side.other());
            let credit = channels[number].ends[side].credit.get_or_insert_default();
            let more = uncredited.min(subflow_bytes.saturating_sub(credit.bytes));
            credit.is_exact = self.reading.is_some() || self.subflows.len() == 1;
            if more > 0 {
                credit.bytes += more;
                credit.at = last_arrival;
                uncredited -= more;
                grown.push((number, side));
            }
        }
        grown
    }
}
