//! Files from a URL, checked against their SHA-256 and kept in a cache.

mod cache;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

pub use cache::{Cache, sha256};
use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressStyle};
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use reqwest::blocking::{Client, Response};
use reqwest::header::RETRY_AFTER;
use reqwest::{StatusCode, Url};

use crate::error::{Context, Error, Result};

#[derive(Clone, Copy, Debug)]
struct DownloadLimits {
    attempts: u32,
    /// The pause before the second attempt. It doubles for each further one.
    pause: Duration,
    /// The longest pause that a server may ask for.
    longest_pause: Duration,
    /// The longest wait for a connection, the headers or the next bytes.
    stall: Duration,
    /// The lowest mean rate. An attempt may last for `stall`, plus the time that the bytes received
    /// so far would take at this rate.
    least_bytes_per_second: u64,
    most_bytes: u64,
}

const LIMITS: DownloadLimits = DownloadLimits {
    attempts: 3,
    pause: Duration::from_millis(500),
    longest_pause: Duration::from_secs(60),
    stall: Duration::from_secs(20),
    least_bytes_per_second: 1000,
    most_bytes: 4 << 30,
};

const CERTIFICATES: &str = "HTTPS needs the package ca-certificates, or SSL_CERT_FILE";

/// The authorities whose certificates a client trusts.
#[derive(Clone, Copy, PartialEq)]
enum Roots {
    System,
    None,
}

/// Why an attempt ended.
enum Failure {
    /// Another attempt might do better.
    Transient(Error),
    /// Another attempt might do better, but the server asks for a pause first.
    Busy(Error, Duration),
    /// Another attempt would fail in the same way.
    Permanent(Error),
}

/// The cached copy of `url`, which is downloaded unless a file with that hash is there already.
pub fn fetch(url: &str, sha256: &str) -> Result<PathBuf> {
    fetch_into(&Cache::of_user("downloads")?, url, sha256, LIMITS)
}

fn fetch_into(cache: &Cache, url: &str, hash: &str, limits: DownloadLimits) -> Result<PathBuf> {
    let url = parse(url)?;
    if hash.len() != 64 || !hash.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err(Error::input(format!("`{hash}` is not a SHA-256"))
            .help("give the 64 hexadecimal digits that `sha256sum` prints"));
    }
    let hash = hash.to_ascii_lowercase();
    let is_sound = |path: &Path| File::open(path).and_then(sha256).is_ok_and(|found| found == hash);
    cache.entry(&hash, is_sound, |scratch| download(&url, Some(&hash), scratch, limits))
}

/// Downloads a small file that changes over time, and so has no known hash and is not kept.
pub fn text(url: &str) -> Result<String> {
    let file = tempfile::NamedTempFile::new().or_machine("cannot make a temporary file")?;
    download(&parse(url)?, None, file.path(), DownloadLimits { most_bytes: 16 << 20, ..LIMITS })?;
    let bytes = std::fs::read(&file).or_machine("cannot read a temporary file")?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

fn parse(url: &str) -> Result<Url> {
    let url = Url::parse(url).or_input(format!("`{url}` is not a URL"))?;
    if !matches!(url.scheme(), "http" | "https") {
        return Err(Error::input(format!("cannot download from a `{}` URL", url.scheme()))
            .help("use http or https, or give the path of a file"));
    }
    Ok(url)
}

fn download(url: &Url, hash: Option<&str>, into: &Path, limits: DownloadLimits) -> Result<()> {
    log::debug!("downloading {}", without_secrets(url));
    keep_trying(url, hash, into, limits)
        .map_err(|error| error.during(format!("cannot download {}", without_secrets(url))))
}

fn keep_trying(url: &Url, hash: Option<&str>, into: &Path, limits: DownloadLimits) -> Result<()> {
    // Plain HTTP needs no certificates, and the hash vouches for what it brings.
    let (client, has_roots) = match client(url, limits, Roots::System) {
        Ok(client) => (client, true),
        Err(error) if url.scheme() == "https" => return Err(error.help(CERTIFICATES)),
        Err(_) => (client(url, limits, Roots::None)?, false),
    };
    let mut attempts = 1;
    loop {
        let (error, asked_pause) = match attempt(&client, url, hash, into, limits) {
            Ok(()) => return Ok(()),
            Err(Failure::Permanent(error)) => return Err(error),
            Err(Failure::Transient(error)) => (error, Duration::ZERO),
            Err(Failure::Busy(error, pause)) => (error, pause),
        };
        if !has_roots && error.message().contains("certificate") {
            return Err(error.help(CERTIFICATES));
        }
        if asked_pause > limits.longest_pause {
            let pause = HumanDuration(asked_pause);
            return Err(error.help(format!("it asks you to try again in {pause}")));
        }
        if attempts == limits.attempts {
            return Err(error.during(format!("gave up after {attempts} attempts")));
        }
        let backoff = limits.pause * (1 << (attempts - 1));
        std::thread::sleep(asked_pause.max(backoff));
        attempts += 1;
    }
}

fn client(url: &Url, limits: DownloadLimits, roots: Roots) -> Result<Client> {
    // Installing fails only if the process has a provider already, which serves as well.
    #[allow(deprecated, reason = "ring builds without CMake, and the hash is what is trusted")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let mut builder = Client::builder()
        .user_agent(concat!("testbed/", env!("CARGO_PKG_VERSION")))
        // After a redirect, `Referer` would pass on the URL's query, which may hold a token.
        .referer(false)
        .connect_timeout(limits.stall)
        .timeout(limits.stall);
    if matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")) {
        builder = builder.no_proxy();
    }
    if roots == Roots::None {
        builder = builder.tls_certs_only([]);
    }
    builder.build().map_err(|error| Error::machine(root_cause(&error)))
}

fn attempt(
    client: &Client,
    url: &Url,
    hash: Option<&str>,
    into: &Path,
    limits: DownloadLimits,
) -> Result<(), Failure> {
    let broken = |cause: String| Failure::Transient(Error::failed(cause));
    let unwritable =
        |cause| Failure::Permanent(Error::machine(format!("{}: {cause}", into.display())));
    let too_large = || {
        Failure::Permanent(Error::input(format!("it is larger than {} bytes", limits.most_bytes)))
    };

    let mut response = client.get(url.clone()).send().map_err(|e| broken(root_cause(&e)))?;
    check_status(&response)?;
    if response.content_length().is_some_and(|length| length > limits.most_bytes) {
        return Err(too_large());
    }
    let bar = progress_bar(url, response.content_length());
    let mut file = File::create(into).map_err(unwritable)?;
    let started = Instant::now();
    let mut received = 0;
    let mut buffer = vec![0; 1 << 16];
    loop {
        let read = response.read(&mut buffer).map_err(|error| {
            broken(format!("it broke off after {received} bytes: {}", root_cause(&error)))
        })?;
        if read == 0 {
            break;
        }
        received += read as u64;
        if received > limits.most_bytes {
            return Err(too_large());
        }
        let time_for_bytes = Duration::from_secs(received / limits.least_bytes_per_second);
        if started.elapsed() > limits.stall + time_for_bytes {
            return Err(broken(format!("the server is too slow, with {received} bytes so far")));
        }
        file.write_all(&buffer[..read]).map_err(unwritable)?;
        bar.set_position(received);
    }
    file.sync_all().map_err(unwritable)?;
    let Some(hash) = hash else { return Ok(()) };
    match File::open(into).and_then(sha256).map_err(unwritable)? {
        found if found == hash => Ok(()),
        found => Err(Failure::Transient(
            Error::input(format!("its SHA-256 is {found}, not {hash}"))
                .help("check the URL and the hash; the file on the server may have changed"),
        )),
    }
}

fn check_status(response: &Response) -> Result<(), Failure> {
    let status = response.status();
    let answer = format!("the server answered {status}");
    let busy = matches!(status, StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS);
    if status.is_success() {
        Ok(())
    } else if busy || status.is_server_error() {
        let header = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok());
        let asked = header.and_then(|text| retry_after(text, Timestamp::now()));
        Err(Failure::Busy(Error::failed(answer), asked.unwrap_or_default()))
    } else {
        Err(Failure::Permanent(Error::input(answer).help("check the URL")))
    }
}

/// The pause that a `Retry-After` header asks for, in seconds or as a date (RFC 9110, section
/// 10.2.3). `None` if it is neither, or the date is past.
fn retry_after(text: &str, now: Timestamp) -> Option<Duration> {
    if let Ok(seconds) = text.trim().parse::<u32>() {
        return Some(Duration::from_secs(seconds.into()));
    }
    let date = DateTimeParser::new().parse_timestamp(text).ok()?;
    date.duration_since(now).try_into().ok()
}

fn progress_bar(url: &Url, length: Option<u64>) -> ProgressBar {
    let template = "downloading {msg} {wide_bar} {bytes}/{total_bytes} {eta}";
    let name = url.path_segments().and_then(|mut segments| segments.next_back());
    length
        .map_or_else(ProgressBar::no_length, ProgressBar::new)
        .with_style(ProgressStyle::with_template(template).expect("the template is valid"))
        .with_message(name.unwrap_or_default().to_owned())
        .with_finish(ProgressFinish::AndClear)
}

/// The innermost error, which says more than the layers around it.
fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}

/// The URL without a password or a query, either of which may hold a token.
fn without_secrets(url: &Url) -> Url {
    let mut url = url.clone();
    let _ = url.set_password(None);
    url.set_query(None);
    url
}
