//! The architecture's two rules about where code lives.

use std::path::{Path, PathBuf};

/// Lowest first.
const LAYERS: [&str; 8] =
    ["io", "gallery", "kernels", "operator", "krylov", "recycle", "solver", "ffi"];

fn sources(folder: &Path) -> Vec<(PathBuf, String)> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let read = |path: PathBuf| match path.is_dir() {
        true => sources(&path),
        false => vec![(path.clone(), std::fs::read_to_string(path).unwrap())],
    };
    paths.flat_map(read).collect()
}

fn layer(name: &str) -> Vec<(PathBuf, String)> {
    sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(name))
}

#[test]
fn imports_run_one_way() {
    for (height, name) in LAYERS.iter().enumerate() {
        for (path, text) in layer(name).into_iter().filter(|(path, _)| !path.ends_with("tests.rs"))
        {
            for higher in &LAYERS[height + 1..] {
                assert!(!text.contains(&format!("crate::{higher}")), "{path:?} uses {higher}");
            }
        }
    }
}

#[test]
fn unsafe_stays_in_the_interface_and_the_kernels() {
    for name in LAYERS.iter().filter(|name| !["ffi", "kernels"].contains(name)) {
        for (path, text) in layer(name) {
            assert!(!text.contains("unsafe"), "{path:?}");
        }
    }
}
