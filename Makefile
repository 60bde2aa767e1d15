# Each target is a script in scripts/, which reads its variables from the environment and installs
# what it needs.

define HELP
make demo      load a million products into a throwaway server, and show three queries
make psql      open the demo's database
make test      lint, and run every test
make lint      run rustfmt, clippy and shellcheck
make soak      run the concurrency and crash tests for longer    [MINUTES=20] [SEED=n]
make fuzz      fuzz the parsers and decoders                     [MINUTES=1 each] [ONLY=a,b]
make bench     run the benchmark       [ONLY=a,b] [SCALE=0.05] [PEERS=0] [KEEP=1] [BENCH_DIR=dir]
make figures   write the last benchmark's tables and chart into the docs
make install   build and install the extension                   [PG_CONFIG=path] [DESTDIR=dir]
make package   build a Debian package in target/package
make clean     remove this checkout's builds, private servers and their data

PG=15, 16, 17 or 18 picks the PostgreSQL version. The default is the one that Debian ships.
endef

SCRIPTS := demo psql test lint soak fuzz bench figures install package clean

.PHONY: help $(SCRIPTS)
.NOTPARALLEL:

help:
	@:$(info $(HELP))

$(SCRIPTS):
	@scripts/$@.sh
