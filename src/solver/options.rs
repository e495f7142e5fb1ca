//! The solver's options, and their text form.

mod table;
mod values;

use crate::error::{Result, fail};
use crate::io::quote;
use crate::recycle::Extraction;
use num_complex::Complex64;
use std::fmt;
use table::TABLE;
use values::nearest;

/// Which constraint picks the iterate from the search space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    Auto,
    Gmres,
    Fom,
    ProjectedGmres,
}

/// The shift that the recycle space is extracted for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RecycleShift {
    Auto,
    First,
    Cycle,
    Value(Complex64),
}

/// The settings of a solver, each described in [`TABLE`]. `None` is `auto`, or no limit.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Options {
    pub(crate) method: Method,
    pub(crate) rtol: f64,
    pub(crate) atol: f64,
    pub(crate) cycle_length: Option<usize>,
    pub(crate) recycle_dim: Option<usize>,
    pub(crate) recycle_shift: RecycleShift,
    pub(crate) extraction: Option<Extraction>,
    pub(crate) recycle_update: bool,
    /// Whether x holds a guess on entry.
    pub(crate) initial_guess: bool,
    pub(crate) max_matvecs: Option<u64>,
    pub(crate) max_cycles: Option<u64>,
    pub(crate) max_memory: Option<u64>,
    pub(crate) verify: bool,
    pub(crate) hermitian: Option<bool>,
    pub(crate) operator_cost: Option<f64>,
    pub(crate) polynomial_degree: Option<usize>,
    pub(crate) threads: Option<usize>,
    pub(crate) verbose: u8,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            rtol: 1e-8,
            atol: 0.0,
            cycle_length: None,
            recycle_dim: None,
            recycle_shift: RecycleShift::Auto,
            extraction: None,
            recycle_update: true,
            initial_guess: false,
            max_matvecs: None,
            max_cycles: None,
            max_memory: None,
            verify: true,
            hermitian: None,
            operator_cost: None,
            polynomial_degree: None,
            threads: None,
            verbose: 0,
        }
    }
}

/// The most bytes that a text of options can have.
const MAX_TEXT: usize = 1 << 16;

impl Options {
    /// Applies every `key=value` pair of the text, or none of them if one is refused.
    pub(crate) fn apply(&mut self, text: &str) -> Result<()> {
        // Fortran pads its strings with blanks.
        let text = text.trim_start_matches('\u{feff}').trim();
        if text.len() > MAX_TEXT {
            fail!(InvalidArgument, "the options are over {MAX_TEXT} bytes");
        }
        let text = text.to_ascii_lowercase().replace('=', " = ");
        let separator = |c: char| c.is_whitespace() || c == ',';
        let mut words = text.split(separator).filter(|w| !w.is_empty()).peekable();
        let mut changed = self.clone();
        while let Some(key) = words.next() {
            let value = words.next_if_eq(&"=").and_then(|_| words.next());
            // In `rtol= atol=0`, the word after the first `=` is the next key.
            changed.set(key, value.filter(|_| words.peek() != Some(&"=")))?;
        }
        *self = changed;
        Ok(())
    }

    fn set(&mut self, key: &str, value: Option<&str>) -> Result<()> {
        let Some(option) = TABLE.iter().find(|option| option.name == key) else {
            fail!(
                InvalidArgument,
                "unknown option {}; the nearest is `{}`, and options are written key=value",
                quote(key),
                nearest(key, TABLE.iter().map(|option| option.name))
            );
        };
        let accepts = option.accepts;
        let Some(value) = value else {
            fail!(
                InvalidArgument,
                "option `{key}` has no value; write {key}= and then {}",
                accepts()
            );
        };
        if (option.set)(self, value).is_none() {
            let hint = (option.nearest)(value).map(|word| format!("; the nearest is `{word}`"));
            fail!(
                InvalidArgument,
                "option `{key}` cannot be {}: it takes {}{}",
                quote(value),
                accepts(),
                hint.unwrap_or_default()
            );
        }
        Ok(())
    }
}

/// Prints text that [`Options::apply`] reads back.
impl fmt::Display for Options {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs = TABLE.map(|option| format!("{}={}", option.name, (option.show)(self)));
        formatter.write_str(&pairs.join(" "))
    }
}

/// The manual's table of options.
#[cfg(feature = "internals")]
pub fn markdown_table() -> String {
    let rows = TABLE.map(|option| {
        let (accepts, default) = ((option.accepts)(), (option.show)(&Options::default()));
        let (name, help) = (option.name, option.help);
        format!("| `{name}` | {accepts} | `{default}` | {help} |\n")
    });
    "| key | values | default | meaning |\n| --- | --- | --- | --- |\n".to_owned() + &rows.concat()
}

/// Every setting that results from applying the text to the defaults.
#[cfg(feature = "internals")]
pub fn parse_options(text: &str) -> Result<String> {
    let mut options = Options::default();
    options.apply(text)?;
    Ok(options.to_string())
}

#[cfg(test)]
mod tests;
