//! Numbers and lists as a reader wants them.

use std::path::PathBuf;

use crate::metric::Metric;

/// A value with about three significant digits, and all of its whole ones.
pub fn number(value: f64) -> String {
    fixed(value, decimals(value))
}

/// A mean and half the width of its interval, such as `38.2 ±0.3`.
pub fn estimate(metric: &Metric, mean: f64, margin: Option<f64>) -> String {
    let magnitude = mean.abs().max(margin.unwrap_or(0.0));
    let decimals = if !metric.is_count() {
        decimals(magnitude)
    } else if magnitude >= 10.0 || (mean.fract() == 0.0 && margin.unwrap_or(0.0) == 0.0) {
        0
    } else {
        1
    };
    fixed(mean, decimals) + &plus_minus(margin, decimals)
}

/// A margin such as ` ±0.3`. It is rounded up, so that an interval never looks narrower than it is.
pub fn plus_minus(margin: Option<f64>, decimals: usize) -> String {
    /// Keeps an error of floating point from rounding a margin up by a whole step.
    const ROUNDING_ERROR: f64 = 1e-6;
    let scale = 10f64.powi(decimals as i32);
    let round_up = |margin: f64| (margin * scale - ROUNDING_ERROR).ceil() / scale;
    margin.map_or(String::new(), |margin| format!(" ±{}", fixed(round_up(margin), decimals)))
}

fn decimals(value: f64) -> usize {
    match value.abs() {
        0.0 | 1000.0.. => 0,
        10.0.. => 1,
        1.0.. => 2,
        _ => 3,
    }
}

/// A fixed number of decimals, and no sign on a zero.
pub fn fixed(value: f64, decimals: usize) -> String {
    let text = format!("{value:.decimals$}");
    match text.strip_prefix('-') {
        Some(digits) if digits.chars().all(|c| c == '0' || c == '.') => digits.to_owned(),
        _ => text,
    }
}

/// A number with its noun, such as `1 run` and `2 runs`.
pub fn count(n: usize, noun: &str) -> String {
    format!("{n} {noun}{}", if n == 1 { "" } else { "s" })
}

/// A list in words, such as `a, b and c`.
pub fn series(items: &[String]) -> String {
    match items {
        [others @ .., last] if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        few => few.concat(),
    }
}

/// The first `most` items, and how many are left out.
pub fn some_of(mut items: Vec<String>, most: usize) -> Vec<String> {
    if items.len() > most {
        let more = items.split_off(most).len();
        items.push(format!("and {more} more"));
    }
    items
}

/// Names some flows, as in `the flow a`, `the flows a and b` or `the flows a, b and 7 more`.
pub fn the_flows(mut names: Vec<String>, most: usize) -> String {
    let plural = if names.len() == 1 { "" } else { "s" };
    if names.len() > most {
        let more = names.split_off(most).len();
        names.push(format!("{more} more"));
    }
    format!("the flow{plural} {}", series(&names))
}

/// Rising numbers with their stretches shortened, such as `1-3, 5`.
pub fn ranges(numbers: &[u32]) -> String {
    let stretches = numbers.chunk_by(|a, b| a.checked_add(1) == Some(*b));
    let text = |stretch: &[u32]| match stretch {
        [first, .., last] => format!("{first}-{last}"),
        one => one[0].to_string(),
    };
    stretches.map(text).collect::<Vec<_>>().join(", ")
}

/// A short name for each path: the path without the leading and trailing folders that all share.
pub fn short_names(paths: &[PathBuf]) -> Vec<String> {
    let parts = Vec::from_iter(paths.iter().map(|path| Vec::from_iter(path.components())));
    let mut rests = Vec::from_iter(parts.iter().map(Vec::as_slice));
    while rests.iter().all(|rest| rest.len() > 1 && rest[0] == rests[0][0]) && !rests.is_empty() {
        rests = rests.iter().map(|rest| &rest[1..]).collect();
    }
    while rests.iter().all(|rest| rest.len() > 1 && rest.last() == rests[0].last())
        && !rests.is_empty()
    {
        rests = rests.iter().map(|rest| &rest[..rest.len() - 1]).collect();
    }
    rests.into_iter().map(|rest| PathBuf::from_iter(rest).display().to_string()).collect()
}

/// Text that is safe on one line of any format.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}

/// Escapes text for HTML and SVG.
pub fn escape_markup(text: &str) -> String {
    let text = printable(text).replace('&', "&amp;");
    text.replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// Names as part of a file's name.
pub fn slug(parts: &[&str]) -> String {
    const LONGEST: usize = 160;
    let is_safe = |c: char| c.is_ascii_alphanumeric() || "+._".contains(c);
    let words = parts.iter().flat_map(|part| part.split(|c| !is_safe(c)));
    let words: Vec<&str> =
        words.map(|word| word.trim_matches('.')).filter(|word| !word.is_empty()).collect();
    words.join("-").chars().take(LONGEST).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metric::find;

    #[test]
    fn an_interval_is_rounded_up_to_the_digits_of_its_mean() {
        let text = |name, mean, margin| estimate(find(name).unwrap(), mean, margin);
        assert_eq!(text("goodput_mbps", 38.26, Some(0.01)), "38.3 ±0.1");
        assert_eq!(text("goodput_mbps", 38.26, Some(0.0)), "38.3 ±0.0");
        assert_eq!(text("fct_ms", 4551.7, Some(54.3)), "4552 ±55");
        assert_eq!(text("retransmits", 0.4, Some(0.68)), "0.4 ±0.7");
        assert_eq!(text("retransmits", 3.0, None), "3");
        assert_eq!(text("harm", -1e-17, Some(0.02)), "0.000 ±0.020");
    }

    #[test]
    fn folders_are_named_by_what_tells_them_apart() {
        let names = |paths: [&str; 2]| short_names(&paths.map(PathBuf::from));
        assert_eq!(names(["main/", "pr"]), ["main", "pr"]);
        assert_eq!(names(["/ci/main/web", "/ci/pr/web"]), ["main", "pr"]);
        assert_eq!(names(["web", "old/web"]), ["web", "old/web"]);
    }

    #[test]
    fn a_file_name_cannot_leave_its_folder() {
        assert_eq!(
            slug(&["../../etc", "", "a|b", "hystart++", "0.5bdp"]),
            "etc-a-b-hystart++-0.5bdp"
        );
    }
}
