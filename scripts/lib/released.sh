# shellcheck shell=bash disable=SC2154
# The releases, built from the repository's history, for the tests of upgrades.

# Oldest first.
releases=(0.1.0 0.2.0)
declare -A release_commits=([0.1.0]=5f2780e [0.2.0]=444c901)

# build_release RELEASE DIR builds the sources in the current directory, and leaves the files to
# install in DIR.
build_release() {
    if [[ $1 == 0.1.0 ]]; then
        # This release generates some of its SQL.
        cargo pgrx package --debug --pg-config "$pg_config" --out-dir tree "${pg_features[@]}" >&2
        find tree -type f -exec mv -t "$2" {} +
    else
        version=$1 build_extension dev "$2"
    fi
}

# need_released_files VERSION RELEASE builds a release for the PostgreSQL that use_postgres chose,
# and prints where its files are.
need_released_files() {
    local commit=${release_commits[$2]} dir work
    dir=$cache/bsi-$commit-$(sha256sum <"$copy/source" | cut -c 1-12)-$1
    if [[ ! -d $dir ]]; then
        if [[ $2 == 0.1.0 ]]; then need_cargo_pgrx; fi
        say "building release $2 for PostgreSQL $1 in $cache (about a minute)"
        mkdir -p "$cache"
        work=$(mktemp -d "$dir.XXXXXX")
        mkdir "$work/files"
        # With the commit's own times, Cargo could take a build of later sources to be up to date.
        git archive "$commit" | tar -C "$work" -x --touch
        (
            # The checkout's build directory has the dependencies already. Both builds give their
            # library one name there, and Cargo would take either for the other.
            trap 'rm -f "$target"/debug/{,deps/}libbsi.so' EXIT
            rm -f "$target"/debug/{,deps/}libbsi.so
            export CARGO_TARGET_DIR=$target
            cd "$work" || exit
            build_release "$2" "$work/files"
        )
        mv -T "$work/files" "$dir"
        rm -rf "$work"
    fi
    echo "$dir"
}

# stage_release VERSION RELEASE installs a release in a private copy of PostgreSQL, and prints the
# path of that copy's pg_config. It prints nothing if the release cannot be had.
stage_release() {
    local commit=${release_commits[$2]:-} files released
    [[ $commit ]] || die "RELEASES must be all, or some of ${releases[*]}, not '$2'"
    if ! git cat-file -e "$commit^{commit}" 2>/dev/null; then
        say "this checkout's history lacks commit $commit, which is release $2, so the upgrade" \
            "from it will NOT be tested; use a full clone, or run git fetch --unshallow"
        return
    fi
    use_postgres "$1" dev
    files=$(need_released_files "$1" "$2")
    released=$(private_dir)/$1-bsi-$2
    copy_postgres "$1" "$released"
    released+=/$(prefix_in_copy "$1")/bin/pg_config
    put_extension "$released" "$files/bsi.so" "$files"
    echo "$released"
}

# stage_releases VERSION does that for each release in RELEASES, by default the latest, and prints
# the paths with colons between them.
stage_releases() {
    local wanted=${RELEASES:-${releases[-1]}} release
    if [[ $wanted == all ]]; then wanted=${releases[*]}; fi
    for release in ${wanted//,/ }; do
        stage_release "$1" "$release"
    done | paste -sd :
}
