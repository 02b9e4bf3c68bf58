---
# Relative paths count from the folder in which ansible-playbook was started.

# Patches for `patch -p1`, in order: a list, or one string with commas. With none, only the stock
# image is built.
kernel_patches: []

# The source is the first of these three that is set.
# A git repository, as a URL or a path on the builder, and its branch, tag or commit.
kernel_git: ""
kernel_git_ref: HEAD
# A tarball with one top folder, as a path on the builder or a URL. A URL needs the SHA-256.
kernel_tarball: ""
kernel_tarball_sha256: ""
# A Debian source package.
kernel_package: linux-source-6.12

# Lines of a .config that are added to files/testbed.config, or replace its line for the same
# option, such as CONFIG_TCP_CONG_HTCP=y: a list, or one string with commas.
kernel_options: []

# Where stock.bzImage, patched.bzImage and their configurations go, on this machine.
kernel_out: kernels

# Where the source and the objects stay between builds, on the builder. It grows to about 3 GB.
kernel_work: "{{ ansible_facts.user_dir }}/.cache/testbed/kernel-build"

# How many compilers run at once.
kernel_jobs: "{{ ansible_facts.processor_nproc }}"

# The longest that a build on another machine may take, in seconds.
kernel_timeout: 14400

# Whether to install the compiler, the other tools and kernel_package with apt, which needs root.
kernel_install_packages: true
