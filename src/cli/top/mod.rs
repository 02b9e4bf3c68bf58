//! `testbed top`

mod screen;

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};

use super::{LabName, note, stop_on_signals};
use crate::error::{Context, Error, Result};
use crate::lab::{Client, StateDir};
use screen::{LabSnapshot, Screen};

const PERIOD: Duration = Duration::from_secs(1);
const NO_TERMINAL: &str = "cannot use the terminal";

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    lab: LabName,
}

pub fn run(args: Args) -> Result<()> {
    let state = StateDir::locate()?;
    let lab = args.lab.find(&state)?;
    let first = read(&lab)?.ok_or_else(|| lab.not_up())?;
    if !io::stdout().is_terminal() {
        return Err(Error::input("`top` needs a terminal")
            .help("a script gets the same counters from `testbed status --json`"));
    }
    let stop = stop_on_signals()?;
    let terminal = ratatui::try_init().or_failed(NO_TERMINAL);
    let is_up = terminal.and_then(|mut terminal| watch(&mut terminal, &lab, first, &stop));
    ratatui::try_restore().or_failed(NO_TERMINAL)?;
    if !is_up? {
        note(format_args!("lab {} is down", lab.name()));
    }
    Ok(())
}

/// The lab's present state, or `None` if it is not up.
fn read(lab: &Client<'_>) -> Result<Option<LabSnapshot>> {
    let both = lab.status()?.zip(lab.connections()?);
    Ok(both.map(|(status, connections)| LabSnapshot { status, connections }))
}

/// Redraws the screen until the user quits or the lab ends. Returns whether the lab is still up.
fn watch(
    terminal: &mut DefaultTerminal,
    lab: &Client<'_>,
    mut last: LabSnapshot,
    stop: &AtomicBool,
) -> Result<bool> {
    let mut screen = Screen::new(&last, &last);
    let mut due = Instant::now() + PERIOD;
    while !stop.load(Ordering::Relaxed) {
        terminal.draw(|frame| screen.draw(frame)).or_failed(NO_TERMINAL)?;
        let wait = due.saturating_duration_since(Instant::now());
        if wait.is_zero() || !event::poll(wait).or_failed(NO_TERMINAL)? {
            let Some(now) = read(lab)? else { return Ok(false) };
            screen = Screen::new(&last, &now);
            last = now;
            due = Instant::now() + PERIOD;
        } else if let Event::Key(key) = event::read().or_failed(NO_TERMINAL)? {
            let is_interrupt =
                key.code == KeyCode::Char('c') && key.modifiers.contains(KeyModifiers::CONTROL);
            if is_interrupt || matches!(key.code, KeyCode::Char('q') | KeyCode::Esc) {
                break;
            }
        }
    }
    Ok(true)
}
