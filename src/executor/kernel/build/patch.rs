//! Patches for the kernel's source.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use super::tree;
use crate::error::{Context, Error, Result};

/// A user's patch, less its changes to files that the ideal clock's kernel is never built from,
/// such as the documentation and the self-tests.
#[derive(Clone, Debug)]
pub struct Patch {
    name: String,
    text: String,
    /// The files whose changes are left out, apart from documentation and self-tests.
    passed_over: Vec<String>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct NewOption {
    pub name: String,
    /// Whether the option is a `bool` or a `tristate` with a prompt, which a user can turn on.
    pub is_switch: bool,
}

impl Patch {
    /// Reads the `whole` text of a patch. Returns `None` if it changes no file.
    pub fn parse(name: &str, whole: &str) -> Option<Self> {
        let sections = sections(whole);
        if sections.is_empty() {
            return None;
        }
        let is_docs_or_tools = |file: &str| {
            ["Documentation/", "tools/", "MAINTAINERS"].iter().any(|start| file.starts_with(start))
        };
        let mut patch =
            Self { name: name.to_owned(), text: String::new(), passed_over: Vec::new() };
        for (file, text) in &sections {
            if tree::is_needed(Path::new(file)) {
                patch.text += without_signature(text);
            } else if !is_docs_or_tools(file) {
                patch.passed_over.push((*file).to_owned());
            }
        }
        // An editor may have removed the end of the last line, without which `patch` refuses it.
        if !patch.is_empty() && !patch.text.ends_with('\n') {
            patch.text.push('\n');
        }
        Some(patch)
    }

    pub fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    pub fn passed_over(&self) -> impl Iterator<Item = &str> {
        self.passed_over.iter().map(String::as_str)
    }

    /// The Kconfig options that the patch adds, in folders that this kernel is built from.
    pub(super) fn new_options(&self) -> Vec<NewOption> {
        let mut options: Vec<NewOption> = Vec::new();
        for (file, text) in sections(&self.text) {
            let file = Path::new(file);
            let is_kconfig =
                file.file_name().is_some_and(|it| it.as_encoded_bytes().starts_with(b"Kconfig"));
            if is_kconfig && tree::has_code_of(file.parent().unwrap_or(file)) {
                options.extend(defined_in(text, '+'));
                // An option that has only moved is not new.
                let removed = defined_in(text, '-');
                options.retain(|option| removed.iter().all(|old| old.name != option.name));
            }
        }
        options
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

/// Leaves out the signature with which git ends a mail, which is `-- ` and git's version. A patch
/// then has the same text, and so the same entry in the cache, however it was saved.
fn without_signature(section: &str) -> &str {
    match section.trim_end().rsplit_once("\n-- \n") {
        Some((hunks, version))
            if version.starts_with(|c: char| c.is_ascii_digit()) && !version.contains('\n') =>
        {
            &section[..=hunks.len()]
        }
        _ => section,
    }
}

/// The options that are defined in those lines of a Kconfig file's patch that begin with `sign`.
fn defined_in(patch: &str, sign: char) -> Vec<NewOption> {
    let lines: Vec<&str> = patch.lines().collect();
    let mut options = Vec::new();
    for (n, line) in lines.iter().enumerate() {
        // The members of a choice are indented, and none of them is a switch of its own.
        let Some(("config" | "menuconfig", name)) =
            line.strip_prefix(sign).and_then(|line| line.split_once(' '))
        else {
            continue;
        };
        let body = lines[n + 1..].iter().map_while(|line| line.strip_prefix(sign));
        let body: Vec<&str> =
            body.take_while(|it| it.starts_with([' ', '\t'])).map(str::trim).collect();
        let kind = body.iter().find(|it| it.starts_with("bool") || it.starts_with("tristate"));
        let has_prompt = body.iter().any(|line| line.starts_with("prompt "));
        let is_switch = kind.is_some_and(|kind| has_prompt || kind.contains('"'));
        options.push(NewOption { name: name.trim().to_owned(), is_switch });
    }
    options
}

/// Each file that a patch changes, with the part of the patch that does it.
fn sections(patch: &str) -> Vec<(&str, &str)> {
    /// The path in a diff's header, without a time stamp or its first folder, such as `a/`.
    fn file(name: &str) -> Option<&str> {
        let name = name.split(['\t', '\n']).next().filter(|name| *name != "/dev/null")?;
        Some(name.split_once('/').map_or(name, |(_, within)| within))
    }

    let mut starts = Vec::new();
    let mut offset = 0;
    // Whether git's own header has begun a section, whose `---` line is still to come.
    let mut in_header = false;
    let mut lines = patch.split_inclusive('\n').peekable();
    while let Some(line) = lines.next() {
        if let Some(names) = line.strip_prefix("diff --git ") {
            if let Some(file) = names.rsplit(' ').next().and_then(file) {
                starts.push((file, offset));
            }
            in_header = true;
        } else if let Some(old) = line.strip_prefix("--- ")
            && let Some(new) = lines.peek().and_then(|line| line.strip_prefix("+++ "))
        {
            if !in_header && let Some(file) = file(new).or(file(old)) {
                starts.push((file, offset));
            }
            in_header = false;
        }
        offset += line.len();
    }
    let ends = starts.iter().skip(1).map(|(_, start)| *start).chain([patch.len()]);
    starts.iter().zip(ends).map(|(&(file, start), end)| (file, &patch[start..end])).collect()
}

/// Applies `patch` to `tree`. A hunk may have moved, but must match exactly.
pub(super) fn apply(patch: &str, tree: &Path) -> Result<()> {
    let mut input = tempfile::NamedTempFile::new().or_machine("cannot make a temporary file")?;
    input.write_all(patch.as_bytes()).or_machine("cannot write a temporary file")?;
    let rejects = tempfile::tempdir().or_machine("cannot make a temporary folder")?;
    let rejects = rejects.path().join("rejects");
    let mut command = Command::new("patch");
    command.args(["-p1", "--batch", "--forward", "--fuzz=0", "--no-backup-if-mismatch"]);
    command.arg("--reject-file").arg(&rejects).arg("--input").arg(input.path());
    command.current_dir(tree).env("LC_ALL", "C").stdin(Stdio::null());
    log::debug!("running {command:?}");
    let output = command.output().or_machine("cannot run patch")?;
    if output.status.success() {
        return Ok(());
    }
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    let rejected = std::fs::read(&rejects).unwrap_or_default();
    let mut message = format!("the patch does not apply{}", quote(complaints(&said)));
    let rejected = String::from_utf8_lossy(&rejected);
    if !rejected.is_empty() {
        message += &format!("\n  the first hunk that failed is{}", quote(first_hunk(&rejected)));
    }
    Err(Error::input(message))
}

/// What `patch` said of the files that it could not change.
fn complaints(said: &str) -> Vec<&str> {
    let mut lines = Vec::new();
    let mut file = None;
    for line in said.lines() {
        if line.starts_with("patching file ") {
            file = Some(line);
        } else if !(line.starts_with("Hunk #") && line.contains(" succeeded at ")) {
            if let Some(heading) = file.take() {
                lines.push(heading);
            }
            lines.push(line.split(" -- saving rejects").next().unwrap_or(line));
        }
    }
    lines
}

/// The lines of the first hunk in a file of rejects, after those that name its file.
fn first_hunk(rejects: &str) -> Vec<&str> {
    let mut lines: Vec<&str> = rejects.lines().collect();
    let starts_hunk = |n: &usize| lines[*n].starts_with("@@ ");
    if let Some(second) = (0..lines.len()).filter(starts_hunk).nth(1) {
        // If the second hunk is in another file, that file's `---` and `+++` lines go too.
        let has_header = lines[second - 1].starts_with("+++ ");
        lines.truncate(if has_header { second - 2 } else { second });
    }
    lines
}

fn quote(lines: Vec<&str>) -> String {
    const MOST_LINES: usize = 40;
    let mut quoted: String =
        lines.iter().take(MOST_LINES).map(|line| format!("\n  | {line}")).collect();
    if lines.len() > MOST_LINES {
        quoted += "\n  | ...";
    }
    quoted
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_patch_tells_the_switches_that_it_adds() {
        let lines = "+config NEW\n+\tbool \"New\"\n config OLD\n \tbool \"Old\"\n+config SIZE\n+\tint \"N\"\n\
                     +menuconfig MENU\n+\tbool\n+\tprompt \"Menu\"\n+config HIDDEN\n+\tbool\n\
                     +config MOVED\n+\tbool \"Moved\"\n-config MOVED\n";
        let options = |file: &str| {
            let patch = Patch::parse("", &format!("--- a/{file}\n+++ b/{file}\n@@\n{lines}"));
            let options = patch.unwrap().new_options().into_iter();
            Vec::from_iter(options.map(|it| format!("{} {}", it.name, it.is_switch)))
        };
        assert_eq!(options("net/Kconfig"), ["NEW true", "SIZE false", "MENU true", "HIDDEN false"]);
        assert!(options("drivers/gpu/Kconfig").is_empty());
    }

    #[test]
    fn a_patch_that_does_not_apply_shows_the_hunk_that_failed_and_none_that_fitted() {
        let tree = tempfile::tempdir().unwrap();
        let mut patch = String::new();
        for n in 0..30 {
            std::fs::write(tree.path().join(format!("{n}.c")), "moved\nold\nend\n").unwrap();
            let old = if n < 28 { "old".to_owned() } else { format!("absent {n}") };
            patch += &format!("--- a/{n}.c\n+++ b/{n}.c\n@@ -1 +1 @@\n-{old}\n+new\n");
        }
        let error = apply(&patch, tree.path()).unwrap_err();
        let lines: Vec<&str> = error.message().lines().map(str::trim).collect();
        assert_eq!(lines[1..3], ["| patching file 28.c", "| Hunk #1 FAILED at 1."]);
        assert_eq!(lines[lines.len() - 3..], ["| @@ -1 +1 @@", "| -absent 28", "| +new"]);
        assert!(!error.message().contains("succeeded") && !error.message().contains("rejects"));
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
