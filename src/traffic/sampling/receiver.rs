//! The receiver's series, and when the flow first filled its path.

use super::ramp::Ramp;
use super::sample::Received;
use super::warm_up::WarmUp;
use crate::error::Result;
use crate::results::{FlowSummary, Series};
use crate::traffic::context::FlowContext;
use crate::units::{Moment, Span};

/// What a flow's receiver has got over time. Times are on the run's clock.
pub struct ReceiverLog {
    series: Series,
    /// The search for when the path was first full. A path with no limit on its rate has none.
    pub ramp: Option<Ramp>,
    warm_up: Option<WarmUp>,
}

impl ReceiverLog {
    /// A full packet carries `payload` bytes in `packet` bytes of IP.
    pub fn new(context: &FlowContext<'_>, payload: u32, packet: u32) -> Self {
        let series =
            Series::new(context.folder, context.file("receiver.csv"), &["bytes", "arrived_bytes"]);
        let path = &context.flow.path;
        let ramp = path.rate.map(|rate| Ramp::new(rate, Span::from(path.rtt), payload, packet));
        let run = context.run;
        let end_of_warm_up = Moment::after_origin(run.warm_up.into());
        Self {
            series,
            ramp: ramp.map(|ramp| ramp.among(run.flows.len())),
            warm_up: (!run.warm_up.is_zero())
                .then(|| WarmUp::new(end_of_warm_up, Span::from(run.sample_interval))),
        }
    }

    /// Takes a sample without telling the ramp, for a flow that reports its arrivals to the ramp
    /// itself. `bytes` have come in order, and `arrived` in any order.
    pub fn write_row(&mut self, t: Moment, bytes: u64, arrived: u64) -> Result<()> {
        if let Some(warm_up) = &mut self.warm_up {
            warm_up.handle_sample(t, Received { bytes, arrived });
        }
        self.series.row(t.since_origin(), [Some(bytes), Some(arrived)])
    }

    /// Takes a sample and tells the ramp too, for a program, whose arrivals are known only from its
    /// samples.
    pub fn record(&mut self, t: Moment, bytes: u64, arrived: u64) -> Result<()> {
        if let Some(ramp) = &mut self.ramp {
            ramp.handle_reading(t, arrived);
        }
        self.write_row(t, bytes, arrived)
    }

    /// Takes a stretch of time in which the flow had something to deliver. Goodput is measured over
    /// these stretches, which must not overlap.
    pub fn record_busy(&mut self, from: Moment, until: Moment) {
        if let Some(warm_up) = &mut self.warm_up {
            warm_up.handle_busy(from, until);
        }
    }

    /// Completes the series and sets its metrics. The flow began `start_ms` into the run, and the
    /// summary must already have its bytes.
    pub fn finish(&mut self, start_ms: f64, summary: &mut FlowSummary) -> Result<()> {
        let reached = self.ramp.as_ref().and_then(Ramp::reached);
        summary.metrics.time_to_90_ms =
            reached.map(|t| t.since_origin().as_millis_f64() - start_ms);
        let bytes = summary.metrics.bytes.unwrap_or(0);
        summary.after_warm_up = self.warm_up.as_ref().map(|warm_up| warm_up.finish(bytes));
        summary.files.receiver = Some(self.series.finish()?);
        Ok(())
    }
}
