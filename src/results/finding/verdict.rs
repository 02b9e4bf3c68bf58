//! From the findings of a run to its verdict and its warnings.

use indexmap::IndexMap;

use super::{Finding, Severity};
use crate::results::RunSummary;

/// All that was found in one run.
#[derive(Debug, Default)]
pub struct Findings {
    pub of_run: Vec<Finding>,
    /// The findings about single flows, each with its flow's name.
    pub of_flows: Vec<(String, Finding)>,
}

impl Findings {
    /// Gives the summary its verdict and its warnings. If many flows have a finding of the same
    /// kind and severity, they share one warning.
    pub fn judge(mut self, summary: &mut RunSummary) {
        /// Up to this many flows with alike findings get a warning each.
        const MOST_FLOWS_NAMED: usize = 3;
        self.of_flows.dedup();
        let mut alike: IndexMap<_, Vec<_>> = IndexMap::new();
        for (flow, finding) in &self.of_flows {
            alike.entry((finding.kind(), finding.severity())).or_default().push((flow, finding));
        }
        let mut warnings = Vec::from_iter(self.of_run.iter().map(|it| (it, it.to_string())));
        for group in alike.values() {
            let (shown, others) = match group.len() {
                all @ ..=MOST_FLOWS_NAMED => (all, String::new()),
                all => (1, format!(" (and {} more like it)", all - 1)),
            };
            for &(flow, finding) in &group[..shown] {
                warnings.push((finding, format!("flow `{flow}`{others}: {finding}")));
            }
        }
        let severities = warnings.iter().map(|(finding, _)| finding.severity());
        let gravest = severities.max().unwrap_or(Severity::Note);
        summary.valid = gravest == Severity::Note;
        summary.disturbed |= gravest == Severity::Disturbed;
        (summary.warning_kinds, summary.warnings) =
            warnings.into_iter().map(|(finding, text)| (finding.kind(), text)).unzip();
    }
}

impl RunSummary {
    /// Adds a finding that leaves the run as valid as it was.
    pub fn add_note(&mut self, finding: &Finding) {
        self.warning_kinds.push(finding.kind());
        self.warnings.push(finding.to_string());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_many_flows_have_is_said_once_and_hides_nothing_graver() {
        let limited = |chosen| Finding::BufferLimited { buffer: "send", share: 0.5, chosen };
        let of_flows = (1..=40).map(|n| (format!("w-{n}"), limited(n != 7))).collect();
        let mut summary = RunSummary::default();
        Findings { of_run: vec![Finding::StrayDrops { packets: 1 }], of_flows }.judge(&mut summary);
        assert_eq!(summary.warning_kinds, ["stray-drops", "buffer-limited", "buffer-limited"]);
        assert!(summary.warnings[1].starts_with("flow `w-1` (and 38 more like it): the send"));
        assert!(summary.warnings[2].starts_with("flow `w-7`: the send"));
        assert_eq!((summary.valid, summary.disturbed), (false, false));
    }
}
