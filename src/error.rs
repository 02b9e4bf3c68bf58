//! The one error type: what was wrong, where, and what to do about it.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

/// A result whose error is testbed's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Whose fault an error is. It decides the exit code of the command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A run or an expectation failed: exit code 1.
    Failed,
    /// A file or an argument is wrong: exit code 2.
    Input,
    /// The machine lacks something: exit code 3.
    Machine,
}

/// An error with its place in the user's file, if it has one, and a remedy.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Details {
    kind: ErrorKind,
    message: String,
    location: Option<Location>,
    help: Option<String>,
}

/// A stretch of one line in a file. Lines and columns count characters from 1.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Location {
    pub file: String,
    pub line: usize,
    pub column: usize,
    /// The number of characters that the error underlines.
    pub width: usize,
    /// The whole line, without its ending.
    pub text: String,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self(Box::new(Details { kind, message: message.to_string(), location: None, help: None }))
    }

    pub(crate) fn failed(message: impl Display) -> Self {
        Self::new(ErrorKind::Failed, message)
    }

    pub(crate) fn input(message: impl Display) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub(crate) fn machine(message: impl Display) -> Self {
        Self::new(ErrorKind::Machine, message)
    }

    /// Adds the remedy.
    pub(crate) fn help(mut self, help: impl Display) -> Self {
        self.0.help = Some(help.to_string());
        self
    }

    /// Adds the place, unless a more precise one is already known.
    pub(crate) fn at(mut self, location: Location) -> Self {
        self.0.location.get_or_insert(location);
        self
    }

    /// Puts what was being done in front of the message.
    pub(crate) fn during(mut self, what: impl Display) -> Self {
        self.0.message = format!("{what}: {}", self.0.message);
        self
    }

    /// Puts further text at the end of the message.
    pub(crate) fn followed_by(mut self, text: &str) -> Self {
        self.0.message += text;
        self
    }

    /// Suggests the closest of `known` to a mistyped name, or lists them.
    pub(crate) fn suggest<S: AsRef<str>>(
        self,
        typed: &str,
        known: impl IntoIterator<Item = S>,
    ) -> Self {
        const MOST_LISTED: usize = 24;
        let known: Vec<String> = known.into_iter().map(|name| name.as_ref().to_owned()).collect();
        let typed: String = typed.chars().take(64).collect::<String>().to_lowercase();
        let distance = |name: &str| strsim::damerau_levenshtein(&typed, &name.to_lowercase());
        // A tie goes to the name that shares the longest prefix with `typed`, and then to the last
        // one.
        let common_prefix =
            |name: &str| name.chars().zip(typed.chars()).take_while(|(a, b)| a == b).count();
        let closest = known
            .iter()
            .rev()
            .min_by_key(|name| (distance(name), usize::MAX - common_prefix(name)));
        match closest {
            // A name is close enough if about a third of the typed characters, at most, must
            // change.
            Some(name) if distance(name) <= typed.chars().count().div_ceil(3) => {
                self.help(format!("did you mean `{name}`?"))
            }
            Some(_) => {
                let more = if known.len() > MOST_LISTED { ", ..." } else { "" };
                self.help(format!(
                    "choose from {}{more}",
                    known[..known.len().min(MOST_LISTED)].join(", ")
                ))
            }
            None => self,
        }
    }

    /// Whose fault this is.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    pub(crate) fn message(&self) -> &str {
        &self.0.message
    }

    pub(crate) fn exit_code(&self) -> u8 {
        match self.0.kind {
            ErrorKind::Failed => 1,
            ErrorKind::Input => 2,
            ErrorKind::Machine => 3,
        }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        /// A long line is cut to this many characters on each side of the column.
        const SHOWN_CHARS: usize = 70;
        let Details { message, location, help, .. } = &*self.0;
        f.write_str(&for_terminal(message))?;
        let help = help.as_deref().map(for_terminal);
        let Some(Location { file, line, column, width, text }) = location else {
            if let Some(help) = help {
                write!(f, "\n  help: {help}")?;
            }
            return Ok(());
        };
        let file = for_terminal(file);
        let skipped = column.saturating_sub(SHOWN_CHARS + 1);
        let printable = |c: char| if c.is_control() { ' ' } else { c };
        let shown: String =
            text.chars().skip(skipped).take(2 * SHOWN_CHARS).map(printable).collect();
        let gutter = " ".repeat(line.to_string().len());
        let indent = " ".repeat(column.saturating_sub(skipped + 1));
        let marks = "^".repeat((*width).clamp(1, SHOWN_CHARS));
        write!(f, "\n  {file}:{line}:{column}\n  {line} | {shown}\n  {gutter} | {indent}{marks}")?;
        if let Some(help) = help {
            write!(f, " {help}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}

/// Writes each control character but tabs and line ends as an escape, such as `\u{1b}`.
pub(crate) fn escape_controls(text: &str) -> String {
    let mut safe = String::new();
    for c in text.replace("\r\n", "\n").chars() {
        if c.is_control() && !matches!(c, '\t' | '\n') {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// Makes text that may quote a file fit to show. A line that would fill screens loses its middle.
fn for_terminal(text: &str) -> String {
    /// The number of bytes that stay at each end of a long line.
    const KEPT_BYTES: usize = 2000;
    let shortened = |line: &str| {
        if line.len() <= 2 * KEPT_BYTES {
            return line.to_owned();
        }
        let head = &line[..line.floor_char_boundary(KEPT_BYTES)];
        let tail = &line[line.ceil_char_boundary(line.len() - KEPT_BYTES)..];
        format!("{head} ... {tail}")
    };
    escape_controls(&Vec::from_iter(text.split('\n').map(shortened)).join("\n"))
}

/// Turns another library's error into ours, naming what was being done.
pub(crate) trait Context<T> {
    /// The operation failed: exit code 1.
    fn or_failed(self, what: impl Display) -> Result<T>;
    /// The user's input is at fault: exit code 2.
    fn or_input(self, what: impl Display) -> Result<T>;
    /// The machine is at fault: exit code 3.
    fn or_machine(self, what: impl Display) -> Result<T>;
}

impl<T, E: Display> Context<T> for Result<T, E> {
    fn or_failed(self, what: impl Display) -> Result<T> {
        self.map_err(|cause| Error::failed(format!("{what}: {cause}")))
    }

    fn or_input(self, what: impl Display) -> Result<T> {
        self.map_err(|cause| Error::input(format!("{what}: {cause}")))
    }

    fn or_machine(self, what: impl Display) -> Result<T> {
        self.map_err(|cause| Error::machine(format!("{what}: {cause}")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_located_error_points_at_the_word_and_suggests_the_nearest() {
        let text = "    between: [r1, r3]".to_owned();
        let location = Location { file: "d.yaml".into(), line: 9, column: 19, width: 2, text };
        let error = Error::input("no node named `r3`").suggest("r3", ["h3", "r1", "r2"]);
        assert_eq!(
            error.at(location).to_string(),
            "no node named `r3`\n  d.yaml:9:19\n  9 |     between: [r1, r3]\n    \
             |                   ^^ did you mean `r2`?"
        );
    }

    #[test]
    fn an_error_has_no_control_characters_and_no_endless_line() {
        let error = Error::input("no key `\x1b[2J\0`\r\nin \u{9b}it").help("try `\x07`");
        assert_eq!(
            error.to_string(),
            "no key `\\u{1b}[2J\\u{0}`\nin \\u{9b}it\n  help: try `\\u{7}`"
        );
        let long = Error::input(format!("`{}` is no rate", "é".repeat(1_000_000))).to_string();
        assert!(long.len() < 5000 && long.ends_with("é` is no rate"));
    }

    #[test]
    fn a_name_like_no_other_gets_the_list() {
        let error = Error::input("no such key").suggest("zebra", ["rate", "delay"]);
        assert_eq!(error.to_string(), "no such key\n  help: choose from rate, delay");
    }
}
