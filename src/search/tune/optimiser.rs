//! Chooses which places in the ranges to try. It knows nothing of runs.
//!
//! A place is a candidate's position in each of the tuned ranges. The first third of the candidates
//! covers the ranges evenly, and the caller chooses those. Each later one is a random step away
//! from one of the best so far, and the steps get shorter.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

/// How far through each range a candidate is, from 0 to just under 1.
pub type Place = Vec<f64>;

#[derive(Clone, Debug, PartialEq)]
pub struct Score {
    /// How far the candidate is from keeping all bounds: zero if it does, and infinite if it has no
    /// result.
    pub excess: f64,
    /// The cost in each metric. Lower is better.
    pub costs: Vec<f64>,
}

impl Score {
    /// Whether this score is nearer to the bounds, or else better in one cost and worse in none.
    fn beats(&self, other: &Self) -> bool {
        if self.excess != other.excess {
            return self.excess < other.excess;
        }
        self.costs != other.costs
            && self.costs.iter().zip(&other.costs).all(|(own, other)| own <= other)
    }
}

pub struct Optimiser {
    random: Pcg64,
    tried: Vec<(Place, Score)>,
}

impl Optimiser {
    pub fn new(seed: u64) -> Self {
        Self { random: Pcg64::seed_from_u64(seed), tried: Vec::new() }
    }

    pub fn add(&mut self, place: Place, score: Score) {
        self.tried.push((place, score));
    }

    /// A place near one of the best. `progress` goes from 0 to 1 over the search.
    pub fn step(&mut self, progress: f64) -> Place {
        /// The scale of a step at the start of the search, as a share of a range.
        const FIRST_STEP: f64 = 0.3;
        /// The scale of a step at the end of the search.
        const LAST_STEP: f64 = 0.06;
        /// At the start, a step may begin from any candidate that fewer than this many others beat.
        /// By the end, it begins from one that none beats.
        const FIRST_PARENTS: f64 = 5.0;
        let ranks = self.ranks();
        let rank_limit = (FIRST_PARENTS * (1.0 - progress)).ceil().max(1.0) as usize;
        let parents = Vec::from_iter((0..ranks.len()).filter(|&index| ranks[index] < rank_limit));
        let parent = parents[self.random.random_range(0..parents.len())];
        let mut place = self.tried[parent].0.clone();

        let reach = FIRST_STEP * (LAST_STEP / FIRST_STEP).powf(progress);
        let surely_moved = self.random.random_range(0..place.len());
        for (index, share) in place.iter_mut().enumerate() {
            if index == surely_moved || self.random.random_bool(0.5) {
                // The step is drawn from Cauchy's distribution, which now and then jumps far, such
                // as to another item of a list.
                let step = (std::f64::consts::PI * (self.random.random::<f64>() - 0.5)).tan();
                *share = (*share + step * reach / 2.0).clamp(0.0, 1.0 - 1e-9);
            }
        }
        place
    }

    /// For each candidate, how many others beat it.
    fn ranks(&self) -> Vec<usize> {
        let scores = || self.tried.iter().map(|(_, score)| score);
        scores().map(|own| scores().filter(|other| other.beats(own)).count()).collect()
    }

    /// The Pareto front: the candidates that keep the bounds and that no other beats, sorted by
    /// their first cost. With one metric that is the winner alone. Of candidates with equal scores,
    /// only the earliest is kept.
    pub fn front(&self) -> Vec<&(Place, Score)> {
        let mut front = Vec::new();
        for (tried, rank) in self.tried.iter().zip(self.ranks()) {
            if rank == 0 && tried.1.excess == 0.0 {
                front.push(tried);
            }
        }
        front.sort_by(|a, b| a.1.costs[0].total_cmp(&b.1.costs[0]));
        front.dedup_by(|a, b| a.1 == b.1);
        front
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn search(seed: u64, keys: usize, score: impl Fn(&[f64]) -> Score) -> Optimiser {
        let mut optimiser = Optimiser::new(seed);
        let mut random = Pcg64::seed_from_u64(!seed);
        for index in 0..100 {
            let place = match index {
                ..33 => Vec::from_iter((0..keys).map(|_| random.random())),
                _ => optimiser.step(f64::from(index - 33) / 67.0),
            };
            optimiser.add(place.clone(), score(&place));
        }
        optimiser
    }

    #[test]
    fn a_hundred_candidates_come_as_near_as_a_grid_of_a_thousand() {
        let distance = |place: &[f64]| {
            let offsets = place.iter().zip([0.2, 0.9, 0.5]).map(|(share, best)| share - best);
            offsets.map(|offset| offset * offset).sum::<f64>().sqrt()
        };
        let misses = |&seed: &u64| {
            let optimiser =
                search(seed, 3, |place| Score { excess: 0.0, costs: vec![distance(place)] });
            // The middles of the grid's cells are 0.087 from their corners.
            optimiser.front()[0].1.costs[0] >= 0.087
        };
        // The search is random, and about one in a hundred ends further away.
        assert!((0..500).filter(misses).count() <= 10);
    }

    #[test]
    fn the_winner_keeps_the_bounds_and_two_costs_give_their_trade_off() {
        let bounded = search(1, 1, |place| Score {
            excess: (place[0] - 0.4).max(0.0),
            costs: vec![-place[0]],
        });
        assert!((0.39..=0.4).contains(&bounded.front()[0].0[0]));

        let traded = search(1, 2, |place| Score {
            excess: 0.0,
            costs: vec![place[0] + place[1], 1.0 - place[0] + place[1]],
        });
        let front = traded.front();
        assert!(
            front.len() > 5 && front.windows(2).all(|pair| pair[0].1.costs[1] > pair[1].1.costs[1])
        );
    }
}
