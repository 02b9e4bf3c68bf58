//! The cases on which candidates are tried, and the cases that are kept back to confirm the winner.
//! A case is one repetition at one point of the experiment's sweep.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::plan::Suite;

/// The fewest cases to search on. With fewer, a candidate could win by the accidents of one path.
const LEAST_SEARCHED: usize = 3;
/// The fewest cases on which to confirm a winner.
const LEAST_CONFIRMED: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Case {
    pub point: usize,
    pub repetition: u32,
}

pub struct Cases {
    pub searched: Vec<Case>,
    /// The cases that confirm the winner. They share no seed with the searched ones, and if the
    /// experiment explores, no path either.
    pub unseen: Vec<Case>,
}

impl Cases {
    pub fn of(suite: &Suite) -> Self {
        let mut points = Vec::from_iter(0..suite.points.len());
        let mut random = Pcg64::seed_from_u64(suite.seed);
        let (searched, unseen) = if suite.explores && points.len() > 1 {
            // The points are shuffled, and half of them are kept back.
            points.sort_by_cached_key(|_| random.next_u64());
            points.split_at(points.len() / 2)
        } else {
            (&points[..], &points[..])
        };
        let repetitions_for = |least: usize, points: &[usize]| {
            suite.repetitions.max(least.div_ceil(points.len()) as u32)
        };
        let last_searched = repetitions_for(LEAST_SEARCHED, searched);
        Self {
            searched: product(searched, 1..=last_searched),
            unseen: product(
                unseen,
                last_searched + 1..=last_searched + repetitions_for(LEAST_CONFIRMED, unseen),
            ),
        }
    }
}

fn product(points: &[usize], repetitions: std::ops::RangeInclusive<u32>) -> Vec<Case> {
    let at = |&point: &usize| repetitions.clone().map(move |repetition| Case { point, repetition });
    points.iter().flat_map(at).collect()
}
