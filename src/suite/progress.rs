//! Progress on standard error: a bar on a terminal, and otherwise a line now and then.

use std::fmt::Display;
use std::io::Write;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::executor::GuestClock;

/// The run that has been under way for longest.
pub struct Slowest {
    pub age: Duration,
    pub clock: GuestClock,
}

impl Slowest {
    /// Says where the guest's clock is, which tells a slow run from one that is stuck. A run that
    /// has only just begun gets no text.
    fn describe(&self) -> Option<String> {
        if self.age < Duration::from_secs(3) {
            return None;
        }
        let age = roughly(self.age);
        let uptime = self.clock.uptime.as_secs_f64();
        let mut text = format!("; after {age}, a guest's clock is at {uptime:.3} s");
        if let Some(program) = &self.clock.program {
            text += &format!(", in `{}`", program.escape_debug());
        }
        Some(text)
    }
}

pub struct Progress {
    bar: ProgressBar,
    last_line: Instant,
}

impl Progress {
    pub fn new(runs: usize) -> Self {
        let template = "{spinner} [{bar:30}] {pos}/{len} runs, {elapsed} so far{msg}";
        let style = ProgressStyle::with_template(template).expect("the template is valid");
        let bar = ProgressBar::new(runs as u64).with_style(style.progress_chars("=> "));
        Self { bar, last_line: Instant::now() }
    }

    /// Writes a line above the bar.
    pub fn say(&self, text: impl Display) {
        let _ = self.bar.suspend(|| writeln!(std::io::stderr(), "{text}"));
    }

    /// Shows how many runs are `done` and `running`, and the time that is likely `left`.
    pub fn update(
        &mut self,
        done: usize,
        running: usize,
        left: Option<Duration>,
        slowest: Option<Slowest>,
    ) {
        let left = left.map(|left| format!(", about {} left", roughly(left))).unwrap_or_default();
        let slowest = slowest.and_then(|it| it.describe()).unwrap_or_default();
        self.show(done, format!(", {running} under way{left}{slowest}"));
    }

    /// Shows the number of runs that are `done`, followed by `state`.
    pub fn show(&mut self, done: usize, state: String) {
        const BETWEEN_LINES: Duration = Duration::from_secs(10);
        if self.bar.is_hidden() && self.last_line.elapsed() >= BETWEEN_LINES {
            self.say(format_args!("{done}/{} runs{state}", self.bar.length().unwrap_or(0)));
            self.last_line = Instant::now();
        }
        self.bar.set_position(done as u64);
        self.bar.set_message(state);
        self.bar.tick();
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

pub fn roughly(span: Duration) -> String {
    match span.as_secs_f64().ceil() as u64 {
        seconds @ ..100 => format!("{seconds} s"),
        seconds @ ..6000 => format!("{} min", seconds.div_ceil(60)),
        seconds => format!("{:.1} h", seconds as f64 / 3600.0),
    }
}

/// A number of runs in words, such as `1 run` or `2 runs`.
pub fn runs(count: usize) -> String {
    format!("{count} run{}", if count == 1 { "" } else { "s" })
}
