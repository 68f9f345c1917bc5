//! A file's text as UTF-8 lines that end in `\n`, whatever its encoding and line ends.

use std::io::{self, BufRead, BufReader, Read};

/// The longest row, in bytes.
pub const MAX_ROW: usize = 1 << 20;

#[derive(Clone, Copy)]
enum Encoding {
    /// UTF-8, or a code page that agrees with it on ASCII.
    Bytes,
    Utf16(fn([u8; 2]) -> u16),
}

pub struct Text<R> {
    source: BufReader<R>,
    encoding: Encoding,
    after_return: bool,
    in_line: bool,
    pending: io::Cursor<Vec<u8>>,
}

impl<R: Read> Text<R> {
    pub fn new(source: R) -> io::Result<Self> {
        let mut source = BufReader::new(source);
        let (encoding, mark) = match source.fill_buf()? {
            [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] | [0x1f, 0x8b, ..] => {
                return Err(io::Error::other(
                    "it is a spreadsheet or an archive; save it as plain CSV",
                ));
            }
            [0xef, 0xbb, 0xbf, ..] => (Encoding::Bytes, 3),
            [0xff, 0xfe, ..] => (Encoding::Utf16(u16::from_le_bytes), 2),
            [0xfe, 0xff, ..] => (Encoding::Utf16(u16::from_be_bytes), 2),
            [1..=255, 0, 1..=255, 0, ..] => (Encoding::Utf16(u16::from_le_bytes), 0),
            [0, 1..=255, 0, 1..=255, ..] => (Encoding::Utf16(u16::from_be_bytes), 0),
            _ => (Encoding::Bytes, 0),
        };
        source.consume(mark);
        Ok(Self {
            source,
            encoding,
            after_return: false,
            in_line: false,
            pending: io::Cursor::default(),
        })
    }

    /// Returns whether the source had anything left.
    fn refill(&mut self) -> io::Result<bool> {
        let mut bytes = Vec::with_capacity(8192);
        let length = self.source.by_ref().take(8192).read_to_end(&mut bytes)?;
        if let Encoding::Utf16(unit) = self.encoding {
            let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
            bytes = String::from_utf16_lossy(&units).into_bytes();
        }
        bytes.retain_mut(|byte| {
            let after_return = std::mem::replace(&mut self.after_return, *byte == b'\r');
            let keep = !(after_return && *byte == b'\n');
            if *byte == b'\r' {
                *byte = b'\n';
            }
            keep
        });
        if length == 0 && self.in_line {
            bytes.push(b'\n');
        }
        self.in_line = bytes.last().map_or(self.in_line, |&last| last != b'\n');
        self.pending = io::Cursor::new(bytes);
        Ok(length > 0)
    }
}

impl<R: Read> Read for Text<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.pending.fill_buf()?.is_empty() && self.refill()? {}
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
