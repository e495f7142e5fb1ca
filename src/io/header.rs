//! The banner and the size line of a Matrix Market file.

use super::lines::Lines;
use super::{parse_count, quote};
use crate::error::Result;
use crate::sparse::MAX_ORDER;

/// The maximum number of entries that a file may list.
const MAX_ENTRIES: u64 = 1 << 40;

const EXAMPLE: &str = "`%%MatrixMarket matrix coordinate real general`";

/// A row and a column, counted from zero.
pub(super) type Position = (u32, u32);

/// Which entries a file leaves out, because they follow from the ones across the diagonal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Symmetry {
    General,
    Symmetric,
    Skew,
    Hermitian,
}

/// The contents of the banner and the size line.
#[derive(Clone, Copy)]
pub(super) struct Header {
    pub(super) rows: usize,
    pub(super) columns: usize,
    /// The number of data lines that follow.
    pub(super) entries: u64,
    /// The number of indices per line: none in an array, one in a coordinate vector, and otherwise two.
    pub(super) indices: usize,
    /// The count of numbers per value: none in a pattern, two if the value is complex, and otherwise one.
    pub(super) parts: usize,
    pub(super) symmetry: Symmetry,
}

/// The meaning of the banner's next word.
fn keyword<T: Copy>(lines: &Lines, word: Option<&str>, known: &[(&str, T)]) -> Result<T> {
    let meaning = known.iter().find(|(name, _)| Some(*name) == word);
    meaning.map(|&(_, meaning)| meaning).ok_or_else(|| {
        let found = word.map_or("nothing".into(), quote);
        let names: Vec<_> = known.iter().map(|&(name, _)| name).collect();
        lines.error(format_args!(
            "the banner has {found} where it needs one of: {}",
            names.join(", ")
        ))
    })
}

/// The words after `%%MatrixMarket`, in lower case. Blank and comment lines may come before it.
fn banner(lines: &mut Lines) -> Result<String> {
    while lines.advance()? {
        let text = lines.text().to_ascii_lowercase();
        // A single percent sign is accepted, because that is what `printf("%%MatrixMarket")` writes.
        let bare = text.trim_start_matches('%').trim_start();
        if let Some(words) = bare.strip_prefix("matrixmarket") {
            return Ok(words.to_owned());
        }
        if lines.words().next().is_some() {
            return Err(lines.error(format_args!(
                "not a Matrix Market file, plain or gzipped: found {} before a banner such as \
                 {EXAMPLE}",
                quote(lines.text())
            )));
        }
    }
    Err(lines.error(format_args!(
        "the file is empty or ends before a Matrix Market banner such as {EXAMPLE}"
    )))
}

/// The numbers on the size line, one for each of `names`.
fn sizes(lines: &mut Lines, names: &[&str]) -> Result<Vec<u64>> {
    if !lines.advance_to_data()? {
        return Err(lines.error("the file ends before its size line"));
    }
    let words = lines.words().take(names.len() + 1);
    let sizes: Option<Vec<u64>> = words.map(parse_count).collect();
    sizes.filter(|s| s.len() == names.len()).ok_or_else(|| {
        lines.error(format_args!(
            "expected the size line `{}`, in whole numbers below 2^63, but found {}",
            names.join(" "),
            quote(lines.text())
        ))
    })
}

impl Header {
    /// Reads up to and including the size line.
    pub(super) fn read(lines: &mut Lines) -> Result<Self> {
        // A comment may resemble another format, so other formats are reported only if there is no banner.
        let banner = banner(lines).map_err(|error| lines.foreign_format().unwrap_or(error))?;
        let mut words = banner.split_whitespace();
        let dimensions = keyword(lines, words.next(), &[("matrix", 2), ("mtx", 2), ("vector", 1)])?;
        let formats = [("coordinate", dimensions), ("array", 0)];
        let indices = keyword(lines, words.next(), &formats)?;
        let fields = [
            ("real", 1),
            ("double", 1),
            ("integer", 1),
            ("unsigned-integer", 1),
            ("complex", 2),
            ("pattern", 0),
        ];
        let parts = keyword(lines, words.next(), &fields)?;
        let symmetries = [
            ("general", Symmetry::General),
            ("symmetric", Symmetry::Symmetric),
            ("skew-symmetric", Symmetry::Skew),
            ("hermitian", Symmetry::Hermitian),
        ];
        let symmetry = keyword(lines, words.next(), &symmetries)?;
        if indices + parts == 0 {
            return Err(lines.error("a `pattern` needs the `coordinate` format"));
        }

        let mut names = ["rows", "columns"][..dimensions].to_vec();
        names.extend((indices > 0).then_some("entries"));
        let sizes = sizes(lines, &names)?;
        let (rows, columns) = (sizes[0], if dimensions == 2 { sizes[1] } else { 1 });
        if rows.max(columns) > MAX_ORDER as u64 {
            return Err(lines.error(format_args!(
                "the size {rows} x {columns} exceeds the limit of {MAX_ORDER} rows or columns"
            )));
        }
        if symmetry != Symmetry::General && rows != columns {
            return Err(lines.error(format_args!(
                "a {rows} x {columns} matrix is not square, so it has no symmetry; the banner should say `general`"
            )));
        }
        let entries = match symmetry {
            _ if indices > 0 => sizes[dimensions],
            Symmetry::General => rows * columns,
            Symmetry::Skew => rows * rows.saturating_sub(1) / 2,
            Symmetry::Symmetric | Symmetry::Hermitian => rows * (rows + 1) / 2,
        };
        if entries > MAX_ENTRIES {
            return Err(
                lines.error(format_args!("{entries} entries exceed the limit of {MAX_ENTRIES}"))
            );
        }
        Ok(Self {
            rows: rows as usize,
            columns: columns as usize,
            entries,
            indices,
            parts,
            symmetry,
        })
    }

    /// The positions in the order in which an array lists them.
    pub(super) fn array_order(self) -> impl Iterator<Item = Position> {
        let first_row = move |column| match self.symmetry {
            Symmetry::General => 0,
            Symmetry::Symmetric | Symmetry::Hermitian => column,
            Symmetry::Skew => column + 1,
        };
        (0..self.columns as u32).flat_map(move |column| {
            (first_row(column)..self.rows as u32).map(move |row| (row, column))
        })
    }
}
