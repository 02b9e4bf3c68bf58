//! Measured quantities with three digits, spelled so that a topology file can hold them.

fn three_digits(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

/// The value in the largest of `units` that it reaches. Each is 1000 times the one before.
fn scaled(value: f64, units: &[&str]) -> String {
    let power = (three_digits(value).max(1.0).log10() as usize / 3).min(units.len() - 1);
    format!("{} {}", three_digits(value / 1e3_f64.powi(power as i32)), units[power])
}

pub fn amount(bytes: f64) -> String {
    scaled(bytes.round(), &["B", "kB", "MB", "GB"])
}

pub fn speed(bytes_per_second: f64) -> String {
    scaled(8.0 * bytes_per_second, &["bit/s", "kbit/s", "Mbit/s", "Gbit/s"])
}

pub fn time(seconds: f64) -> String {
    scaled(1e3 * seconds, &["ms", "s"])
}

pub fn percent(share: f64) -> String {
    let value = 100.0 * share;
    let rounded =
        if value >= 10.0 { value.round() } else { format!("{value:.1e}").parse().unwrap_or(value) };
    format!("{rounded}%")
}

/// A number with its noun, such as `1 segment` and `2 segments`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quantity_has_three_digits_in_the_unit_that_suits_it() {
        assert_eq!([amount(999_700.0), amount(1448.0)], ["1 MB", "1.45 kB"]);
        assert_eq!([time(0.000_25), time(11.474)], ["0.25 ms", "11.5 s"]);
        assert_eq!([speed(187_500.0), percent(0.001_234)], ["1.5 Mbit/s", "0.12%"]);
    }
}
