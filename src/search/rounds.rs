//! The further runs that a suite's first results call for.

use std::path::Path;

use crate::error::Result;
use crate::plan::Suite;
use crate::report::{self, ResultsReport};
use crate::suite::Batch;

/// What every round of runs needs.
pub struct Rounds<'a> {
    /// Does the runs that the batches' folders lack, on this machine or on a cluster.
    pub carry_out: &'a dyn Fn(&[Batch]) -> Result<()>,
    /// Tells the user why there is another round.
    pub announce: fn(&str),
}

impl Rounds<'_> {
    /// Runs the worst paths of an exploration again, and adds repetitions while a verdict is
    /// unclear.
    ///
    /// `checkpoints` are the numbers of repetitions at which to check the verdicts. The batch has
    /// been run up to the first already. `reopen` opens the folder again for a suite with more
    /// repetitions. The inner result is the error of the runs, if any, and comes with the batch so
    /// that the finished runs can still be reported.
    pub fn follow_up(
        &self,
        mut batch: Batch,
        folder: &Path,
        checkpoints: &[u32],
        reopen: impl Fn(Suite) -> Result<Batch>,
    ) -> Result<(Batch, Result<()>)> {
        let report =
            || ResultsReport::load(&[folder.to_owned()], &report::ReportOptions::default());
        let mut outcome = Ok(());
        if batch.suite().explores {
            let reruns = report()?.reruns();
            if !reruns.is_empty() {
                (self.announce)("running the worst paths again with fresh seeds");
                batch.rerun(reruns);
                outcome = (self.carry_out)(std::slice::from_ref(&batch));
            }
        }
        for &repetitions in checkpoints.iter().skip(1) {
            if outcome.is_err() || report()?.is_clear() {
                break;
            }
            (self.announce)(&format!(
                "some verdicts are unclear: going on to {repetitions} repetitions"
            ));
            let mut suite = batch.close();
            suite.repeat(repetitions)?;
            batch = reopen(suite)?;
            outcome = (self.carry_out)(std::slice::from_ref(&batch));
        }
        Ok((batch, outcome))
    }
}
