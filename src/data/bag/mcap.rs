//! Reads MCAP from front to back, with no use of its index, which a killed recording lacks.
//!
//! The `mcap` crate's readers hold each record in memory, wanted or not, and stop at the first
//! damage. This one streams past what is not wanted, and goes on after a damaged chunk.

use std::collections::HashMap;
use std::io::{self, BufReader, Read, Take};

use mcap::records::op;

use super::error::BagError;
use super::storage::{Allowance, MAX_NAME, MAX_TOPICS, Visitor, check_message_size};
use crate::error::{Error, Result, ensure};

/// Messages wait for their chunk's checksum, up to this many bytes of them.
const MAX_HELD: usize = 32 << 20;

#[derive(Debug, thiserror::Error)]
enum Stop {
    /// What comes before it is still good.
    #[error(transparent)]
    Damage(#[from] io::Error),
    #[error(transparent)]
    Refused(#[from] Error),
}

fn refused(error: BagError) -> Stop {
    Stop::Refused(error.into())
}

type Step<T> = std::result::Result<T, Stop>;

fn damage(what: &str) -> Stop {
    Stop::Damage(io::Error::other(what))
}

fn bytes<const N: usize>(stream: &mut dyn Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    stream.read_exact(&mut bytes).map(|()| bytes)
}

fn name(stream: &mut dyn Read) -> Step<String> {
    let length = u32::from_le_bytes(bytes(stream)?) as usize;
    if length > MAX_NAME {
        return Err(damage(&BagError::NameTooLong(MAX_NAME).to_string()));
    }
    let mut text = vec![0; length];
    stream.read_exact(&mut text)?;
    Ok(String::from_utf8_lossy(&text).into_owned())
}

/// The next record's opcode and body.
fn record<R: Read>(stream: &mut R) -> Step<(u8, Take<&mut R>)> {
    let [opcode] = bytes(stream)?;
    let length = u64::from_le_bytes(bytes(stream)?);
    if opcode == 0 {
        return Err(damage("zeros stand where a record should"));
    }
    Ok((opcode, stream.take(length)))
}

fn skip_rest(body: &mut Take<impl Read>) -> io::Result<()> {
    io::copy(body, &mut io::sink())?;
    if body.limit() == 0 { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}

struct Checksummed<R> {
    stream: R,
    hasher: crc32fast::Hasher,
}

impl<R: Read> Read for Checksummed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.stream.read(buffer)?;
        self.hasher.update(&buffer[..length]);
        Ok(length)
    }
}

/// Gives the file from its start.
type Open<'a> = &'a dyn Fn() -> io::Result<Box<dyn Read>>;

struct Scanner<'a> {
    /// `None` once the summary has been read.
    reopen: Option<Open<'a>>,
    visitor: &'a mut dyn Visitor,
    allowance: &'a mut Allowance,
    schemas: HashMap<u16, String>,
    channels: HashMap<u16, usize>,
    /// Topic, time and length of each message in `held`.
    waiting: Vec<(usize, i64, usize)>,
    held: Vec<u8>,
    bad_chunks: u64,
    orphans: u64,
    has_good_chunk: bool,
    /// A chunk's compression, if it is unknown. Beside good chunks, that is damage.
    unknown_compression: Option<String>,
    /// Whether every channel has ROS 1 messages, once there is one.
    is_ros1: Option<bool>,
}

pub fn scan(
    open: Open,
    allowance: &mut Allowance,
    visitor: &mut dyn Visitor,
) -> Result<Option<String>> {
    let mut scanner = Scanner {
        reopen: Some(open),
        visitor,
        allowance,
        schemas: HashMap::new(),
        channels: HashMap::new(),
        waiting: Vec::new(),
        held: Vec::new(),
        bad_chunks: 0,
        orphans: 0,
        has_good_chunk: false,
        unknown_compression: None,
        is_ros1: None,
    };
    let mut notes = Vec::new();
    match scanner.file(&mut buffered(open).map_err(BagError::Io)?) {
        Ok(()) => {}
        Err(Stop::Refused(error)) => return Err(error),
        Err(Stop::Damage(why)) if why.kind() == io::ErrorKind::UnexpectedEof => {
            notes.push("it is cut short".to_owned());
        }
        Err(Stop::Damage(why)) => notes.push(format!("it is damaged or cut short ({why})")),
    }
    ensure!(scanner.is_ros1 != Some(true), BagError::Ros1Messages);
    if let Some(name) = scanner.unknown_compression.filter(|_| !scanner.has_good_chunk) {
        return Err(BagError::UnknownCompression(name).into());
    }
    if scanner.bad_chunks > 0 {
        notes.push(format!("damaged chunks were skipped ({})", scanner.bad_chunks));
    }
    if scanner.orphans > 0 {
        notes.push(format!("messages with no topic were skipped ({})", scanner.orphans));
    }
    Ok((!notes.is_empty()).then(|| notes.join(", and ")))
}

fn buffered(open: Open) -> io::Result<impl Read> {
    Ok(BufReader::with_capacity(1 << 16, open()?))
}

impl Scanner<'_> {
    /// A channel is defined in the first chunk that uses it, so it is lost or garbled with that
    /// chunk. The summary at the file's end defines it again.
    fn read_summary(&mut self) -> Step<()> {
        let Some(open) = self.reopen.take() else { return Ok(()) };
        let mut definitions = || -> Step<()> {
            let mut stream = buffered(open)?;
            let _magic = bytes::<8>(&mut stream)?;
            loop {
                let (opcode, mut body) = record(&mut stream)?;
                let length = body.limit();
                match opcode {
                    op::FOOTER => return Ok(()),
                    op::SCHEMA | op::CHANNEL => self.plain(opcode, &mut body)?,
                    _ => skip_rest(&mut body)?,
                }
                self.allowance.spend(length)?;
            }
        };
        match definitions() {
            // The reading itself will get there, and report it.
            Err(Stop::Damage(_)) => Ok(()),
            outcome => outcome,
        }
    }

    fn file(&mut self, stream: &mut impl Read) -> Step<()> {
        let _magic = bytes::<8>(stream)?;
        loop {
            let (opcode, mut body) = record(stream)?;
            let length = body.limit();
            match opcode {
                op::FOOTER => return Ok(()),
                op::CHUNK => self.chunk(&mut body)?,
                _ => self.plain(opcode, &mut body)?,
            }
            self.allowance.spend(length)?;
            self.deliver()?;
        }
    }

    fn plain(&mut self, opcode: u8, body: &mut Take<impl Read>) -> Step<()> {
        match opcode {
            op::SCHEMA => {
                let id = u16::from_le_bytes(bytes(body)?);
                if self.schemas.len() > MAX_TOPICS {
                    return Err(refused(BagError::TooManyTypes(MAX_TOPICS)));
                }
                self.schemas.insert(id, name(body)?);
            }
            op::CHANNEL => {
                let id = u16::from_le_bytes(bytes(body)?);
                let schema = self.schemas.get(&u16::from_le_bytes(bytes(body)?));
                let topic = self.visitor.topic(&name(body)?, schema.map_or("", String::as_str))?;
                self.channels.insert(id, topic);
                *self.is_ros1.get_or_insert(true) &= name(body)? == "ros1";
            }
            op::MESSAGE => return self.message(body),
            _ => {}
        }
        Ok(skip_rest(body)?)
    }

    fn message(&mut self, body: &mut Take<impl Read>) -> Step<()> {
        let channel = u16::from_le_bytes(bytes(body)?);
        let _sequence = bytes::<4>(body)?;
        let time = i64::from_le_bytes(bytes(body)?);
        let _publish_time = bytes::<8>(body)?;
        if !self.channels.contains_key(&channel) {
            self.read_summary()?;
        }
        let Some(&topic) = self.channels.get(&channel) else {
            self.orphans += 1;
            return Ok(skip_rest(body)?);
        };
        let mut length = 0;
        if self.visitor.wants(topic) {
            if let Err(error) = check_message_size(body.limit()) {
                // A length that the file does not bear out is damage instead.
                skip_rest(body)?;
                return Err(error.into());
            }
            length = body.read_to_end(&mut self.held)?;
        }
        skip_rest(body)?;
        self.waiting.push((topic, time, length));
        Ok(())
    }

    fn deliver(&mut self) -> Result<()> {
        let mut start = 0;
        for (topic, time, length) in self.waiting.drain(..) {
            self.visitor.message(topic, time, &self.held[start..start + length])?;
            start += length;
        }
        self.held.clear();
        Ok(())
    }

    fn chunk(&mut self, body: &mut Take<impl Read>) -> Step<()> {
        let mut delivered = false;
        let outcome = match self.chunk_records(body, &mut delivered) {
            Err(Stop::Refused(error)) => return Err(error.into()),
            outcome => outcome,
        };
        if let Err(error) = skip_rest(body) {
            // The file ends in this chunk, so its checksum can't speak for the whole messages.
            self.deliver()?;
            return Err(error.into());
        }
        if outcome.is_err() {
            if delivered {
                return Err(refused(BagError::DamagedChunk));
            }
            self.bad_chunks += 1;
            self.waiting.clear();
            return self.read_summary();
        }
        self.has_good_chunk = true;
        Ok(())
    }

    fn chunk_records(&mut self, body: &mut dyn Read, delivered: &mut bool) -> Step<()> {
        let _times = bytes::<16>(body)?;
        let size = u64::from_le_bytes(bytes(body)?);
        let checksum = u32::from_le_bytes(bytes(body)?);
        let compression = name(body)?;
        let packed_size = u64::from_le_bytes(bytes(body)?);
        let packed = body.take(packed_size);
        let stream: Box<dyn Read> = match compression.as_str() {
            "" => Box::new(packed),
            "zstd" => Box::new(BufReader::new(zstd::Decoder::new(packed)?)),
            "lz4" => Box::new(BufReader::new(lz4::Decoder::new(packed)?)),
            other => {
                self.unknown_compression = Some(other.into());
                return Err(damage("a chunk's compression is unknown"));
            }
        };
        let mut records = Checksummed { stream, hasher: crc32fast::Hasher::new() }.take(size);
        while records.limit() > 0 {
            let left = records.limit();
            let (opcode, mut body) = record(&mut records)?;
            if body.limit() > left {
                return Err(damage("a record is longer than its chunk"));
            }
            if !compression.is_empty() {
                self.allowance.spend(body.limit().saturating_add(9))?;
            }
            self.plain(opcode, &mut body)?;
            if self.held.len() + size_of_val(&self.waiting[..]) > MAX_HELD {
                *delivered = true;
                self.deliver()?;
            }
        }
        if checksum != 0 && checksum != records.into_inner().hasher.finalize() {
            return Err(damage("a chunk's checksum is wrong"));
        }
        Ok(())
    }
}
