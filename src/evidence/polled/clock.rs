//! The times that people write between the outputs of `ss`, or in front of its lines.

use jiff::civil::{DateTime, Time};

const DAY: f64 = 86_400.0;
/// From the year 2001 to 2096, in seconds since 1970.
const EPOCHS: std::ops::Range<f64> = 1e9..4e9;

/// Turns the stamps of one log into seconds since its first.
#[derive(Debug, Default)]
pub struct LogClock {
    first_stamp: Option<f64>,
    /// What is added to a time of day, for the midnights that have passed.
    days: f64,
    /// The latest stamp, in seconds since the first.
    pub now: Option<f64>,
}

impl LogClock {
    /// Sets the clock by the first stamp among `words`, which are those of a line that come before
    /// any output of `ss`. `is_alone` says that the line has only one word.
    pub fn read<'a>(&mut self, words: impl Iterator<Item = &'a str>, is_alone: bool) {
        for word in words {
            let word =
                word.rsplit('=').next().unwrap_or(word).trim_matches(['[', ']', '#', ',', ':']);
            let time = if let Some(seconds) = seconds_in_number(word, is_alone) {
                seconds
            } else if let Some(seconds) = time_of_day(word) {
                self.note_midnight(seconds);
                self.days + seconds
            } else {
                continue;
            };
            self.now = Some(time - *self.first_stamp.get_or_insert(time));
            return;
        }
    }

    /// Begins a new day if this time of day is over half a day before the latest stamp.
    fn note_midnight(&mut self, seconds: f64) {
        let latest = self.first_stamp.zip(self.now).map(|(first, now)| first + now);
        if latest.is_some_and(|latest| self.days + seconds < latest - DAY / 2.0) {
            self.days += DAY;
        }
    }
}

/// The seconds that a number stands for. It must be a time since 1970, in seconds or a finer unit.
/// A number that has its line to itself can also be the seconds since any other moment.
fn seconds_in_number(word: &str, is_alone: bool) -> Option<f64> {
    let value = word.replace(',', ".").parse::<f64>().ok().filter(|it| it.is_finite())?;
    let epoch =
        [1.0, 1e3, 1e6, 1e9].into_iter().map(|unit| value / unit).find(|it| EPOCHS.contains(it));
    if epoch.is_none() && is_alone && (0.0..EPOCHS.start).contains(&value) {
        return Some(value);
    }
    epoch
}

/// Seconds since midnight, of a word such as `16:03:04.25` or `2026-12-25T16:03:04,25+00:00`.
fn time_of_day(word: &str) -> Option<f64> {
    if word.matches(':').count() < 2 {
        return None;
    }
    let word = word.trim_end_matches('Z');
    let time =
        word.parse::<DateTime>().map(DateTime::time).or_else(|_| word.parse::<Time>()).ok()?;
    Some(time.duration_since(Time::midnight()).as_secs_f64())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_stamps_give_the_seconds_between_them() {
        for lines in [
            ["1798214584.25", "1798214586.75"],
            ["1798214584250", "1798214586750"],
            ["0.5", "3"],
            ["# time=1798214584", "# time=1798214586.5"],
            ["2026-12-25T23:59:59,000+01:00", "2026-12-26T00:00:01,500+01:00"],
            ["Fri Dec 25 16:03:04 UTC 2026", "[16:03:06.5]"],
        ] {
            let mut clock = LogClock::default();
            for line in lines {
                clock.read(line.split(' '), !line.contains(' '));
            }
            assert_eq!(clock.now, Some(2.5), "{lines:?}");
        }
    }
}
