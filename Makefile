# Each target does its own set-up, into .venv. `make PYTHON=python3.12 demo` picks the Python.
PYTHON ?= python3
BIN := .venv/bin
DEBIAN_PACKAGES := gcc libc6-dev gcc-avr avr-libc avrdude libsimavr-dev libelf-dev \
	chromium chromium-driver iproute2 nftables
# Makers' hand models for the tests. Only their data is read, so they need no dependencies.
HAND_WHEELS := orca-sim==0.1.0 playground==0.2.0 myo-sim==0.2.4

# Beside a sourced ROS, use its rclpy and keep the NumPy that it was built for.
ifdef ROS_DISTRO
VENV_FLAGS := --system-site-packages
EXTRAS :=
PINS := "numpy<2"
else
EXTRAS := ros,
endif

export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST

.PHONY: demo test bench lint docs debian-packages

demo: .venv/has-run
	@$(BIN)/python -c "import rclpy" 2>/dev/null || { \
		echo "There is no rclpy for this platform, so the demo runs without ROS."; plain=--no-ros; }; \
	set -x; ROS_DOMAIN_ID=87 $(BIN)/tendonctl run finger_press $$plain

test:
	@$(MAKE) --no-print-directory -j2 lint debian-packages
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/has-test
	$(BIN)/mkdocs build --strict
	@echo "The manual is in site/index.html."

bench: .venv/has-bench debian-packages
	@status=0; for script in benchmarks/[a-z]*.py; do \
		echo; echo "== $$script"; $(BIN)/python $$script $(BENCH_FLAGS) || status=1; \
	done; exit $$status

.venv/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV_FLAGS) .venv

.venv/has-run: setup.py | .venv/pyvenv.cfg
	@echo "Installing tendon_control into .venv. This takes a minute or two."
	$(BIN)/python -m pip install --quiet --editable ".$(if $(EXTRAS),[ros])" $(PINS)
	@touch $@

.venv/has-test: setup.py | .venv/pyvenv.cfg
	@echo "Installing tendon_control and its test tools into .venv. This takes a few minutes."
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$(EXTRAS)mujoco,test]" $(PINS)
	$(BIN)/python -m pip install --quiet --no-compile --no-deps --ignore-requires-python $(HAND_WHEELS)
	@touch $@ .venv/has-run

.venv/has-bench: .venv/has-test
	@echo "Installing the benchmarks' peers into .venv."
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)mujoco,test,benchmark]" $(PINS)
	@touch $@

debian-packages:
	@command -v dpkg-query >/dev/null || { \
		echo "Some tests need these Debian packages, or their like: $(DEBIAN_PACKAGES)"; exit 0; }; \
	missing=$$(for package in $(DEBIAN_PACKAGES); do \
		dpkg-query -W -f='$${Status}' $$package 2>/dev/null | grep -q "ok installed" || echo $$package; \
	done); \
	[ -z "$$missing" ] && exit 0; \
	echo "Installing with apt-get, for the firmware, browser and network tests:" $$missing; \
	sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); \
	$$sudo apt-get update -qq; \
	known=$$(for package in $$missing; do \
		apt-cache policy $$package | grep -q "Candidate: [0-9]" && echo $$package; \
	done); \
	$$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $$known >/dev/null
