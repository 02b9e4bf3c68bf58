//! Reads what `--patch` names into one series: single patches, mailboxes of them, and folders of
//! either.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use super::patch::Patch;
use crate::error::{Context, Error, Result};
use crate::executor::announce;

const ENDINGS: [&str; 5] = ["patch", "diff", "mbox", "mbx", "eml"];
/// The name of the file in which quilt lists a folder's patches in their order.
const LIST: &str = "series";
const REMEDY: &str = "give the output of `git diff`, `git format-patch` or `diff -u`";

/// One mail of a mailbox. A plain patch counts as a mail with an empty subject.
struct Mail<'a> {
    subject: String,
    text: &'a str,
}

/// The patches in the order in which to apply them, less those that have nothing to change.
pub fn read(paths: &[PathBuf]) -> Result<Vec<Patch>> {
    let mut series = Vec::new();
    for path in paths {
        let files = if path.is_dir() { files_in(path)? } else { vec![path.clone()] };
        let before = series.len();
        for file in files {
            series.extend(read_file(&file)?);
        }
        if series.len() == before {
            return Err(Error::input(format!("{} is not a patch", path.display())).help(REMEDY));
        }
    }
    let passed_over: Vec<&str> = series.iter().flat_map(Patch::passed_over).collect();
    if let Some(first) = paths.first()
        && series.iter().all(Patch::is_empty)
    {
        let first = first.display();
        return Err(Error::input(format!(
            "{first} changes nothing that the ideal clock's kernel is built from"
        ))
        .help("its paths must be as in a/net/ipv4/tcp.c; for a driver, use the kernel playbook"));
    }
    if let [first, others @ ..] = &passed_over[..] {
        let more =
            if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
        announce(format_args!(
            "note: passing over the changes to {first}{more}, which this kernel is not built from"
        ));
    }
    series.retain(|patch| !patch.is_empty());
    Ok(series)
}

/// The files that the folder's list names, or else all of its patches by name.
fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    if let Ok(list) = fs::read_to_string(folder.join(LIST)) {
        let mut files = Vec::new();
        for line in list.trim_start_matches('\u{feff}').lines() {
            let mut words = line.split('#').next().unwrap_or_default().split_whitespace();
            let Some(name) = words.next() else { continue };
            if let Some(option) = words.find(|option| *option != "-p1") {
                let list = folder.join(LIST);
                return Err(Error::input(format!(
                    "{} gives {name} the option {option}",
                    list.display()
                ))
                .help("write that patch again for -p1, as `quilt refresh -p ab` does"));
            }
            files.push(folder.join(name));
        }
        return Ok(files);
    }
    let entries = fs::read_dir(folder).or_input(format!("cannot read {}", folder.display()))?;
    let is_patch = |path: &PathBuf| {
        let is_hidden = path.file_name().is_some_and(|it| it.as_encoded_bytes().starts_with(b"."));
        let ending = path.extension().unwrap_or_default();
        !is_hidden && ENDINGS.iter().any(|known| ending.eq_ignore_ascii_case(known))
    };
    let mut files: Vec<PathBuf> = entries.flatten().map(|it| it.path()).filter(is_patch).collect();
    if files.is_empty() {
        return Err(Error::input(format!("{} holds no patch", folder.display()))
            .help("their names must end in .patch, as with `git format-patch -o FOLDER`"));
    }
    // A number at the start of a name is sorted by its value, so 10 comes after 9.
    let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let number = |name: &str| name.split(|c: char| !c.is_ascii_digit()).next()?.parse::<u64>().ok();
    files.sort_by_key(|path| (number(&name(path)), name(path)));
    Ok(files)
}

/// The patches in one file. A cover letter or a reply has none.
fn read_file(path: &Path) -> Result<Vec<Patch>> {
    let name = path.display().to_string();
    let bytes = fs::read(path).or_input(format!("cannot read {name}"))?;
    // `decode` follows a byte order mark, since PowerShell writes `git diff`'s output as UTF-16.
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    let text = text.replace("\r\n", "\n");
    let messages = messages(&text);
    let mut mails = Vec::new();
    for &text in &messages {
        let subject = header(text, "Subject").unwrap_or_default();
        if !is_cover_or_reply(&subject) {
            mails.push(Mail { subject, text });
        }
    }
    put_in_order(&mut mails).map_err(|error| error.during(&name))?;
    let mut patches = Vec::new();
    for Mail { subject, text: message } in mails {
        let name = if messages.len() > 1 { format!("{name}, \"{subject}\"") } else { name.clone() };
        let encoding = header(message, "Content-Transfer-Encoding").unwrap_or_default();
        if ["base64", "quoted-printable"].iter().any(|it| encoding.eq_ignore_ascii_case(it)) {
            return Err(Error::input(format!("{name} is a mail in {encoding}"))
                .help("decode it with `b4 am`, or with `git am` and then `git format-patch`"));
        }
        match Patch::parse(&name, &without_interdiff(message)) {
            Some(patch) => patches.push(patch),
            None if messages.len() > 1 => announce(format_args!("note: {name} holds no patch")),
            None => return Err(Error::input(format!("{name} is not a patch")).help(REMEDY)),
        }
    }
    Ok(patches)
}

/// Each mail of a mailbox, or the whole text if it is not a mailbox.
fn messages(text: &str) -> Vec<&str> {
    // A mail begins with a line like "From 25c1a9ca Mon Sep 17 00:00:00 2001". Checking for seven
    // words and the time rules out a sentence that begins with "From".
    let begins_mail = |line: &str| {
        let words: Vec<&str> = line.split_whitespace().collect();
        line.starts_with("From ") && words.len() == 7 && words[5].matches(':').count() == 2
    };
    let mut starts = vec![0];
    let mut offset = 0;
    for line in text.split_inclusive('\n') {
        if begins_mail(line) && !text[..offset].trim().is_empty() {
            starts.push(offset);
        }
        offset += line.len();
    }
    let ends = starts.iter().skip(1).copied().chain([text.len()]);
    starts.iter().zip(ends).map(|(&start, end)| &text[start..end]).collect()
}

/// The value of one of a mail's headers, which may go on over several lines.
fn header(message: &str, name: &str) -> Option<String> {
    let headers = message.trim_start().split("\n\n").next()?;
    let unfolded = headers.replace("\n ", " ").replace("\n\t", " ");
    let mut fields = unfolded.lines().filter_map(|line| line.split_once(':'));
    fields.find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim().to_owned())
}

/// The words between the brackets of a subject such as `[PATCH net v2 3/7] tcp: ...`.
fn tags(subject: &str) -> impl Iterator<Item = &str> {
    let tags = subject.strip_prefix('[').and_then(|rest| rest.split(']').next());
    tags.unwrap_or_default().split([' ', ','])
}

/// The patch's number, and how many its series has.
fn position(subject: &str) -> Option<(u32, u32)> {
    tags(subject).find_map(|tag| {
        let (number, all) = tag.split_once('/')?;
        number.parse().ok().zip(all.parse().ok())
    })
}

/// A cover letter is number 0 of its series, and may quote the changes since the last version.
fn is_cover_or_reply(subject: &str) -> bool {
    matches!(position(subject), Some((0, _))) || subject.to_lowercase().starts_with("re:")
}

/// Sorts mails by the numbers in their subjects, and refuses several versions of a series. A thread
/// from a mailing list has its mails as they arrived.
fn put_in_order(mails: &mut [Mail<'_>]) -> Result<()> {
    let is_version =
        |tag: &&str| tag.strip_prefix(['v', 'V']).is_some_and(|n| n.parse::<u32>().is_ok());
    let versions: BTreeSet<_> = mails.iter().map(|it| tags(&it.subject).find(is_version)).collect();
    if versions.len() > 1 {
        return Err(Error::input("it holds several versions of a series")
            .help("pick one with `b4 am`, or give each series a file of its own"));
    }
    let positions: BTreeSet<_> = mails.iter().filter_map(|mail| position(&mail.subject)).collect();
    let lengths: BTreeSet<u32> = positions.iter().map(|(_, all)| *all).collect();
    let is_one_numbered_series = positions.len() == mails.len() && lengths.len() == 1;
    if is_one_numbered_series {
        mails.sort_by_key(|mail| position(&mail.subject));
    }
    Ok(())
}

/// Leaves out a mail's interdiff, which shows the changes since the last version of the patch. It
/// is indented, but `patch` would apply it too.
fn without_interdiff(message: &str) -> String {
    let mut is_inside = false;
    let mut kept = String::new();
    for line in message.split_inclusive('\n') {
        is_inside = line.starts_with("Interdiff") || (is_inside && line.starts_with([' ', '\n']));
        if !is_inside {
            kept += line;
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mail(subject: &str, old: &str, new: &str) -> String {
        format!(
            "From 25c1a9ca Mon Sep 17 00:00:00 2001\nSubject: {subject}\n\nFrom now on, this.\n---\n\
             diff --git a/net/a.c b/net/a.c\n--- a/net/a.c\n+++ b/net/a.c\n\
             @@ -1 +1 @@\n-{old}\n+{new}\n-- \n2.47.3\n\n"
        )
    }

    /// What the series makes of a file in which its lines have moved down by one.
    fn applied(path: &Path) -> Result<String> {
        let tree = tempfile::tempdir().unwrap();
        let file = tree.path().join("net/a.c");
        fs::create_dir(tree.path().join("net")).unwrap();
        fs::write(&file, "moved\none\n").unwrap();
        read(&[path.to_owned()])?.iter().try_for_each(|patch| patch.apply(tree.path()))?;
        Ok(fs::read_to_string(file).unwrap())
    }

    #[test]
    fn a_mailbox_and_a_folder_give_their_patches_in_order_without_the_cover_letter() {
        let mails = [
            ("0-cover", mail("[PATCH net v2 00/10] Count", "quoted", "only")),
            ("9-first", mail("[PATCH net v2 09/10] Two", "one", "two")),
            ("10-second", mail("[PATCH net v2 10/10] Three", "two", "three")),
        ];
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in &mails {
            fs::write(folder.path().join(format!("{name}.patch")), text).unwrap();
        }
        let mailbox = folder.path().join("mailbox");
        fs::write(&mailbox, mails.map(|(_, text)| text).concat()).unwrap();
        assert_eq!(applied(folder.path()).unwrap(), "moved\nthree\n");
        assert_eq!(applied(&mailbox).unwrap(), "moved\nthree\n");
        assert!(read(&[mailbox]).unwrap()[0].text().ends_with("-one\n+two\n"));

        fs::write(folder.path().join(LIST), "9-first.patch -p1\n# 10-second.patch\n").unwrap();
        assert_eq!(applied(folder.path()).unwrap(), "moved\ntwo\n");
    }

    #[test]
    fn a_thread_is_put_in_order_unless_it_has_two_versions() {
        let mailbox = tempfile::NamedTempFile::new().unwrap();
        let interdiff = "Interdiff against v1:\n  --- a/net/a.c\n  +++ b/net/a.c\n  @@ -1 +1 @@\n  -x\n  +y\n-- \n";
        let second = mail("[PATCH v2 2/2] Three", "two", "three")
            .replace("\n-- \n", &format!("\n{interdiff}"));
        let thread = second + &mail("Re: [PATCH v2 2/2] Three", "quoted", "only");
        fs::write(&mailbox, thread.clone() + &mail("[PATCH v2 1/2] Two", "one", "two")).unwrap();
        assert_eq!(applied(mailbox.path()).unwrap(), "moved\nthree\n");
        fs::write(&mailbox, thread + &mail("[PATCH 1/2] Two", "one", "two")).unwrap();
        assert!(applied(mailbox.path()).unwrap_err().message().contains("several versions"));
    }

    #[test]
    fn the_mail_that_does_not_apply_is_named_with_its_hunk() {
        let mailbox = tempfile::NamedTempFile::new().unwrap();
        let second = mail("[PATCH 2/2] A long\n subject", "absent", "three");
        fs::write(&mailbox, mail("[PATCH 1/2] Two", "one", "two") + &second).unwrap();
        let error = applied(mailbox.path()).unwrap_err().to_string();
        assert!(error.contains("\"[PATCH 2/2] A long subject\"") && error.contains("| -absent"));
    }
}
