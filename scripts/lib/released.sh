# shellcheck shell=bash disable=SC2154
# The first release, built from the repository's history, for the tests of updates.

released_commit=5f2780e

# Builds the release for the PostgreSQL that use_postgres chose, and prints where its files are.
need_released_files() {
    local dir work
    dir=$cache/bsi-$released_commit-$(sha256sum <"$copy/source" | cut -c 1-12)-$1
    if [[ ! -d $dir ]]; then
        say "building commit $released_commit for PostgreSQL $1 in $cache (about a minute)"
        mkdir -p "$cache"
        work=$(mktemp -d "$dir.XXXXXX")
        # With the commit's own times, Cargo could take a build of later sources to be up to date.
        git archive "$released_commit" | tar -C "$work" -x --touch
        (
            # The checkout's build directory has the dependencies already. Both builds give their
            # library one name there, and Cargo would take either for the other.
            trap 'rm -f "$target"/debug/{,deps/}libbsi.so' EXIT
            rm -f "$target"/debug/{,deps/}libbsi.so
            export CARGO_TARGET_DIR=$target
            cd "$work" || exit
            cargo pgrx package --debug --pg-config "$pg_config" --out-dir tree "${pg_features[@]}" >&2
        )
        mkdir "$work/files"
        find "$work/tree" -type f -exec mv -t "$work/files" {} +
        mv -T "$work/files" "$dir"
        rm -rf "$work"
    fi
    echo "$dir"
}

# stage_released VERSION installs the release in a private copy of PostgreSQL, and prints the path
# of that copy's pg_config. It prints nothing if the release cannot be had.
stage_released() {
    local files released
    if ! git cat-file -e "$released_commit^{commit}" 2>/dev/null; then
        say "this checkout's history lacks commit $released_commit, which is release 0.1.0, so the" \
            "update from it will NOT be tested; use a full clone, or run git fetch --unshallow"
        return
    fi
    use_postgres "$1" dev
    need_cargo_pgrx
    files=$(need_released_files "$1")
    released=$(private_dir)/$1-released
    copy_postgres "$1" "$released"
    released+=/$(prefix_in_copy "$1")/bin/pg_config
    put_extension "$released" "$files/bsi.so" "$files"
    echo "$released"
}
