//! Patches for the kernel's source.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::tree;
use crate::error::{Context, Error, Result};

/// A user's patch, less its changes to files that the ideal clock's kernel is never built from,
/// such as the documentation and the self-tests.
#[derive(Clone, Debug)]
pub struct Patch {
    name: String,
    text: String,
}

impl Patch {
    /// Those that are left with nothing to change are dropped.
    pub fn read_series(paths: &[PathBuf]) -> Result<Vec<Self>> {
        let mut series = paths.iter().map(|path| Self::read(path)).collect::<Result<Vec<_>>>()?;
        series.retain(|patch| !patch.text.is_empty());
        match paths.first() {
            Some(first) if series.is_empty() => Err(Error::input(format!(
                "{} changes nothing that the ideal clock's kernel is built from",
                first.display()
            ))
            .help(
                "its paths must be as in a/net/ipv4/tcp.c; for a driver, use the kernel playbook",
            )),
            _ => Ok(series),
        }
    }

    fn read(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let bytes = std::fs::read(path).or_input(format!("cannot read {name}"))?;
        let whole = String::from_utf8_lossy(&bytes).replace("\r\n", "\n");
        let sections = sections(&whole);
        if sections.is_empty() {
            return Err(Error::input(format!("{name} is not a patch"))
                .help("give the output of `git diff`, `git format-patch` or `diff -u`"));
        }
        let needed = sections.iter().filter(|(file, _)| tree::is_needed(Path::new(file)));
        Ok(Self { name, text: needed.map(|(_, text)| *text).collect() })
    }

    /// The switches that it adds to the kernel's configuration.
    pub(super) fn new_options(&self) -> impl Iterator<Item = &str> {
        let lines = || self.text.lines();
        lines().zip(lines().skip(1)).filter_map(|(line, next)| {
            let kind = next.strip_prefix('+')?.trim_start();
            let is_switch = kind.starts_with("bool \"") || kind.starts_with("tristate \"");
            line.strip_prefix("+config ").filter(|_| is_switch).map(str::trim)
        })
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn apply(&self, tree: &Path) -> Result<()> {
        apply(&self.text, tree).map_err(|error| {
            error.during(&self.name).help("rebase it, or name its own source with --kernel")
        })
    }
}

/// Each file that a patch changes, with the part of the patch that does it.
fn sections(patch: &str) -> Vec<(&str, &str)> {
    fn file(name: &str) -> Option<&str> {
        let name = name.split(['\t', '\n']).next().filter(|name| *name != "/dev/null")?;
        Some(name.split_once('/').map_or(name, |(_, within)| within))
    }

    let (mut starts, mut offset, mut in_header) = (Vec::new(), 0, false);
    let mut lines = patch.split_inclusive('\n').peekable();
    while let Some(line) = lines.next() {
        if let Some(names) = line.strip_prefix("diff --git ") {
            starts.extend(names.rsplit(' ').next().and_then(file).map(|file| (file, offset)));
            in_header = true;
        } else if let Some(old) = line.strip_prefix("--- ")
            && let Some(new) = lines.peek().and_then(|line| line.strip_prefix("+++ "))
            && !std::mem::take(&mut in_header)
        {
            starts.extend(file(new).or(file(old)).map(|file| (file, offset)));
        }
        offset += line.len();
    }
    let ends = starts.iter().skip(1).map(|(_, start)| *start).chain([patch.len()]);
    starts.iter().zip(ends).map(|(&(file, start), end)| (file, &patch[start..end])).collect()
}

/// A hunk may have moved, but must match exactly.
pub(super) fn apply(patch: &str, tree: &Path) -> Result<()> {
    let mut input = tempfile::NamedTempFile::new().or_machine("cannot make a temporary file")?;
    input.write_all(patch.as_bytes()).or_machine("cannot write a temporary file")?;
    let mut command = Command::new("patch");
    command.args(["-p1", "--batch", "--forward", "--fuzz=0", "--no-backup-if-mismatch"]);
    command.args(["--reject-file=-", "--input"]).arg(input.path());
    command.current_dir(tree).env("LC_ALL", "C").stdin(Stdio::null());
    let output = command.output().or_machine("cannot run patch")?;
    if output.status.success() {
        return Ok(());
    }
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    let quoted: String = said.lines().take(20).map(|line| format!("\n  | {line}")).collect();
    Err(Error::input(format!("the patch does not apply{quoted}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_patch_tells_the_switches_that_it_adds() {
        let text = "+config NEW\n+\tbool \"New\"\n config OLD\n \tbool \"Old\"\n+config SIZE\n+\tint \"N\"\n";
        let patch = Patch { name: String::new(), text: text.to_owned() };
        assert!(patch.new_options().eq(["NEW"]));
    }

    #[test]
    fn a_series_is_cut_at_each_file_whichever_tool_wrote_it() {
        let git = "diff --git a/net/a.c b/net/a.c\nindex 1..2\n--- a/net/a.c\n+++ b/net/a.c\n@@\n";
        let plain = "--- old/tools/b.c\t2026\n+++ new/tools/b.c\t2026\n@@\n--- a removed line\n";
        let removal = "--- a/net/c.c\n+++ /dev/null\n@@\n";
        let patch = format!("Subject: x\n---\n{git}{plain}{removal}");
        assert_eq!(
            sections(&patch),
            [("net/a.c", git), ("tools/b.c", plain), ("net/c.c", removal)]
        );
        assert!(sections("no patch\n--- here\n").is_empty());
    }
}
