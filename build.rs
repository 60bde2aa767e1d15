//! Tells the linker to route two of pgrx's calls through `src/pg/rethrow.rs`, which says why.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-link-arg=-Wl,--wrap=CopyErrorData,--wrap=errfinish");
}
