//! Each form of `--kernel`. Debian's 6.1 is repackaged for this, because its virtio drivers are
//! modules: a guest can answer only if they were found.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::support::vm::{OLD_KERNEL, cache, lacks_debians_kernels};
use crate::support::{Sandbox, expect_code, text};

const RELEASE: &str = "6.1.0-repackaged";

/// The cache's entry for one of Debian's kernels, relative to the cache. It is fetched if need be.
fn entry(kernel: &str) -> PathBuf {
    let entry = Path::new("kernels-3").join(kernel.replace(':', "-"));
    if !cache().join(&entry).exists() {
        Sandbox::new().ok(&["vm", "--kernel", kernel, "true"]);
    }
    entry
}

/// A cache in `folder` that has only `kernel`.
pub fn copy_of_cache(folder: &Path, kernel: &str) -> PathBuf {
    let (entry, copy) = (entry(kernel), folder.join("cache"));
    for part in [entry.join("modules"), entry] {
        fs::create_dir_all(copy.join(&part)).unwrap();
        for file in fs::read_dir(cache().join(&part)).unwrap().flatten() {
            if file.path().is_file() {
                fs::copy(file.path(), copy.join(&part).join(file.file_name())).unwrap();
            }
        }
    }
    copy
}

/// A set-up header of two sectors, with the cached vmlinux as its payload.
fn bz_image() -> Vec<u8> {
    let vmlinux = fs::read(cache().join(entry(OLD_KERNEL)).join("image")).unwrap();
    let mut image = vec![0; 1024];
    let length = (vmlinux.len() as u32).to_le_bytes();
    let fields: [(usize, &[u8]); 5] = [
        (0x1f1, &[1]),
        (0x202, b"HdrS"),
        (0x20e, &[0, 1]),
        (0x24c, &length),
        (0x300, RELEASE.as_bytes()),
    ];
    for (offset, bytes) in fields {
        image[offset..][..bytes.len()].copy_from_slice(bytes);
    }
    image.extend(vmlinux);
    image
}

/// Writes the image to `image`, and the virtio modules with their list to the folder `modules`.
fn lay_out(sandbox: &Sandbox, image: &str, modules: &str) {
    sandbox.write(image, bz_image());
    let mut order = String::new();
    for module in fs::read_dir(cache().join(entry(OLD_KERNEL)).join("modules")).unwrap().flatten() {
        let name = module.file_name().into_string().unwrap();
        if name.starts_with("virtio") {
            sandbox
                .write(&format!("{modules}/drivers/{name}.ko"), fs::read(module.path()).unwrap());
            order += &format!("drivers/{name}.o\n");
        }
    }
    sandbox.write(&format!("{modules}/modules.order"), order);
}

/// Boots `kernel` with a cache of the sandbox's own, and returns all that was printed.
#[track_caller]
fn boot(sandbox: &Sandbox, kernel: &str, code: i32) -> String {
    let mut command = sandbox.command(&["vm", "--kernel", kernel, "uname", "-r"]);
    let output = command.env("TESTBED_CACHE_DIR", sandbox.path("cache")).output().unwrap();
    let output = expect_code(output, code);
    text(&[output.stdout, output.stderr].concat())
}

fn package(folder: &Path) -> Vec<u8> {
    let mut data = tar::Builder::new(Vec::new());
    data.append_dir_all(".", folder).unwrap();
    let mut package = ar::Builder::new(Vec::new());
    for (name, bytes) in
        [("debian-binary", b"2.0\n".into()), ("data.tar", data.into_inner().unwrap())]
    {
        let header = ar::Header::new(name.into(), bytes.len() as u64);
        package.append(&header, &bytes[..]).unwrap();
    }
    package.into_inner().unwrap()
}

#[test]
fn a_build_tree_boots_and_a_changed_module_makes_it_another_kernel() {
    if lacks_debians_kernels() {
        return;
    }
    let sandbox = Sandbox::new();
    lay_out(&sandbox, "tree/arch/x86/boot/bzImage", "tree");
    assert!(boot(&sandbox, "tree", 0).starts_with("6.1."));

    sandbox.write("tree/modules.order", "");
    let error = boot(&sandbox, "tree/arch/x86/boot/bzImage", 3);
    assert!(error.contains("needs CONFIG_VIRTIO_PCI"), "{error}");
}

#[test]
fn an_installed_image_boots_and_so_does_its_package_from_a_url() {
    if lacks_debians_kernels() {
        return;
    }
    let sandbox = Sandbox::new();
    lay_out(&sandbox, "root/boot/vmlinuz-x", &format!("root/lib/modules/{RELEASE}"));
    assert!(boot(&sandbox, "root/boot/vmlinuz-x", 0).starts_with("6.1."));

    let package = package(&sandbox.path("root"));
    sandbox.write("cut.deb", &package[..package.len() / 2]);
    assert!(boot(&sandbox, "cut.deb", 2).contains("cut.deb: the package is damaged"));

    let hash: String = Sha256::digest(&package).iter().map(|byte| format!("{byte:02x}")).collect();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/k.deb#sha256={hash}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
        write!(stream, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", package.len()).unwrap();
        stream.write_all(&package).unwrap();
    });
    assert!(boot(&sandbox, &url, 0).ends_with("-cloud-amd64\n"));
}

#[test]
fn what_is_no_kernel_is_refused_with_a_remedy() {
    let sandbox = Sandbox::new();
    sandbox.write("notes", "text");
    for (kernel, code, remedy) in [
        ("6.12", 2, "debian:6.12"),
        ("notes", 2, "arch/x86/boot/bzImage"),
        (".", 2, "make bzImage"),
        ("http://127.0.0.1/k", 2, "#sha256="),
        ("debian:2.6", 3, "apt-get update"),
        ("linux:7.3.8", 2, "--clock ideal"),
    ] {
        let error = boot(&sandbox, kernel, code);
        assert!(error.contains(remedy), "{error}");
    }
}
