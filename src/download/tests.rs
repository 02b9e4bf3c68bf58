//! Downloads from a loopback server that misbehaves to order.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use super::*;
use crate::ErrorKind;

const BODY: &[u8] = &[7; 100_000];
const PATIENT: DownloadLimits = DownloadLimits { pause: Duration::ZERO, ..LIMITS };
const IMPATIENT: DownloadLimits = DownloadLimits { stall: Duration::from_millis(200), ..PATIENT };

#[derive(Clone, Copy)]
enum Reply {
    Whole,
    Truncated,
    Corrupt,
    Silent,
    Stalled,
    Dribble,
    Endless,
    Status(u16),
    RetryAfter(&'static str),
    Redirect,
}

fn answer(mut stream: TcpStream, reply: Reply) -> std::io::Result<()> {
    let lines = BufReader::new(&stream).lines().map_while(Result::ok);
    let request: String = lines.take_while(|line| !line.is_empty()).collect();
    // The place to which `Redirect` leads must not learn the token.
    let has_leaked = request.starts_with("GET /moved") && request.contains("secret");
    let reply = if has_leaked { Reply::Status(400) } else { reply };
    let bare = |status: u16, header: &str| {
        format!("HTTP/1.1 {status} X\r\nConnection: close\r\nContent-Length: 0\r\n{header}\r\n\r\n")
    };
    let head = |status: u16| {
        format!("HTTP/1.1 {status} X\r\nConnection: close\r\nContent-Length: 100000\r\n\r\n")
    };
    let mut send = |head: &str, body: &[u8]| stream.write_all(&[head.as_bytes(), body].concat());
    match reply {
        Reply::Whole => send(&head(200), BODY)?,
        Reply::Truncated => return send(&head(200), &BODY[..500]),
        Reply::Corrupt => send(&head(200), &[&[8], &BODY[1..]].concat())?,
        Reply::Status(status) => send(&head(status), BODY)?,
        Reply::RetryAfter(when) => send(&bare(503, &format!("Retry-After: {when}")), &[])?,
        Reply::Redirect => send(&bare(302, "Location: /moved"), &[])?,
        Reply::Silent => {}
        Reply::Stalled => send(&head(200), &BODY[..500])?,
        Reply::Dribble => {
            send(&head(200), &[])?;
            for byte in BODY {
                send("", &[*byte])?;
                thread::sleep(Duration::from_millis(20));
            }
        }
        Reply::Endless => {
            send("HTTP/1.1 200 X\r\nConnection: close\r\n\r\n", &[])?;
            (0..1000).try_for_each(|_| send("", BODY))?;
        }
    }
    // Holds the connection until the client gives it up.
    stream.read(&mut [0]).map(drop)
}

struct Fixture {
    url: String,
    requests: Arc<AtomicUsize>,
    folder: tempfile::TempDir,
}

impl Fixture {
    /// A server that gives these replies in turn, and an empty cache.
    fn new(replies: &[Reply]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/file?token=secret", listener.local_addr().unwrap());
        let requests = Arc::new(AtomicUsize::new(0));
        let (count, replies) = (requests.clone(), replies.to_vec());
        thread::spawn(move || {
            for reply in replies {
                let (stream, _) = listener.accept().unwrap();
                count.fetch_add(1, Ordering::SeqCst);
                thread::spawn(move || answer(stream, reply));
            }
        });
        Self { url, requests, folder: tempfile::tempdir().unwrap() }
    }

    fn fetch(&self, limits: DownloadLimits) -> Result<PathBuf> {
        let cache = Cache::at(self.folder.path().to_owned());
        fetch_into(&cache, &self.url, &sha256(BODY).unwrap().to_uppercase(), limits)
    }

    /// Expects an error that leaves nothing but an empty lock file.
    fn fail(&self, limits: DownloadLimits) -> Error {
        let error = self.fetch(limits).unwrap_err();
        let mut left = fs::read_dir(self.folder.path()).unwrap().flatten();
        assert!(left.all(|entry| entry.path().extension().is_some_and(|end| end == "lock")));
        assert!(!error.to_string().contains("secret"), "{error}");
        error
    }

    fn requests(&self) -> usize {
        self.requests.load(Ordering::SeqCst)
    }
}

#[test]
fn the_hash_is_that_of_fips_180() {
    let expected = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    assert_eq!(sha256(&b"abc"[..]).unwrap(), expected);
}

#[test]
fn many_askers_share_one_download() {
    let fixture = Fixture::new(&[Reply::Whole; 4]);
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| assert_eq!(fs::read(fixture.fetch(PATIENT).unwrap()).unwrap(), BODY));
        }
    });
    assert_eq!(fixture.requests(), 1);
}

#[test]
fn a_damaged_copy_is_fetched_again() {
    let fixture = Fixture::new(&[Reply::Whole; 2]);
    fs::write(fixture.fetch(PATIENT).unwrap(), "damaged").unwrap();
    assert_eq!(fs::read(fixture.fetch(PATIENT).unwrap()).unwrap(), BODY);
}

#[test]
fn passing_faults_are_retried() {
    for fault in [Reply::Truncated, Reply::Corrupt, Reply::Status(503), Reply::Status(429)] {
        let fixture = Fixture::new(&[fault, fault, Reply::Whole]);
        assert_eq!(fs::read(fixture.fetch(PATIENT).unwrap()).unwrap(), BODY);
        assert_eq!(fixture.requests(), 3);
    }
}

#[test]
fn a_redirect_does_not_pass_on_the_query() {
    let fixture = Fixture::new(&[Reply::Redirect, Reply::Whole]);
    assert_eq!(fs::read(fixture.fetch(PATIENT).unwrap()).unwrap(), BODY);
}

#[test]
fn a_server_gets_the_pause_that_it_asks_for_or_no_further_request() {
    let started = Instant::now();
    Fixture::new(&[Reply::RetryAfter("1"), Reply::Whole]).fetch(PATIENT).unwrap();
    assert!(started.elapsed() >= Duration::from_secs(1));

    let fixture = Fixture::new(&[Reply::RetryAfter("7200"), Reply::Whole]);
    assert!(fixture.fail(PATIENT).to_string().contains("try again in 2 hours"));
    assert_eq!(fixture.requests(), 1);

    let now = "2026-01-01T00:00:00Z".parse().unwrap();
    let pauses = ["Thu, 01 Jan 2026 00:00:30 GMT", "Wed, 31 Dec 2025 00:00:00 GMT", "soon", "-1"];
    let expected = [Some(Duration::from_secs(30)), None, None, None];
    assert_eq!(pauses.map(|text| retry_after(text, now)), expected);
}

#[test]
fn retries_are_bounded() {
    for (fault, cause) in [(Reply::Truncated, "broke off"), (Reply::Corrupt, "its SHA-256 is")] {
        let fixture = Fixture::new(&[fault, fault, fault, Reply::Whole]);
        let error = fixture.fail(PATIENT);
        assert!(error.message().contains(cause), "{error}");
        assert_eq!(fixture.requests(), 3);
    }
}

#[test]
fn a_server_that_stalls_or_dribbles_is_given_up() {
    for fault in [Reply::Silent, Reply::Stalled, Reply::Dribble] {
        let error = Fixture::new(&[fault; 3]).fail(IMPATIENT);
        let message = error.message();
        assert!(message.contains("after 3 attempts"), "{error}");
        let causes = ["timed out", "too slow", "deadline"];
        assert!(causes.iter().any(|cause| message.contains(cause)), "{error}");
    }
}

#[test]
fn lasting_faults_are_not_retried() {
    let small = DownloadLimits { most_bytes: 50_000, ..PATIENT };
    for (fault, cause) in
        [(Reply::Status(404), "404"), (Reply::Whole, "larger than"), (Reply::Endless, "larger")]
    {
        let fixture = Fixture::new(&[fault; 3]);
        let error = fixture.fail(small);
        assert!(error.message().contains(cause), "{error}");
        assert_eq!((error.kind(), fixture.requests()), (ErrorKind::Input, 1));
    }
}

#[test]
fn a_bad_url_or_hash_is_refused_before_any_request() {
    let fixture = Fixture::new(&[Reply::Whole]);
    let (cache, good) = (Cache::at(fixture.folder.path().to_owned()), sha256(BODY).unwrap());
    for (url, hash) in [("no url", &*good), ("file:///x", &good), (&fixture.url, "../x")] {
        assert_eq!(fetch_into(&cache, url, hash, PATIENT).unwrap_err().kind(), ErrorKind::Input);
    }
    assert_eq!(fixture.requests(), 0);
}
