//! Finds the sender that behaves most like the real one, and corrects the model by its replay.
//!
//! An estimate can be biased, as when bunched ACKs make a queue look longer. The replay's capture
//! has the same bias, and there the true value is known. So each value is moved by as much as its
//! estimate from the replay is off. A correction stays only if it brings the replay nearer.

use super::replay::{CandidateSender, Replay, ReplayTrial, Replayer, SENDERS};
use super::stretch::Stretch;
use super::subject::{Model, Subject};
use crate::error::Result;
use crate::evidence::path::Found;

/// The most times that the model is corrected.
const ROUNDS: usize = 2;
/// A replay with a smaller misfit than this needs no correction.
const NEAR_ENOUGH: f64 = 0.02;
/// A model or a sender replaces the best so far only if it lowers the misfit by more than this.
const LEAST_GAIN: f64 = NEAR_ENOUGH / 10.0;
/// With random loss, a candidate can come this much nearer than another by luck.
const LUCK: f64 = 0.1;
/// Where chance matters, a small transfer is replayed with this many seeds.
const SEEDS: u64 = 3;
const SMALL_TRANSFER_BYTES: u64 = 6_000_000;

/// A model with its sender, and the replay of theirs that took the median time.
#[derive(Debug)]
pub struct Match {
    pub model: Model,
    pub sender: CandidateSender,
    pub replay: Replay,
    /// The [`Stretch::error`] of the replay with each seed, in rising order.
    pub errors: Vec<f64>,
    /// How far `replay` is from the real transfer, by [`Search::misfit`].
    misfit: f64,
}

struct Search<'a> {
    replayer: &'a Replayer,
    subject: &'a Subject,
    real: &'a Stretch,
}

/// The model and sender that replay most like the real transfer, or `None` if no sender finished.
pub fn best_match(replayer: &Replayer, subject: &Subject, real: &Stretch) -> Result<Option<Match>> {
    let search = Search { replayer, subject, real };
    // If the file names one of the senders' congestion controls, only that sender is tried.
    let stated = SENDERS.into_iter().find(|it| Some(it.cc) == subject.transfer.cc.as_deref());
    let senders = stated.map_or(SENDERS.to_vec(), |sender| vec![sender]);
    let first = senders.into_iter().map(|sender| (subject.model.clone(), sender));
    let Some(mut best) = search.best_of(first.collect())? else { return Ok(None) };
    for round in 0..ROUNDS {
        if best.misfit < NEAR_ENOUGH {
            break;
        }
        let mut models = Vec::from_iter(corrected(&best, subject));
        if subject.is_polled && round == 0 {
            models.extend(alternative_models(&best.model));
        }
        match search.best_of(models.into_iter().map(|model| (model, best.sender)).collect())? {
            Some(better) if better.misfit < best.misfit - LEAST_GAIN => best = better,
            _ => break,
        }
    }
    Ok(Some(best))
}

impl Search<'_> {
    /// Replays the candidates and returns the best. Of equally good ones, the first is taken.
    fn best_of(&self, candidates: Vec<(Model, CandidateSender)>) -> Result<Option<Match>> {
        let path = &self.subject.model.path;
        let is_random = path.loss.value > 0.0 || path.bunching.is_some();
        let seeds = if is_random && self.real.bytes <= SMALL_TRANSFER_BYTES { SEEDS } else { 1 };
        let margin = if path.loss.value > 0.0 { LUCK } else { LEAST_GAIN };
        let mut trials = Vec::new();
        for (model, sender) in &candidates {
            trials.extend((1..=seeds).map(|seed| ReplayTrial { model, sender: *sender, seed }));
        }
        let mut replays = self.replayer.replay(self.subject, self.real, &trials)?.into_iter();
        let mut best: Option<Match> = None;
        for (model, sender) in candidates {
            let mut finished = Vec::from_iter(replays.by_ref().take(seeds as usize).flatten());
            if finished.is_empty() {
                continue;
            }
            finished.sort_by(|a, b| a.stretch.time().total_cmp(&b.stretch.time()));
            let errors = finished.iter().map(|it| it.stretch.error(self.real)).collect();
            let replay = finished.swap_remove(finished.len() / 2);
            let misfit = self.misfit(&replay.stretch);
            if best.as_ref().is_none_or(|best| misfit < best.misfit - margin) {
                best = Some(Match { model, sender, replay, errors, misfit });
            }
        }
        Ok(best)
    }

    /// How far a replay is from the real transfer. It is mostly the distance in time, and
    /// retransmits tell apart senders that are equally fast.
    fn misfit(&self, replay: &Stretch) -> f64 {
        let resent = |stretch: &Stretch| (stretch.retransmits as f64 + 5.0).ln();
        let apart = if self.subject.is_polled {
            replay.error(self.real).abs()
        } else {
            replay.distance(self.real)
        };
        apart + 0.01 * (resent(replay) - resent(self.real)).abs()
    }
}

/// The model as its replay corrects it, or `None` if the replay shows nothing to correct.
fn corrected(best: &Match, subject: &Subject) -> Option<Model> {
    let mut model = best.model.clone();
    model.hosts = model.hosts.corrected(&best.replay.transfer);
    if !subject.is_polled
        && subject.connections == 1
        && let Some(seen) = &best.replay.transfer.path
    {
        let real = &subject.model.path;
        let path = &mut model.path;
        if !real.queue.is_bound && !seen.queue.is_bound {
            path.queue.value *= (real.queue.value / seen.queue.value).clamp(0.8, 1.25);
        }
        if let (Some(ours), Some(real), Some(seen)) =
            (&mut path.policer, &real.policer, &seen.policer)
        {
            ours.value.burst *= (real.value.burst / seen.value.burst).clamp(0.7, 1.6);
        }
    }
    if subject.is_polled && !model.path.rate.is_bound {
        model.path.rate.evidence =
            format!("{} The replay corrected it.", subject.model.path.rate.evidence);
        model.path.rate.value *=
            (1.0 + best.replay.stretch.error(subject.stretch.as_ref()?)).clamp(0.9, 1.1);
    }
    if model.topology(1.0) == best.model.topology(1.0) { None } else { Some(model) }
}

/// Other models that could explain the same polls: some with rarer loss, and some with no random
/// loss and a short queue. Polls cannot tell random loss from the overflow of a queue that is too
/// short to show in the RTT.
fn alternative_models(model: &Model) -> Vec<Model> {
    const CHOSEN: &str =
        "Samples cannot tell random loss from a short queue, and this replayed best.";
    let path = &model.path;
    if path.loss.value == 0.0 {
        return Vec::new();
    }
    let mut models = Vec::new();
    for share in [0.3, 0.1] {
        let mut rarer = model.clone();
        rarer.path.loss = Found::measured(share * path.loss.value, CHOSEN);
        models.push(rarer);
    }
    for (rate_factor, queue_in_bdps) in [(1.05, 0.5), (1.2, 0.1)] {
        let mut shallow = model.clone();
        shallow.path.loss = Found::measured(0.0, CHOSEN);
        shallow.path.rate = Found::measured(rate_factor * path.rate.value, CHOSEN);
        shallow.path.queue =
            Found::measured(queue_in_bdps * path.rate.value * path.rtt.value, CHOSEN);
        models.push(shallow);
    }
    models
}
