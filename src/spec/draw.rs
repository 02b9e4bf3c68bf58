//! A link's `draw`: keys whose values differ from one repetition to the next.
//!
//! A real path is not the same twice. The first repetition has the values that the link itself
//! states, and the later ones cover the ranges evenly. All variants of a repetition get the same.

use super::explore::Space;
use super::link::{DIRECTIONS, overridden, with_setting};
use super::value::{Content, Value, same_word};
use super::{keys, limits};
use crate::error::Result;

/// The number of different draws. After these they come round again, so that each can be checked
/// before anything runs.
pub const DRAWS: u32 = 64;
const KEY: &str = "draw";

fn entries(link: &Value) -> Result<&[(Value, Value)]> {
    link.get(KEY).map_or(Ok(&[]), Value::entries)
}

pub fn is_drawn(link: &Value) -> bool {
    entries(link).is_ok_and(|entries| !entries.is_empty())
}

/// Checks the keys of a link's `draw`, and their ranges.
pub fn check(link: &Value) -> Result<()> {
    if let Some((key, _)) = entries(link)?.get(limits::EXPLORED_KEYS) {
        return Err(key.error(format!("a link draws at most {} keys", limits::EXPLORED_KEYS)));
    }
    for (key, _) in entries(link)? {
        if overridden(link, key.text()?).contains(&true) {
            return Err(key
                .error(format!("the link sets `{key}` by direction, which overrides this"))
                .help(format!("draw `forward.{key}` or `reverse.{key}`")));
        }
        let (_, rest) = split_direction(key.text()?);
        if keys::DIRECTION.head_of(rest).is_none() {
            let known = keys::DIRECTION.keys().map(|key| key.name);
            return Err(key.error(format!("`{key}` cannot be drawn")).suggest(rest, known));
        }
    }
    // Repetition 2 is the first that draws, so it finds any mistake in a range.
    in_repetition(link, 2, 0)?;
    Ok(())
}

/// The link's mapping with the values of one repetition, which counts from 1.
pub fn in_repetition(link: &Value, repetition: u32, seed: u64) -> Result<Value> {
    let entries = Vec::from_iter(entries(link)?);
    let mut drawn = link.clone();
    if entries.is_empty() || repetition == 1 {
        return Ok(drawn);
    }
    let values = Space::new(&entries, seed)?.at(((repetition - 2) % DRAWS) as usize);
    for ((key, _), value) in entries.into_iter().zip(values) {
        drawn = with_setting(&drawn, key, value)?;
    }
    Ok(drawn)
}

/// The link's mapping with `key` set by a sweep or a flag. The entries of its `draw` that would
/// change the same setting are removed.
pub fn with_fixed_setting(link: &Value, key: &Value, value: Value) -> Result<Value> {
    let overriding = overridden(link, key.text()?);
    let link = with_setting(link, key, value)?;
    let Some(draw) = link.get(KEY) else { return Ok(link) };
    let mut kept = Vec::new();
    for entry in draw.entries()? {
        let drawn = entry.0.text()?;
        // `key` does not reach a direction that overrides it, so that direction still draws.
        let is_out_of_reach = split_direction(drawn).0.is_some_and(|it| overriding[it]);
        if is_out_of_reach || !overlaps(drawn, key.text()?) {
            kept.push(entry.clone());
        }
    }
    link.with_entry(&draw.with_text(KEY), draw.with(Content::Map(kept)))
}

/// The link's mapping with nothing to draw.
pub fn without(link: &Value) -> Value {
    let entries = link.entries().unwrap_or_default().iter().filter(|(key, _)| !key.is(KEY));
    link.with(Content::Map(entries.cloned().collect()))
}

/// Splits `forward.rate` into its direction and `rate`.
fn split_direction(key: &str) -> (Option<usize>, &str) {
    let (head, rest) = key.split_once('.').unwrap_or_default();
    match DIRECTIONS.iter().position(|direction| same_word(direction, head)) {
        Some(direction) => (Some(direction), rest),
        None => (None, key),
    }
}

/// Whether two dotted keys decide the same setting, or one decides a part of the other's.
fn overlaps(first: &str, second: &str) -> bool {
    let (first_direction, first) = split_direction(first);
    let (second_direction, second) = split_direction(second);
    if let (Some(a), Some(b)) = (first_direction, second_direction)
        && a != b
    {
        return false;
    }
    // Rivals, such as `rate` and `trace`, are two keys for one setting.
    if let Some(first_head) = keys::DIRECTION.head_of(first)
        && let Some(second_head) = keys::DIRECTION.head_of(second)
        && first_head.rival == Some(second_head.name)
    {
        return true;
    }
    first.split('.').zip(second.split('.')).all(|(a, b)| same_word(a, b))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::spec::parse_text;

    fn link() -> Value {
        let text =
            "{rate: 7mbit, delay: 5ms, draw: {rate: 1mbit..3mbit, forward.delay: [1ms, 2ms]}}";
        parse_text("link", text).unwrap()
    }

    #[test]
    fn the_first_repetition_has_the_written_values_and_the_others_cover_the_range() {
        let rate = |repetition| {
            let drawn = in_repetition(&link(), repetition, 1).unwrap();
            drawn.get("rate").unwrap().parse::<crate::units::Rate>().unwrap().mbps()
        };
        assert_eq!(rate(1), 7.0);
        let mut quarters = Vec::from_iter((2..=5).map(|it| ((rate(it) - 1.0) * 2.0) as u32));
        quarters.sort_unstable();
        assert_eq!(quarters, [0, 1, 2, 3]);
        assert_eq!(rate(2), rate(2 + DRAWS));
    }

    #[test]
    fn a_key_that_is_fixed_is_not_drawn() {
        let still_drawn = |key: &str| {
            let link = link();
            let fixed = with_fixed_setting(&link, &link.with_text(key), link.with_text("1"));
            Vec::from_iter(entries(&fixed.unwrap()).unwrap().iter().map(|it| it.0.to_string()))
        };
        assert_eq!(still_drawn("forward.rate"), ["forward.delay"]);
        assert_eq!(still_drawn("trace"), ["forward.delay"]);
        assert_eq!(still_drawn("delay"), ["rate"]);
        assert_eq!(still_drawn("reverse.delay"), ["rate", "forward.delay"]);
    }
}
