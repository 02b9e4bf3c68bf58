//! What the name of a column says: its meaning and its unit.

use crate::units::{Rate, SECOND, Span, parse_duration};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meaning {
    Time,
    Rate,
    Delay,
    /// A measurement that no trace holds, such as the loss.
    Other,
    Unknown,
}

pub fn meaning(name: &str) -> Meaning {
    const RATES: [&str; 8] =
        ["rate", "bitrate", "throughput", "goodput", "bandwidth", "bw", "capacity", "speed"];
    const DELAYS: [&str; 3] = ["delay", "latency", "owd"];
    let words = words(name);
    let has = |known: &[&str]| words.iter().any(|word| known.contains(&word.as_str()));
    let is_only = |known: &[&str]| words.len() == 1 && has(known);
    // The order matters: `ping_timestamp` is a time, and `round trip time` is a delay.
    if has(&["timestamp", "epoch", "date"]) {
        Meaning::Time
    } else if has(&["seq"]) {
        Meaning::Unknown
    } else if has(&["loss", "lost", "jitter"]) {
        Meaning::Other
    } else if has(&DELAYS) || mentions_round_trip(&words) {
        Meaning::Delay
    } else if has(&RATES) || matches!(unit(name, rate_unit), Ok(Some(_))) {
        Meaning::Rate
    } else if has(&["time", "t", "ts", "elapsed"]) || is_only(&["s", "sec", "secs", "seconds"]) {
        Meaning::Time
    } else {
        Meaning::Unknown
    }
}

/// Whether a column of delays is named for the time there and back.
pub fn is_round_trip(name: &str) -> bool {
    const ONE_WAY: [&str; 4] = ["half", "one", "oneway", "owd"];
    let words = words(name);
    let is_one_way = name.replace(' ', "").contains("/2")
        || words.iter().any(|word| ONE_WAY.contains(&word.as_str()));
    mentions_round_trip(&words) && !is_one_way
}

fn mentions_round_trip(words: &[String]) -> bool {
    let is_round_trip = |word: &String| {
        word.contains("rtt") || ["ping", "rtd", "roundtrip"].contains(&word.as_str())
    };
    words.iter().any(is_round_trip) || words.windows(2).any(|pair| pair == ["round", "trip"])
}

/// The words of `avg_rtt`, `Avg RTT` or `avgRTT`, in lower case.
pub fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut previous = ' ';
    for c in name.chars() {
        if previous.is_lowercase() && c.is_uppercase() {
            spaced.push(' ');
        }
        spaced.push(if c.is_alphanumeric() { c } else { ' ' });
        previous = c;
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

/// The unit in a name, as in `time_ms` or `Rate (kbit/s)`. If the name ends in a unit that `read`
/// does not take, that word is the error.
pub fn unit(name: &str, read: fn(&str) -> Option<f64>) -> Result<Option<f64>, String> {
    let name = name.replace('_', " ");
    let name = name.replace(" per second", "/s").replace(" per sec", "/s").replace(" per s", "/s");
    let mut words = name.split(|c: char| !c.is_alphanumeric() && c != '/');
    let word = words.rfind(|word| !word.is_empty()).unwrap_or_default();
    // `time/ms` is a name and its unit, and `kbit/s` is a unit.
    let word = match word.split_once('/') {
        Some((_, unit)) if rate_unit(word).is_none() => unit,
        _ => word,
    };
    let is_some_unit = rate_unit(word).or(delay_unit(word)).is_some()
        || ["bytes", "packets"].contains(&word.to_lowercase().as_str());
    match read(word) {
        None if is_some_unit => Err(word.to_owned()),
        // The unit may come earlier, as in `kbps_down`, or be joined to the name, as in `rateKbps`.
        None => {
            let after_rate = word.get("rate".len()..).unwrap_or_default();
            let capital = word.rfind(char::is_uppercase).filter(|&at| at > 0);
            let joined = [after_rate, capital.map_or("", |at| &word[at..])];
            let earlier = words.chain(joined);
            // Away from the end of the name, neither a single letter nor `min` is taken for a unit.
            Ok(earlier.filter(|word| word.len() > 1 && *word != "min").find_map(read))
        }
        unit => Ok(unit),
    }
}

/// Whether these cells are a row of units, such as `s` and `[ms]`, and not of names.
pub fn are_units(cells: &[String]) -> bool {
    let words = || cells.iter().map(|cell| cell.trim_matches(['(', ')', '[', ']']));
    let is_unit = |word: &str| time_unit(word).or(rate_unit(word)).is_some();
    words().any(is_unit) && words().all(|word| is_unit(word) || ["", "-", "%"].contains(&word))
}

/// The nanoseconds in a unit of delay. It is at most a second: in the name of a delay, `min` means
/// the least.
pub fn delay_unit(word: &str) -> Option<f64> {
    time_unit(word).filter(|&unit| unit <= SECOND.as_nanos_f64())
}

/// The nanoseconds in a unit of time.
pub fn time_unit(word: &str) -> Option<f64> {
    if !word.starts_with(char::is_alphabetic) {
        return None;
    }
    let unit = parse_duration(&format!("1{word}")).ok()?;
    Some(Span::from(unit).as_nanos_f64())
}

/// The bits per second in a unit of rate. Outside tc, `mbps` means bits.
pub fn rate_unit(word: &str) -> Option<f64> {
    let word = word.strip_suffix("bps").map_or(word.to_owned(), |prefix| format!("{prefix}bit"));
    if !word.starts_with(char::is_alphabetic) {
        return None;
    }
    let Rate(bits) = format!("1{word}").parse().ok()?;
    Some(bits as f64)
}
