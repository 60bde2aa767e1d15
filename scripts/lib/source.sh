# shellcheck shell=bash disable=SC2154
# PostgreSQL's source, for its regression suite and for a server built with assertions.

# Unpacks the source of Debian's PostgreSQL in the cache, and prints where.
need_postgres_source() {
    local dir=$cache/postgresql-$debian_pg-source package=postgresql-$debian_pg work version
    if [[ ! -d $dir ]]; then
        need_packages bzip2
        say "fetching the source of PostgreSQL $debian_pg into $cache"
        mkdir -p "$cache"
        work=$(mktemp -d "$dir.XXXXXX")
        # A private list of sources leaves the machine's own, and its package lists, as they are.
        local options=(-o "Dir::Etc::SourceList=$work/sources.list" -o Dir::Etc::SourceParts=/dev/null
            -o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work" -o "APT::Sandbox::User=$(id -un)")
        mkdir -p "$work/lists/partial" "$work/tree"
        # shellcheck disable=SC2016
        apt-get indextargets --no-release-info --format 'deb-src $(REPO_URI) $(RELEASE) main' \
            'Identifier: Packages' 'Component: main' | grep -E '/debian(-security)?/ ' |
            sort -u >"$work/sources.list"
        apt-get "${options[@]}" update -q >&2
        # A mirror may list a version whose files it no longer has, or does not have yet.
        for version in $(apt-cache "${options[@]}" showsrc "$package" | sed -n 's/^Version: //p' | sort -rV); do
            (cd "$work" && apt-get "${options[@]}" source -q --download-only "$package=$version") >&2 && break
        done
        tar -C "$work/tree" -xf "$work"/*.orig.tar.bz2 --strip-components 1 --no-same-owner ||
            die "could not fetch the source of $package"
        mv -T "$work/tree" "$dir"
        rm -rf "$work"
    fi
    echo "$dir"
}

# Builds that source with assertions and contrib in the cache, and prints where it is installed.
need_asserting_postgres() {
    local dir=$cache/postgresql-$debian_pg-asserting source work
    if [[ ! -d $dir ]]; then
        source=$(need_postgres_source)
        need_packages build-essential bison flex
        say "building PostgreSQL $debian_pg with assertions in $cache (about 4 minutes)"
        work=$(mktemp -d "$dir.XXXXXX")
        (
            cd "$work"
            unset MAKELEVEL MAKEFLAGS
            "$source/configure" --prefix="$work/installed" --enable-cassert --without-readline \
                --without-zlib --without-icu CFLAGS=-O1 &&
                make -j "$(nproc)" install-world-bin &&
                install src/test/regress/regress.so contrib/spi/{refint,autoinc}.so \
                    "$("$work/installed/bin/pg_config" --pkglibdir)"
        ) >"$work/log" 2>&1 || die "the build failed; see $work/log"
        mv -T "$work/installed" "$dir"
        rm -rf "$work"
    fi
    echo "$dir"
}

# stage_asserting PG_CONFIG takes the extension from a private copy of Debian's PostgreSQL to one of
# the build with assertions, and prints the path of that copy's pg_config.
stage_asserting() {
    local built asserting
    built=$(need_asserting_postgres)
    asserting=$(private_dir)/$debian_pg-asserting
    mkdir -p "$asserting"
    cp -R --update --no-dereference "$built/." "$asserting"
    put_extension "$asserting/bin/pg_config" "$("$1" --pkglibdir)/bsi.so" "$("$1" --sharedir)/extension"
    echo "$asserting/bin/pg_config"
}
