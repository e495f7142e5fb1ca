//! The text form of the options.

use super::table::{Options, TABLE};
use super::values::nearest;
use crate::error::{Result, fail};
use crate::io::quote;
use std::fmt;

/// The maximum length of an options string, in bytes.
pub(super) const MAX_TEXT: usize = 1 << 16;

fn is_separator(c: char) -> bool {
    c.is_whitespace() || c == ','
}

/// The first word of the text, and what follows it.
fn split_word(text: &str) -> (&str, &str) {
    let text = text.trim_start_matches(is_separator);
    text.split_at(text.find(is_separator).unwrap_or(text.len()))
}

/// The words between separators. The pieces of a number stay together, so that `1 + 2i` and `(1,2)`
/// are read whole, and `0,001` is refused whole.
fn words(mut text: &str) -> impl Iterator<Item = &str> {
    let is_numeric =
        |word: &str| !word.is_empty() && word.chars().all(|c| "0123456789.+-edij()".contains(c));
    std::iter::from_fn(move || {
        let start = text.trim_start_matches(is_separator);
        let first;
        (first, text) = split_word(start);
        while is_numeric(first) && is_numeric(split_word(text).0) {
            text = split_word(text).1;
        }
        (!first.is_empty()).then(|| &start[..start.len() - text.len()])
    })
}

impl Options {
    /// Applies every `key=value` pair of the text, or none of them if one is refused.
    pub(crate) fn apply(&mut self, text: &str) -> Result<()> {
        // Fortran pads its strings with blanks.
        let text = text.trim_start_matches('\u{feff}').trim();
        if text.len() > MAX_TEXT {
            fail!(InvalidArgument, "the options string is over {MAX_TEXT} bytes long");
        }
        let text = text.to_ascii_lowercase().replace('=', " = ");
        let mut words = words(&text).peekable();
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
        let accepts = (option.accepts)();
        let Some(value) = value else {
            fail!(InvalidArgument, "option `{key}` has no value; write {key}= and then {accepts}");
        };
        if let Err(word) = (option.set)(self, value) {
            let hint = word.map_or(String::new(), |word| format!("; the nearest is `{word}`"));
            let value = quote(value);
            fail!(InvalidArgument, "option `{key}` cannot be {value}: it takes {accepts}{hint}");
        }
        Ok(())
    }
}

/// Prints text that [`Options::apply`] reads back.
impl fmt::Display for Options {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs = TABLE.iter().map(|option| format!("{}={}", option.name, (option.show)(self)));
        formatter.write_str(&Vec::from_iter(pairs).join(" "))
    }
}

/// The manual's table of options.
#[cfg(feature = "internals")]
pub fn markdown_table() -> String {
    let rows = TABLE.iter().map(|option| {
        let (accepts, default) = ((option.accepts)(), (option.show)(&super::DEFAULTS));
        let (name, help) = (option.name, option.help);
        format!("| `{name}` | {accepts} | `{default}` | {help} |\n")
    });
    "| key | values | default | meaning |\n| --- | --- | --- | --- |\n".to_owned()
        + &String::from_iter(rows)
}

/// Every setting that results from applying the text to the defaults.
#[cfg(feature = "internals")]
pub fn parse_options(text: &str) -> Result<String> {
    let mut options = super::DEFAULTS;
    options.apply(text)?;
    Ok(options.to_string())
}
