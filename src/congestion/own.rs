//! A start-up algorithm that the user supplies as one C file, in place of a `slow_start`.
//!
//! This module reads the file's parameters, and adds the boilerplate that makes it a whole program.
//! An executor compiles that, and the kernel runs it over CUBIC or Reno.

use std::fmt::{self, Display, Write};
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::error::{Error, Location, Result};
use crate::names::hex;
use crate::units::{parse_duration, parse_integer};

/// The length of `settings.parameters` in `bpf/startup.h`.
pub(super) const MAX_PARAMETERS: usize = 16;
const DECLARE: &str = "DECLARE_PARAMETER";

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct OwnAlgorithm {
    /// The C file, as the experiment names it.
    pub file: String,
    pub sha256: String,
    /// The name and value of each parameter, in the order in which the file declares them.
    pub parameters: Vec<(String, u32)>,
    /// The compiled file, once an executor has made it: a kernel module for the ideal clock, and an
    /// eBPF object otherwise.
    pub compiled: Option<PathBuf>,
    #[serde(skip)]
    text: Arc<str>,
}

impl OwnAlgorithm {
    pub fn new(file: &str, text: &str) -> Result<Self> {
        let mut parameters = Vec::new();
        let uncommented = without_comments(text);
        // `code` is parsed, and `line` is the same line with its comments, for errors to quote.
        for (index, (code, line)) in uncommented.lines().zip(text.lines()).enumerate() {
            let here = |error: Error| {
                let file = file.to_owned();
                let text = line.to_owned();
                let width = line.chars().count();
                error.at(Location { file, line: index + 1, column: 1, width, text })
            };
            // In `startup.h`, `OVER` names the congestion control that the algorithm runs over. The
            // loader overwrites that choice with the flow's.
            if code.split_whitespace().take(2).eq(["#define", "OVER"]) {
                return Err(here(
                    Error::input("testbed decides what follows start-up")
                        .help("remove this, and write `over: reno` beside `source`"),
                ));
            }
            for declaration in code.split(DECLARE).skip(1) {
                let Some(parameter) = parse_declaration(declaration) else {
                    return Err(here(bad_declaration()));
                };
                parameters.push(parameter);
                if parameters.len() > MAX_PARAMETERS {
                    let limit = format!("over the limit of {MAX_PARAMETERS} parameters");
                    return Err(here(Error::input(limit)));
                }
            }
        }
        let sha256 = hex(&Sha256::digest(text));
        Ok(Self { file: file.to_owned(), sha256, parameters, compiled: None, text: text.into() })
    }

    /// Refuses a file that lacks `observe` or `increase`. The compiler would blame one of testbed's
    /// headers for a function that is missing.
    pub fn check_functions(&self) -> Result<()> {
        let code = without_comments(&self.text);
        // The functions may be in an included file, which is not read here.
        if code.contains("#include") {
            return Ok(());
        }
        for name in ["observe", "increase"] {
            if !code.contains(name) {
                return Err(Error::input(format!("{} has no function `{name}`", self.file))
                    .help("it needs `observe` and `increase`, as in examples/queue_limit.c"));
            }
        }
        Ok(())
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.parameters.iter().map(|(name, _)| name.as_str())
    }

    /// Sets a parameter to a whole number. One whose name ends in `_us` also takes a time, such as
    /// `10ms`.
    pub fn set(&mut self, name: &str, text: &str) -> Result<()> {
        let Some(index) = self.names().position(|known| known == name) else {
            let error = Error::input(format!("{} has no parameter `{name}`", self.file));
            let error = error.help(format!("declare it there, as `{DECLARE}({name}, 1);`"));
            return Err(error.suggest(name, self.names()));
        };
        let value = match parse_integer(text) {
            Ok(number) => Some(u128::from(number)),
            Err(_) if name.ends_with("_us") => parse_duration(text).ok().map(|it| it.as_micros()),
            Err(_) => None,
        };
        let Some(value) = value.and_then(|it| u32::try_from(it).ok()) else {
            return Err(Error::input(format!("`{name}` cannot be `{text}`"))
                .help(format!("use a whole number from 0 to {}", u32::MAX)));
        };
        let (_, stored) = &mut self.parameters[index];
        *stored = value;
        Ok(())
    }

    /// The name of the kernel module that is built from this file.
    pub fn module_name(&self) -> String {
        format!("own_{}", &self.sha256[..12])
    }

    /// The user's source with its boilerplate added, ready to compile.
    ///
    /// `DECLARE_PARAMETER(rise_us, 10)` becomes `enum { rise_us = 0 }`: the name stands for an
    /// index into the settings, where the loader puts the value. `#line` makes the compiler's
    /// messages name the user's own lines. `REPEATS` says whether the algorithm starts afresh after
    /// a time-out, and `ops.h` makes a congestion control of it.
    pub fn program(&self) -> String {
        let mut text = format!(
            "#include <startup.h>\n#define {DECLARE}(name, value) enum {{ name = PLACE_OF_##name }}\n"
        );
        for (index, name) in self.names().enumerate() {
            let _ = writeln!(text, "#define PLACE_OF_{name} {index}");
        }
        let _ = writeln!(text, "#line 1 {:?}\n{}", self.file, self.text);
        text + "#ifndef REPEATS\n#define REPEATS false\n#endif\n#include <ops.h>\n"
    }
}

/// Reads `(NAME, DEFAULT)`.
fn parse_declaration(text: &str) -> Option<(String, u32)> {
    let opened = text.trim_start().strip_prefix('(')?;
    let (arguments, _) = opened.split_once(')')?;
    let (name, value) = arguments.split_once(',')?;
    let is_name = name.trim().bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    if !is_name {
        return None;
    }
    Some((name.trim().to_owned(), value.trim().parse().ok()?))
}

fn bad_declaration() -> Error {
    Error::input("this does not declare a parameter")
        .help(format!("write `{DECLARE}(NAME, DEFAULT);` on one line, with a whole number"))
}

/// The same lines, with each comment left out.
fn without_comments(mut text: &str) -> String {
    let mut code = String::new();
    while let Some(start) = ["/*", "//"].iter().filter_map(|mark| text.find(mark)).min() {
        let (before, comment) = text.split_at(start);
        let end = if comment.starts_with("/*") { "*/" } else { "\n" };
        let length = comment[2..].find(end).map_or(comment.len(), |at| 2 + at + end.len());
        code += before;
        // The comment's line breaks stay, so that each line keeps its number.
        code.extend(comment[..length].matches('\n'));
        text = &comment[length..];
    }
    code + text
}

impl Display for OwnAlgorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values: Vec<String> = self.parameters.iter().map(|(k, v)| format!("{k}={v}")).collect();
        f.write_str(&self.file)?;
        if values.is_empty() { Ok(()) } else { write!(f, "({})", values.join(", ")) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parameters_are_those_declared_outside_comments() {
        let text = "/* DECLARE_PARAMETER(no, 1);\n */ DECLARE_PARAMETER(rise_us, 10);\n\
                    // DECLARE_PARAMETER(nor, 1);\nDECLARE_PARAMETER( rounds , 3 ); // why\n";
        let mut own = OwnAlgorithm::new("mine.c", text).unwrap();
        own.set("rise_us", "4ms").unwrap();
        assert_eq!(own.to_string(), "mine.c(rise_us=4000, rounds=3)");
        assert!(own.set("rounds", "4ms").is_err() && own.set("rounds", "4294967296").is_err());
        assert!(own.set("round", "1").unwrap_err().to_string().contains("did you mean `rounds`"));
    }

    #[test]
    fn a_bad_declaration_is_located() {
        let error =
            OwnAlgorithm::new("mine.c", "/*\n*/\nDECLARE_PARAMETER(a, 1 << 4);").unwrap_err();
        assert!(error.to_string().contains("mine.c:3:1"), "{error}");
    }
}
