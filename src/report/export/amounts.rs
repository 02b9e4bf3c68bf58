//! The values of a sweep as numbers, for programs that would not read `10mbit`.

use serde_json::{Map, Value};

use crate::plan::Point;
use crate::units::{Probability, QueueSize, Rate, Size, parse_duration};

/// For each value that is an amount, a number whose name ends in its unit, such as `wan.rate_mbps`.
fn of_point(point: &Point) -> Map<String, Value> {
    let mut numbers = Map::new();
    for (key, text) in point {
        if let Some((unit, number)) = amount(text) {
            numbers.insert(format!("{key}_{unit}"), number.into());
        }
    }
    numbers
}

/// The numbers of `point`, which is one of `points`. A bare 0 takes the unit that its key has at
/// another point.
pub fn among<'a>(
    point: &Point,
    points: impl Iterator<Item = &'a Point> + Clone,
) -> Map<String, Value> {
    let mut numbers = of_point(point);
    for (key, _) in point.iter().filter(|(_, text)| *text == "0") {
        let mut units = points.clone().filter_map(|other| Some(amount(other.get(key)?)?.0));
        if let Some(unit) = units.find(|&unit| unit != PLAIN) {
            numbers.shift_remove(&format!("{key}_{PLAIN}"));
            numbers.insert(format!("{key}_{unit}"), 0.0.into());
        }
    }
    numbers
}

/// The unit in the name of a number that has none.
const PLAIN: &str = "number";

/// The unit and the number of a value, if it is an amount.
fn amount(text: &str) -> Option<(&'static str, f64)> {
    if let Ok(number) = text.parse::<f64>() {
        return number.is_finite().then_some((PLAIN, number));
    }
    if let Ok(time) = parse_duration(text) {
        return Some(("ms", time.as_nanos() as f64 / 1e6));
    }
    if let Ok(rate) = text.parse::<Rate>() {
        return Some(("mbps", rate.mbps()));
    }
    if let Ok(Size(bytes)) = text.parse() {
        return Some(("bytes", bytes as f64));
    }
    if text.parse::<Probability>().is_ok() {
        return Some(("percent", text.trim_end_matches('%').trim().parse().ok()?));
    }
    if let Some(count) = text.strip_suffix("/s") {
        return Some(("per_s", count.trim().parse().ok()?));
    }
    match text.parse().ok()? {
        QueueSize::Packets(packets) => Some(("packets", packets.into())),
        QueueSize::Bdp(bdps) => Some(("bdp", bdps)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_amount_gets_a_number_in_the_unit_of_its_name() {
        let point = |values: &[&str]| -> Point {
            ('a'..).zip(values).map(|(key, text)| (key.to_string(), (*text).to_owned())).collect()
        };
        let first = point(&["0", "1gbit", "2s", "1KiB", "0.5bdp", "30p", "10", "codel"]);
        let numbers = among(&first, [&first, &point(&["0.1%"])].into_iter());
        let expected = json!({"a_percent": 0.0, "b_mbps": 1000.0, "c_ms": 2000.0, "d_bytes": 1024.0,
            "e_bdp": 0.5, "f_packets": 30.0, "g_number": 10.0});
        assert_eq!(Value::from(numbers), expected);
    }
}
