//! `tcp` and `request` flows, on any stack.

use super::Traffic;
use crate::congestion::TcpSettings;
use crate::error::Result;
use crate::plan::{Requests, Timing};
use crate::results::{Finding, FlowSummary};
use crate::sys::lock::lock;
use crate::traffic::context::FlowContext;
use crate::traffic::schedule::Schedule;
use crate::traffic::stacks::kernel::Algorithms;
use crate::traffic::stacks::{self, Transport};
use crate::traffic::transfer::{LiveTransfer, Workload};
use crate::units::Moment;

pub struct TransferFlow<'a> {
    transfer: LiveTransfer<'a>,
    stack: Box<dyn Transport + 'a>,
}

impl<'a> TransferFlow<'a> {
    pub fn open(
        context: FlowContext<'a>,
        settings: &'a TcpSettings,
        workload: Workload<'a>,
        algorithms: &'a Algorithms,
    ) -> Result<Self> {
        let stack = stacks::open(context, settings, workload, algorithms)?;
        Ok(Self {
            transfer: LiveTransfer::new(context, settings, workload, &stack.columns()),
            stack,
        })
    }
}

impl Traffic for TransferFlow<'_> {
    fn send(&self, schedule: &Schedule<'_>) -> Result<()> {
        self.stack.send(&self.transfer, schedule)
    }

    fn receive(&self, schedule: &Schedule<'_>) -> Result<()> {
        self.stack.receive(&self.transfer, schedule)
    }

    fn sample(&self, schedule: &Schedule<'_>) -> Result<()> {
        self.stack.sample(&self.transfer, schedule.origin)
    }

    fn finish(&self, origin: Moment, summary: &mut FlowSummary) -> Result<Vec<Finding>> {
        let LiveTransfer { context, settings, workload, .. } = self.transfer;
        summary.describe_sender(settings);
        summary.size = workload.size(&context);
        if let Workload::Requests(&Requests { count, timing, .. }) = workload {
            summary.count = count;
            if let Timing::Arrivals { per_second } = timing {
                summary.arrivals_per_s = Some(per_second);
            }
        }
        summary.mss = Some(context.flow.mss());
        summary.bdp_segments = context.flow.bdp_segments();
        lock(&self.transfer.progress).finish(origin, workload.requests(), summary)?;
        let stack_findings = self.stack.finish(&self.transfer, summary)?;
        let start_ms = summary.start_ms;
        let mut findings = lock(&self.transfer.sender).finish(origin, start_ms, summary)?;
        findings.extend(stack_findings);
        let metrics = &mut summary.metrics;
        if !workload.client_sends() && summary.base_rtt_ms > 0.0 {
            let times = metrics.fct_ms.zip(metrics.handshake_wait_ms);
            metrics.response_rtts = times.map(|(total, wait)| (total - wait) / summary.base_rtt_ms);
        }
        findings.append(&mut lock(&self.transfer.findings));
        Ok(findings)
    }
}
