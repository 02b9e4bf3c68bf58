//! When and why a sender's start-up ended, as far as its log shows.
//!
//! A log can show the exit in two ways. It is *named* if the log has a congestion state that
//! follows start-up. It is inferred *by threshold* if the window met ssthresh. The named exit is
//! preferred, unless the inferred one is earlier.

use serde::de::DeserializeOwned;

use super::trace::{QlogTrace, StateChange};
use crate::congestion::{ExitReason, Phase, PhaseChange};
use crate::units::{MILLISECOND, Moment, NANOSECOND, Span};

/// Events this close can have one cause. Some stacks log whole milliseconds, and they differ in
/// whether a cause comes before its effect.
const INSTANT: Span = MILLISECOND;

/// picoquic logs the number of a state, whose meaning depends on the algorithm. In each algorithm
/// start-up is 0, and these two come after it.
const NUMBERED_EXITS: [&str; 2] = ["1", "2"];

impl QlogTrace {
    /// The phases until start-up ended. Empty if the log cannot show whether it did.
    pub fn phases(&self) -> Vec<PhaseChange> {
        if !self.is_timed() {
            return Vec::new();
        }
        let Some(&(at, bytes)) = self.cwnd.changes().first() else { return Vec::new() };
        let cwnd = self.segments(bytes);
        let mut changes = vec![PhaseChange { at, phase: Phase::SlowStart, cwnd, exit: None }];
        let exit = self.named_exit().or_else(|| self.exit_by_threshold());
        let are_states_known =
            !self.states.is_empty() && self.states.iter().all(|state| is_known(&state.name));
        let has_fallen = !self.cwnd.values().is_sorted();
        if exit.is_none() && has_fallen && self.ssthresh.last().is_none() && !are_states_known {
            // Something happened that the log does not name.
            return Vec::new();
        }
        let earlier = self
            .named_phases()
            .take_while(|it| it.exit.is_none() && exit.is_none_or(|exit| it.at <= exit.at));
        changes.extend(earlier.chain(exit));
        changes.dedup_by_key(|it| (it.phase, it.exit));
        changes
    }

    /// The exit that the congestion states show, unless the window met ssthresh before that.
    pub(super) fn named_exit(&self) -> Option<PhaseChange> {
        let exit = self.named_phases().find(|it| it.exit.is_some())?;
        // A stack need not name each change of state. quiche names none at HyStart++'s exit.
        let is_missed =
            self.exit_by_threshold().is_some_and(|inferred| inferred.at + INSTANT < exit.at);
        if is_missed { None } else { Some(exit) }
    }

    fn named_phases(&self) -> impl Iterator<Item = PhaseChange> {
        self.states.iter().enumerate().filter_map(|(index, state)| {
            let &StateChange { at, ref name, ref trigger } = state;
            let mut phase = phase(name)?;
            if self.is_pause(index) {
                return None;
            }
            // A number does not say whether its state is recovery, but a cut of the window does.
            if NUMBERED_EXITS.contains(&name.as_str()) && self.is_cut(at) {
                phase = Phase::Recovery;
            }
            let cwnd = self.segments(self.window_before(at));
            let exit = if matches!(phase, Phase::Avoidance | Phase::Recovery | Phase::Timeout) {
                let is_cut = phase != Phase::Avoidance;
                Some(reason(trigger).unwrap_or(self.cause(at, is_cut)))
            } else {
                None
            };
            Some(PhaseChange { at, phase, cwnd, exit })
        })
    }

    /// Whether the state at this index is BBR's ProbeRTT, and start-up resumes after it.
    fn is_pause(&self, index: usize) -> bool {
        let mut states = self.states[index..].iter().map(|state| &state.name);
        states.next().is_some_and(|it| it.contains("probe") && it.contains("rtt"))
            && states.find(|it| is_known(it)).is_some_and(|it| is_start_up(it))
    }

    /// The exit that the window and ssthresh show. Slow start lasts while the window is below
    /// ssthresh (RFC 9002, section 7.3.1). It has also ended if ssthresh is set to no more than the
    /// window just before, even if the window then collapses below it.
    fn exit_by_threshold(&self) -> Option<PhaseChange> {
        let reaches = |at: Moment, window: u64| self.ssthresh.at(at).is_some_and(|it| it <= window);
        let window_reaches = self.cwnd.changes().iter().find(|&&(at, window)| reaches(at, window));
        let threshold_falls =
            self.ssthresh.changes().iter().find(|&&(at, it)| it <= self.window_before(at));
        let at = window_reaches.into_iter().chain(threshold_falls).map(|&(at, _)| at).min()?;
        let window = self.window_before(at);
        let threshold = self.ssthresh.at(at)?;
        // A stack that leaves by choice sets the threshold to its window, which may grow at once.
        let has_fallen = threshold.saturating_add(self.datagram()) < window;
        let is_new = self.ssthresh.within(at, at).next().is_some();
        // One ACK can grow the window and cut it, and then the log shows no fall.
        let is_with_loss = self.losses.within(at.saturating_sub(INSTANT), at).next().is_some();
        let is_cut = is_new && (has_fallen || is_with_loss);
        let phase = if is_cut { Phase::Recovery } else { Phase::Avoidance };
        let exit = Some(self.cause(at, is_cut));
        Some(PhaseChange { at, phase, cwnd: self.segments(window), exit })
    }

    /// Whether the window was reduced at this time.
    fn is_cut(&self, at: Moment) -> bool {
        let before = self.window_before(at);
        self.cwnd.within(at, at + INSTANT).any(|window| window < before)
    }

    /// The window in bytes, ahead of any reduction at this time.
    fn window_before(&self, at: Moment) -> u64 {
        let from = at.saturating_sub(INSTANT);
        let held = self.cwnd.at(from.saturating_sub(NANOSECOND));
        self.cwnd.within(from, at).chain(held).max().unwrap_or(0)
    }

    /// What else happened when start-up ended. `is_cut` if the window was reduced.
    fn cause(&self, at: Moment, is_cut: bool) -> ExitReason {
        let half_rtt = Span::from_micros(self.rtt_us().at(at).unwrap_or(0)) / 2;
        let (from, to) = (at.saturating_sub(half_rtt.max(INSTANT)), at + INSTANT);
        let earlier_ssthresh =
            if at.since_origin() >= INSTANT { self.ssthresh.at(at - INSTANT) } else { None };
        if is_cut && self.losses.within(from, to).next().is_some() {
            ExitReason::Loss
        } else if is_cut && self.marks.within(from, to).next().is_some() {
            ExitReason::Ecn
        } else if !is_cut && earlier_ssthresh.is_some() && earlier_ssthresh == self.ssthresh.at(to)
        {
            ExitReason::Ssthresh
        } else {
            ExitReason::Unknown
        }
    }
}

/// The phase that a congestion state stands for, or `None` if it says nothing about start-up. The
/// schema leaves the names of states open.
fn phase(state: &str) -> Option<Phase> {
    let has = |word| state.contains(word);
    // `steady` is mvfst's name for avoidance, and `drain` and `probe` are BBR's states.
    let is_avoidance = ["avoidance", "steady", "drain", "probe"].into_iter().any(has);
    if let Some(phase) = parse_testbed_name(state) {
        Some(phase)
    } else if has("conservative") {
        Some(Phase::Conservative)
    } else if has("recovery") {
        Some(Phase::Recovery)
    } else if is_avoidance || NUMBERED_EXITS.contains(&state) {
        Some(Phase::Avoidance)
    } else {
        None
    }
}

fn is_start_up(state: &str) -> bool {
    state.contains("start")
}

fn is_known(state: &str) -> bool {
    is_start_up(state) || phase(state).is_some()
}

fn reason(trigger: &str) -> Option<ExitReason> {
    let is_loss = ["loss", "lost", "persistent"].iter().any(|word| trigger.contains(word));
    match parse_testbed_name(trigger) {
        Some(reason) if reason != ExitReason::None => Some(reason),
        _ if is_loss => Some(ExitReason::Loss),
        _ => None,
    }
}

/// The phase or exit reason that testbed itself calls `word`.
fn parse_testbed_name<T: DeserializeOwned>(word: &str) -> Option<T> {
    serde_json::from_value(word.replace('_', "-").into()).ok()
}
