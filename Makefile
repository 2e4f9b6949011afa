# Each target does its own set-up. `make` alone lists them.

VENV ?= .venv
DEBIAN ?= 12
ARCHITECTURES ?= arm64 amd64
VM_IMAGES ?= build/vm

BIN := $(VENV)/bin
DEV := $(VENV)/.installed-dev
APT_INSTALL := provisioning/apt-install.sh
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
LOCK := $(BIN)/uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header

.PHONY: help demo test lint test-lowest test-vm accuracy hours recovery integrity rtk paper bench fuzz soak deb lock

help:
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 14

demo: $(VENV)/.installed-demo ## a simulated robot with no RTK and then through a gap in it, for about a minute
	@$(BIN)/python -m agent.demo $(ARGS)

test: lint ## lint, types and tests
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

lint: $(DEV) ## lint and types alone
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

test-lowest: $(DEV) ## the tests, on the oldest dependencies that pyproject.toml allows
	$(BIN)/uv venv --quiet --clear --seed --python 3.11 build/lowest
	$(BIN)/uv pip compile pyproject.toml --quiet --python build/lowest --resolution lowest-direct \
		--extra demo --extra hatanaka --extra report -o build/lowest/lowest.txt
	$(BIN)/uv pip install --quiet --python build/lowest -r requirements/dev.txt
	$(BIN)/uv pip install --quiet --python build/lowest -r build/lowest/lowest.txt --editable .
	build/lowest/bin/pytest -n 2 --dist worksteal $(ARGS)

test-vm: deb $(VM_IMAGES)/root.img ## the packages, under real systemd and on emulated arm64
	$(APT_INSTALL) qemu-system-x86 qemu-user mtools dosfstools e2fsprogs
	VM_IMAGES=$(VM_IMAGES) $(BIN)/pytest -v $(wildcard tests/vm/test_*.py) $(ARGS)

accuracy: $(DEV) ## the error on real recordings
	$(BIN)/python -m tests.benchmarks.accuracy $(ARGS)

hours: $(DEV) ## the error over hours, and on the Earth
	$(BIN)/python -m tests.benchmarks.hours $(ARGS)

recovery: $(DEV) ## what outages leave in the track
	$(BIN)/python -m tests.benchmarks.recovery $(ARGS)

integrity: $(DEV) ## injected faults, and the fixes that mislead
	$(BIN)/python -m tests.benchmarks.integrity $(ARGS)

rtk: $(DEV) ## with RTK, through its gaps, and against its false fixes
	$(BIN)/python -m tests.benchmarks.rtk $(ARGS)

paper: $(DEV) ## the paper's tables, reproduced
	$(BIN)/python -m tests.benchmarks.paper $(ARGS)

bench: $(DEV) ## speed and memory
	$(BIN)/python -m tests.benchmarks.speed $(ARGS)

fuzz: $(DEV) ## the parsers, on damaged input
	$(BIN)/python -m tests.benchmarks.fuzz $(ARGS)

soak: $(DEV) ## the live agent, under random faults
	$(BIN)/python -m tests.benchmarks.soak $(ARGS)

deb: $(DEV) ## Debian packages in dist/; DEBIAN=13 for that release
	set -e; for architecture in $(ARCHITECTURES); do \
		UV=$(BIN)/uv provisioning/build-deb.sh $(DEBIAN) $$architecture dist; done

lock: $(DEV) ## requirements/, from pyproject.toml; ARGS=--upgrade takes the newest versions
	$(LOCK) --extra demo --extra report --group dev $(ARGS) -o requirements/dev.txt
	$(LOCK) --extra demo --no-annotate -c requirements/dev.txt -o requirements/demo.txt
	$(LOCK) --generate-hashes --no-annotate -c requirements/dev.txt -o requirements/runtime.txt

$(VENV)/.installed-%: requirements/%.txt pyproject.toml
	@echo "Setting up $(VENV) from $<"
	@provisioning/make-venv.sh $(VENV)
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps -r $< --editable .
	@touch $@

$(VM_IMAGES)/root.img: tests/vm/build-images.sh
	$(APT_INSTALL) mmdebstrap debian-archive-keyring e2fsprogs
	$(SUDO) $< $(VM_IMAGES)
