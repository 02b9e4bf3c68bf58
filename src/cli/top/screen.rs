//! What `top` shows: the change between two snapshots of a lab.

use std::cmp::Reverse;
use std::collections::HashMap;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Stylize;
use ratatui::text::Line;
use ratatui::widgets::{Paragraph, Row, Table, Wrap};

use crate::lab::{ConnectionStatus, Status};
use crate::link::LinkCounters;

pub struct LabSnapshot {
    pub status: Status,
    pub connections: Vec<ConnectionStatus>,
}

pub struct Screen {
    title: String,
    notes: Vec<String>,
    links: ScreenTable,
    connections: ScreenTable,
}

/// One of the screen's two tables.
struct ScreenTable {
    header: &'static [&'static str],
    /// The columns that hold numbers.
    numbers: std::ops::Range<usize>,
    rows: Vec<Vec<String>>,
}

impl Screen {
    pub fn new(before: &LabSnapshot, now: &LabSnapshot) -> Self {
        let span_ms = now.status.uptime_ms - before.status.uptime_ms;
        let mbps = |bytes: u64| {
            if span_ms > 0.0 {
                format!("{:.2}", bytes as f64 * 8e-3 / span_ms)
            } else {
                "-".to_owned()
            }
        };
        let Status { name, uptime_ms, notes, .. } = &now.status;
        Self {
            title: format!("lab {name}, up for {:.0} s; q quits", uptime_ms / 1e3),
            notes: notes.iter().map(|note| format!("note: {note}")).collect(),
            links: links(&before.status, &now.status, mbps),
            connections: connections(before, now, mbps),
        }
    }

    pub fn draw(&self, frame: &mut Frame<'_>) {
        // Each list has a blank line and a header above its rows.
        let lines_needed = |list: &ScreenTable| list.rows.len() + 2;
        // The notes are wrapped between words, which leaves the end of each line unused.
        let usable_width = usize::from(frame.area().width).saturating_sub(10).max(1);
        let note_lines: usize =
            self.notes.iter().map(|note| note.len().div_ceil(usable_width)).sum();
        let room = usize::from(frame.area().height).saturating_sub(1 + note_lines);
        // Each list may take half of the room, and also what the other does not need.
        let links_height =
            lines_needed(&self.links).min(room - lines_needed(&self.connections).min(room / 2));
        let heights = [1, links_height, room - links_height, note_lines];
        let [title, links, connections, notes] =
            Layout::vertical(heights.map(|n| Constraint::Length(n as u16))).areas(frame.area());
        frame.render_widget(self.title.as_str().bold(), title);
        self.links.draw(frame, links);
        self.connections.draw(frame, connections);
        let text = Paragraph::new(self.notes.join("\n")).wrap(Wrap { trim: true });
        frame.render_widget(text.dim(), notes);
    }
}

/// A row for each direction of each link, in the order of the topology but with the idle ones last.
fn links(before: &Status, now: &Status, mbps: impl Fn(u64) -> String) -> ScreenTable {
    let mut rows = Vec::new();
    for (old, link) in before.links.iter().zip(&now.links) {
        let [a, b] = &link.between;
        let ways = [(a, b, old.forward, link.forward), (b, a, old.reverse, link.reverse)];
        for (from, to, old, new) in ways {
            let Some((old, new)) = old.zip(new) else { continue };
            let LinkCounters { queue_packets, drops, marks, lost, .. } = new;
            let bytes = new.bytes.saturating_sub(old.bytes);
            let is_idle = bytes + queue_packets == 0 && (drops, lost) == (old.drops, old.lost);
            let mut row = vec![link.name.clone(), format!("{from}>{to}"), mbps(bytes)];
            row.extend([queue_packets, drops, marks, lost].map(|count| count.to_string()));
            rows.push((is_idle, row));
        }
    }
    rows.sort_by_key(|(is_idle, _)| *is_idle);
    let header = &["Link", "Direction", "Mbit/s", "Queue", "Drops", "Marks", "Lost"];
    ScreenTable { header, numbers: 2..7, rows: rows.into_iter().map(|(_, row)| row).collect() }
}

/// A row for each TCP connection, the fastest senders first.
fn connections(
    before: &LabSnapshot,
    now: &LabSnapshot,
    mbps: impl Fn(u64) -> String,
) -> ScreenTable {
    let key = |it: &ConnectionStatus| (it.node.clone(), it.local, it.remote);
    let acked: HashMap<_, _> =
        before.connections.iter().map(|it| (key(it), it.bytes_acked)).collect();
    let nodes = now.status.nodes.iter();
    let names: HashMap<_, _> =
        nodes.flat_map(|node| node.addresses.iter().map(|&ip| (ip, &node.name))).collect();
    let sent =
        |it: &ConnectionStatus| it.bytes_acked.saturating_sub(*acked.get(&key(it)).unwrap_or(&0));
    let mut all = Vec::from_iter(&now.connections);
    all.sort_by_cached_key(|it| (Reverse(sent(it)), key(it)));
    let row = |it: &ConnectionStatus| {
        let count = |count: Option<u64>| count.map_or("-".to_owned(), |count| count.to_string());
        let peer = names.get(&it.remote.ip()).map(|name| format!("{name}:{}", it.remote.port()));
        vec![
            format!("{}:{}", it.node, it.local.port()),
            peer.unwrap_or_else(|| it.remote.to_string()),
            it.algorithm.clone(),
            mbps(sent(it)),
            count(it.cwnd),
            count(it.ssthresh),
            it.rtt_us.map_or("-".to_owned(), |us| format!("{:.1}", us as f64 / 1e3)),
            count(it.retransmits),
        ]
    };
    let header = &["TCP from", "To", "CC", "Mbit/s", "cwnd", "ssthresh", "RTT ms", "Retrans"];
    ScreenTable { header, numbers: 3..8, rows: all.into_iter().map(row).collect() }
}

impl ScreenTable {
    /// Draws the list. One that does not fit ends with the number of rows that it leaves out.
    fn draw(&self, frame: &mut Frame<'_>, area: Rect) {
        /// The least width of a column, which keeps the columns still while their numbers grow.
        const NARROWEST: usize = 7;
        let room = usize::from(area.height).saturating_sub(2);
        let shown = if self.rows.len() > room { room.saturating_sub(1) } else { self.rows.len() };
        let (rows, rest) = self.rows.split_at(shown);
        let width = |column: usize| {
            let cells = rows.iter().map(|row| row[column].as_str()).chain([self.header[column]]);
            let widest = cells.map(|cell| Line::from(cell).width()).fold(NARROWEST, usize::max);
            // In a narrow terminal it is the names that are cut, and not the numbers.
            let limit =
                if self.numbers.contains(&column) { Constraint::Length } else { Constraint::Max };
            limit(widest as u16)
        };
        let header = self.row(self.header.iter().copied()).reversed().top_margin(1);
        let cells = rows.iter().map(|row| self.row(row.iter().map(String::as_str)));
        let table = Table::new(cells, (0..self.header.len()).map(width)).header(header);
        frame.render_widget(table, area);
        if !rest.is_empty()
            && let Some(line) = area.rows().next_back()
        {
            frame.render_widget(format!("and {} more", rest.len()).dim(), line);
        }
    }

    fn row<'a>(&self, cells: impl Iterator<Item = &'a str>) -> Row<'a> {
        Row::new(cells.enumerate().map(|(column, cell)| {
            let line = Line::from(cell);
            if self.numbers.contains(&column) { line.right_aligned() } else { line }
        }))
    }
}
