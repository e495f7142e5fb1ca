//! Decides whether this build installs the allocator of `src/reserve`.
//!
//! A program has only one global allocator, so this crate may install one only in the C library, and never in a Rust
//! program that depends on it. Cargo builds both from the same source, but sets `CARGO_PRIMARY_PACKAGE` only if this
//! package was selected directly.

use std::path::Path;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(c_library)");
    let is_dependency = option_env!("CARGO_PRIMARY_PACKAGE").is_none() || is_in_foreign_workspace();
    let is_for_tests = std::env::var_os("CARGO_FEATURE_INTERNALS").is_some();
    if !(is_dependency || is_for_tests) {
        println!("cargo::rustc-cfg=c_library");
    }
}

/// Whether a parent folder has a Cargo workspace, which may build this crate together with a program that uses it.
fn is_in_foreign_workspace() -> bool {
    let folders = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().skip(1);
    let mut manifests = folders.flat_map(|it| std::fs::read_to_string(it.join("Cargo.toml")));
    manifests.any(|manifest| manifest.contains("[workspace"))
}
