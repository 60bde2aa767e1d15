# shellcheck shell=bash disable=SC2034,SC2154
# Installs what is missing, and says so. Everything here writes to standard error only.

version=$(sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
rust_version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
pgrx_version=$(sed -n 's/^pgrx = "=\(.*\)"/\1/p' Cargo.toml)

export PATH=$cache/cargo-pgrx-$pgrx_version/bin:$PATH:${CARGO_HOME:-$HOME/.cargo}/bin

# cargo-pgrx otherwise adds a linker flag for some of its builds, which compiles every dependency a
# second time. The flag works around linkers on other architectures.
if [[ $(uname -m) == x86_64 ]]; then
    export CARGO_PGRX_DISABLE_GC_SECTIONS_WORKAROUND=1
fi

has_package() {
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}

need_packages() {
    local package missing=()
    command -v apt-get >/dev/null || die "automatic set-up needs Debian; see docs/install.md"
    for package; do
        has_package "$package" || missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    say "installing Debian packages (under a minute): ${missing[*]}"
    # A server package creates and starts a cluster, unless this file tells it not to.
    # shellcheck disable=SC2016
    as_root env DEBIAN_FRONTEND=noninteractive bash -ec '
        setting=/etc/postgresql-common/createcluster.d/bsi-setup.conf
        trap "rm -f $setting" EXIT
        mkdir -p "${setting%/*}"
        echo "create_main_cluster = false" >"$setting"
        apt-get update -q
        apt-get install -qy --no-install-recommends --no-upgrade "$@"' bash "${missing[@]}" >&2
}

rust_is_recent() {
    local found
    found=$(rustc --version 2>/dev/null | cut -d ' ' -f 2) || return 1
    printf '%s\n' "$rust_version" "$found" | sort --version-sort --check=quiet
}

need_rust() {
    rust_is_recent && return
    if ! command -v rustup >/dev/null; then
        need_packages ca-certificates curl
        say "installing rustup and Rust $rust_version in ~/.cargo and ~/.rustup"
        curl --proto '=https' --tlsv1.2 -sSf https://sh.rustup.rs |
            sh -s -- -y --no-modify-path --profile minimal --default-toolchain "$rust_version" \
                --component clippy,rustfmt >&2
    elif ! rustup run "$rust_version" rustc --version &>/dev/null; then
        say "installing Rust $rust_version beside your default toolchain"
        rustup toolchain install "$rust_version" --profile minimal --component clippy,rustfmt >&2
    fi
    PATH=$(dirname "$(rustup which --toolchain "$rust_version" cargo)"):$PATH
}

# Everything that a build of the extension needs, other than PostgreSQL.
need_build_tools() {
    if command -v apt-get >/dev/null; then
        need_packages build-essential ca-certificates libclang-dev
    fi
    need_rust
    if ! cargo fmt --version &>/dev/null; then
        say "installing rustfmt, which pgrx runs on its bindings"
        rustup component add rustfmt >&2
    fi
}

# Only the tests use it.
need_cargo_pgrx() {
    need_build_tools
    [[ $(cargo pgrx --version 2>/dev/null) == "cargo-pgrx $pgrx_version" ]] && return
    if command -v apt-get >/dev/null; then need_packages libssl-dev pkg-config; fi
    say "installing cargo-pgrx $pgrx_version in $cache (about 2 minutes)"
    CARGO_PROFILE_DEV_DEBUG=false cargo install --locked --debug "cargo-pgrx@$pgrx_version" \
        --root "$cache/cargo-pgrx-$pgrx_version" >&2
}

# need_pypi NAME VERSION [PIP_OPTION...] unpacks a PyPI package in the cache, and prints where.
need_pypi() {
    local dir=$cache/$1-$2 partial
    if [[ ! -d $dir ]]; then
        need_packages python3-pip
        say "fetching $1 $2 from PyPI into $cache (under a minute)"
        mkdir -p "$cache"
        partial=$(mktemp -d "$dir.XXXXXX")
        /usr/bin/python3 -m pip install --quiet --no-deps --no-compile --root-user-action ignore \
            --target "$partial" "${@:3}" "$1==$2" >&2
        mv -T "$partial" "$dir"
    fi
    echo "$dir"
}
