//! Names this build, for `src/pg/library.rs`, and has the linker route two of pgrx's calls through
//! `src/pg/internals/rethrow.rs`.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::process::Command;
use std::{env, fs};

/// What the library is compiled from. Cargo runs this script again only when one of them changes.
const SOURCES: [&str; 3] = ["src", "crates/bsi-core/src", "Cargo.lock"];

fn main() {
    println!("cargo::rustc-env=BSI_BUILD={:016x}", hash_of_build());
    println!("cargo::rustc-link-arg=-Wl,--wrap=CopyErrorData,--wrap=errfinish");
}

/// Covers whatever decides the layout of a structure, which in Rust includes the compiler and its
/// options. It leaves out times and the checkout's path, so that a build can be repeated.
fn hash_of_build() -> u64 {
    let mut hasher = DefaultHasher::new();
    for source in SOURCES {
        println!("cargo::rerun-if-changed={source}");
        hash_files(Path::new(source), &mut hasher);
    }
    let rustc = env::var_os("RUSTC").expect("Cargo names the compiler");
    Command::new(rustc).arg("-vV").output().expect("the compiler runs").stdout.hash(&mut hasher);
    for name in ["PROFILE", "CARGO_CFG_FEATURE", "CARGO_ENCODED_RUSTFLAGS"] {
        env::var_os(name).hash(&mut hasher);
    }
    hasher.finish()
}

fn hash_files(path: &Path, hasher: &mut DefaultHasher) {
    if path.is_dir() {
        let entries = fs::read_dir(path).expect("the sources can be listed");
        let mut paths: Vec<_> = entries.map(|entry| entry.expect("it is listed").path()).collect();
        paths.sort();
        paths.iter().for_each(|path| hash_files(path, hasher));
    } else if path.is_file() && path.extension().is_some_and(|end| end == "rs" || end == "lock") {
        (path, fs::read(path).expect("the sources can be read")).hash(hasher);
    }
}
