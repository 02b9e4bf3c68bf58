//! The metrics of a flow: what runs store, and the names that `expect`, `--columns` and exports
//! share. To add one, add a row to `table.rs`.

mod kinds;
mod limit;
mod rtts;
mod shares;
mod table;
mod timeline;

use std::sync::{Mutex, PoisonError};

pub use self::kinds::{Aggregate, Better, Form, LowerBoundRule, Metric, OWN, Statistic};
use self::kinds::{Stored, Unit, Value};
pub use self::limit::{Limit, Waits, measures_path};
pub use self::rtts::Rtts;
pub use self::table::{METRICS, Metrics};
pub use self::timeline::{Curve, Timeline, useful_bytes};

impl Metrics {
    /// Clears the metrics that compare a flow with its path. They mean nothing for a flow that used
    /// several paths.
    pub fn forget_the_path(&mut self) {
        *self = Self {
            overshoot_bdp: None,
            time_to_90_ms: None,
            latency_under_load_ms: None,
            limited_by: None,
            network_limited: None,
            start_up_limited: None,
            loss_limited: None,
            receiver_limited: None,
            send_buffer_limited: None,
            application_limited: None,
            ..std::mem::take(self)
        };
    }

    /// The stored value of a metric that is a number.
    pub fn number(&self, metric: &Metric) -> Option<f64> {
        if let Some(name) = metric.name.strip_prefix(OWN) {
            return self.own.get(name).copied();
        }
        match self.field(metric.name)? {
            Value::Number(number) => Some(number),
            Value::Word(_) => None,
        }
    }

    /// The stored value of a metric that is a word.
    pub fn word(&self, metric: &Metric) -> Option<&'static str> {
        self.field(metric.name)?.word()
    }

    pub fn exit_word(&self) -> Option<&'static str> {
        self.exit_reason?.value().word()
    }
}

/// The metric with this name: a row of the table, or a command's own number (`own.NAME`).
pub fn find(name: &str) -> Option<&'static Metric> {
    METRICS
        .iter()
        .find(|metric| metric.name == name)
        .or_else(|| own(name.strip_prefix(OWN)?, Better::Neither))
}

/// Whether `name` is a valid name for one of a command's own numbers.
pub fn is_own_name(name: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-.".contains(c);
    (1..=60).contains(&name.len()) && name.chars().all(is_plain)
}

/// The metric for a command's own number, or `None` if the name is not valid. Each such metric is
/// made once and leaked, so that it is `'static` like those of the table.
pub fn own(name: &str, better: Better) -> Option<&'static Metric> {
    static KNOWN: Mutex<Vec<&Metric>> = Mutex::new(Vec::new());
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    let is_wanted = |metric: &&Metric| metric.label == name && metric.better == better;
    if is_own_name(name) && !known.iter().any(is_wanted) {
        let name: &str = format!("{OWN}{name}").leak();
        known.push(Box::leak(Box::new(Metric {
            name,
            label: &name[OWN.len()..],
            unit: Unit::NONE,
            form: Form::Number,
            better,
            aggregate: Aggregate::Of(&[Statistic::Median]),
            bound: LowerBoundRule::Unknown,
        })));
    }
    known.iter().copied().find(is_wanted)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_stored_metric_is_read_from_the_field_of_its_name() {
        let stored = |metric: &Metric, value| -> Metrics {
            serde_json::from_value(json!({metric.name: value})).unwrap()
        };
        for metric in METRICS {
            match metric.form {
                Form::Count | Form::Number => {
                    assert_eq!(stored(metric, json!(7)).number(metric), Some(7.0), "{metric:?}");
                }
                Form::Word => assert_eq!(stored(metric, json!("loss")).word(metric), Some("loss")),
                Form::ShareOfBaseline => assert_eq!(stored(metric, json!(7)), Metrics::default()),
            }
        }
    }
}
