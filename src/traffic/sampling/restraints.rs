//! What held a flow's senders back, other than the network and their algorithm.
//!
//! A *restraint* is the receiver's window, a full send buffer, or an application thread that did
//! not keep its socket supplied. One that lasts becomes a finding of the self-check, because the
//! run may then have measured the host and not the network.

use std::collections::BTreeMap;

use super::sample::{SenderCounters, SenderSample};
use crate::error::Result;
use crate::plan::Profile;
use crate::results::Finding;
use crate::traffic::context::FlowContext;

/// The share of a flow's time, or of its samples, that a restraint may take without a finding.
const TOLERATED: f64 = 0.01;
/// A restraint that lasts no longer than this is passed over, however short the flow is.
const BRIEF_US: u64 = 2000;
/// Linux charges a packet more than its size, so the widest window that a receive buffer allows is
/// only a part of the buffer. A window below the buffer's size divided by this can still grow.
const BUFFER_PER_WINDOW: u64 = 4;
const RECEIVE_BUFFER: &str = "net.ipv4.tcp_rmem";
const SEND_BUFFER: [&str; 2] = ["net.ipv4.tcp_wmem", "net.ipv4.tcp_notsent_lowat"];

#[derive(Debug, Default)]
pub struct Restraints {
    samples: u64,
    /// The samples in which the application was late with its data.
    starved: u64,
    /// The samples in which the send buffer was full.
    send_buffer_full: u64,
    /// The open connections, by their number.
    windows: BTreeMap<u32, PeerWindow>,
    /// The microseconds spent waiting for the receiver's window, by the widest window that the
    /// connection had been offered before the wait.
    waits: BTreeMap<u64, u64>,
}

/// One connection's view of its receiver, as of its latest sample.
#[derive(Debug, Default)]
struct PeerWindow {
    /// The widest window that the receiver has offered, in bytes.
    widest: u64,
    /// The time for which that receiver's window has limited the sender so far.
    limited_us: u64,
}

/// Who sized the buffers at a flow's two ends.
#[derive(Clone, Copy, Debug)]
pub struct Buffers {
    /// The size of the receive buffer in bytes, or `None` if the experiment chose it.
    receive: Option<u64>,
    /// Whether the experiment or a program chose the send buffer's size.
    send_is_chosen: bool,
    /// Whether the host has Linux's own buffer sizes. Those are an ordinary limit, which
    /// `limited_by` shows, and get no finding.
    sender_is_stock: bool,
    receiver_is_stock: bool,
    /// Without SACK, repairing many losses takes a round trip for each, which fills any buffer.
    has_sack: bool,
}

impl Buffers {
    pub fn of(context: &FlowContext<'_>) -> Result<Self> {
        let FlowContext { run, flow, .. } = *context;
        let (sender, receiver) = flow.data_ends();
        let sets = |node: usize, name: &str| run.network.nodes[node].has_chosen_buffer(name);
        // A program sizes its own buffers, and reads when it likes.
        let is_program = flow.command().is_some();
        let mut receive = None;
        if !is_program && !sets(receiver, RECEIVE_BUFFER) {
            receive = Some(context.largest_buffer(receiver, RECEIVE_BUFFER)?);
        }
        Ok(Self {
            receive,
            send_is_chosen: is_program || SEND_BUFFER.iter().any(|name| sets(sender, name)),
            sender_is_stock: run.network.nodes[sender].profile == Profile::Stock,
            receiver_is_stock: run.network.nodes[receiver].profile == Profile::Stock,
            has_sack: flow.tcp().is_some_and(|tcp| tcp.sack),
        })
    }
}

impl Restraints {
    /// Takes a sample of an established connection.
    pub fn record(&mut self, connection: u32, sample: &SenderSample) {
        self.samples += 1;
        self.starved += u64::from(sample.starved);
        self.send_buffer_full += u64::from(sample.send_buffer_full);
        let window = self.windows.entry(connection).or_default();
        let waited = sample.counters.rwnd_limited_us.saturating_sub(window.limited_us);
        if waited > 0 {
            *self.waits.entry(window.widest).or_default() += waited;
        }
        window.limited_us = sample.counters.rwnd_limited_us;
        window.widest = window.widest.max(sample.peer_window.unwrap_or(0));
    }

    pub fn close(&mut self, connection: u32) {
        self.windows.remove(&connection);
    }

    /// The restraints that are worth a warning. `totals` are the counters of all the flow's
    /// connections. `buffers` costs system calls, so it is called only if a buffer limited the
    /// flow.
    pub fn findings(
        &self,
        totals: &SenderCounters,
        buffers: impl FnOnce() -> Result<Buffers>,
    ) -> Result<Vec<Finding>> {
        let share = |limited_us: u64| limited_us as f64 / totals.busy_us.max(1) as f64;
        let matters = |limited_us: u64| limited_us > BRIEF_US && share(limited_us) > TOLERATED;
        let rwnd_limited_us = totals.rwnd_limited_us;
        // In slow start, Linux does not count a full send buffer as a limit while half of the
        // window is used. So the time is also estimated from the samples.
        let full_share = self.share_of_samples(self.send_buffer_full);
        let sampled_us = (full_share * totals.busy_us as f64) as u64;
        let sndbuf_limited_us = totals.sndbuf_limited_us.max(sampled_us);
        let mut findings = Vec::new();
        if matters(rwnd_limited_us) || matters(sndbuf_limited_us) {
            let buffers = buffers()?;
            let limited = |buffer, limited_us, chosen| Finding::BufferLimited {
                buffer,
                share: share(limited_us),
                chosen,
            };
            if matters(rwnd_limited_us) && !buffers.receiver_is_stock {
                findings.push(match buffers.receive.map(|size| self.wait_on_full_buffer(size)) {
                    None => limited("receive", rwnd_limited_us, true),
                    Some(full_us) if buffers.has_sack && matters(full_us) => {
                        limited("receive", full_us, false)
                    }
                    Some(_) => Finding::WindowLimited { share: share(rwnd_limited_us) },
                });
            }
            if matters(sndbuf_limited_us) && !buffers.sender_is_stock {
                findings.push(limited("send", sndbuf_limited_us, buffers.send_is_chosen));
            }
        }
        if self.share_of_samples(self.starved) > TOLERATED {
            findings.push(Finding::Starved { samples: self.starved, all: self.samples });
        }
        Ok(findings)
    }

    /// The share of all samples that `count` is. One or two can be chance, and count as none.
    fn share_of_samples(&self, count: u64) -> f64 {
        if count > 2 { count as f64 / self.samples as f64 } else { 0.0 }
    }

    /// The microseconds of waiting that a receive buffer larger than `size` could have spared.
    fn wait_on_full_buffer(&self, size: u64) -> u64 {
        self.waits.range(size / BUFFER_PER_WINDOW..).map(|(_, waited)| waited).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TUNED: Buffers = Buffers {
        receive: Some(32 << 20),
        send_is_chosen: false,
        sender_is_stock: false,
        receiver_is_stock: false,
        has_sack: true,
    };

    /// The findings for a connection of one second, whose samples have these windows and these
    /// milliseconds of waiting so far.
    fn findings(buffers: Buffers, samples: &[(u64, u64)]) -> Vec<Finding> {
        let mut restraints = Restraints::default();
        let mut counters = SenderCounters { busy_us: 1_000_000, ..SenderCounters::default() };
        for &(window, waited_ms) in samples {
            counters.rwnd_limited_us = 1000 * waited_ms;
            let sample =
                SenderSample { peer_window: Some(window), counters, ..SenderSample::default() };
            restraints.record(1, &sample);
        }
        restraints.findings(&counters, || Ok(buffers)).unwrap()
    }

    fn receive_buffer(share: f64, chosen: bool) -> [Finding; 1] {
        [Finding::BufferLimited { buffer: "receive", share, chosen }]
    }

    #[test]
    fn a_window_that_has_yet_to_open_is_not_blamed_on_the_buffer_however_rare_the_samples() {
        let opening = [Finding::WindowLimited { share: 0.1 }];
        assert_eq!(findings(TUNED, &[(65_535, 0), (65_535, 100), (16 << 20, 100)]), opening);
        assert_eq!(findings(TUNED, &[(16 << 20, 100), (16 << 20, 100)]), opening);
        assert_eq!(findings(TUNED, &[(65_535, 10), (16 << 20, 10)]), []);
    }

    #[test]
    fn a_buffer_that_testbed_made_too_small_is_caught_even_once_its_window_has_closed() {
        let samples = [(65_535, 100), (16 << 20, 100), (16 << 20, 300), (0, 400), (0, 600)];
        assert_eq!(findings(TUNED, &samples), receive_buffer(0.5, false));
        let chosen = Buffers { receive: None, ..TUNED };
        assert_eq!(findings(chosen, &samples), receive_buffer(0.6, true));
        let without_sack = Buffers { has_sack: false, ..TUNED };
        assert_eq!(findings(without_sack, &samples), [Finding::WindowLimited { share: 0.6 }]);
    }

    #[test]
    fn a_send_buffer_is_excused_only_if_it_was_chosen() {
        let totals = SenderCounters {
            busy_us: 10_000,
            sndbuf_limited_us: 5000,
            ..SenderCounters::default()
        };
        for chosen in [false, true] {
            let buffers = || Ok(Buffers { send_is_chosen: chosen, ..TUNED });
            assert_eq!(
                Restraints::default().findings(&totals, buffers).unwrap(),
                [Finding::BufferLimited { buffer: "send", share: 0.5, chosen }]
            );
        }
    }
}
