//! The day on which a guest's clock starts.

use std::fmt::{self, Display};
use std::str::FromStr;

use jiff::tz::TimeZone;
use jiff::{Timestamp, civil};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Date(civil::Date);

impl Date {
    /// Tomorrow in UTC, which is the default date. A certificate that was made today is valid when
    /// that day starts.
    pub fn tomorrow() -> Self {
        let today = TimeZone::UTC.to_datetime(Timestamp::now()).date();
        Self(today.tomorrow().unwrap_or(today))
    }

    /// The Unix time at which the day starts in UTC.
    pub fn seconds(self) -> i64 {
        self.0.duration_since(civil::date(1970, 1, 1)).as_secs()
    }
}

impl FromStr for Date {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.parse::<civil::Date>() {
            Ok(date) if (1971..=2200).contains(&date.year()) && text.len() == 10 => Ok(Self(date)),
            _ => Err(Error::input(format!("`{text}` is not a day from 1971 to 2200"))
                .help("write it like 2026-12-31")),
        }
    }
}

impl Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl From<Date> for String {
    fn from(date: Date) -> Self {
        date.to_string()
    }
}

impl TryFrom<String> for Date {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}
