//! Checks that the committed header matches the one generated from the source.

use std::path::Path;

#[test]
fn the_header_is_up_to_date() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut builder = cbindgen::Builder::new()
        .with_config(cbindgen::Config::from_file(root.join("src/ffi/cbindgen.toml")).unwrap());
    // These are listed in the order in which a reader needs them.
    for file in [
        "status",
        "last_error",
        "handle",
        "callbacks",
        "settings",
        "solve",
        "function",
        "recycle",
        "matrix",
        "block",
    ] {
        builder = builder.with_src(root.join(format!("src/ffi/{file}.rs")));
    }
    let mut generated = Vec::new();
    builder.generate().unwrap().write(&mut generated);

    let path = root.join("include/ukrylov.h");
    if std::env::var_os("UKRYLOV_BLESS").is_some() {
        std::fs::write(&path, &generated).unwrap();
    }
    assert!(
        std::fs::read(&path).unwrap() == generated,
        "include/ukrylov.h is stale: run `make header`"
    );
}
