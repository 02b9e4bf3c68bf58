# `make demo` and `make test` install what they need, so either is enough on a new machine.

export PATH := $(PATH):$(HOME)/.cargo/bin:/usr/sbin:/sbin
# The tests share the kernels of the demo.
export TESTBED_CACHE_DIR ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/testbed
# The newest Linux that they build. Where apt has no Debian mirror, name linux:7.3.8.
export TESTBED_TEST_NEWEST ?= debian:7.3

TARGET := $(or $(CARGO_TARGET_DIR),target)
TESTBED := $(TARGET)/release/testbed
# Debian 12 has no ruff, and other releases have other versions of the rest.
LINT_VENV := $(TARGET)/venv-lint
TEST_VENV := $(TARGET)/venv-test
PACKAGE_VENV := $(TARGET)/venv-package

.PHONY: build demo test kernels random fits lint bench reproduce real-networks deb packages

build:
	scripts/setup.sh build
	cargo build --release --locked

demo: build
	scripts/demo.sh $(TESTBED)

test: $(TEST_VENV)/made
	scripts/setup.sh build ideal test
	cargo test --locked --no-run
	$(TARGET)/debug/testbed vm --clock ideal true
	$(TARGET)/debug/testbed vm --clock ideal --kernel $(TESTBED_TEST_NEWEST) true
	cargo test --locked
	TESTBED_BIN=$(TARGET)/debug/testbed $(TEST_VENV)/bin/pytest -p no:cacheprovider python/tests

# The ideal clock on more versions of Linux than `make test` builds. A tree of your own will do too.
KERNELS ?= debian:6.1 debian:6.12 debian:7.2 debian:7.3
kernels:
	scripts/setup.sh build ideal test
	TESTBED_TEST_KERNELS="$(KERNELS)" cargo test --locked --test cli ideal::versions -- --nocapture

# SEEDS=5,10..20 chooses the experiments, and ONLY=every_number leaves out the other checks.
SEEDS ?= 0..3000
random:
	scripts/setup.sh build ideal test
	TESTBED_TEST_SEEDS=$(SEEDS) TESTBED_TEST_KEYS=all TESTBED_TEST_PATHS=200 \
		cargo test --release --locked --test cli random::$(ONLY) -- --nocapture --test-threads=1

# The predictions of docs/results/fitting.md.
fits:
	scripts/setup.sh build ideal test
	TESTBED_TEST_FITS=0..200 cargo test --release --locked --test cli a_fit_to_one_sender -- --nocapture

lint: $(LINT_VENV)/made
	scripts/setup.sh build lint
	$(LINT_VENV)/bin/ruff check --no-cache scripts
	$(LINT_VENV)/bin/ruff check --no-cache --config python/pyproject.toml python examples/*.py
	$(LINT_VENV)/bin/ruff format --no-cache --config python/pyproject.toml --check python examples/*.py
	$(LINT_VENV)/bin/mypy --strict --cache-dir=$(LINT_VENV)/cache scripts/*.py python/testbed python/tests examples/*.py
	$(LINT_VENV)/bin/python scripts/crate-licences.py
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	cargo clippy --locked --all-targets --no-default-features -- -D warnings
	git ls-files '*.sh' .ci/run | xargs shellcheck
	cd ansible && ansible-lint --offline </dev/null 2>&1

# ONLY="up rate" runs the benchmarks of those names.
bench:
	scripts/setup.sh build ideal bench
	cargo bench --locked --bench speed -- $(ONLY)

# ONLY="tsl review" runs those parts.
reproduce: build
	scripts/setup.sh ideal
	scripts/reproduce.sh $(TESTBED) results/reproductions $(ONLY)

# The tables and the figure of docs/results/real-networks.md.
real-networks: build
	scripts/setup.sh ideal plot
	scripts/reproduce.sh $(TESTBED) results/reproductions real linux
	scripts/real-networks.py results/reproductions/real results/reproductions/real-curves.svg

# Each package carries the notices of the crates in its binary.
deb packages: export CRATE_NOTICES := $(abspath $(TARGET))/crate-notices.txt
$(TARGET)/crate-notices.txt: Cargo.lock scripts/crate-licences.py $(PACKAGE_VENV)/made
	$(PACKAGE_VENV)/bin/python scripts/crate-licences.py $@

deb: build $(TARGET)/crate-notices.txt
	scripts/setup.sh ideal package
	scripts/package-deb.sh $(TESTBED) $(TARGET)/debian
	scripts/package-source.sh $(TESTBED) $(TARGET)/debian

# The Debian package, the wheel, and the sources that their licences ask for.
packages: $(TARGET)/crate-notices.txt
	scripts/setup.sh build ideal package
	PYTHON=$(abspath $(PACKAGE_VENV))/bin/python scripts/packages.sh $(TARGET)/packages

# A venv is made anew when its pins change, or if its install did not finish.
$(LINT_VENV)/made: python/requirements-test.txt
$(LINT_VENV)/made $(TEST_VENV)/made: python/requirements-package.txt
$(TARGET)/venv-%/made: python/requirements-%.txt
	scripts/setup.sh $*
	/usr/bin/python3 -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --no-compile --requirement python/requirements-$*.txt
	touch $@

# The playbooks are tested on the system's ansible-core, and on the newest of these that its Python runs.
ANSIBLE := $(TARGET)/ansible/bin/ansible-playbook
test: $(ANSIBLE)
$(ANSIBLE):
	scripts/setup.sh test
	/usr/bin/python3 -m venv $(TARGET)/ansible
	$(TARGET)/ansible/bin/pip install --quiet 'ansible-core==2.19.15; python_version == "3.11"' \
		'ansible-core==2.20.10; python_version >= "3.12"'
