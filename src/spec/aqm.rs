//! A link's AQM and its parameters.

use std::time::Duration;

use super::keys;
use super::shape::{Aqm, DualPi2};
use super::value::Value;
use crate::error::Result;
use crate::units::{ETHERNET_HEADER, Probability, QueueSize, parse_number};

/// An AQM whose thresholds depend on the link's rate, its BDP or the size of its queue.
pub enum Unsized {
    Red { min: Option<QueueSize>, max: Option<QueueSize>, probability: Probability, weight_log: u8 },
    Step(QueueSize),
}

/// Reads an AQM, with the defaults of Linux's qdiscs. One that cannot be sized yet comes back as
/// [`Unsized`], beside a drop-tail that stands in for it.
pub fn decode(value: &Value, mtu: u32) -> Result<(Aqm, Option<Unsized>)> {
    let (name, parameters) = value.choice()?;
    let name = name.word("AQM", keys::AQMS)?;
    let record = match name {
        "codel" => &keys::CODEL,
        "fq_codel" => &keys::FQ_CODEL,
        "pie" => &keys::PIE,
        "red" => &keys::RED,
        "step" => &keys::STEP,
        "dualpi2" => &keys::DUALPI2,
        _ => &keys::DROPTAIL,
    };
    let fields = record.read(&parameters)?;
    let time = |key, default_ms| -> Result<Duration> {
        let time = fields.optional(key, |value| value.duration_from(Duration::from_micros(1)))?;
        Ok(time.unwrap_or(Duration::from_millis(default_ms)))
    };
    let integer = |key, range, default| -> Result<u32> {
        Ok(fields.optional(key, |value| value.integer(range))?.unwrap_or(default) as u32)
    };
    let number = |key, default: f64| -> Result<f64> {
        const MOST: f64 = 1000.0;
        let Some(value) = fields.get(key) else { return Ok(default) };
        match value.decode(parse_number)? {
            number if number > MOST => Err(value.error(format!("`{key}` is at most {MOST}"))),
            number => Ok(number),
        }
    };
    let ce_threshold = || {
        // The limit is there because the kernel holds the threshold in 32 bits.
        let read = |value: &Value| match value.duration()? {
            time if time.as_secs() >= 1000 => Err(value.error("the threshold must be below 1000s")),
            time => Ok(time),
        };
        fields.optional("ce_threshold", |value| value.unless_none(read)).map(Option::flatten)
    };
    let aqm = match name {
        "codel" => Aqm::Codel {
            target: time("target", 5)?,
            interval: time("interval", 100)?,
            ce_threshold: ce_threshold()?,
        },
        "fq_codel" => Aqm::FqCodel {
            target: time("target", 5)?,
            interval: time("interval", 100)?,
            flows: integer("flows", 1..=65_536, 1024)?,
            quantum: (fields.optional("quantum", |value| value.packet_bytes(256..=1 << 20))?)
                .unwrap_or(mtu + ETHERNET_HEADER),
            ce_threshold: ce_threshold()?,
        },
        "pie" => Aqm::Pie {
            target: time("target", 15)?,
            update: time("tupdate", 15)?,
            alpha: integer("alpha", 0..=32, 2)?,
            beta: integer("beta", 0..=32, 20)?,
        },
        "red" => {
            let probability = fields.optional("probability", Value::parse)?;
            let red = Unsized::Red {
                min: fields.optional("min", Value::parse)?,
                max: fields.optional("max", Value::parse)?,
                probability: probability.unwrap_or(Probability(0.02)),
                // 2^-9 is about 0.002, the weight that Floyd and Jacobson use.
                weight_log: integer("weight_log", 1..=20, 9)? as u8,
            };
            return Ok((Aqm::Droptail, Some(red)));
        }
        "step" => {
            return Ok((Aqm::Droptail, Some(Unsized::Step(fields.require("threshold")?.parse()?))));
        }
        "dualpi2" => Aqm::DualPi2(DualPi2 {
            target: time("target", 15)?,
            update: time("tupdate", 16)?,
            alpha: number("alpha", 0.16)?,
            beta: number("beta", 3.2)?,
            coupling: number("coupling", 2.0)?,
            threshold: time("threshold", 1)?,
            classic_share: fields
                .optional("classic_share", Value::parse)?
                .unwrap_or(Probability(0.1)),
            any_ect: fields.optional("any_ect", Value::flag)?.unwrap_or(false),
        }),
        _ => Aqm::Droptail,
    };
    Ok((aqm, None))
}
