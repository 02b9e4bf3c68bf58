//! The first pass over a capture: its connections, and what else it holds.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::ops::{Range, RangeInclusive};
use std::path::Path;

use super::container::{Ending, read_frames};
use super::direction::Direction;
use super::link::Skipped;
use super::segment::CapturedSegment;
use crate::error::Result;
use crate::evidence::choice::Choice;
use crate::units::{Moment, Span};

/// With more connections than this, the smaller half are forgotten.
pub const MOST_CONNECTIONS: usize = 40_000;

/// A connection's two ends, the lesser first.
pub type Ends = [SocketAddr; 2];

/// The ends of a segment's connection, and its *side*: the index of its sender among those ends.
pub fn ends_of(segment: &CapturedSegment) -> (Ends, usize) {
    let CapturedSegment { from, to, .. } = *segment;
    if from <= to { ([from, to], 0) } else { ([to, from], 1) }
}

/// What the first pass learns about one connection.
#[derive(Clone, Debug)]
pub struct Outline {
    /// Connections count from 0 in the order of their first frames, as Wireshark's `tcp.stream`
    /// does.
    pub number: u64,
    pub ends: Ends,
    /// What each of the ends sent.
    pub directions: [Direction; 2],
    /// The numbers of the connection's first and last frame. A file's frames count from 1.
    pub frames: RangeInclusive<u64>,
    /// The time from the connection's first frame to its last.
    pub span: Range<Moment>,
    /// The most by which a frame of the connection is older than the one before it.
    pub disorder: Span,
}

#[derive(Debug, Default)]
pub struct CaptureSurvey {
    /// The connections that have data and that the user's [`Choice`] selects.
    pub connections: Vec<Outline>,
    /// The number of connections that had data, chosen or not.
    pub with_data: u64,
    /// There were too many connections, so small ones are missing.
    pub has_forgotten: bool,
    /// The time of the first frame.
    pub origin: Moment,
    pub frames: u64,
    pub skipped: BTreeMap<Skipped, u64>,
    pub segments_with_cut_options: u64,
}

struct Surveyor<'a> {
    choice: &'a Choice,
    survey: CaptureSurvey,
    open: HashMap<Ends, Box<Outline>>,
    /// The number of connections seen so far.
    opened: u64,
}

pub fn survey(path: &Path, choice: &Choice) -> Result<(CaptureSurvey, Ending)> {
    let mut surveyor =
        Surveyor { choice, survey: CaptureSurvey::default(), open: HashMap::new(), opened: 0 };
    let ending = read_frames(path, |frame| {
        let survey = &mut surveyor.survey;
        if survey.frames == 0 {
            survey.origin = frame.at;
        }
        survey.frames += 1;
        match CapturedSegment::parse(&frame, survey.origin) {
            Ok(segment) => surveyor.record(&segment),
            Err(why) => *survey.skipped.entry(why).or_default() += 1,
        }
        true
    })?;
    for (_, outline) in std::mem::take(&mut surveyor.open) {
        surveyor.close(*outline);
    }
    Ok((surveyor.survey, ending))
}

impl Outline {
    /// The bytes of data in the direction that carried more.
    pub fn size(&self) -> u64 {
        self.directions[0].stream_bytes.max(self.directions[1].stream_bytes)
    }

    /// Whether the segment opens another connection between the same ports.
    fn is_followed_by(&self, segment: &CapturedSegment, side: usize) -> bool {
        let direction = &self.directions[side];
        // A SYN can belong here if it is its sender's first segment, or repeats the known SYN.
        let can_belong_here =
            direction.segments == 0 || direction.syn.is_some_and(|syn| syn.seq == segment.seq);
        let is_over = direction.is_closed && self.size() > 0;
        segment.is_syn && segment.ack.is_none() && (!can_belong_here || is_over)
    }
}

impl Surveyor<'_> {
    fn record(&mut self, segment: &CapturedSegment) {
        self.survey.segments_with_cut_options += u64::from(segment.options.is_cut);
        let (ends, side) = ends_of(segment);
        if segment.is_syn
            && self.open.get(&ends).is_some_and(|known| known.is_followed_by(segment, side))
            && let Some(earlier) = self.open.remove(&ends)
        {
            self.close(*earlier);
        }
        if self.open.len() > MOST_CONNECTIONS {
            self.forget_small_ones();
        }
        let frame = self.survey.frames;
        let outline = self.open.entry(ends).or_insert_with(|| {
            self.opened += 1;
            Box::new(Outline {
                number: self.opened - 1,
                ends,
                directions: Default::default(),
                frames: frame..=frame,
                span: segment.at..segment.at,
                disorder: Span::ZERO,
            })
        });
        outline.frames = *outline.frames.start()..=frame;
        outline.disorder = outline.disorder.max(outline.span.end.saturating_since(segment.at));
        outline.span.end = outline.span.end.max(segment.at);
        let [first, second] = &mut outline.directions;
        if side == 0 { first.record(segment, second) } else { second.record(segment, first) }
    }

    fn close(&mut self, outline: Outline) {
        /// The closed connections are cut down to this many, whenever there are twice as many.
        const KEPT: usize = 2 * crate::evidence::choice::MOST_TRANSFERS;
        if outline.size() == 0 {
            return;
        }
        self.survey.with_data += 1;
        if !self.choice.takes(outline.number, &outline.ends.map(Some)) {
            return;
        }
        let connections = &mut self.survey.connections;
        connections.push(outline);
        if connections.len() == 2 * KEPT {
            connections.sort_by_key(|it| (std::cmp::Reverse(it.size()), it.number));
            connections.truncate(KEPT);
        }
    }

    /// Closes the half of the open connections that have sent the least. Among connections of one
    /// size, those that have been idle for longest go first.
    fn forget_small_ones(&mut self) {
        let rank = |it: &Outline| (it.size(), *it.frames.end());
        let mut ranks = Vec::from_iter(self.open.values().map(|it| rank(it)));
        let middle = *ranks.select_nth_unstable(MOST_CONNECTIONS / 2).1;
        for (_, outline) in Vec::from_iter(self.open.extract_if(|_, it| rank(it) < middle)) {
            self.close(*outline);
        }
        self.survey.has_forgotten = true;
    }
}
