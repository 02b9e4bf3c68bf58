//! Where the source of Linux comes from, tried against a mirror on loopback.
//!
//! Each source there is a stub whose Makefile names a version that is too old. The refusal quotes
//! that version, and so shows which source was fetched and unpacked, without a build.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;

use crate::support::vm::{IDEAL, host_shell};
use crate::support::{Sandbox, text};

/// `stub VERSION FLAG FILE` packs a source, `package SUITE NAME VERSION FILE` puts it into a package,
/// and `suite SUITE ORIGIN` writes the lists of a suite.
const TOOLS: &str = r#"
    stub() {
        mkdir -p s/linux/arch/um s/linux/net/ipv4 "$(dirname "$3")"
        touch s/linux/arch/um/Kconfig s/linux/net/ipv4/tcp.c
        printf 'VERSION = 1\nPATCHLEVEL = %s\n' "$1" >s/linux/Makefile
        tar -C s "$2" -cf "$3" linux
    }
    package() {
        mkdir -p p/DEBIAN p/usr/src "www/apt/pool/$1" && mv "$4" p/usr/src
        printf 'Package: %s\nVersion: %s\nArchitecture: all\nMaintainer: none\nDescription: none\n' \
            "$2" "$3" >p/DEBIAN/control
        dpkg-deb --build p "www/apt/pool/$1" >/dev/null && rm -r p
    }
    suite() (
        lists=main/binary-amd64/Packages
        mkdir -p "www/apt/pool/$1" "www/apt/dists/$1/main/binary-amd64" && cd www/apt
        dpkg-scanpackages "pool/$1" >"dists/$1/$lists" 2>/dev/null && cd "dists/$1"
        printf 'Origin: %s\nLabel: %s\nSuite: %s\nDate: Thu, 01 Jan 2026 00:00:00 UTC\n' "$2" "$2" "$1" >Release
        printf 'SHA256:\n %s %s %s\n' "$(sha256sum <$lists | cut -c-64)" "$(wc -c <$lists)" $lists >>Release
    )
    release() {
        stub "$2" --xz "www/kernel/v${1%%.*}.x/linux-$1.tar.xz"
        (cd "www/kernel/v${1%%.*}.x" && sha256sum "linux-$1.tar.xz" >>sha256sums.asc)
    }
"#;

/// A machine whose apt has only the suite `own` of the mirror, and has never read its lists.
struct Machine {
    sandbox: Sandbox,
    mirror: String,
}

impl Machine {
    /// `script` fills the mirror, with the functions of [`TOOLS`].
    fn new(script: &str) -> Self {
        let sandbox = Sandbox::new();
        host_shell(&sandbox, &format!("{TOOLS}\n{script}\nmkdir -p lists/partial empty"));
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mirror = format!("http://{}", listener.local_addr().unwrap());
        let root = sandbox.path("www");
        std::thread::spawn(move || listener.incoming().flatten().for_each(|it| answer(&it, &root)));

        sandbox.write("sources.list", format!("deb [arch=amd64] {mirror}/apt own main\n"));
        let mut settings = String::from(
            "Acquire::AllowInsecureRepositories true; APT::Get::AllowUnauthenticated true;\n\
             Acquire::http::Proxy DIRECT; Acquire::http::Pipeline-Depth 0; APT::Sandbox::User root;\n",
        );
        for (key, name) in [
            ("Etc::SourceList", "sources.list"),
            ("Etc::SourceParts", "empty"),
            ("Etc::Parts", "empty"),
            ("State::Lists", "lists"),
            ("State::status", "status"),
            ("Cache", "empty"),
        ] {
            settings += &format!("Dir::{key} \"{}\";\n", sandbox.path(name).display());
        }
        sandbox.write("status", "");
        sandbox.write("apt.conf", settings);
        Self { sandbox, mirror }
    }

    /// All that testbed says when it is asked for `kernel`, or for the default if that is empty.
    fn ask_for(&self, kernel: &str) -> String {
        let mut command = self.sandbox.command(&["vm", IDEAL]);
        if !kernel.is_empty() {
            command.args(["--kernel", kernel]);
        }
        command.arg("true").env("APT_CONFIG", self.sandbox.path("apt.conf"));
        command.env("TESTBED_KERNEL_MIRROR", format!("{}/kernel", self.mirror));
        command.env("TESTBED_CACHE_DIR", self.sandbox.path("cache"));
        text(&command.env_remove("TESTBED_LINUX_SOURCE").output().unwrap().stderr)
    }

    #[track_caller]
    fn expect(&self, kernel: &str, parts: &[&str]) {
        let said = self.ask_for(kernel);
        assert!(parts.iter().all(|part| said.contains(part)), "{said}");
    }
}

fn answer(mut stream: &TcpStream, root: &Path) {
    let lines = BufReader::new(stream).lines().map_while(Result::ok);
    let request: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
    let path = request.first().and_then(|line| line.split(' ').nth(1)).unwrap_or("/");
    let (status, body) = match fs::read(root.join(&path[1..])) {
        Ok(body) => ("200 OK", body),
        Err(_) => ("404 Not Found", Vec::new()),
    };
    let length = body.len();
    let head =
        format!("HTTP/1.1 {status}\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n");
    let _ = stream.write_all(&[head.as_bytes(), &body].concat());
}

const DEBIAN: &str = "
    stub 10 --xz linux-source-7.2.tar.xz && package own linux-source-7.2 7.2.1-1 linux-source-7.2.tar.xz
    stub 11 --xz linux-source-6.12.tar.xz && package stable linux-source-6.12 6.12.9-1 linux-source-6.12.tar.xz
    stub 12 --xz linux-source-6.12.tar.xz && package oldstable linux-source-6.12 6.12.5-1 linux-source-6.12.tar.xz
    stub 13 --xz linux-source-7.3.tar.xz && package testing linux-source-7.3 7.3.8-1 linux-source-7.3.tar.xz
    for name in own stable stable-backports testing unstable oldstable; do suite $name Debian; done";

#[test]
fn debians_source_comes_from_whichever_suite_has_it_and_the_machines_lists_stay_as_they_are() {
    let machine = Machine::new(DEBIAN);
    machine.expect("debian:7.2", &["7.2.1-1 from this machine's apt sources", "is Linux 1.10"]);
    machine.expect("debian:7.3", &["7.3.8-1 from Debian's testing", "is Linux 1.13"]);
    machine.expect("", &["6.12.9-1 from Debian's stable", "is Linux 1.11"]);
    machine.expect("debian:6.12.5", &["from Debian's oldstable", "is Linux 1.12"]);
    assert_eq!(fs::read_dir(machine.sandbox.path("lists")).unwrap().count(), 1);
    assert_eq!(host_shell(&machine.sandbox, "grep -rl 127.0.0.1 cache || true"), "");
}

/// As a regular expression, `linux-source-6.1` matches a package that the mirror has.
#[test]
fn only_a_package_of_exactly_that_name_is_ever_downloaded() {
    let machine = Machine::new(DEBIAN);
    let said = machine.ask_for("debian:6.1");
    assert!(said.contains("apt offers no package") && said.contains("linux:6.1"), "{said}");
    assert!(!said.contains("fetching"), "{said}");
}

#[test]
fn lists_that_have_gone_stale_are_no_obstacle() {
    let machine = Machine::new(DEBIAN);
    let script = "APT_CONFIG=apt.conf apt-get -qq update 2>/dev/null; rm www/apt/pool/own/*
        stub 14 --xz linux-source-7.2.tar.xz; package own linux-source-7.2 7.2.2-1 linux-source-7.2.tar.xz
        suite own Debian";
    host_shell(&machine.sandbox, &format!("{TOOLS}\n{script}"));
    machine
        .expect("debian:7.2", &["fetching linux-source-7.2 7.2.1-1", "7.2.2-1", "is Linux 1.14"]);
}

const UBUNTU: &str = "
    stub 20 --bzip2 linux-source-6.8.0.tar.bz2; package own linux-source-6.8.0 6.8.0-5.5 linux-source-6.8.0.tar.bz2
    stub 21 --bzip2 linux-source-5.15.0.tar.bz2; package own linux-source-5.15.0 5.15.0-1.1 linux-source-5.15.0.tar.bz2
    suite own Ubuntu";

#[test]
fn another_distribution_gets_the_usual_series_from_kernel_org_or_else_its_own_source() {
    let cut_off = Machine::new(UBUNTU);
    cut_off.expect("", &["using the kernel distro:6.8.0", "is Linux 1.20"]);
    let releases = "release 6.12.9 30; release 6.12.10 31; release 6.13 32; release 6.1.200 33";
    let connected = Machine::new(&format!("{UBUNTU}\n{releases}"));
    connected.expect("", &["using the kernel linux:6.12.10", "is Linux 1.31"]);
    connected.expect("distro:6.8.0", &["is Linux 1.20"]);
    Machine::new("suite own Ubuntu").expect("", &["neither apt nor kernel.org", "--kernel"]);
}

#[test]
fn a_release_from_kernel_org_is_checked_against_its_hash() {
    let swapped = "stub 43 --xz www/kernel/v7.x/linux-7.3.9.tar.xz";
    let machine =
        Machine::new(&format!("release 7.3 40; release 7.3.8 41; release 7.3.9 42; {swapped}"));
    machine.expect("linux:7.3.8", &["from kernel.org, with the SHA-256", "is Linux 1.41"]);
    machine.expect("linux:7.3.0", &["is Linux 1.40"]);
    machine.expect("linux:7.3.9", &["its SHA-256 is"]);
    machine
        .expect("linux:7.3.10", &["has no release 7.3.10", "newest of that series is linux:7.3.9"]);
    machine.expect("linux:8.1", &["404", "TESTBED_KERNEL_MIRROR"]);
}
