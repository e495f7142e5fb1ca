//! Parses numbers in the notations of C, Fortran and Python.

use num_complex::Complex64;

/// A real number, NaN and infinity included, with its exponent in any of Fortran's forms.
pub(crate) fn parse_real(text: &str) -> Option<f64> {
    text.parse().ok().or_else(|| {
        let (mantissa, exponent) = match text.split_once(['d', 'D']) {
            Some(parts) => parts,
            // Fortran drops the letter to make room for a third digit: 1.0-100.
            None => text
                .rfind(['+', '-'])
                .map(|sign| text.split_at(sign))
                .filter(|(mantissa, exponent)| mantissa.contains('.') && exponent.len() == 4)?,
        };
        format!("{mantissa}e{exponent}").parse().ok()
    })
}

/// A whole number from 0 to 2⁶³ − 1, which may be written as a real one: `1e6`, `3.0`.
pub(crate) fn parse_count(text: &str) -> Option<u64> {
    match text.parse::<i64>() {
        Ok(count) => count.try_into().ok(),
        Err(_) => parse_real(text)
            .filter(|real| real.fract() == 0.0 && (0.0..i64::MAX as f64).contains(real))
            .map(|real| real as u64),
    }
}

/// A finite number written `a`, `bi` or `a + bi`, with `j` allowed for `i`, or in the parentheses
/// of Python's `(a+bj)` and Fortran's `(a,b)`.
pub(crate) fn parse_complex(text: &str) -> Option<Complex64> {
    let text = text.replace(['d', 'D'], "e");
    let enclosed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let number = match enclosed.and_then(|inside| inside.split_once(',')) {
        Some((re, im)) => Complex64::new(re.trim().parse().ok()?, im.trim().parse().ok()?),
        None => enclosed.unwrap_or(&text).trim().parse().ok()?,
    };
    number.is_finite().then_some(number)
}

/// Formats input text for a message: shortened, in backquotes, and with control characters escaped.
pub(crate) fn quote(text: &str) -> String {
    const SHOWN: usize = 48;
    let start: String = text.chars().take(SHOWN).collect();
    let ellipsis = if start.len() < text.len() { "..." } else { "" };
    format!("`{}{ellipsis}`", start.escape_debug())
}
