//! How the times of a trace are written.

use serde_json::Value;

use super::event::{Decoded, number};

#[derive(Clone, Copy, Debug, Default)]
pub struct TraceClock {
    format: TimeFormat,
    /// What the old schema's relative times count from.
    reference: f64,
    /// Whether times are in microseconds, and not in milliseconds.
    is_in_micros: bool,
}

impl TraceClock {
    pub fn with_common_fields(self, fields: &Value) -> Decoded<Self> {
        let format = TimeFormat::of(fields)?.unwrap_or_default();
        // In the current schema `reference_time` is an object. It is ignored, since it moves all
        // times alike.
        let reference = number(fields, "reference_time").ok().flatten().unwrap_or(0.0);
        Ok(Self { format, reference, ..self })
    }

    pub fn with_configuration(self, configuration: &Value) -> Decoded<Self> {
        let units = &configuration["time_units"];
        if !(units.is_null() || units == "ms" || units == "us") {
            return Err(format!(r#"`time_units` must be "ms" or "us", not {units}"#));
        }
        Ok(Self { is_in_micros: units == "us", ..self })
    }

    /// Whether events that were read before this clock was known still have the right spacing.
    pub fn is_usual(self) -> bool {
        self.format != TimeFormat::Delta && !self.is_in_micros
    }

    /// The log's units of time in a millisecond, for RTTs as well as for the times of events.
    pub fn units_per_ms(self) -> f64 {
        if self.is_in_micros { 1e3 } else { 1.0 }
    }

    /// The time of an event. `previous_ms` is the time of the event before it, of whatever kind.
    pub fn time_ms(self, event: &Value, previous_ms: Option<f64>) -> Decoded<f64> {
        let time = number(event, "time")?.ok_or("an event has no `time`")?;
        Ok(match TimeFormat::of(event)?.unwrap_or(self.format) {
            TimeFormat::Absolute => (time - self.reference) / self.units_per_ms(),
            TimeFormat::Relative => time / self.units_per_ms(),
            TimeFormat::Delta => time / self.units_per_ms() + previous_ms.unwrap_or(0.0),
        })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum TimeFormat {
    #[default]
    Absolute,
    Relative,
    Delta,
}

impl TimeFormat {
    /// The format that an event or a trace's common fields state, if any.
    fn of(fields: &Value) -> Decoded<Option<Self>> {
        Ok(Some(match fields["time_format"].as_str() {
            None => return Ok(None),
            Some("absolute" | "relative_to_epoch") => Self::Absolute,
            Some("relative") => Self::Relative,
            Some("delta" | "relative_to_previous_event") => Self::Delta,
            Some(other) => return Err(format!("there is no `time_format` {other:?}")),
        }))
    }
}
