//! The stretches in which a series has no samples: between two connections, or while a program is
//! idle. A straight line across one would show a change that never happened.

/// A step between two samples is a pause if it is over this many times the usual one.
const PAUSE_FACTOR: f64 = 4.0;

/// The median time between two samples.
fn usual_step(curve: &[(f64, f64)]) -> Option<f64> {
    let steps = curve.windows(2).map(|pair| pair[1].0 - pair[0].0);
    let mut steps = Vec::from_iter(steps.filter(|&step| step > 0.0));
    let middle = steps.len().checked_sub(1)? / 2;
    Some(*steps.select_nth_unstable_by(middle, f64::total_cmp).1)
}

/// What becomes of a quantity while it is not sampled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unsampled {
    /// It keeps its value until something changes it, as a window does.
    Lasts,
    /// Its last sample says nothing about it, as with an RTT.
    Unknown,
}

/// The middle of each pause that a line must not cross, in the order of time. If there are very
/// many, only the longest are returned, since the others are too short to see.
pub fn pauses(curve: &[(f64, f64)], unsampled: Unsampled) -> Vec<f64> {
    const MOST_PAUSES: usize = 200;
    let Some(usual) = usual_step(curve) else { return Vec::new() };
    let length = |pair: &[(f64, f64)]| pair[1].0 - pair[0].0;
    let has_lasted = |pair: &[(f64, f64)]| unsampled == Unsampled::Lasts && pair[0].1 == pair[1].1;
    let is_pause = |pair: &&[(f64, f64)]| length(pair) > PAUSE_FACTOR * usual && !has_lasted(pair);
    let mut found = Vec::from_iter(curve.windows(2).filter(is_pause));
    found.sort_by(|a, b| length(b).total_cmp(&length(a)));
    let mut middles =
        Vec::from_iter(found.iter().take(MOST_PAUSES).map(|it| it[0].0.midpoint(it[1].0)));
    middles.sort_by(f64::total_cmp);
    middles
}

/// Adds samples that keep a running total flat through each pause. With them, a mean rate over the
/// last `window` seconds falls to zero after the pause's start, and stays there until its end.
pub fn hold_through_pauses(totals: &[(f64, f64)], window: f64) -> Vec<(f64, f64)> {
    const STEPS_IN_WINDOW: u32 = 8;
    let Some(usual) = usual_step(totals) else { return totals.to_vec() };
    let mut held = vec![totals[0]];
    for pair in totals.windows(2) {
        let ((start, total), (end, _)) = (pair[0], pair[1]);
        if end - start > PAUSE_FACTOR * usual {
            let step = window / f64::from(STEPS_IN_WINDOW);
            let falling = (1..=STEPS_IN_WINDOW).map(|n| start + f64::from(n) * step);
            held.extend(falling.take_while(|&t| t < end - usual).map(|t| (t, total)));
            held.push((end - usual, total));
        }
        held.push(pair[1]);
    }
    held
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_crosses_a_pause_only_if_its_value_has_lasted() {
        let curve = |after: f64| {
            [(0.0, 1.0), (1.0, 2.0), (2.0, 3.0), (22.0, after), (23.0, 5.0), (25.0, 6.0)]
        };
        assert_eq!(pauses(&curve(9.0), Unsampled::Lasts), [12.0]);
        assert_eq!(pauses(&curve(3.0), Unsampled::Unknown), [12.0]);
        assert!(pauses(&curve(3.0), Unsampled::Lasts).is_empty());
        assert!(pauses(&[], Unsampled::Unknown).is_empty());
    }
}
