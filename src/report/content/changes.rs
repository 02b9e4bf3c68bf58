//! Changes against the baseline, in words.

use crate::report::analysis::change::Change;
use crate::report::wording::{fixed, plus_minus};

/// A change with its interval, such as `-12% ±3`, or `?` if its size is unknown.
pub fn change(change: &Change) -> String {
    if change.is_between_bounds {
        return "?".to_owned();
    }
    signed(change, change.test.map(|test| test.margin))
}

/// The least and the greatest of some changes in one unit, such as `+5% to +9%`.
pub fn span(changes: &[Change]) -> Option<String> {
    let relative = changes.iter().all(|change| percent_base(change).is_some());
    let in_unit =
        |change: &Change| if relative { *change } else { Change { whole: None, ..*change } };
    let size = |change: &Change| (change.difference / change.whole.unwrap_or(1.0)).abs();
    let mut changes: Vec<Change> = changes.iter().map(in_unit).collect();
    changes.sort_by(|a, b| size(a).total_cmp(&size(b)));
    let least = signed(changes.first()?, None);
    let most = signed(changes.last()?, None);
    Some(if least == most { least } else { format!("{least} to {most}") })
}

/// The value of which the change is shown as a percentage. It is `None` for a change of 1000% or
/// more, where the plain difference says more.
fn percent_base(change: &Change) -> Option<f64> {
    change.whole.filter(|whole| change.difference.abs() < 10.0 * whole)
}

/// A change with its sign, as a percentage or else in the metric's unit.
fn signed(change: &Change, margin: Option<f64>) -> String {
    let whole = percent_base(change);
    let (scale, suffix) = whole.map_or((1.0, ""), |whole| (100.0 / whole, "%"));
    let value = change.difference * scale;
    let margin = margin.map(|margin| margin * scale);
    let magnitude = value.abs().max(margin.unwrap_or(0.0));
    let decimals = match whole {
        None if magnitude == 0.0 => 0,
        None if magnitude < 0.5 => 3,
        _ => usize::from(magnitude < 10.0),
    };
    let digits = fixed(value, decimals);
    let sign = if digits.parse().is_ok_and(|shown: f64| shown > 0.0) { "+" } else { "" };
    format!("{sign}{digits}{suffix}{}", plus_minus(margin, decimals))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_change_from_zero_has_no_decimals_and_a_small_one_keeps_them() {
        let text = |difference| change(&Change { difference, ..Change::default() });
        assert_eq!([text(0.0), text(0.02)], ["0", "+0.020"]);
    }

    #[test]
    fn a_span_of_changes_rises_and_keeps_to_one_unit() {
        let text = |changes: [(f64, f64); 2]| {
            span(&changes.map(|(difference, whole)| Change {
                difference,
                whole: Some(whole),
                ..Change::default()
            }))
        };
        assert_eq!(text([(20.0, 10.0), (50.0, 100.0)]).unwrap(), "+50% to +200%");
        assert_eq!(text([(492.0, 1.0), (20.0, 6.0)]).unwrap(), "+20 to +492");
        assert_eq!(text([(230.0, 4.6), (189.0, 2.0)]).unwrap(), "+189 to +230");
    }
}
