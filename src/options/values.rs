//! The values that an option can take: how they are read, printed and described.

use super::choices::{Cost, RecycleShift};
use crate::io::{parse_complex, parse_count, parse_real};
use num_complex::Complex64;

/// The values that one option accepts: a list of keywords, and optionally a kind of number.
pub struct Values<T: 'static>(pub &'static [(&'static str, T)], pub Option<Number<T>>);

/// A kind of number.
pub struct Number<T> {
    description: fn() -> String,
    parse: fn(&str) -> Option<T>,
    show: fn(T) -> Option<String>,
}

/// The spellings of `on` and `off` in programming languages.
const SYNONYMS: [(&str, [&str; 4]); 2] =
    [("on", ["true", ".true.", "yes", "1"]), ("off", ["false", ".false.", "no", "0"])];

impl<T: Copy + PartialEq> Values<T> {
    /// Parses the text. On failure, returns the keyword that the text may be a misspelling of, if there is one.
    pub fn parse(&self, text: &str) -> Result<T, Option<&'static str>> {
        let is_synonym = |word| SYNONYMS.iter().any(|it| it.0 == word && it.1.contains(&text));
        let named = self.0.iter().find(|&&(word, _)| word == text || is_synonym(word));
        let value = named.map(|named| named.1).or_else(|| (self.1.as_ref()?.parse)(text));
        let has_choice = self.0.len() > 1 && text.starts_with(char::is_alphabetic);
        value.ok_or_else(|| has_choice.then(|| nearest(text, self.0.iter().map(|it| it.0))))
    }

    pub fn show(&self, value: T) -> String {
        let word = self.0.iter().find(|named| named.1 == value).map(|named| named.0.into());
        word.or_else(|| (self.1.as_ref()?.show)(value)).unwrap_or_default()
    }

    pub fn describe(&self) -> String {
        let mut all: Vec<_> = self.0.iter().map(|(word, _)| format!("`{word}`")).collect();
        all.extend(self.1.as_ref().map(|number| (number.description)()));
        let last = all.pop().unwrap_or_default();
        if all.is_empty() { last } else { format!("{} or {last}", all.join(", ")) }
    }
}

/// The candidate that is most like `word`.
pub fn nearest(word: &str, candidates: impl Iterator<Item = &'static str>) -> &'static str {
    let similarity = |candidate| {
        let part = word.contains(candidate) || str::contains(candidate, word);
        strsim::normalized_damerau_levenshtein(word, candidate) + if part { 0.25 } else { 0.0 }
    };
    let scored = candidates.map(|candidate| (similarity(candidate), candidate));
    let best = scored.reduce(|best, next| if next.0 > best.0 { next } else { best });
    best.map_or("", |(_, candidate)| candidate)
}

/// Whole numbers from `MIN` to `MAX`.
pub const fn whole<N: TryFrom<u64> + ToString, const MIN: u64, const MAX: u64>()
-> Option<Number<Option<N>>> {
    Some(Number {
        description: || match MAX {
            u64::MAX => format!("a whole number of at least {MIN} and below 2^63"),
            _ => format!("a whole number from {MIN} to {MAX}"),
        },
        parse: |text| {
            let count = parse_count(text).filter(|count| (MIN..=MAX).contains(count))?;
            count.try_into().ok().map(Some)
        },
        show: |count| Some(count?.to_string()),
    })
}

pub const BIT: Option<Number<bool>> = Some(Number {
    description: || "`0` or `1`".into(),
    parse: |text| parse_count(text).filter(|&count| count <= 1).map(|count| count == 1),
    show: |bit| Some(u8::from(bit).to_string()),
});

pub const TOLERANCE: Option<Number<f64>> = Some(Number {
    description: || "a finite number of at least 0".into(),
    parse: non_negative,
    show: |number| Some(real_text(number)),
});

pub const COST: Option<Number<Cost>> = Some(Number {
    description: || "a finite number of at least 0".into(),
    parse: |text| non_negative(text).map(Cost::Declared),
    show: |cost| cost.declared().map(real_text),
});

pub const BYTES: Option<Number<Option<u64>>> = Some(Number {
    description: || "a number of bytes such as `5e8`, `512m`, `1.5gib` or `2gb`".into(),
    parse: |text| parse_bytes(text).map(Some),
    show: |bytes| Some(bytes?.to_string()),
});

pub const SHIFT: Option<Number<RecycleShift>> = Some(Number {
    description: || "a finite number such as `0.5` or `1-2e-3i`".into(),
    parse: |text| parse_complex(text).map(RecycleShift::Value),
    show: |shift| {
        let RecycleShift::Value(Complex64 { re, im }) = shift else { return None };
        let sign = if im < 0.0 { '-' } else { '+' };
        let imaginary = (im != 0.0).then(|| format!("{sign}{}i", real_text(im.abs())));
        // Adding zero turns -0 into 0.
        Some(real_text(re + 0.0) + &imaginary.unwrap_or_default())
    },
});

fn non_negative(text: &str) -> Option<f64> {
    parse_real(text).filter(|number| (0.0..f64::INFINITY).contains(number)).map(f64::abs)
}

/// The shortest text that reads back as the same number.
fn real_text(number: f64) -> String {
    std::cmp::min_by_key(format!("{number}"), format!("{number:e}"), String::len)
}

/// Reads an amount of memory, with the units of GNU tools.
fn parse_bytes(text: &str) -> Option<u64> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let (prefix, rest) = match &text[number.len()..] {
        "" | "b" => return parse_count(number),
        unit => unit.split_at_checked(1)?,
    };
    let step: f64 = match rest {
        "" | "ib" => 1024.0,
        "b" => 1000.0,
        _ => return None,
    };
    let bytes = non_negative(number)? * step.powi("kmgt".find(prefix)? as i32 + 1);
    (bytes < i64::MAX as f64).then_some(bytes.round() as u64)
}
