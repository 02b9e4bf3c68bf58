//! The commands and files of `docs/guide.md`, in its order and in one folder.

use crate::support::vm::{host_shell, ideal_entry};
use crate::support::{Sandbox, repository};

const BISECTING: &str = "## Finding the commit";

/// Each fenced block's language and text.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

/// Writes the page's files and runs its commands. Returns what they printed.
fn follow(sandbox: &Sandbox, page: &str) -> String {
    let mut printed = String::new();
    for (language, block) in blocks(page) {
        match language {
            "sh" => printed += &host_shell(sandbox, block),
            // A file has its name in a comment on its first line.
            "yaml" | "c" => sandbox.write(block.split_whitespace().nth(1).unwrap(), block),
            other => assert_eq!(other, "text"),
        }
    }
    printed
}

#[test]
fn the_guide_works_as_it_is_written() {
    let page = std::fs::read_to_string(repository("docs/guide.md")).unwrap();
    // The last part needs a kernel's history, and has a test of its own.
    let (page, _) = page.split_once(BISECTING).unwrap();
    let sandbox = Sandbox::new();
    let printed = follow(&sandbox, page);
    for promised in [
        "ack-train",
        "3 received",
        "Flow client",
        "Path: 40 Mbit/s",
        "489",
        "245",
        "loss kept its window",
        "replay (",
    ] {
        assert!(printed.contains(promised), "no `{promised}` in:\n{printed}");
    }
    let review = std::fs::read_to_string(sandbox.path("review.md")).unwrap();
    assert!(review.contains("| hystart++"), "{review}");
}

/// Five commits follow the good one. The second does not compile, and the fourth makes
/// HyStart leave early. Only `net/ipv4` is in git, since adding all of Linux would take a minute.
const HISTORY: &str = r#"
    mkdir linux
    (cd "$tree" && ls | grep -vx build | xargs cp -a -t "$OLDPWD/linux")
    cd linux
    patch --silent --reverse -p1 <"$ours/ideal.patch"
    ls "$ours" | grep '[.][ch]$' | grep -vx irqflags.h | sed 's,^,arch/um/,' | xargs rm arch/um/testbed.mk
    git init --quiet
    git config user.name Test && git config user.email test@example.org
    commit() { git add net/ipv4 && git commit --quiet --message "$1"; }
    commit 'The good one' && git tag v6.12
    echo '/* A remark. */' >>net/ipv4/tcp_cubic.c && commit 'Add a remark'
    echo 'no C' >>net/ipv4/tcp_ipv4.c && commit 'Break the build'
    sed -i '$d' net/ipv4/tcp_ipv4.c && commit 'Mend the build'
    sed -i 's/threshold >>= 1/threshold >>= 2/' net/ipv4/tcp_cubic.c && commit 'The planted change'
    echo 'A note.' >net/ipv4/note && commit 'Add a note'
"#;

#[test]
fn the_guides_recipe_for_git_bisect_finds_a_planted_change() {
    let page = std::fs::read_to_string(repository("docs/guide.md")).unwrap();
    let (_, recipe) = page.split_once(BISECTING).unwrap();
    let sandbox = Sandbox::new();
    let tree = ideal_entry().join("tree");
    let ours = repository("src/executor/kernel/build/linux");
    host_shell(&sandbox, &format!("tree='{}' ours='{ours}'{HISTORY}", tree.display()));
    let printed = follow(&sandbox, recipe);
    let (_, found) = printed.split_once("is the first bad commit").expect(&printed);
    assert!(found.contains("The planted change"), "{printed}");
}
