//! The kinds of value that an option can take: how each is read, printed and described.

use super::settings::{Cost, RecycleShift};
use crate::io::{parse_complex, parse_count, parse_real};
use num_complex::Complex64;

/// A set of values of type `T` with a text form.
pub(super) trait Values<T> {
    fn parse(&self, text: &str) -> Option<T>;
    /// The text of a value, if it is of this set.
    fn show(&self, value: T) -> Option<String>;
    /// The set in words, one alternative an item.
    fn alternatives(&self) -> Vec<String>;
    /// The word of this set that `text` may be a slip for.
    fn nearest(&self, _text: &str) -> Option<&'static str> {
        None
    }

    fn describe(&self) -> String {
        let mut alternatives = self.alternatives();
        let last = alternatives.pop().unwrap_or_default();
        if alternatives.is_empty() {
            return last;
        }
        format!("{} or {last}", alternatives.join(", "))
    }
}

/// The candidate that is most like `word`.
pub(super) fn nearest(word: &str, candidates: impl Iterator<Item = &'static str>) -> &'static str {
    let likeness = |candidate| {
        let part = word.contains(candidate) || str::contains(candidate, word);
        strsim::normalized_damerau_levenshtein(word, candidate) + if part { 0.25 } else { 0.0 }
    };
    let scored = candidates.map(|candidate| (likeness(candidate), candidate));
    let best = scored.reduce(|best, next| if next.0 > best.0 { next } else { best });
    best.map_or("", |(_, candidate)| candidate)
}

/// Named values.
pub(super) struct Words<T: 'static>(pub(super) &'static [(&'static str, T)]);

impl<T: Copy + PartialEq> Values<T> for Words<T> {
    fn parse(&self, text: &str) -> Option<T> {
        let found = self.0.iter().find(|(word, _)| *word == text);
        found.map(|&(_, value)| value)
    }
    fn show(&self, value: T) -> Option<String> {
        let found = self.0.iter().find(|(_, known)| *known == value);
        found.map(|&(word, _)| word.to_owned())
    }
    fn alternatives(&self) -> Vec<String> {
        self.0.iter().map(|(word, _)| format!("`{word}`")).collect()
    }
    fn nearest(&self, text: &str) -> Option<&'static str> {
        let is_word = text.starts_with(char::is_alphabetic);
        is_word.then(|| nearest(text, self.0.iter().map(|&(word, _)| word)))
    }
}

/// `on` or `off`, also in the spellings of programming languages.
pub(super) struct Switch;

impl Values<bool> for Switch {
    fn parse(&self, text: &str) -> Option<bool> {
        match text {
            "on" | "true" | ".true." | "yes" | "1" => Some(true),
            "off" | "false" | ".false." | "no" | "0" => Some(false),
            _ => None,
        }
    }
    fn show(&self, on: bool) -> Option<String> {
        Some(if on { "on" } else { "off" }.into())
    }
    fn alternatives(&self) -> Vec<String> {
        vec!["`on`".into(), "`off`".into()]
    }
}

/// A word that stands for `None`, or a value of another set.
pub(super) struct Unset<V>(pub(super) &'static str, pub(super) V);

impl<T, V: Values<T>> Values<Option<T>> for Unset<V> {
    fn parse(&self, text: &str) -> Option<Option<T>> {
        if text == self.0 {
            return Some(None);
        }
        self.1.parse(text).map(Some)
    }
    fn show(&self, value: Option<T>) -> Option<String> {
        value.map_or(Some(self.0.into()), |value| self.1.show(value))
    }
    fn alternatives(&self) -> Vec<String> {
        [vec![format!("`{}`", self.0)], self.1.alternatives()].concat()
    }
    fn nearest(&self, text: &str) -> Option<&'static str> {
        let other = self.1.nearest(text)?;
        Some(nearest(text, [self.0, other].into_iter()))
    }
}

/// Whole numbers from the first bound to the second.
pub(super) struct Whole(pub(super) u64, pub(super) u64);

impl<T: TryFrom<u64> + ToString> Values<T> for Whole {
    fn parse(&self, text: &str) -> Option<T> {
        let count = parse_count(text).filter(|count| (self.0..=self.1).contains(count))?;
        count.try_into().ok()
    }
    fn show(&self, count: T) -> Option<String> {
        Some(count.to_string())
    }
    fn alternatives(&self) -> Vec<String> {
        vec![match *self {
            Self(least, u64::MAX) => format!("a whole number from {least}, below 2^63"),
            Self(least, most) => format!("a whole number from {least} to {most}"),
        }]
    }
}

/// The shortest text that reads back as the same number.
fn real_text(number: f64) -> String {
    let (plain, scientific) = (format!("{number}"), format!("{number:e}"));
    std::cmp::min_by_key(plain, scientific, String::len)
}

/// Finite real numbers from zero up.
pub(super) struct NonNegative;

impl Values<f64> for NonNegative {
    fn parse(&self, text: &str) -> Option<f64> {
        let number = parse_real(text).filter(|number| (0.0..f64::INFINITY).contains(number));
        number.map(f64::abs)
    }
    fn show(&self, number: f64) -> Option<String> {
        Some(real_text(number))
    }
    fn alternatives(&self) -> Vec<String> {
        vec!["a finite number from 0".into()]
    }
}

/// `measure`, or a number of operations.
pub(super) struct Costs;

const MEASURE: Words<Cost> = Words(&[("measure", Cost::Measure)]);

impl Values<Cost> for Costs {
    fn parse(&self, text: &str) -> Option<Cost> {
        MEASURE.parse(text).or_else(|| NonNegative.parse(text).map(Cost::Declared))
    }
    fn show(&self, cost: Cost) -> Option<String> {
        cost.declared().map_or_else(|| MEASURE.show(cost), |number| NonNegative.show(number))
    }
    fn alternatives(&self) -> Vec<String> {
        [MEASURE.alternatives(), NonNegative.alternatives()].concat()
    }
    fn nearest(&self, text: &str) -> Option<&'static str> {
        MEASURE.nearest(text)
    }
}

/// Amounts of memory, with the units of GNU tools.
pub(super) struct Bytes;

impl Values<u64> for Bytes {
    fn parse(&self, text: &str) -> Option<u64> {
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
        let power = "kmgt".find(prefix)? as i32 + 1;
        let bytes = NonNegative.parse(number)? * step.powi(power);
        (bytes < i64::MAX as f64).then_some(bytes.round() as u64)
    }
    fn show(&self, bytes: u64) -> Option<String> {
        Some(bytes.to_string())
    }
    fn alternatives(&self) -> Vec<String> {
        vec!["a number of bytes such as `5e8`, `512m`, `1.5gib`, `2gb`".into()]
    }
}

/// A named rule for choosing a shift, or the shift itself.
pub(super) struct Shift(pub(super) Words<RecycleShift>);

impl Values<RecycleShift> for Shift {
    fn parse(&self, text: &str) -> Option<RecycleShift> {
        let number = || parse_complex(text).map(RecycleShift::Value);
        self.0.parse(text).or_else(number)
    }
    fn show(&self, shift: RecycleShift) -> Option<String> {
        let RecycleShift::Value(Complex64 { re, im }) = shift else {
            return self.0.show(shift);
        };
        let sign = if im < 0.0 { '-' } else { '+' };
        let imaginary = (im != 0.0).then(|| format!("{sign}{}i", real_text(im.abs())));
        // Adding zero turns -0 into 0.
        Some(real_text(re + 0.0) + &imaginary.unwrap_or_default())
    }
    fn alternatives(&self) -> Vec<String> {
        let number = "a finite number such as `0.5`, `1-2e-3i`".into();
        [self.0.alternatives(), vec![number]].concat()
    }
    fn nearest(&self, text: &str) -> Option<&'static str> {
        self.0.nearest(text)
    }
}
