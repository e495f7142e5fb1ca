//! Numbered lines of text from a stream, whatever its compression, encoding and line ends.

use super::foreign;
use crate::error::{Error, Result};
use flate2::bufread::GzDecoder;
use std::fmt::Display;
use std::io::{self, BufRead, BufReader, Cursor, Read};

/// The maximum length of a line, in bytes.
const MAX_LINE: usize = 1 << 20;

const UNREADABLE: &str = "the file is cut short or unreadable";

type Stream<'a> = Box<dyn Read + 'a>;

/// The first bytes of a stream, and the stream with them put back.
fn peek(mut stream: Stream<'_>) -> io::Result<(Vec<u8>, Stream<'_>)> {
    let mut start = Vec::new();
    stream.by_ref().take(foreign::SIGNATURE_BYTES as u64).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(stream))))
}

/// Decodes gzip and UTF-16, which are recognised from the first bytes. If those bytes suggest another file format, this
/// also returns the error message for that format.
fn decode(stream: Stream<'_>) -> io::Result<(Stream<'_>, Option<String>)> {
    let (mut start, mut stream) = peek(stream)?;
    let gzipped = start.starts_with(&[0x1f, 0x8b]);
    if gzipped {
        (start, stream) = peek(Box::new(Gzip(Some(GzDecoder::new(BufReader::new(stream))))))?;
    }
    let unit = match start[..] {
        [0xff, 0xfe, ..] | [b'%', 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, b'%', ..] => u16::from_be_bytes,
        _ => return Ok((stream, foreign::error_message(&start, gzipped))),
    };
    let bytes = BufReader::new(stream);
    Ok((Box::new(Utf16 { bytes, unit }), None))
}

/// Reads consecutive gzip members. Each may be followed by zeros, which tapes and block devices add as padding.
struct Gzip<'a>(Option<GzDecoder<BufReader<Stream<'a>>>>);

impl Read for Gzip<'_> {
    fn read(&mut self, text: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let count = member.read(text)?;
            if count > 0 || text.is_empty() {
                return Ok(count);
            }
            let rest = member.get_mut();
            while let zeros @ 1.. = rest.fill_buf()?.iter().take_while(|&&byte| byte == 0).count() {
                rest.consume(zeros);
            }
            let more = !rest.fill_buf()?.is_empty();
            self.0 = self.0.take().filter(|_| more).map(|done| GzDecoder::new(done.into_inner()));
        }
        Ok(0)
    }
}

/// UTF-16 narrowed to ASCII. Other characters belong in comments only, and become `?`.
struct Utf16<'a> {
    bytes: BufReader<Stream<'a>>,
    unit: fn([u8; 2]) -> u16,
}

impl Read for Utf16<'_> {
    fn read(&mut self, text: &mut [u8]) -> io::Result<usize> {
        for (count, byte) in text.iter_mut().enumerate() {
            if self.bytes.fill_buf()?.is_empty() {
                return Ok(count);
            }
            let mut pair = [0; 2];
            self.bytes.read_exact(&mut pair)?;
            *byte = match (self.unit)(pair) {
                0xfeff => b' ',
                ascii @ 0..0x80 => ascii as u8,
                _ => b'?',
            };
        }
        Ok(text.len())
    }
}

/// A cursor over the lines of a named stream.
pub(super) struct Lines<'a> {
    stream: BufReader<Stream<'a>>,
    name: String,
    number: u64,
    line: String,
    after_carriage_return: bool,
    foreign_message: Option<String>,
}

impl<'a> Lines<'a> {
    pub(super) fn new(stream: impl Read + 'a, name: &str) -> Result<Self> {
        let (stream, foreign_message) = decode(Box::new(stream))
            .map_err(|cause| Error::Io(format!("{name}:1: {UNREADABLE}: {cause}")))?;
        Ok(Self {
            stream: BufReader::with_capacity(1 << 16, stream),
            name: name.to_owned(),
            number: 0,
            line: String::new(),
            after_carriage_return: false,
            foreign_message,
        })
    }

    /// The current line without the surrounding white space.
    pub(super) fn text(&self) -> &str {
        // U+FEFF is the byte-order mark; U+001A ends files from DOS.
        self.line.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{1a}'))
    }

    /// The message with the file and the current line in front.
    pub(super) fn locate(&self, message: impl Display) -> String {
        format!("{}:{}: {message}", self.name, self.number.max(1))
    }

    /// An error about the current line.
    pub(super) fn error(&self, message: impl Display) -> Error {
        Error::Io(self.locate(message))
    }

    /// The error that names the stream's format, if it starts like a file of another one.
    pub(super) fn foreign_format(&self) -> Option<Error> {
        let message = self.foreign_message.as_ref()?;
        Some(Error::Io(format!("{}:1: {message}", self.name)))
    }

    /// Moves to the next line; false at the end of the stream.
    pub(super) fn advance(&mut self) -> Result<bool> {
        let mut bytes = std::mem::take(&mut self.line).into_bytes();
        bytes.clear();
        self.number += 1;
        let found = self.read_line(&mut bytes).map_err(|c| self.error(c))?;
        self.number -= u64::from(!found);
        // Comments may be in any code page, so invalid UTF-8 is not an error.
        self.line = String::from_utf8(bytes)
            .unwrap_or_else(|text| String::from_utf8_lossy(text.as_bytes()).into_owned());
        Ok(found)
    }

    /// Reads up to LF, CR LF or a lone CR.
    fn read_line(&mut self, line: &mut Vec<u8>) -> std::result::Result<bool, String> {
        loop {
            let buffered = match self.stream.fill_buf() {
                Ok([]) => return Ok(!line.is_empty()),
                Ok(buffered) => buffered,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
                Err(cause) => return Err(format!("{UNREADABLE}: {cause}")),
            };
            if std::mem::take(&mut self.after_carriage_return) && buffered[0] == b'\n' {
                self.stream.consume(1);
                continue;
            }
            let end = buffered.iter().position(|b| matches!(b, b'\n' | b'\r'));
            let length = end.unwrap_or(buffered.len());
            if line.len() + length > MAX_LINE {
                return Err(format!(
                    "the line is longer than {MAX_LINE} bytes; is this a Matrix Market file?"
                ));
            }
            line.extend_from_slice(&buffered[..length]);
            self.after_carriage_return = buffered.get(length) == Some(&b'\r');
            self.stream.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
        }
    }

    /// The words of the current line, up to a comment.
    pub(super) fn words(&self) -> impl Iterator<Item = &str> {
        let words = self.text().split_whitespace();
        words.take_while(|word| !word.starts_with(['%', '#']))
    }

    /// Moves to the next line that is neither blank nor a comment; false if there is none.
    pub(super) fn advance_to_data(&mut self) -> Result<bool> {
        while self.advance()? {
            if self.words().next().is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
