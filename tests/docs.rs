//! Checks that the manual's table of options matches the code.

use std::path::Path;

#[test]
fn the_table_of_options_is_up_to_date() {
    const MARK: &str = "<!-- generated from src/options/table.rs -->\n";
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/options.md");
    let page = std::fs::read_to_string(&path).unwrap();
    let (before, rest) = page.split_once(MARK).unwrap();
    let after = &rest[rest.find("\n## ").unwrap()..];
    let expected = format!("{before}{MARK}{}{after}", ukrylov::internals::markdown_table());
    if std::env::var_os("UKRYLOV_BLESS").is_some() {
        std::fs::write(&path, expected).unwrap();
    } else {
        assert!(page == expected, "docs/options.md is stale: run this test with UKRYLOV_BLESS=1");
    }
}
