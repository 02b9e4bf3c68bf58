//! Follows whether a loss has reduced a connection's congestion window.
//!
//! A sender that finds a loss to be spurious *undoes* its reduction: it puts back the window, and
//! changes ssthresh again. No stack says so in a sample, so the undo is told from those two values.
//! Where they leave a doubt, the window counts as reduced.

use super::sample::{Hold, SenderSample};

/// The value that stands for no ssthresh.
const UNLIMITED: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
pub struct Window {
    cwnd: u32,
    ssthresh: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub enum Reduction {
    /// The handshake is not over.
    #[default]
    NoWindow,
    /// No reduction is in force. This is the window of the latest sample.
    Intact(Window),
    /// There has been one reduction, to this ssthresh, and it may yet be undone.
    Single { before: Window, ssthresh: u32, is_repairing: bool },
    /// There may have been several. They are all undone only if this ssthresh is lifted altogether.
    Lasting { ssthresh: u32 },
}

impl Reduction {
    pub fn is_in_force(self) -> bool {
        matches!(self, Self::Single { .. } | Self::Lasting { .. })
    }

    /// The state after `sample`. `has_resent` says that the sender has resent data since the sample
    /// before.
    pub fn after(self, sample: &SenderSample, has_resent: bool) -> Self {
        if !sample.established {
            return self;
        }
        let cwnd = sample.cwnd.unwrap_or(0);
        let ssthresh = sample.ssthresh.unwrap_or(UNLIMITED);
        let intact = Self::Intact(Window { cwnd, ssthresh });
        let is_repairing = sample.hold == Some(Hold::Recovery);
        let shows_loss = is_repairing || has_resent;
        match self {
            Self::NoWindow | Self::Intact(_) if !shows_loss => intact,
            Self::Lasting { ssthresh: reduced } | Self::Single { ssthresh: reduced, .. }
                if reduced != UNLIMITED && ssthresh == UNLIMITED =>
            {
                intact
            }
            Self::NoWindow | Self::Lasting { .. } => Self::Lasting { ssthresh },
            Self::Intact(before) => {
                let is_unharmed = cwnd >= before.cwnd && ssthresh >= before.ssthresh;
                if is_unharmed && !is_repairing {
                    intact
                } else {
                    Self::Single { before, ssthresh, is_repairing }
                }
            }
            Self::Single { before, ssthresh: reduced, is_repairing: was_repairing } => {
                // Linux's undo raises ssthresh, and ours puts back the earlier one.
                let is_restored = ssthresh > reduced || ssthresh == before.ssthresh;
                if shows_loss && !was_repairing {
                    Self::Lasting { ssthresh }
                } else if ssthresh == reduced {
                    Self::Single { before, ssthresh, is_repairing }
                } else if is_restored && cwnd >= before.cwnd && !is_repairing {
                    intact
                } else {
                    Self::Lasting { ssthresh }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What a sample shows beside its window and its ssthresh.
    #[derive(Clone, Copy, PartialEq)]
    enum Sign {
        Quiet,
        Resent,
        Repairing,
    }
    use Sign::{Quiet, Repairing, Resent};

    fn is_reduced(samples: &[(Sign, u32, Option<u32>)]) -> bool {
        let mut reduction = Reduction::default();
        for &(sign, cwnd, ssthresh) in samples {
            let hold = Some(if sign == Repairing { Hold::Recovery } else { Hold::Window });
            let cwnd = Some(cwnd);
            let sample =
                SenderSample { established: true, hold, cwnd, ssthresh, ..SenderSample::default() };
            reduction = reduction.after(&sample, sign != Quiet);
        }
        reduction.is_in_force()
    }

    const BEFORE: (Sign, u32, Option<u32>) = (Quiet, 100, None);
    const REPAIR: (Sign, u32, Option<u32>) = (Repairing, 90, Some(70));

    #[test]
    fn a_real_loss_stays_in_force_when_the_window_has_grown_back() {
        assert!(is_reduced(&[BEFORE, REPAIR, (Quiet, 70, Some(70)), (Quiet, 200, Some(70))]));
        // Slow start doubled the window, and then lost and repaired, all between two samples.
        assert!(is_reduced(&[BEFORE, (Resent, 140, Some(140))]));
        // A second loss followed the first before the next sample.
        assert!(is_reduced(&[
            (Quiet, 20, None),
            (Repairing, 45, Some(37)),
            (Resent, 26, Some(26))
        ]));
    }

    #[test]
    fn an_undo_is_seen_as_the_repair_ends_or_later_and_even_if_slow_start_ends_at_once() {
        assert!(!is_reduced(&[BEFORE, REPAIR, (Resent, 100, None)]));
        assert!(!is_reduced(&[BEFORE, REPAIR, (Quiet, 70, Some(70)), (Quiet, 100, None)]));
        assert!(!is_reduced(&[BEFORE, REPAIR, (Quiet, 108, Some(108))]));
    }

    #[test]
    fn an_algorithm_that_moves_ssthresh_during_a_repair_can_undo_it_too() {
        let moved = (Repairing, 80, Some(60));
        assert!(is_reduced(&[BEFORE, REPAIR, moved, (Quiet, 60, Some(60))]));
        assert!(!is_reduced(&[BEFORE, REPAIR, moved, BEFORE]));
    }

    #[test]
    fn the_undo_of_a_second_reduction_leaves_the_first() {
        let grown = (Quiet, 200, Some(70));
        let second = (Repairing, 190, Some(140));
        assert!(is_reduced(&[BEFORE, REPAIR, grown, second, grown]));
        assert!(is_reduced(&[BEFORE, REPAIR, second, grown]));
    }

    #[test]
    fn a_resend_that_leaves_the_window_alone_is_no_reduction_but_a_lost_syn_is() {
        assert!(!is_reduced(&[BEFORE, (Resent, 100, None)]));
        assert!(is_reduced(&[(Resent, 1, None), BEFORE]));
    }
}
