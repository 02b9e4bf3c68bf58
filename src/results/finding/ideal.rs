//! Findings on the ideal clock, which has no processor that could be slow and no machine that
//! could stall.

use super::{Finding, Findings, Severity};
use crate::target::Target;

impl Findings {
    /// Adapts the findings to where the run happened. On the ideal clock, a finding that blames a
    /// busy machine is replaced or left out. Other targets keep their findings as they are.
    pub fn on_target(self, target: Target) -> Self {
        if !target.is_ideal() {
            return self;
        }
        let mut of_run = Vec::new();
        for finding in self.of_run.into_iter().filter_map(Finding::on_ideal_clock) {
            if !of_run.contains(&finding) {
                of_run.push(finding);
            }
        }
        let of_flow = |(flow, finding): (String, Finding)| Some((flow, finding.on_ideal_clock()?));
        Self { of_run, of_flows: self.of_flows.into_iter().filter_map(of_flow).collect() }
    }
}

impl Finding {
    /// What this finding means on the ideal clock, or `None` if it means nothing there. Every
    /// attempt would drop or delay the same packets, so such a run is invalid, and not just
    /// disturbed.
    fn on_ideal_clock(self) -> Option<Self> {
        match self {
            // The sample was taken in the very instant in which the socket is supplied.
            Self::Starved { .. } => None,
            Self::StrayDrops { packets } | Self::UserspaceDrops { packets } => {
                Some(Self::BurstDropped { packets })
            }
            // Work takes time only once the guest has gone on too long without waiting.
            _ if self.severity() == Severity::Disturbed => Some(Self::NeverIdle),
            _ => Some(self),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::results::RunSummary;
    use crate::units::NANOSECOND;

    fn judged(target: Target, of_run: Vec<Finding>, of_flow: Finding) -> RunSummary {
        let mut summary = RunSummary::default();
        let findings = Findings { of_run, of_flows: vec![("main".into(), of_flow)] };
        findings.on_target(target).judge(&mut summary);
        summary
    }

    #[test]
    fn a_socket_cannot_starve_on_the_ideal_clock() {
        let starved = || Finding::Starved { samples: 50, all: 100 };
        assert!(judged(Target::Uml, Vec::new(), starved()).valid);
        assert!(judged(Target::Host, Vec::new(), starved()).disturbed);
    }

    #[test]
    fn what_was_late_or_dropped_is_invalid_and_not_blamed_on_the_cpu() {
        let late =
            vec![Finding::ManyLatePackets { share: 0.5 }, Finding::LateEvent { late: NANOSECOND }];
        let summary = judged(Target::Uml, late, Finding::UserspaceDrops { packets: 3 });
        assert_eq!(summary.warning_kinds, ["never-idle", "burst-dropped"]);
        assert_eq!((summary.valid, summary.disturbed), (false, false));
        assert!(!summary.warnings.concat().contains("CPU"));
    }
}
