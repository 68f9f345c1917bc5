//! A file's text as UTF-8 lines that end in `\n`, whatever its encoding and line ends.

use std::io::{self, BufRead, Read};

use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

/// The longest row, in bytes.
pub const MAX_ROW: usize = 1 << 20;

/// Never waits for more of the source than it needs, since the source may be a pipe whose writer
/// waits for an answer.
pub struct Text<R> {
    source: DecodeReaderBytes<R, Vec<u8>>,
    has_ended: bool,
    after_return: bool,
    in_line: bool,
    pending: io::Cursor<Vec<u8>>,
}

impl<R: Read> Text<R> {
    pub fn new(source: R) -> io::Result<Self> {
        let source =
            DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(source);
        let pending = io::Cursor::default();
        let mut text =
            Self { source, has_ended: false, after_return: false, in_line: false, pending };
        match text.fill_buf()? {
            [b'P', b'K', 3, ..] | [0xd0, 0xcf, 0x11, ..] | [0x1f, 0x8b, ..] => {
                Err(io::Error::other("it is a spreadsheet or an archive; save it as plain CSV"))
            }
            _ => Ok(text),
        }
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
        let mut bytes = vec![0; 8192];
        match self.source.read(&mut bytes) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(()),
            Err(error) => return Err(error),
            Ok(length) => bytes.truncate(length),
        }
        self.has_ended = bytes.is_empty();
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
        Ok(())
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
