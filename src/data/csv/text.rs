//! A file's text as UTF-8 lines that end in `\n`, whatever its encoding and line ends.

use std::io::{self, BufRead, Read};
use std::ops::Range;

/// The longest row, in bytes.
pub const MAX_ROW: usize = 1 << 20;
/// In UTF-16, the first halves of the characters that take two units.
const HIGH_SURROGATES: Range<u16> = 0xd800..0xdc00;

#[derive(Clone, Copy)]
enum Encoding {
    /// UTF-8, or a code page that agrees with it on ASCII.
    Bytes,
    Utf16(fn([u8; 2]) -> u16),
}

/// Never waits for more of the source than it needs, since the source may be a pipe whose writer
/// waits for an answer.
pub struct Text<R> {
    source: R,
    encoding: Encoding,
    /// Bytes of the source that are not decoded yet, such as half a character.
    raw: Vec<u8>,
    has_ended: bool,
    after_return: bool,
    in_line: bool,
    pending: io::Cursor<Vec<u8>>,
}

impl<R: Read> Text<R> {
    pub fn new(mut source: R) -> io::Result<Self> {
        // The shortest table with a row, `x` and then a digit, has this many bytes.
        let mut raw = Vec::new();
        let has_ended = source.by_ref().take(4).read_to_end(&mut raw)? < 4;
        let (encoding, mark) = match raw[..] {
            [b'P', b'K', 3, 4] | [0xd0, 0xcf, 0x11, 0xe0] | [0x1f, 0x8b, ..] => {
                return Err(io::Error::other(
                    "it is a spreadsheet or an archive; save it as plain CSV",
                ));
            }
            [0xef, 0xbb, 0xbf, ..] => (Encoding::Bytes, 3),
            [0xff, 0xfe, ..] => (Encoding::Utf16(u16::from_le_bytes), 2),
            [0xfe, 0xff, ..] => (Encoding::Utf16(u16::from_be_bytes), 2),
            [1..=255, 0, 1..=255, 0] => (Encoding::Utf16(u16::from_le_bytes), 0),
            [0, 1..=255, 0, 1..=255] => (Encoding::Utf16(u16::from_be_bytes), 0),
            _ => (Encoding::Bytes, 0),
        };
        raw.drain(..mark);
        let mut text = Self {
            source,
            encoding,
            raw,
            has_ended,
            after_return: false,
            in_line: false,
            pending: io::Cursor::default(),
        };
        text.decode();
        Ok(text)
    }

    /// The text that has arrived and has not been read.
    pub fn unread(&self) -> &[u8] {
        &self.pending.get_ref()[self.pending.position() as usize..]
    }

    /// The next line that is not blank, which stays unread.
    pub fn peek_line(&mut self) -> io::Result<String> {
        loop {
            let mut lines = self.unread().split_inclusive(|&byte| byte == b'\n');
            let line = lines.find(|line| !line.trim_ascii().is_empty()).unwrap_or_default();
            if line.ends_with(b"\n") || self.has_ended || self.unread().len() > MAX_ROW {
                return Ok(String::from_utf8_lossy(line).into_owned());
            }
            self.refill()?;
        }
    }

    /// Reads from the source once.
    fn refill(&mut self) -> io::Result<()> {
        let mut bytes = [0; 8192];
        match self.source.read(&mut bytes) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(()),
            Err(error) => return Err(error),
            Ok(0) => self.has_ended = true,
            Ok(length) => self.raw.extend(&bytes[..length]),
        }
        self.decode();
        Ok(())
    }

    /// Moves the whole characters from `raw` to the end of `pending`.
    fn decode(&mut self) {
        let mut bytes = match self.encoding {
            Encoding::Bytes => std::mem::take(&mut self.raw),
            Encoding::Utf16(unit) => {
                let mut units: Vec<u16> =
                    self.raw.as_chunks().0.iter().copied().map(unit).collect();
                units.pop_if(|last| HIGH_SURROGATES.contains(last) && !self.has_ended);
                self.raw.drain(..2 * units.len());
                String::from_utf16_lossy(&units).into_bytes()
            }
        };
        bytes.retain_mut(|byte| {
            let after_return = std::mem::replace(&mut self.after_return, *byte == b'\r');
            let keep = !(after_return && *byte == b'\n');
            if *byte == b'\r' {
                *byte = b'\n';
            }
            keep
        });
        self.in_line = bytes.last().map_or(self.in_line, |&last| last != b'\n');
        if self.has_ended && self.in_line {
            bytes.push(b'\n');
        }
        self.pending = io::Cursor::new([self.unread(), &bytes].concat());
    }
}

impl<R: Read> BufRead for Text<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.unread().is_empty() && !self.has_ended {
            self.refill()?;
        }
        Ok(self.unread())
    }

    fn consume(&mut self, length: usize) {
        self.pending.consume(length);
    }
}

impl<R: Read> Read for Text<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?;
        self.pending.read(buffer)
    }
}

/// Fails once `MAX_ROW` bytes have passed since its user last set `taken` to zero.
pub struct Metered<R> {
    pub source: R,
    pub taken: usize,
}

impl<R: Read> Read for Metered<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.taken > MAX_ROW {
            let why = "a row is over the limit of 1 MiB, or a quotation mark is never closed";
            return Err(io::Error::other(why));
        }
        let length = self.source.read(buffer)?;
        self.taken += length;
        Ok(length)
    }
}
