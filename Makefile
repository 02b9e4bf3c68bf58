# `make demo` and `make test` install what they need, so either is enough on a new machine.

export PATH := $(PATH):$(HOME)/.cargo/bin:/usr/sbin:/sbin
# The tests share the kernels of the demo.
export TESTBED_CACHE_DIR ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/testbed
# The newest Linux that they build. Where apt has no Debian mirror, name linux:7.3.8.
export TESTBED_TEST_NEWEST ?= debian:7.3

TARGET := $(or $(CARGO_TARGET_DIR),target)
TESTBED := $(TARGET)/release/testbed
# Debian 12 has no ruff.
PYTHON_TOOLS := $(TARGET)/venv/bin

.PHONY: build demo test kernels random fits lint bench reproduce real-networks deb

build:
	scripts/setup.sh build
	cargo build --release --locked

demo: build
	scripts/demo.sh $(TESTBED)

test:
	scripts/setup.sh build ideal test
	cargo test --locked --no-run
	$(TARGET)/debug/testbed vm --clock ideal true
	$(TARGET)/debug/testbed vm --clock ideal --kernel $(TESTBED_TEST_NEWEST) true
	cargo test --locked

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

lint:
	scripts/setup.sh build lint
	test -x $(PYTHON_TOOLS)/mypy || { /usr/bin/python3 -m venv $(TARGET)/venv && $(PYTHON_TOOLS)/pip install --quiet mypy==2.5.0 ruff==0.17.8; }
	$(PYTHON_TOOLS)/ruff check --no-cache scripts
	$(PYTHON_TOOLS)/mypy --strict --cache-dir=/dev/null scripts/*.py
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

deb: build
	scripts/package-deb.sh $(TESTBED)

# The playbooks are tested on this ansible-core as well as on the system's.
ANSIBLE := $(TARGET)/ansible/bin/ansible-playbook
test: $(ANSIBLE)
$(ANSIBLE):
	scripts/setup.sh test
	/usr/bin/python3 -m venv $(TARGET)/ansible
	$(TARGET)/ansible/bin/pip install --quiet ansible-core==2.19.15 || echo "note: ansible-core 2.19 needs Python 3.11" >&2
