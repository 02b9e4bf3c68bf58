//! The commands and files of `docs/guide.md`, in its order and in one folder.

use std::path::Path;
use std::process::Command;

use crate::support::{BINARY, Sandbox, expect_code, repository, text, vm};

/// Each fenced block's language and text.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

fn shell(sandbox: &Sandbox, script: &str) -> String {
    let binaries = Path::new(BINARY).parent().unwrap().display();
    let mut command = Command::new("sh");
    command.args(["-ec", script]).current_dir(sandbox.root());
    command.env("PATH", format!("{binaries}:{}", std::env::var("PATH").unwrap()));
    command.env("TESTBED_STATE_DIR", sandbox.path("state")).env("TESTBED_CACHE_DIR", vm::cache());
    text(&expect_code(command.output().unwrap(), 0).stdout)
}

#[test]
fn the_guide_works_as_it_is_written() {
    let page = std::fs::read_to_string(repository("docs/guide.md")).unwrap();
    let (sandbox, mut printed) = (Sandbox::new(), String::new());
    for (language, block) in blocks(&page) {
        match language {
            "sh" => printed += &shell(&sandbox, block),
            // A file has its name in a comment on its first line.
            "yaml" | "c" => sandbox.write(block.split_whitespace().nth(1).unwrap(), block),
            other => assert_eq!(other, "text"),
        }
    }
    for promised in ["ack-train", "3 received", "Flow client", "Path: 40 Mbit/s", "489", "245"] {
        assert!(printed.contains(promised), "no `{promised}` in:\n{printed}");
    }
    let review = std::fs::read_to_string(sandbox.path("review.md")).unwrap();
    assert!(review.contains("| hystart++"), "{review}");
}
