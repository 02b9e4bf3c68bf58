//! Finds settings that are valid but have no effect, because of the flow's other settings. An
//! example is `ack_limit` of `hystart++` on a paced flow.

use super::algorithm::Role;
use super::controller::INITIAL_WINDOW;
use super::parameter::{MILLION, Values};
use super::registry::Choice;
use super::settings::{Cc, TcpSettings};
use super::stack::Stack;
use super::stock::Stock;

/// A setting that changes nothing, and why.
#[derive(Debug, PartialEq, Eq)]
pub struct Unused {
    /// The key of the flow under which the setting is written.
    pub key: &'static str,
    pub message: String,
}

impl TcpSettings {
    /// The settings that change nothing. Call it only on valid settings. `has_pacing_key` says
    /// whether the user wrote `pacing`, since its default deserves no warning.
    pub fn unused(&self, has_pacing_key: bool) -> Vec<Unused> {
        let mut found = Vec::new();
        if has_pacing_key && let Some(message) = self.overruled_pacing() {
            found.push(Unused { key: "pacing", message });
        }
        if let Some(message) = self.skipped_start_up() {
            found.push(Unused { key: "slow_start", message });
        }
        for (role, choice) in self.choices() {
            let Ok((algorithm, values)) = choice.resolve(role) else { continue };
            for parameter in algorithm.parameters {
                let name = parameter.name;
                let owner = algorithm.name;
                let is_set = choice.parameters.get(name).is_some_and(|it| it != parameter.default);
                if is_set && let Some(why) = self.why_unread(owner, name, &values) {
                    let message = format!("`{name}` of `{owner}` changes nothing: {why}");
                    found.push(Unused { key: role.key(), message });
                }
            }
        }
        found
    }

    /// Whether the start-up algorithm is plain slow start unless an earlier connection has saved a
    /// window for it.
    pub fn needs_earlier_connection(&self) -> bool {
        matches!(self.start_up(), Some(("careful-resume", values)) if values.get("saved_cwnd") == 0)
    }

    fn choices(&self) -> Vec<(Role, &Choice)> {
        let roles = [
            (Role::Cc, self.named_cc().ok()),
            (Role::SlowStart, self.slow_start.as_ref()),
            (Role::SynLoss, self.syn_loss.as_ref()),
        ];
        roles.into_iter().filter_map(|(role, choice)| Some((role, choice?))).collect()
    }

    fn start_up(&self) -> Option<(&'static str, Values)> {
        let (algorithm, values) = self.slow_start.as_ref()?.resolve(Role::SlowStart).ok()?;
        Some((algorithm.name, values))
    }

    fn first_window(&self) -> u64 {
        self.initial_window.unwrap_or(INITIAL_WINDOW).into()
    }

    /// Whether the flow sets an `ssthresh` that ends start-up at or before this window.
    fn ssthresh_at_most(&self, window: u64) -> bool {
        self.ssthresh.is_some_and(|ssthresh| u64::from(ssthresh) <= window)
    }

    /// A warning if the algorithm paces whatever `pacing` says.
    fn overruled_pacing(&self) -> Option<String> {
        if let Cc::Named(cc) = &self.cc
            && self.stack == Stack::Kernel
            && Stock::of(&cc.name).always_paces
        {
            return Some(format!("`pacing` changes nothing: `{}` always paces", cc.name));
        }
        if self.pacing {
            return None;
        }
        let (name, _) = self.start_up()?;
        let part = match name {
            "rapid-start" => "start-up",
            "careful-resume" => "jump",
            _ => return None,
        };
        Some(format!("`{name}` paces its {part} in spite of `pacing: false`"))
    }

    /// A warning if start-up is over before the start-up algorithm can act.
    fn skipped_start_up(&self) -> Option<String> {
        let (name, values) = self.start_up()?;
        let why = match name {
            "careful-resume" => {
                let jump = match values.get("saved_cwnd") {
                    0 => values.get("max_jump"),
                    saved => values.get("max_jump").min(saved / 2),
                };
                if jump > self.first_window() {
                    return None;
                }
                "its jump is no larger than the initial window"
            }
            _ if self.ssthresh_at_most(self.first_window()) => {
                "`ssthresh` is not above the initial window"
            }
            "limited" if self.ssthresh_at_most(values.get("max_ssthresh")) => {
                "`ssthresh` is not above its `max_ssthresh`"
            }
            "hystart" | "hystart++-lss" if self.ssthresh_at_most(values.get("low_window")) => {
                "`ssthresh` is not above its `low_window`"
            }
            _ => return None,
        };
        Some(format!("`{name}` does not get to act as the flow starts: {why}"))
    }

    /// Why the algorithm named `owner` makes no use of `parameter`, or `None` if it does use it.
    fn why_unread(&self, owner: &str, parameter: &str, values: &Values) -> Option<&'static str> {
        let word = |name: &str| Some(self.slow_start.as_ref()?.parameters.get(name)?.as_str());
        match (owner, parameter) {
            ("vegas", "gamma") if self.slow_start.is_some() => {
                Some("`slow_start` replaces the start-up of Vegas")
            }
            ("hystart", "ack_delta" | "max_ack_delay") if word("detect") == Some("delay") => {
                Some("`detect: delay` looks for no train of ACKs")
            }
            (
                "hystart",
                "min_rtt_thresh" | "max_rtt_thresh" | "min_rtt_divisor" | "n_rtt_sample",
            ) if word("detect") == Some("train") => {
                Some("`detect: train` looks for no rise in the RTT")
            }
            ("hystart++", "ack_limit") if self.pacing => Some("a paced flow has no such limit"),
            ("search", "drain_rate") => {
                let is_usual = matches!(word("exit"), None | Some("usual"));
                let drains =
                    word("exit") == Some("drain") || (is_usual && values.get("version") > 3);
                if drains { None } else { Some("only `exit: drain` drains") }
            }
            ("rapid-start", "first_flight")
                if self.ssthresh_at_most(self.first_window() * values.get(parameter) / MILLION) =>
            {
                Some("so large a flight would reach `ssthresh`")
            }
            ("careful-resume", "lifetime")
                if values.get("saved_cwnd") > 0 && values.get("saved_rtt") > 0 =>
            {
                Some("`saved_cwnd` and `saved_rtt` never expire")
            }
            ("tsl", "min_ssthresh") if self.ssthresh.is_none() => {
                Some("the flow has no `ssthresh` to halve")
            }
            _ => None,
        }
    }
}
