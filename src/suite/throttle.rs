//! How many runs go side by side.
//!
//! A run's load is the number of processors that it keeps busy. Unless the number of runs is fixed,
//! runs start while their loads fit a budget. Like a congestion window, the budget is cut by a
//! factor when the self-check finds a run disturbed, and grows by a step with each clean run.

use crate::plan::{Flow, FlowKind, Run};
use crate::run::DisturbanceCause;
use crate::units::{ETHERNET_HEADER, Rate};

/// The processors that a run is expected to keep busy, before any has been measured.
pub fn expected_load(run: &Run) -> f64 {
    const IDLE_LOAD: f64 = 0.005;
    const SECONDS_PER_PACKET_AND_HOP: f64 = 9e-6;
    /// The rate that is assumed for a path with no limit.
    const UNLIMITED: Rate = Rate(10_000_000_000);
    let hops_per_second = |flow: &Flow| {
        let (there, back) = (flow.path.there.len() as f64, flow.path.back.len() as f64);
        let packets =
            |rate: Rate, size: u32| rate.0 as f64 / f64::from(8 * (size + ETHERNET_HEADER));
        match flow.kind {
            FlowKind::Udp { rate, packet_size, .. } => packets(rate, packet_size) * there,
            FlowKind::Ping { interval, .. } => (there + back) / interval.as_secs_f64(),
            // A user's program may use the machine in any way. It counts as a load of 0.25.
            FlowKind::Command(_) => 0.25 / SECONDS_PER_PACKET_AND_HOP,
            // A transfer fills its path, and one ACK comes back for every two packets.
            _ => packets(flow.path.rate.unwrap_or(UNLIMITED), flow.path.mtu) * (there + back / 2.0),
        }
    };
    // Flows with the same least rate are taken to share it.
    let mut shared = std::collections::HashMap::new();
    let mut total = 0.0;
    for flow in &run.flows {
        if flow.tcp().is_some() && flow.command().is_none() {
            shared.insert(flow.path.rate, hops_per_second(flow));
        } else {
            total += hops_per_second(flow);
        }
    }
    IDLE_LOAD + (total + shared.values().sum::<f64>()) * SECONDS_PER_PACKET_AND_HOP
}

#[derive(Clone, Debug)]
pub enum Throttle {
    Fixed(usize),
    /// Fills a budget of processors, which shrinks when runs are disturbed and grows when not.
    Adaptive {
        /// The total load that the runs under way may have.
        budget: f64,
        /// The largest that the budget can be.
        ceiling: f64,
        /// A moving average of the measured load divided by the expected load.
        scale: f64,
        /// The number of cuts so far. Only a run that started since the last cut can cause another,
        /// so one stall that spoils many runs cuts the budget once.
        epoch: u32,
    },
}

impl Throttle {
    const MOST_JOBS: usize = 256;

    pub fn adaptive(processors: usize) -> Self {
        // Beyond this share, threads wait for a processor long enough to disturb runs.
        let ceiling = 0.6 * processors as f64;
        Self::Adaptive { budget: ceiling, ceiling, scale: 1.0, epoch: 0 }
    }

    /// Whether a run with the expected `load` may start, while `running` runs with a total of
    /// `their_load` are under way.
    pub fn admits(&self, running: usize, their_load: f64, load: f64) -> bool {
        match *self {
            Self::Fixed(jobs) => running < jobs,
            Self::Adaptive { budget, scale, .. } => {
                running == 0 || (running < Self::MOST_JOBS && scale * (their_load + load) <= budget)
            }
        }
    }

    /// How many runs with this load would go side by side.
    pub fn width(&self, load: f64) -> usize {
        (0..).find(|&running| !self.admits(running, running as f64 * load, load)).unwrap_or(1)
    }

    pub fn epoch(&self) -> u32 {
        match *self {
            Self::Fixed(_) => 0,
            Self::Adaptive { epoch, .. } => epoch,
        }
    }

    /// Grows the budget after a run that was not disturbed, and corrects the scale. `ratio` is the
    /// run's measured load divided by its expected load.
    pub fn clean(&mut self, ratio: f64) {
        if let Self::Adaptive { budget, ceiling, scale, .. } = self {
            *scale += (ratio.clamp(0.1, 10.0) - *scale) / 4.0;
            *budget = (*budget + *ceiling / 16.0).min(*ceiling);
        }
    }

    /// Cuts the budget after a disturbed run, which started in the epoch `since`.
    pub fn disturbed(&mut self, since: u32, cause: DisturbanceCause) {
        if let Self::Adaptive { budget, ceiling, epoch, .. } = self
            && since == *epoch
        {
            // Stalls cut the budget only a little, since a machine that stalls does so with one run
            // too.
            let floor =
                if cause == DisturbanceCause::Stall { budget.min(0.85 * *ceiling) } else { 0.0 };
            *budget = (0.75 * *budget).max(floor);
            *epoch += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_stall_cuts_once_and_clean_runs_win_it_back() {
        let mut throttle = Throttle::adaptive(2);
        assert_eq!(throttle.width(0.059), 20);
        (0..5).for_each(|_| throttle.disturbed(0, DisturbanceCause::Overload));
        assert_eq!(throttle.width(0.059), 15);
        (0..9).for_each(|_| throttle.clean(1.0));
        assert_eq!(throttle.width(0.059), 20);
    }

    #[test]
    fn lasting_disturbance_and_heavy_runs_leave_one_job() {
        let mut throttle = Throttle::adaptive(2);
        assert_eq!(throttle.width(5.0), 1);
        (0..12).for_each(|epoch| throttle.disturbed(epoch, DisturbanceCause::Overload));
        assert_eq!(throttle.width(0.059), 1);
    }

    #[test]
    fn brief_stalls_cut_only_a_little() {
        let mut throttle = Throttle::adaptive(2);
        (0..12).for_each(|epoch| throttle.disturbed(epoch, DisturbanceCause::Stall));
        assert_eq!(throttle.width(0.059), 17);
    }

    #[test]
    fn measured_load_replaces_the_estimate() {
        let mut throttle = Throttle::adaptive(2);
        (0..40).for_each(|_| throttle.clean(2.0));
        assert_eq!(throttle.width(0.059), 10);
    }
}
