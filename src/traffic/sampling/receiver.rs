//! The receiver's series, and when the flow first filled its path.

use std::collections::VecDeque;

use crate::error::Result;
use crate::results::{FlowSummary, Series};
use crate::traffic::context::FlowContext;
use crate::units::{ETHERNET_HEADER, Nanos, millis, nanos};

pub struct ReceiverLog {
    series: Series,
    ramp: Option<Ramp>,
}

impl ReceiverLog {
    /// A full packet carries `payload` bytes in `packet` bytes of IP.
    pub fn new(context: &FlowContext<'_>, payload: u32, packet: u32) -> Self {
        /// Fewer samples than this in a window would make its rate too coarse.
        const SAMPLES: Nanos = 4;
        let series =
            Series::new(context.folder, context.file("receiver.csv"), &["bytes", "arrived_bytes"]);
        let path = &context.flow.path;
        let ramp = path.rate.map(|rate| {
            let full =
                rate.0 as f64 / 8e9 * f64::from(payload) / f64::from(packet + ETHERNET_HEADER);
            Ramp::new(0.9 * full, nanos(path.rtt).max(SAMPLES * nanos(context.run.sample_interval)))
        });
        Self { series, ramp }
    }

    /// `t` counts from the start of the run.
    pub fn record(&mut self, t: Nanos, bytes: u64, arrived: u64) -> Result<()> {
        if let Some(ramp) = &mut self.ramp {
            ramp.observe(t, arrived);
        }
        self.series.row(t, [Some(bytes), Some(arrived)])
    }

    /// The flow began `start_ms` into the run.
    pub fn finish(&mut self, start_ms: f64, summary: &mut FlowSummary) -> Result<()> {
        let reached = self.ramp.as_ref().and_then(|ramp| ramp.reached);
        summary.metrics.time_to_90_ms = reached.map(|t| millis(t) - start_ms);
        summary.files.receiver = Some(self.series.finish()?);
        Ok(())
    }
}

/// Finds the end of the first window in which data arrived at a given rate.
struct Ramp {
    bytes_per_nano: f64,
    window: Nanos,
    recent: VecDeque<(Nanos, u64)>,
    reached: Option<Nanos>,
}

impl Ramp {
    fn new(bytes_per_nano: f64, window: Nanos) -> Self {
        Self { bytes_per_nano, window, recent: VecDeque::new(), reached: None }
    }

    fn observe(&mut self, t: Nanos, arrived: u64) {
        if self.reached.is_some() {
            return;
        }
        self.recent.push_back((t, arrived));
        while self.recent.get(1).is_some_and(|&(then, _)| then + self.window <= t) {
            self.recent.pop_front();
        }
        let (then, before) = self.recent[0];
        let needed = self.bytes_per_nano * t.saturating_sub(then) as f64;
        if then + self.window <= t && arrived.saturating_sub(before) as f64 >= needed {
            self.reached = Some(t);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_shorter_than_the_window_does_not_count() {
        // Full rate from 100 to 150, and again from 300.
        let arrived = |t: u64| t.clamp(100, 150) - 100 + t.saturating_sub(300);
        let mut ramp = Ramp::new(0.9, 100);
        (0..=1000).step_by(10).for_each(|t| ramp.observe(t, arrived(t)));
        assert_eq!(ramp.reached, Some(390));
    }
}
