# Each target is a script in scripts/, which reads its variables from the environment and installs
# what it needs.

define HELP
make demo         load a million products into a throwaway server, and race three queries
make psql         open the demo's database
make test         lint, and run the tests of the crates, in a backend, and against servers
make lint         run rustfmt, clippy and shellcheck
make server-test  run only the tests against servers            [ONLY=a,b] [MINUTES=n] [SEED=n]
make assert-test  the same, on a PostgreSQL built with assertions
make regress      run PostgreSQL's own tests on bsi indexes     [SUITES=core,citext]
make generate     compare generated queries with no index       [QUERIES=100000] [SEED=n]
make soak         run the concurrency and crash tests longer    [MINUTES=20] [SEED=n]
make fuzz         fuzz the parsers and decoders                 [MINUTES=1 each] [ONLY=a,b]
make bench        run the benchmark     [ONLY=a,b] [SCALE=0.05] [PEERS=0] [KEEP=1] [BENCH_DIR=dir]
make figures      write the last benchmark's tables and chart into the docs
make install      build and install the extension               [PG_CONFIG=path] [DESTDIR=dir]
make package      build a Debian package in target/package
make clean        remove this checkout's builds, private servers and their data

PG=15, 16, 17 or 18 picks the PostgreSQL version. The default is the one that Debian ships.
RELEASES=all or RELEASES=0.1.0 has the tests upgrade from those releases instead of the latest.
generate and soak also take PG=asserting.
endef

SCRIPTS := demo psql test lint server-test assert-test regress generate soak fuzz bench figures \
	install package clean

.PHONY: help $(SCRIPTS)
.NOTPARALLEL:

help:
	@:$(info $(HELP))

$(SCRIPTS):
	@scripts/$@.sh
