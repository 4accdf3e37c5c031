# The system's Python, because the tests run Ansible as other users, who may not reach a Python in your home.
PYTHON ?= /usr/bin/python3
JOBS ?= 4
BIN := $(CURDIR)/.venv/bin
QUICK := sandbox run session upgrade
COLLECTION := .cache/collections/ansible_collections/cordon/linux
# Programs to test in the place of Debian's, and the guest's architecture. sudo would drop them from the environment.
PYTEST := env CORDON_TEST_RUNC=$(RUNC) CORDON_TEST_CRUN=$(CRUN) CORDON_TEST_RUNSC=$(RUNSC) \
	CORDON_TEST_MACHINE=$(MACHINE) $(BIN)/pytest
# A worker takes a whole file, whose tests share their nodes, in the order that tests/support/scheduling.py gives.
IN_PARALLEL := --numprocesses=$(JOBS) --dist=loadfile --no-loadscope-reorder

export PATH := $(BIN):$(PATH)
export LC_ALL := C.UTF-8
export ANSIBLE_COLLECTIONS_PATH := $(CURDIR)/.cache/collections
export ANSIBLE_HOME := $(CURDIR)/.cache/ansible
export PYTHONWARNINGS := ignore:DSA is deprecated

.PHONY: demo test test-thorough test-main test-quick lint lint-python lint-ansible lint-package test-packages test-vm test-versions test-galaxy test-targets soak bench docs clean

demo: .venv/runtime $(COLLECTION)
	@scripts/demo

# The linters use the cores while the first tests wait for their images.
test: test-packages
	@$(MAKE) --no-print-directory --jobs --keep-going --assume-old=test-packages lint test-main

test-main: test-packages
	@scripts/install-ansibles
	@scripts/as-root $(PYTEST) $(IN_PARALLEL) -m 'not thorough' $(TESTS)

test-thorough: test-packages
	@scripts/as-root $(PYTEST) $(IN_PARALLEL) -m thorough $(TESTS)

test-quick: test-packages lint-python
	@scripts/as-root $(PYTEST) $(IN_PARALLEL) -m 'not thorough' tests/unit $(QUICK:%=tests/integration/test_%.py) $(TESTS)

lint: lint-python lint-ansible lint-package

lint-ansible: .venv/development $(COLLECTION)
	ansible-lint

lint-package: .venv/development
	scripts/lint-package

lint-python: .venv/development $(COLLECTION)
	ruff check
	ruff format --check
	mypy
	lint-imports --no-cache --no-logo

test-packages: .venv/development $(COLLECTION)
	@scripts/install-packages $$(cat tests/packages/*.txt)
	@python -m compileall -q plugins  # Test nodes see the checkout read-only, and would compile it for every module.

test-vm: test-packages
	@scripts/install-packages $$(cat tests/vm/packages.txt)
	@scripts/as-root $(PYTEST) tests/vm $(TESTS)

test-versions: test-packages
	@scripts/test-versions

test-galaxy: .venv/runtime
	@scripts/import-package

test-targets: test-packages
	@scripts/as-root env CORDON_TEST_CONTROL=$(CONTROL) $(PYTEST) --numprocesses=2 -rx tests/targets $(TESTS)

soak: test-packages
	@scripts/as-root $(PYTEST) tests/soak

bench: test-packages
	@scripts/install-packages $$(cat benchmarks/packages.txt)
	@scripts/as-root $(BIN)/python -m benchmarks $(ARGS)

docs: .cache/site-tools/ready $(COLLECTION)
	@PATH="$(CURDIR)/.cache/site-tools/bin:$$PATH" scripts/site/build $(CURDIR)/.cache/site

clean:
	@scripts/as-root rm -rf .cache .venv

.venv/runtime: meta/ee-requirements.txt
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/install-packages python3-venv
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet 'ansible-core>=2.16' -r $<
	@touch $@

.venv/development: requirements-dev.txt .venv/runtime
	$(BIN)/pip install --quiet -r $<
	@touch $@

.cache/site-tools/ready: scripts/site/requirements.txt
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/install-packages python3-venv
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet -r $<
	@touch $@

$(COLLECTION):
	@mkdir -p $(@D)
	@ln -sfn ../../../.. $@
