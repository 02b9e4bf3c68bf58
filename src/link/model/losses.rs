//! The losses that a link is configured to have: scripted and random.

use super::dice::Dice;
use super::frame::Frame;
use crate::plan::{Loss, ScriptedDrop};

/// How many packets each rule of a script has seen.
#[derive(Debug, Default)]
pub struct Script {
    seen: Vec<u64>,
}

impl Script {
    /// Counts the frame for each rule that it matches, and returns whether one of them drops it.
    pub fn drops(&mut self, rules: &[ScriptedDrop], frame: &Frame) -> bool {
        self.seen.resize(rules.len(), 0);
        let mut dropped = false;
        for (rule, seen) in rules.iter().zip(&mut self.seen) {
            if rule.nth.last().is_some_and(|last| *seen < *last) && frame.is(rule.packet) {
                *seen += 1;
                dropped |= rule.nth.binary_search(seen).is_ok();
            }
        }
        dropped
    }
}

/// The state of a Gilbert-Elliott channel, which starts good.
#[derive(Debug, Default)]
pub struct GilbertElliottState {
    bad: bool,
}

impl GilbertElliottState {
    /// Draws whether the next frame is lost. A Gilbert-Elliott channel may change its state too.
    pub fn loses(&mut self, loss: Loss, dice: &mut Dice) -> bool {
        match loss {
            Loss::None => false,
            Loss::Random(chance) => dice.chance(chance.0),
            Loss::GilbertElliott { to_bad, to_good, loss_bad, loss_good } => {
                let (loss, change) =
                    if self.bad { (loss_bad, to_good) } else { (loss_good, to_bad) };
                if dice.chance(change.0) {
                    self.bad = !self.bad;
                }
                dice.chance(loss.0)
            }
        }
    }
}
