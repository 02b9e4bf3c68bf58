//! Chooses the transfers of a capture, and follows them in the second pass.
//!
//! A transfer is one direction of a connection. It is given as the connection's [`Outline`] from
//! the first pass and a *side*, which is the index of the sender among the connection's two ends.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::path::Path;

use super::container::read_frames;
use super::remarks;
use super::segment::CapturedSegment;
use super::sender::{Allowance, CapturedSender};
use super::setting::Setting;
use super::survey::{CaptureSurvey, Ends, Outline, ends_of, survey};
use super::view::View;
use crate::error::{Error, Result};
use crate::evidence::choice::{Choice, EndNames, MOST_TRANSFERS};
use crate::evidence::path::PacketLog;
use crate::evidence::transfer::{Evidence, Transfer};

/// The most packets in the logs of all transfers together. A path is estimated from such a log.
const LOGGED_PACKETS: usize = 1_000_000;
/// The most packets in the log of one transfer.
const LOGGED_OF_ONE: usize = 300_000;
/// The number of largest transfers that get fine samples and a time-sequence figure.
const DETAILED_TRANSFERS: usize = 20;
/// The most segments that all transfers together may have on their way.
const MOST_UNACKED: usize = 1_000_000;
/// The smaller direction of a connection is a transfer of its own from this size on.
const LEAST_REPLY: u64 = 100_000;

/// One direction of a connection, while it is followed.
struct Follower<'a> {
    outline: &'a Outline,
    /// The index of the sender among the connection's ends.
    side: usize,
    setting: Setting,
    view: View,
    sender: CapturedSender,
}

pub fn read(path: &Path, choice: &Choice) -> Result<Evidence> {
    let (survey, ending) = survey(path, choice)?;
    let mut chosen = directions(&survey);
    if chosen.is_empty() {
        return Err(remarks::nothing_to_report(path, &survey, &ending));
    }
    let mut remarks = remarks::on_file(&survey, &ending);
    if chosen.len() > MOST_TRANSFERS {
        chosen.truncate(MOST_TRANSFERS);
        remarks.push(format!(
            "The capture has {} connections with data. Only the {MOST_TRANSFERS} largest transfers are read, and --connection picks any other.",
            survey.with_data
        ));
    }
    let mut transfers = follow(path, &survey, &chosen, choice)?;
    transfers.sort_by(|a, b| a.span.start.total_cmp(&b.span.start).then(a.name.cmp(&b.name)));
    let mut names = EndNames::new(choice);
    for transfer in &mut transfers {
        transfer.from = names.name(&transfer.from);
        transfer.to = names.name(&transfer.to);
    }
    Ok(Evidence { format: "a packet capture", transfers, remarks })
}

/// The directions that count as transfers, the largest first.
fn directions(survey: &CaptureSurvey) -> Vec<(&Outline, usize)> {
    let mut all = Vec::new();
    for outline in &survey.connections {
        let main = main_side(outline);
        all.push((outline, main));
        if outline.directions[1 - main].stream_bytes >= LEAST_REPLY {
            all.push((outline, 1 - main));
        }
    }
    all.sort_by_key(|&(outline, side)| {
        (Reverse(outline.directions[side].stream_bytes), outline.number)
    });
    all
}

/// The side that sent more data.
fn main_side(outline: &Outline) -> usize {
    usize::from(outline.directions[1].stream_bytes > outline.directions[0].stream_bytes)
}

/// Shares out the memory. What a small transfer does not need goes to the larger ones.
fn allowances(chosen: &[(&Outline, usize)]) -> Vec<Allowance> {
    let mut left = LOGGED_PACKETS;
    let mut allowances = Vec::new();
    for (rank, &(outline, side)) in chosen.iter().enumerate().rev() {
        let sender = &outline.directions[side];
        // The first term counts the segments in offload batches, and the second those that are
        // small or resent. The sum is a generous guess.
        let segments =
            sender.stream_bytes / u64::from(Setting::of(outline, side).mss) + sender.data_segments;
        let packets = (2 * segments as usize).min(left / (rank + 1)).min(LOGGED_OF_ONE);
        left -= packets;
        allowances.push(Allowance { packets, is_detailed: rank < DETAILED_TRANSFERS });
    }
    allowances.reverse();
    allowances
}

/// The second pass: reads the file again, and measures the `chosen` transfers.
fn follow(
    path: &Path,
    survey: &CaptureSurvey,
    chosen: &[(&Outline, usize)],
    choice: &Choice,
) -> Result<Vec<Transfer>> {
    let mut followers: HashMap<Ends, Vec<Follower<'_>>> = HashMap::new();
    for (&(outline, side), allowance) in chosen.iter().zip(allowances(chosen)) {
        followers.entry(outline.ends).or_default().push(Follower::new(outline, side, allowance));
    }
    let last_frame = chosen.iter().map(|(outline, _)| *outline.frames.end()).max().unwrap_or(0);
    let mut transfers = Vec::new();
    let mut frame_number = 0;
    // The segments, ACKs and gaps that all followers hold in memory.
    let mut held_items = 0;
    read_frames(path, |frame| {
        frame_number += 1;
        if let Ok(segment) = CapturedSegment::parse(&frame, survey.origin)
            && let (ends, side) = ends_of(&segment)
            && let Some(of_connection) = followers.get_mut(&ends)
        {
            for follower in
                of_connection.iter_mut().filter(|it| it.outline.frames.contains(&frame_number))
            {
                held_items -= follower.held_items();
                follower.handle_segment(&segment, side);
                held_items += follower.held_items();
            }
            for follower in
                of_connection.extract_if(.., |it| *it.outline.frames.end() == frame_number)
            {
                held_items -= follower.held_items();
                transfers.push(follower.finish(choice));
            }
        }
        frame_number < last_frame && held_items <= MOST_UNACKED
    })?;
    if held_items > MOST_UNACKED {
        return Err(Error::input(format!(
            "{}: at frame {frame_number}, over {MOST_UNACKED} segments have not been acknowledged",
            path.display()
        ))
        .help(
            "the capture seems to lack most ACKs; take both directions, or pick one --connection",
        ));
    }
    if transfers.len() < chosen.len() {
        return Err(Error::input(format!("{} changed while it was read", path.display()))
            .help("stop the capture first, or read a copy of it"));
    }
    Ok(transfers)
}

impl<'a> Follower<'a> {
    fn new(outline: &'a Outline, side: usize, allowance: Allowance) -> Self {
        let setting = Setting::of(outline, side);
        Self {
            outline,
            side,
            view: View::new(&setting),
            sender: CapturedSender::new(setting.clone(), allowance),
            setting,
        }
    }

    fn held_items(&self) -> usize {
        self.view.held_items() + self.sender.held_items()
    }

    /// Takes a segment that the end `side` sent.
    fn handle_segment(&mut self, segment: &CapturedSegment, side: usize) {
        if self.outline.directions[side].ignores_tap(segment.tap) {
            return;
        }
        let mut emit = |event| self.sender.handle(event);
        if side == self.side {
            self.view.handle_data(segment, &mut emit);
        } else {
            self.view.handle_ack(segment, &mut emit);
        }
    }

    fn finish(self, choice: &Choice) -> Transfer {
        let Self { outline, side, setting, mut view, mut sender } = self;
        view.finish(&mut |event| sender.handle(event));
        let back = if side == main_side(outline) { "" } else { " back" };
        let measured = sender.finish();
        let mut transfer = Transfer {
            name: format!("stream {}{back}", outline.number),
            from: outline.ends[side].to_string(),
            to: outline.ends[1 - side].to_string(),
            remarks: remarks::on_transfer(outline, &setting, &view, &measured),
            ..measured
        };
        if !choice.keeps_packets {
            transfer.packets = PacketLog::default();
        }
        transfer
    }
}
