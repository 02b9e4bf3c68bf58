//! `testbed model`

use std::time::Duration;

use clap::value_parser;

use super::print;
use crate::congestion::MAX_WINDOW;
use crate::error::{Error, Result};
use crate::latency::{Climb, IdealTransfer};
use crate::units::{Rate, Size, parse_duration};

/// A parser for a window in segments, from `least` up to the largest window.
fn segments(least: u32) -> clap::builder::RangedI64ValueParser<u32> {
    value_parser!(u32).range(i64::from(least)..=i64::from(MAX_WINDOW))
}

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The size of the response, such as 50KiB
    #[arg(long, required_unless_present = "reach")]
    size: Option<Size>,
    /// The bottleneck's rate
    #[arg(long, default_value = "1gbit")]
    rate: Rate,
    /// The path's delay one way, as in a topology
    #[arg(long, default_value = "50ms", value_parser = parse_duration)]
    delay: Duration,
    /// The path's delay there and back, in place of --delay
    #[arg(long, value_parser = parse_duration, conflicts_with = "delay")]
    rtt: Option<Duration>,
    /// The first window
    #[arg(long, visible_alias = "initial-window", value_name = "SEGMENTS", default_value_t = 10)]
    #[arg(value_parser = segments(1))]
    window: u32,
    /// The window at which slow start ends [default: none]
    #[arg(long, value_name = "SEGMENTS", value_parser = segments(2))]
    ssthresh: Option<u32>,
    /// Ends slow start with one more round at ssthresh, as the TSL paper's table does
    #[arg(long, requires = "ssthresh")]
    extra_round: bool,
    /// Payload in a full segment
    #[arg(long, value_name = "BYTES", default_value_t = 1460)]
    #[arg(value_parser = value_parser!(u16).range(1..))]
    mss: u16,
    /// Ethernet, IP and TCP headers in each packet
    #[arg(long, value_name = "BYTES", default_value_t = 54)]
    header: u16,
    /// The size of the request
    #[arg(long, value_name = "BYTES", default_value_t = 100)]
    request: u16,
    /// Counts the rounds that standard and Limited Slow-Start need to reach this window instead
    #[arg(long, value_name = "SEGMENTS", value_parser = segments(1))]
    #[arg(conflicts_with_all = ["size", "rate", "delay", "rtt", "ssthresh", "mss", "header", "request"])]
    reach: Option<u32>,
    /// The values of Limited Slow-Start's parameter to try
    #[arg(long, value_name = "SEGMENTS", value_parser = segments(2), value_delimiter = ',')]
    #[arg(default_value = "100", conflicts_with = "size")]
    max_ssthresh: Vec<u32>,
    /// Prints JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let (json, text) = match (args.reach, args.size) {
        (Some(target), _) => {
            let climb = Climb::new(args.window, target, &args.max_ssthresh)?;
            (serde_json::json!(climb), climb.table())
        }
        (None, size) => {
            let transfer = IdealTransfer {
                size: size.ok_or_else(|| Error::input("give --size or --reach"))?,
                rate: args.rate,
                rtt: args.rtt.unwrap_or(args.delay.saturating_mul(2)),
                window: args.window,
                ssthresh: args.ssthresh,
                extra_round: args.extra_round,
                mss: args.mss,
                header: args.header,
                request: args.request,
            };
            let latency = transfer.latency()?;
            (serde_json::json!(latency), latency.table(&transfer))
        }
    };
    print(if args.json { format!("{json:#}\n") } else { text })
}
