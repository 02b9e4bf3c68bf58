//! A start-up algorithm of the user's own: one C file, which testbed compiles.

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
    /// The eBPF object or the module, once an executor has made it.
    pub compiled: Option<PathBuf>,
    #[serde(skip)]
    text: Arc<str>,
}

impl OwnAlgorithm {
    pub fn new(file: &str, text: &str) -> Result<Self> {
        let mut parameters = Vec::new();
        for (number, (code, line)) in (1..).zip(without_comments(text).lines().zip(text.lines())) {
            let here = |error: Error| {
                let file = file.to_owned();
                let text = line.to_owned();
                let width = line.chars().count();
                error.at(Location { file, line: number, column: 1, width, text })
            };
            if code.split_whitespace().take(2).eq(["#define", "OVER"]) {
                return Err(here(
                    Error::input("testbed decides what follows start-up")
                        .help("remove this, and write `over: reno` beside `source`"),
                ));
            }
            for declaration in code.split(DECLARE).skip(1) {
                parameters.push(parse_declaration(declaration).map_err(here)?);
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
        let lacks = |name: &&str| !code.contains(name) && !code.contains("#include");
        let Some(name) = ["observe", "increase"].into_iter().find(lacks) else { return Ok(()) };
        Err(Error::input(format!("{} has no function `{name}`", self.file))
            .help("it needs `observe` and `increase`, as in examples/queue_limit.c"))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.parameters.iter().map(|(name, _)| name.as_str())
    }

    /// Sets a parameter to a whole number. One whose name ends in `_us` also takes a time, such as
    /// `10ms`.
    pub fn set(&mut self, name: &str, text: &str) -> Result<()> {
        let Some(place) = self.names().position(|known| known == name) else {
            let error = Error::input(format!("{} has no parameter `{name}`", self.file));
            let error = error.help(format!("declare it there, as `{DECLARE}({name}, 1);`"));
            return Err(error.suggest(name, self.names()));
        };
        let value = match parse_integer(text) {
            Ok(number) => Some(u128::from(number)),
            Err(_) if name.ends_with("_us") => parse_duration(text).ok().map(|it| it.as_micros()),
            Err(_) => None,
        };
        self.parameters[place].1 = value.and_then(|it| it.try_into().ok()).ok_or_else(|| {
            Error::input(format!("`{name}` cannot be `{text}`"))
                .help(format!("use a whole number from 0 to {}", u32::MAX))
        })?;
        Ok(())
    }

    /// What the kernel calls its module.
    pub fn module_name(&self) -> String {
        format!("own_{}", &self.sha256[..12])
    }

    /// The file with all that it may leave out. A compiler's messages name the user's own lines.
    pub fn program(&self) -> String {
        let mut text = format!(
            "#include <startup.h>\n#define {DECLARE}(name, value) enum {{ name = PLACE_OF_##name }}\n"
        );
        for (place, name) in self.names().enumerate() {
            let _ = writeln!(text, "#define PLACE_OF_{name} {place}");
        }
        let _ = writeln!(text, "#line 1 {:?}\n{}", self.file, self.text);
        text + "#ifndef REPEATS\n#define REPEATS false\n#endif\n#include <ops.h>\n"
    }
}

/// Reads `(NAME, DEFAULT)`.
fn parse_declaration(text: &str) -> Result<(String, u32)> {
    let parse = || {
        let (name, value) =
            text.trim_start().strip_prefix('(')?.split_once(')')?.0.split_once(',')?;
        let is_name = name.trim().bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        if !is_name {
            return None;
        }
        Some((name.trim().to_owned(), value.trim().parse().ok()?))
    };
    parse().ok_or_else(|| {
        Error::input("this does not declare a parameter")
            .help(format!("write `{DECLARE}(NAME, DEFAULT);` on one line, with a whole number"))
    })
}

/// The same lines, with each comment left out.
fn without_comments(mut text: &str) -> String {
    let mut code = String::new();
    while let Some(start) = ["/*", "//"].iter().filter_map(|mark| text.find(mark)).min() {
        let (before, comment) = text.split_at(start);
        let end = if comment.starts_with("/*") { "*/" } else { "\n" };
        let length = comment[2..].find(end).map_or(comment.len(), |at| 2 + at + end.len());
        code += before;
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
