//! The programs and files that a run's commands name. They are guessed from the words of the
//! command lines, without running anything.

use std::path::{Path, PathBuf};

use crate::executor::inputs::{self, Access, Accesses};
use crate::plan::Run;
use crate::sys::program::search;

/// The arguments of a run's commands and the values of its `env`, with variables expanded.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Named {
    pub texts: Vec<String>,
    /// Where the commands start. It is empty for testbed's own working folder.
    pub folder: PathBuf,
    /// The variables in `texts` that come from the user's environment, and name a file or a
    /// program.
    pub variables: Vec<String>,
}

impl Named {
    pub fn of(run: &Run) -> Self {
        let folder = run.working_folder().map(Path::to_owned).unwrap_or_default();
        let mut variables = Vec::new();
        let mut look_up = |name: &str| {
            if let Some(value) = run.system.env.get(name) {
                return Some(value.clone());
            }
            if name == "TESTBED_VARIANT" {
                return Some(run.variant.clone());
            }
            let value = std::env::var(name).ok()?;
            if candidates(&value)
                .any(|word| is_input(&folder.join(word)) || search(word, &[]).is_some())
            {
                variables.push(name.to_owned());
            }
            Some(value)
        };
        let mut texts = Vec::new();
        for (_, command) in run.commands() {
            texts.extend(command.lines().flatten().map(|argument| expand(argument, &mut look_up)));
        }
        if run.has_commands() {
            texts.extend(run.system.env.values().cloned());
        }
        Self { texts, folder, variables }
    }

    /// The named files that exist now, each taken to have been read.
    pub fn files(&self) -> Accesses {
        let words = self.texts.iter().flat_map(|text| candidates(text));
        let paths = words.map(|word| self.folder.join(word));
        paths.filter(|path| is_input(path)).map(|path| (path, Access::Read)).collect()
    }
}

/// What may be a path in `text`: the whole, what is between quotes, and each word.
fn candidates(text: &str) -> impl Iterator<Item = &str> {
    let spaced = text.split(|c: char| c.is_whitespace() || "<>|;&()=".contains(c));
    [text].into_iter().chain(text.split(['"', '\''])).chain(spaced).chain(inputs::words(text))
}

/// Whether `path` is a file that a run could read from the host. A node has its own `/proc` and
/// `/sys`.
fn is_input(path: &Path) -> bool {
    path.is_file() && !["/proc", "/sys", "/dev/fd"].iter().any(|folder| path.starts_with(folder))
}

/// Replaces `$NAME`, `${NAME}`, `${NAME:-DEFAULT}` and `~/`, as a shell would.
fn expand(text: &str, look_up: &mut dyn FnMut(&str) -> Option<String>) -> String {
    let is_in_name = |c: char| c.is_ascii_alphanumeric() || c == '_';
    // The added space lets a `~/` at the very start match too. It is cut off again below.
    let text = format!(" {text}").replace(" ~/", " $HOME/");
    let mut pieces = text[1..].split('$');
    let mut expanded = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (inner, rest) = match piece.strip_prefix('{').and_then(|it| it.split_once('}')) {
            Some(parts) => parts,
            None => piece.split_at(piece.find(|c| !is_in_name(c)).unwrap_or(piece.len())),
        };
        let (name, default) = inner.split_once(":-").unwrap_or((inner, ""));
        let value = if name.is_empty() { None } else { look_up(name) };
        match value {
            Some(value) => expanded += &value,
            None if default.is_empty() => expanded += &format!("${inner}"),
            None => expanded += default,
        }
        expanded += rest;
    }
    expanded
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variables_are_expanded_as_in_a_shell() {
        let mut look_up = |name: &str| ["A", "HOME"].contains(&name).then(|| format!("<{name}>"));
        for (text, expanded) in [
            ("$A/x ${A}y \"$A\"", "<A>/x <A>y \"<A>\""),
            ("${A:-no} ${B:-./yes} $B $AB $$ $(z) ${", "<A> ./yes $B $AB $$ $(z) ${"),
            ("~/bin/app ~/conf a~/b", "<HOME>/bin/app <HOME>/conf a~/b"),
        ] {
            assert_eq!(expand(text, &mut look_up), expanded);
        }
    }

    #[test]
    fn a_file_is_found_after_an_option_between_quotes_or_as_a_whole_argument() {
        let folder = tempfile::tempdir().unwrap();
        let paths = ["a.conf", "b c", "d e", "f@1"].map(|name| folder.path().join(name));
        paths.iter().for_each(|path| std::fs::write(path, "").unwrap());
        let [a, b, d, f] = paths.each_ref().map(|path| path.display().to_string());
        let texts = vec![format!("app --config={a} '{b}' /proc/version absent <{f}"), d];
        assert!(Named { texts, ..Named::default() }.files().keys().eq(&paths));
    }
}
