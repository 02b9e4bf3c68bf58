//! Where the points of an experiment lie, and where among them a sender does badly.
//!
//! A [`Key`] is a setting that is swept or drawn, such as `bottleneck.rate`, and its *levels* are
//! the values that it takes. Each group of the experiment has one level of each key. The searches
//! here cut two keys' levels into steps, and count the groups' outcomes on that grid.

use std::ops::RangeInclusive;

use indexmap::IndexSet;

use super::change::Verdict;
use crate::report::load::experiment::Experiment;
use crate::spec::ROW;
use crate::units::{Rate, Size, parse_duration};

/// The steps along each key of the grid on which [`telling_keys`] compares pairs of keys.
const COARSE: usize = 4;
/// The steps along each key of the grid on which [`worst_region`] places a region's edges.
const FINE: usize = 12;

/// A key of the points.
#[derive(Debug)]
pub struct Key {
    pub name: String,
    /// The key's different values in rising order, each as a size and as it was written.
    pub levels: Vec<(f64, String)>,
    /// The values are amounts, not words.
    pub is_amount: bool,
    /// For each group, the index of its value in `levels`.
    level_of: Vec<usize>,
}

impl Key {
    pub fn all(experiment: &Experiment) -> Vec<Self> {
        let key = |name: &String| {
            let values =
                experiment.groups.iter().map(|it| it.point.get(name).map_or("", String::as_str));
            let distinct = Vec::from_iter(IndexSet::<&str>::from_iter(values.clone()));
            let mut levels: Vec<(f64, &str)> =
                sizes(&distinct).into_iter().zip(distinct.clone()).collect();
            levels.sort_by(|a, b| a.0.total_cmp(&b.0));
            let order: IndexSet<&str> = levels.iter().map(|&(_, text)| text).collect();
            Self {
                name: name.clone(),
                is_amount: amounts(&distinct).is_some(),
                level_of: values.filter_map(|value| order.get_index_of(value)).collect(),
                levels: levels.into_iter().map(|(size, value)| (size, value.to_owned())).collect(),
            }
        };
        let names = experiment.groups.iter().take(1).flat_map(|group| group.point.keys());
        // The number of a table's row is no property of its path.
        names.filter(|name| *name != ROW).map(key).collect()
    }

    pub fn level(&self, group: usize) -> usize {
        self.level_of[group]
    }

    /// Cuts the key's levels into `steps` equal parts, and returns the part in which a group lies.
    fn step(&self, group: usize, steps: usize) -> usize {
        self.level_of[group] * steps / self.levels.len()
    }

    /// The key and some of its levels in words, such as `bottleneck.rate 1mbit to 80mbit`. Up to
    /// `listed` amounts are named one by one.
    pub fn describe(&self, levels: RangeInclusive<usize>, listed: usize) -> String {
        let values = match &self.levels[levels] {
            many @ [(_, first), .., (_, last)] if self.is_amount && many.len() > listed => {
                format!("{first} to {last}")
            }
            few => Vec::from_iter(few.iter().map(|(_, text)| text.as_str())).join(", "),
        };
        format!("{} {values}", self.name)
    }
}

/// The indices of the one or two keys on which the groups' outcomes depend most. A group scores 1
/// if it is better and -1 if it is worse, and the pair of keys that explains the most variance
/// wins.
pub fn telling_keys(keys: &[Key], outcomes: &[(usize, Verdict)]) -> Vec<usize> {
    let explained = |&[a, b]: &[usize; 2]| {
        let mut grid = [[(0.0, 0.0); COARSE]; COARSE];
        for &(group, outcome) in outcomes {
            let (sum, count) = &mut grid[keys[a].step(group, COARSE)][keys[b].step(group, COARSE)];
            *sum += f64::from(outcome == Verdict::Better) - f64::from(outcome == Verdict::Worse);
            *count += 1.0;
        }
        // The between-groups sum of squares over the grid, less a term that all pairs share.
        grid.iter().flatten().map(|&(sum, count)| sum * sum / f64::max(count, 1.0)).sum::<f64>()
    };
    let varied = Vec::from_iter((0..keys.len()).filter(|&key| keys[key].levels.len() > 1));
    let pairs =
        varied.iter().flat_map(|&a| varied.iter().filter(move |&&b| a < b).map(move |&b| [a, b]));
    let best = pairs.map(|pair| (explained(&pair), pair)).min_by(|a, b| b.0.total_cmp(&a.0));
    match best {
        Some((_, pair)) => pair.into(),
        // Fewer than two keys vary.
        None => varied,
    }
}

/// A box in the space of the paths.
#[derive(Debug)]
pub struct Region {
    /// Each key that bounds the box, with the levels of the paths inside.
    pub bounds: Vec<(usize, RangeInclusive<usize>)>,
    pub paths: usize,
    pub worse: usize,
}

/// The box over the `chosen` keys in which the worse paths outnumber the others by the most.
///
/// Returns `None` unless most of the box's paths are worse, and most of the worse paths are in the
/// box. A few scattered ones lie side by side somewhere by chance.
pub fn worst_region(
    keys: &[Key],
    chosen: &[usize],
    outcomes: &[(usize, Verdict)],
) -> Option<Region> {
    let square_of =
        |group| [0, 1].map(|n| chosen.get(n).map_or(0, |&key| keys[key].step(group, FINE)));
    let mut surplus = [[0_i64; FINE]; FINE];
    for &(group, outcome) in outcomes {
        let [x, y] = square_of(group);
        surplus[x][y] += if outcome == Verdict::Worse { 1 } else { -1 };
    }
    let spans = || (0..FINE).flat_map(|low| (low..FINE).map(move |high| low..=high));
    let score = |(xs, ys): &(RangeInclusive<usize>, RangeInclusive<usize>)| -> i64 {
        surplus[xs.clone()].iter().flat_map(|column| &column[ys.clone()]).sum()
    };
    let (xs, ys) =
        spans().flat_map(|xs| spans().map(move |ys| (xs.clone(), ys))).max_by_key(score)?;
    let is_inside = |&&(group, _): &&(usize, Verdict)| {
        let [x, y] = square_of(group);
        xs.contains(&x) && ys.contains(&y)
    };
    let inside: Vec<_> = outcomes.iter().filter(is_inside).collect();
    let bound = |&key: &usize| {
        let levels = inside.iter().map(|&&(group, _)| keys[key].level(group));
        Some((key, levels.clone().min()?..=levels.max()?))
    };
    let worse = inside.iter().filter(|(_, outcome)| *outcome == Verdict::Worse).count();
    let bounds = chosen.iter().map(bound).collect::<Option<_>>()?;
    let all_worse = outcomes.iter().filter(|(_, outcome)| *outcome == Verdict::Worse).count();
    if 2 * worse <= inside.len().max(all_worse) {
        return None;
    }
    Some(Region { bounds, paths: inside.len(), worse })
}

type Reader<'a> = &'a dyn Fn(&str) -> Option<f64>;

/// Where the values of a sweep lie: by size if they are quantities of one kind, and else in the
/// order of the file.
pub fn sizes(values: &[&str]) -> Vec<f64> {
    amounts(values).unwrap_or_else(|| (0..values.len()).map(|index| index as f64).collect())
}

/// The values as numbers, if all have the same suffix, or if all are times, rates or sizes.
fn amounts(values: &[&str]) -> Option<Vec<f64>> {
    let suffix = values.first()?.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let readers: [Reader; 4] = [
        &|value| value.strip_suffix(suffix)?.parse().ok(),
        &|value| Some(parse_duration(value).ok()?.as_secs_f64()),
        &|value| Some(value.parse::<Rate>().ok()?.mbps()),
        &|value| Some(value.parse::<Size>().ok()?.0 as f64),
    ];
    readers.iter().find_map(|read| {
        values.iter().map(|value| read(value).filter(|size| size.is_finite())).collect()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scattered_bad_paths_make_no_region() {
        let levels = (0..12).map(|level| (f64::from(level), level.to_string())).collect();
        let keys = [Key { name: "x".into(), levels, is_amount: true, level_of: (0..12).collect() }];
        let bounds = |bad: &[usize]| {
            let outcome = |path| if bad.contains(&path) { Verdict::Worse } else { Verdict::Same };
            let outcomes = Vec::from_iter((0..12).map(|path| (path, outcome(path))));
            worst_region(&keys, &[0], &outcomes).map(|region| region.bounds)
        };
        assert_eq!(bounds(&[0, 4, 5, 6]), Some(vec![(0, 4..=6)]));
        assert_eq!(bounds(&[0, 4, 5, 11]), None);
    }

    #[test]
    fn sweep_values_lie_where_their_sizes_put_them() {
        assert_eq!(sizes(&["0.5bdp", "2bdp", "1bdp"]), [0.5, 2.0, 1.0]);
        assert_eq!(sizes(&["500ms", "1s"]), [0.5, 1.0]);
        assert_eq!(sizes(&["10mbit", "100mbit", "1gbit"]), [10.0, 100.0, 1000.0]);
        assert_eq!(sizes(&["codel", "pie", "20p"]), [0.0, 1.0, 2.0]);
    }
}
