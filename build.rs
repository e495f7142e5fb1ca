//! Decides whether this build installs the allocator of `src/reserve`.
//!
//! A program has one global allocator, so we may choose it only for the C library, and never for a Rust program
//! that depends on us. Cargo builds both from the same source, but tells us whether we were asked for by name.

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

/// A workspace above us may build us together with a program that depends on us.
fn is_in_foreign_workspace() -> bool {
    let folders = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().skip(1);
    let mut manifests = folders.flat_map(|it| std::fs::read_to_string(it.join("Cargo.toml")));
    manifests.any(|manifest| manifest.contains("[workspace"))
}
