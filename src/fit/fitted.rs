//! A finished fit, in the forms in which the commands show it.
//!
//! The forms are a topology file and JSON for `fit`, and topologies and notes for `compare --path`.

use serde_json::{Value, json};

use super::hosts::{Buffer, Hosts};
use super::refine::{Match, best_match};
use super::replay::Replayer;
use super::subject::{Model, Subject};
use super::topology::{USUALLY_BEYOND, comment};
use crate::error::Result;
use crate::evidence::{amount, percent, speed, time};
use crate::results::Observed;

/// If the replay's time is off by a larger share, the path does not explain the transfer.
const MOST_ERROR: f64 = 0.15;
/// A value that is only a lower bound is also tried at this many times that.
const FAR_ABOVE: f64 = 10.0;

/// A value of which a transfer may show only a lower bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BoundedValue {
    Rate,
    Queue,
    PolicerRate,
}

impl BoundedValue {
    fn key(self) -> &'static str {
        match self {
            Self::Rate => "rate_mbps",
            Self::Queue => "queue_bytes",
            Self::PolicerRate => "policer.rate_mbps",
        }
    }
}

#[derive(Debug)]
pub struct Fitted {
    subject: Subject,
    /// The best replay, or `None` if there was no replay or none finished.
    best: Option<Match>,
    was_replayed: bool,
}

impl Fitted {
    /// Fits a path to `subject`. Without a `replayer`, the first estimates stay as they are.
    pub fn new(subject: Subject, replayer: Option<&Replayer>) -> Result<Self> {
        let (best, was_replayed) = match replayer.zip(subject.stretch.as_ref()) {
            Some((replayer, real)) => (best_match(replayer, &subject, real)?, true),
            None => (None, false),
        };
        Ok(Self { subject, best, was_replayed })
    }

    fn model(&self) -> &Model {
        self.best.as_ref().map_or(&self.subject.model, |best| &best.model)
    }

    /// By what share the replay took longer than the real transfer.
    fn error(&self) -> Option<f64> {
        Some(self.best.as_ref()?.replay.stretch.error(self.subject.stretch.as_ref()?))
    }

    /// Whether the path explains the transfer, or `None` if there was no replay.
    fn explains(&self) -> Option<bool> {
        // With several seeds, it is enough that the real time is within or near their range.
        let is_near = |best: &Match| {
            let (least, most) = (best.errors[0], best.errors[best.errors.len() - 1]);
            least <= MOST_ERROR && most >= -MOST_ERROR
        };
        if !self.was_replayed {
            return None;
        }
        Some(self.best.as_ref().is_some_and(is_near))
    }

    /// A sentence or two on the replay.
    pub fn verdict(&self) -> String {
        let Some(real) = &self.subject.stretch else {
            return "An application at one of the ends set the pace, so no replay can test this path.".to_owned();
        };
        let (Some(best), Some(error)) = (&self.best, self.error()) else {
            let text = if self.was_replayed {
                "No replay finished in five times the real time."
            } else {
                "There was no replay, so nothing has tested this path."
            };
            return text.to_owned();
        };
        let part = if Some(real.bytes) == self.subject.transfer.metrics.bytes {
            "The"
        } else {
            "A stretch of"
        };
        let mut text = format!(
            "{part} {} took {} from the first data on, and {} in a replay with {}: an error of {}{}.",
            amount(real.bytes as f64),
            time(real.time()),
            time(best.replay.stretch.time()),
            best.sender.name,
            if error < 0.0 { "-" } else { "+" },
            percent(error.abs())
        );
        if let [least, .., most] = best.errors[..] {
            let [least, most] = [least, most].map(|error| time(real.time() * (1.0 + error)));
            text += &format!(" That is the middle one of replays from {least} to {most}.");
        }
        text
    }

    /// What limits the trust in the path.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.explains() == Some(false) {
            warnings.push(
                "No path that testbed can fit explains this transfer, so do not rely on this one. Other \
                 traffic, an AQM, a proxy or an unusual sender could be the reason."
                    .to_owned(),
            );
        }
        warnings.extend(self.subject.warnings.iter().cloned());
        warnings
    }

    /// The topology's file, which begins with where it is from and how well it did.
    pub fn file(&self) -> String {
        let Subject { file, transfer, .. } = &self.subject;
        let origin = format!(
            "Fitted to {} of {file}, from {} to {}.",
            transfer.name, transfer.from, transfer.to
        );
        let head = [origin, self.verdict()].into_iter().chain(self.warnings());
        head.map(|text| comment(0, &text)).collect::<String>()
            + &self.model().topology(USUALLY_BEYOND)
    }

    pub fn json(&self) -> Value {
        let Model { path, hosts, mtu, .. } = self.model();
        let mbps = |bytes_per_second: f64| (8.0 * bytes_per_second).round() / 1e6;
        let ms = |seconds: f64| (1e6 * seconds).round() / 1e3;
        let window = |buffer: Buffer| match buffer {
            Buffer::Limited { window, .. } => Some(window as u64),
            Buffer::Stock | Buffer::Tuned | Buffer::Unstated => None,
        };
        let policer = path.policer.as_ref().map(|it| it.value);
        let bunching = path.bunching.as_ref().map(|it| it.value);
        json!({
            "rate_mbps": mbps(path.rate.value),
            "rtt_ms": ms(path.rtt.value),
            "queue_bytes": path.queue.value as u64,
            "loss": path.loss.value,
            "policer": policer.map(|it| json!({"rate_mbps": mbps(it.rate), "burst_bytes": it.burst as u64})),
            "lower_bounds": Vec::from_iter(self.bounds().into_iter().map(BoundedValue::key)),
            "replay_error": self.error().map(f64::abs),
            "replay_sender": self.best.as_ref().map(|best| best.sender.name),
            "explains": self.explains(),
            "rate_varies": path.rates.is_some(),
            "ack_wait_ms": bunching.map(|it| json!({"min": ms(it.shortest_wait), "max": ms(it.longest_wait)})),
            "receiver_window_bytes": window(hosts.receiver),
            "sender_window_bytes": window(hosts.sender),
            "mtu": mtu,
            "warnings": self.warnings(),
        })
    }

    /// The bytes that a comparison on this path sends.
    pub fn size(&self) -> u64 {
        let whole =
            self.subject.transfer.metrics.bytes.unwrap_or(0).clamp(1, super::stretch::MOST_BYTES);
        self.subject.stretch.as_ref().map_or(whole, |stretch| stretch.bytes)
    }

    /// The values of which the files give only a lower bound.
    pub fn bounds(&self) -> Vec<BoundedValue> {
        let path = &self.model().path;
        let all = [
            (BoundedValue::Rate, path.rate.is_bound),
            (BoundedValue::Queue, path.queue.is_bound),
            (BoundedValue::PolicerRate, path.policer.as_ref().is_some_and(|it| it.is_bound)),
        ];
        all.into_iter().filter(|(_, is_bound)| *is_bound).map(|(bound, _)| bound).collect()
    }

    /// Two named topologies, with the values of [`Self::bounds`] at their bounds and far above.
    pub fn extremes(&self) -> [(&'static str, String); 2] {
        [("at-bounds", 1.0), ("far-above", FAR_ABOVE)]
            .map(|(name, beyond)| (name, self.model().topology(beyond)))
    }

    /// A bound in words, with its value in each of the [`Self::extremes`].
    fn describe(&self, bound: BoundedValue) -> String {
        let model = self.model();
        let policed = model.path.policer.as_ref().map_or(0.0, |policer| policer.value.rate);
        let (name, [low, high]) = match bound {
            BoundedValue::Rate => (
                "the link's rate",
                [1.0, FAR_ABOVE].map(|beyond| speed(beyond * model.path.rate.value)),
            ),
            BoundedValue::Queue => {
                ("the queue", [1.0, FAR_ABOVE].map(|beyond| model.queue_beyond_bound(beyond)))
            }
            BoundedValue::PolicerRate => {
                ("the policer's rate", [1.0, FAR_ABOVE].map(|beyond| speed(beyond * policed)))
            }
        };
        format!("{name} (at least {low}, and also tried at {high})")
    }

    /// Leaves the hosts' buffers out of the topologies, for a comparison that has a profile of its
    /// own.
    pub fn forget_hosts(&mut self) {
        let model = self.best.as_mut().map_or(&mut self.subject.model, |best| &mut best.model);
        model.hosts = Hosts { sender: Buffer::Unstated, receiver: Buffer::Unstated };
    }

    /// What a comparison's report says of the real transfer. `bounds` are the values that the
    /// comparison tries at both extremes.
    pub fn observed(&self, bounds: &[BoundedValue]) -> Observed {
        let Subject { file, transfer, stretch, .. } = &self.subject;
        let rtt = self.model().path.rtt.value;
        let connections = self.subject.connections;
        let mut notes = Vec::new();
        if let Some(explanation) = &transfer.explanation {
            notes.push(format!("The real transfer: {}", explanation.sentence));
        }
        notes.push(self.verdict());
        notes.extend(self.warnings());
        if connections > 1 {
            notes.push(format!(
                "The real transfer and its replay are the sum of {connections} connections. Each sender carries all of that on one."
            ));
        }
        if stretch.as_ref().is_some_and(|stretch| stretch.first_flight.is_none()) {
            notes.push("The real transfer and its replay were already under way, while each sender begins with slow start.".to_owned());
        }
        Observed {
            file: file.clone(),
            real: stretch.as_ref().map_or(transfer.metrics.clone(), |stretch| stretch.metrics(rtt)),
            replay: self
                .best
                .as_ref()
                .map(|best| (best.sender.name.to_owned(), best.replay.stretch.metrics(rtt))),
            is_part: stretch
                .as_ref()
                .is_some_and(|stretch| Some(stretch.bytes) != transfer.metrics.bytes),
            bounds: bounds.iter().map(|&bound| self.describe(bound)).collect(),
            notes,
        }
    }
}
