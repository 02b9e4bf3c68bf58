//! The figures of a transfer whose events have all been followed.

use super::CapturedSender;
use crate::congestion::ExitReason;
use crate::evidence::capture::recorder::Plot;
use crate::evidence::capture::waits::Wait;
use crate::evidence::path::{self, PacketLog, Path};
use crate::evidence::transfer::{Transfer, Windows};
use crate::metric::{Limit, Metrics};
use crate::units::{ETHERNET_HEADER, Span};

impl CapturedSender {
    /// The transfer, which still lacks its names.
    pub fn finish(mut self) -> Transfer {
        self.end_pause(Wait::Application);
        self.sampler.record(self.now, self.state());
        let setting = &self.setting;
        let mut metrics = self.totals();
        let log = PacketLog {
            packets: std::mem::take(&mut self.flight.log),
            handshake_rtt: setting.handshake.and_then(|it| it.rtt).map(Span::as_secs_f64),
            hides_queue: setting.hides_queue(),
            hides_losses: self.blindness.hides_losses(self.retransmitted_bytes, self.mss()),
            // Away from the sender, a time of sending is only as exact as a tick of the timestamps.
            blur: if setting.sender_side_rtt().is_zero() {
                0.0
            } else {
                setting.tick.map_or(0.0, Span::as_secs_f64)
            },
        };
        let path = if setting.has_rtt() { path::estimate(&log) } else { None };
        if let Some(path) = &path {
            let frame = setting.mss + setting.header_bytes + ETHERNET_HEADER;
            let mut waits = self.slices.limits(
                path,
                f64::from(frame) / f64::from(setting.mss),
                self.windows.widest,
            );
            if setting.handshake.is_none() && (self.retransmits > 0 || self.is_reduced_for_good) {
                // The capture began in mid-transfer. The time before its first loss is then no
                // start-up, but most likely followed an earlier loss.
                let start_up = std::mem::take(&mut waits[Limit::StartUp]);
                waits[Limit::Loss] += start_up;
            }
            if self.can_tell(waits.longest(), path) {
                metrics.set_limits(&waits);
            }
            self.describe_window(&mut metrics);
        } else {
            self.sampler.timeline.cwnd.clear();
            self.sampler.timeline.rtt_ms.clear();
        }
        if setting.handshake.is_none()
            && let Some(first) = self.bursts.all.first_mut()
        {
            first.first_flight = None;
        }
        let when_limiting = if self.receiver_wait > 0.0 {
            Some(self.receiver_window_integral / self.receiver_wait)
        } else {
            None
        };
        Transfer {
            span: self.start..self.end(),
            metrics,
            mss: setting.mss,
            mtu: setting.mss + setting.header_bytes,
            timeline: self.sampler.timeline,
            resent: self.sampler.resent,
            sequence: self.plot.map(Plot::finish),
            packets: log,
            path,
            windows: Windows { when_limiting, ..self.windows },
            timer_wait: self.timer_wait + setting.handshake.map_or(0.0, |it| it.wait.as_secs_f64()),
            bursts: self.bursts.all,
            ..Transfer::default()
        }
    }

    /// Whether the capture shows enough to be sure of the `limit` that seems to be the longest.
    fn can_tell(&self, limit: Option<Limit>, path: &Path) -> bool {
        // If the capture shows neither the queue nor the rate, a full link looks like other limits.
        let could_be_link = self.setting.hides_queue() && path.rate.is_bound;
        match limit {
            // Without the window scale the receiver's window is unknown, and either end's buffer
            // could be what capped the unacknowledged data.
            Some(Limit::SendBuffer) => self.setting.scale.is_some() && !could_be_link,
            Some(Limit::StartUp) => self.start_up.exit.is_none() || !could_be_link,
            Some(Limit::Loss) => !could_be_link,
            Some(Limit::Network | Limit::Receiver | Limit::Application) | None => true,
        }
    }

    /// When the last byte reached the receiver, which is half an RTT before its ACK came back.
    /// A transfer that is not done lasts until its latest event.
    fn end(&self) -> f64 {
        let last = if self.is_done() { self.last_advance } else { self.now };
        let way_back = if self.setting.handshake.is_some() {
            self.setting.rtt().as_nanos_f64() / 2e9
        } else {
            0.0
        };
        (last - way_back).max(self.start)
    }

    fn totals(&self) -> Metrics {
        let handshake = self.setting.handshake;
        let ms = 1e3 * (self.end() - self.start);
        let repeats = handshake.map_or(0, |handshake| u64::from(handshake.repeats));
        let is_whole = handshake.is_some() && self.is_done();
        Metrics {
            bytes: Some(self.flight.acked),
            goodput_mbps: (ms > 0.0).then(|| self.flight.acked as f64 * 8e-3 / ms),
            fct_ms: is_whole.then_some(ms),
            handshake_wait_ms: handshake.map(|handshake| handshake.wait.as_millis_f64()),
            retransmits: Some(self.retransmits + repeats),
            retransmitted_bytes: Some(self.retransmitted_bytes),
            rto_count: self.setting.has_rtt().then_some(self.timeouts + repeats),
            ..Metrics::default()
        }
    }

    /// Adds the RTTs, the peak window and the end of start-up.
    fn describe_window(&self, metrics: &mut Metrics) {
        let micros = |seconds: f64| (1e6 * seconds).round() as u64;
        let segments = |bytes: u64| u32::try_from(bytes.div_ceil(self.mss())).ok();
        let mut rtts = self.sampler.timeline.rtts();
        if let Some((least, most)) = self.rtt_range {
            rtts.lower_minimum(micros(least));
            rtts.raise_maximum(micros(most));
        }
        if let Some(rtt) = self.setting.handshake.and_then(|it| it.rtt) {
            rtts.lower_minimum(rtt.as_micros());
        }
        rtts.summarise(None, metrics);
        metrics.peak_cwnd = segments(self.most_in_flight);
        if self.setting.handshake.is_none() {
            return;
        }
        // A full send buffer stops the growth too, and so hides where slow start ended.
        let is_hidden =
            |reason| reason == ExitReason::Unknown && metrics.limited_by == Some(Limit::SendBuffer);
        match self.start_up.exit {
            None => metrics.exit_reason = Some(ExitReason::None),
            Some(exit) if is_hidden(exit.reason) => {}
            Some(exit) => {
                metrics.exit_reason = Some(exit.reason);
                metrics.exit_ms = Some(1e3 * (exit.at - self.start));
                metrics.exit_cwnd = segments(exit.window);
            }
        }
    }
}
