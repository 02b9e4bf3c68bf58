//! The note that a flow's share had not settled when its run ended.

use crate::plan::KindName;
use crate::report::analysis::flows::Flows;
use crate::report::load::experiment::{Experiment, Run, cell_name};
use crate::report::wording::some_of;

pub fn note(experiment: &Experiment) -> Option<String> {
    const LISTED: usize = 3;
    let mut drifts = Vec::new();
    // The share of a flow with a size is not meant to settle.
    let all = Vec::from_iter(Flows::of(experiment).into_iter().filter(|flows| !flows.is_sized));
    // Nor is the share of a fixed rate, which then only follows the flows with a size.
    if all.iter().all(|flows| matches!(flows.kind, KindName::Udp | KindName::Ping)) {
        return None;
    }
    for (group, alternative, runs) in experiment.cells() {
        // What one flow gains the others lose, so the one that gains the most speaks for all.
        let drifting = all.iter().filter_map(|flows| Some((flows, mean_by_thirds(flows, runs)?)));
        let drifting = drifting.filter(|(_, thirds)| is_drifting(*thirds));
        let gain = |thirds: &[f64; 3]| thirds[2] - thirds[1];
        let Some((flows, thirds)) = drifting.max_by(|a, b| gain(&a.1).total_cmp(&gain(&b.1)))
        else {
            continue;
        };
        let way = if gain(&thirds) > 0.0 { "rising" } else { "falling" };
        let [first, second, last] = thirds.map(|share| format!("{:.0}%", 100.0 * share));
        let mut phrase = format!("the share of {} was still {way}", flows.name);
        if experiment.cells().count() > 1 {
            phrase += &format!(" in {}", cell_name(alternative, &group.label()));
        }
        drifts.push(format!("{phrase} ({first}, {second} and {last} by thirds of the time)"));
    }
    if drifts.is_empty() {
        return None;
    }
    Some(format!(
        "At the end, {}. Its mean is no steady share; raise `duration` and `warm_up`.",
        some_of(drifts, LISTED).join("; ")
    ))
}

/// The share of the bottleneck that `flows` have together in each third of the time, as a mean of
/// the runs.
fn mean_by_thirds(flows: &Flows, runs: &[Run]) -> Option<[f64; 3]> {
    let mut means = [0.0; 3];
    for run in runs {
        for name in &flows.members {
            for (mean, share) in means.iter_mut().zip(run.flow(name)?.share_by_thirds?) {
                *mean += share / runs.len() as f64;
            }
        }
    }
    Some(means)
}

/// Whether a share moved the same way twice, and the second time by enough to matter.
fn is_drifting([first, second, last]: [f64; 3]) -> bool {
    /// The least change of the share from the second third to the last.
    const LEAST_STEP: f64 = 0.02;
    /// The change must also be at least this fraction of the last share, or of the other flows'
    /// share if that is smaller.
    const LEAST_PART: f64 = 0.1;
    let step = last - second;
    let is_large = step.abs() >= LEAST_STEP.max(LEAST_PART * last.min(1.0 - last));
    is_large && step * (second - first) > 0.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_that_swings_or_has_settled_does_not_drift() {
        assert!(is_drifting([0.06, 0.20, 0.26]) && is_drifting([0.94, 0.80, 0.74]));
        assert!(!is_drifting([0.5, 0.4, 0.5]) && !is_drifting([0.1, 0.40, 0.42]));
    }
}
