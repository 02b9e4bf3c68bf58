//! What a `request` flow asks for, and when.

use std::f64::consts::TAU;
use std::time::Duration;

use rand::{Rng, RngExt};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::spec::{self, Fields, Files, SizeTable, Value, limits};
use crate::units::{Size, parse_duration, parse_number};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Requests {
    pub sizes: Sizes,
    /// The number of requests. Without one, they arrive until the flow stops.
    pub count: Option<u32>,
    pub timing: Timing,
}

/// The sizes of the answers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Sizes {
    Fixed(Size),
    /// `sigma` is the standard deviation of the size's natural logarithm.
    Lognormal {
        median: Size,
        sigma: f64,
        max: Size,
    },
    Pareto {
        min: Size,
        shape: f64,
        max: Size,
    },
    Table(SizeTable),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Timing {
    /// Each request waits for the previous answer, and then for `gap`.
    InTurn { keep_alive: bool, gap: Duration },
    /// Requests arrive as a Poisson process. Each has a connection of its own, and waits for no
    /// other.
    Arrivals { per_second: f64 },
}

impl Requests {
    pub(super) fn decode(fields: &Fields, files: &Files) -> Result<Self> {
        let sizes = Sizes::decode(fields.require("size")?, files)?;
        let arrivals = fields.optional("arrivals", per_second)?;
        let is_drawn = arrivals.is_some() || !matches!(sizes, Sizes::Fixed(_));
        let most_requests = if is_drawn { limits::REQUESTS } else { i32::MAX as u64 };
        let count = fields.optional("count", |it| Ok(it.integer(1..=most_requests)? as u32))?;
        let keep_alive = fields.optional("keep_alive", Value::flag)?.unwrap_or_default();
        let gap = fields.optional("gap", Value::duration)?.unwrap_or_default();
        let Some(per_second) = arrivals else {
            let timing = Timing::InTurn { keep_alive, gap };
            return Ok(Self { sizes, count: count.or(Some(1)), timing });
        };
        let in_turn = [("keep_alive", keep_alive), ("gap", !gap.is_zero())];
        if let Some((key, _)) = in_turn.into_iter().find(|(_, is_set)| *is_set) {
            return Err((fields.require(key)?)
                .error(format!("`{key}` is for requests in turn, and `arrivals` wait for none"))
                .help("remove one of the two"));
        }
        Ok(Self { sizes, count, timing: Timing::Arrivals { per_second } })
    }

    /// Whether several requests can be under way at once.
    pub fn overlap(&self) -> bool {
        matches!(self.timing, Timing::Arrivals { .. })
    }

    pub fn keep_alive(&self) -> bool {
        matches!(self.timing, Timing::InTurn { keep_alive: true, .. })
    }
}

impl Sizes {
    fn decode(value: &Value, files: &Files) -> Result<Self> {
        const DEFAULT_MAX: Size = Size(1_000_000_000);
        if !value.is_map() {
            return size(value).map(Self::Fixed);
        }
        if let (name, file) = value.choice()?
            && name.is("cdf")
        {
            return files.size_table(&file).map(Self::Table);
        }
        let (name, fields) = spec::distribution(value)?;
        let number = |key, least: f64| {
            let value = fields.require(key)?;
            let number = value.decode(parse_number)?;
            if !(least..=10.0).contains(&number) {
                return Err(value.error(format!("`{key}` must be from {least} to 10")));
            }
            Ok(number)
        };
        let scale = size(fields.require(if name == "pareto" { "min" } else { "median" })?)?;
        let max = fields.optional("max", size)?.unwrap_or(DEFAULT_MAX);
        if max < scale {
            let place = fields.get("max").unwrap_or(value);
            return Err(place
                .error(format!("the largest size, {max}, is below {scale}"))
                .help("raise `max`"));
        }
        Ok(match name {
            "pareto" => Self::Pareto { min: scale, shape: number("shape", 0.1)?, max },
            _ => Self::Lognormal { median: scale, sigma: number("sigma", 0.0)?, max },
        })
    }

    /// Draws a size in bytes. One that would be over the largest size is cut down to it.
    pub fn draw(&self, random: &mut impl Rng) -> u64 {
        // The number is never 0, so it has a logarithm.
        let mut uniform = || 1.0 - random.random::<f64>();
        let (scale, factor, max) = match *self {
            Self::Fixed(size) => return size.0,
            Self::Table(ref table) => return table.quantile(uniform()),
            Self::Lognormal { median, sigma, max } => {
                // Box and Muller's transform.
                let normal = (-2.0 * uniform().ln()).sqrt() * (TAU * uniform()).cos();
                (median, (sigma * normal).exp(), max)
            }
            Self::Pareto { min, shape, max } => (min, uniform().powf(-1.0 / shape), max),
        };
        ((scale.0 as f64 * factor).round() as u64).clamp(1, max.0)
    }

    pub fn median(&self) -> Size {
        match *self {
            Self::Fixed(median) | Self::Lognormal { median, .. } => median,
            Self::Table(ref table) => Size(table.quantile(0.5)),
            Self::Pareto { min, shape, max } => {
                max.min(Size((min.0 as f64 * shape.recip().exp2()) as u64))
            }
        }
    }
}

pub(super) fn size(value: &Value) -> Result<Size> {
    match value.parse()? {
        Size(0) => Err(value.error("a flow cannot be empty").help("the least is `1B`")),
        size => Ok(size),
    }
}

/// Reads `20/s`, `600/min` or `1/50ms`.
fn per_second(value: &Value) -> Result<f64> {
    const RANGE: std::ops::RangeInclusive<f64> = 0.0001..=100_000.0;
    value.decode(|text| {
        let Some((count, time)) = text.split_once('/') else {
            return Err(Error::input(format!("`{text}` is not a rate of arrivals"))
                .help("write it like `20/s` or `600/min`"));
        };
        let time = time.trim();
        // A bare unit, as in `20/s`, means one of it.
        let one = if time.starts_with(char::is_alphabetic) { "1" } else { "" };
        let rate = parse_number(count)? / parse_duration(&format!("{one}{time}"))?.as_secs_f64();
        if !RANGE.contains(&rate) {
            let (least, most) = RANGE.into_inner();
            let message =
                format!("`{text}` is out of range: the limits are {least}/s and {most}/s");
            return Err(Error::input(message));
        }
        Ok(rate)
    })
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    /// The sizes that half, and 90%, of many draws are below.
    fn quantiles(sizes: &Sizes) -> [f64; 2] {
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        let mut drawn = Vec::from_iter((0..20_000).map(|_| sizes.draw(&mut random)));
        drawn.sort_unstable();
        [drawn[10_000] as f64, drawn[18_000] as f64]
    }

    #[test]
    fn sizes_have_their_distributions_quantiles_up_to_the_largest() {
        let (scale, max) = (Size(30_000), Size(1 << 30));
        for (sizes, expected) in [
            (Sizes::Lognormal { median: scale, sigma: 1.5, max }, [30_000.0, 205_100.0]),
            (Sizes::Pareto { min: scale, shape: 1.2, max }, [53_450.0, 204_400.0]),
            (Sizes::Pareto { min: scale, shape: 1.2, max: Size(60_000) }, [53_450.0, 60_000.0]),
        ] {
            for (found, expected) in quantiles(&sizes).into_iter().zip(expected) {
                assert!((found / expected - 1.0).abs() < 0.05, "{sizes:?}: {found}");
            }
            assert!((sizes.median().0 as f64 / expected[0] - 1.0).abs() < 0.001);
        }
    }
}
