//! Finds the whole messages in a damaged SQLite file.
//!
//! SQLite reaches rows through a tree whose inner pages may lie in the lost part, far behind the
//! rows themselves. A recorder only appends, so the leaves stand in order, and can be read without
//! the tree. The layout is that of <https://www.sqlite.org/fileformat.html>.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};

use super::error::BagError;
use super::storage::{MAX_MESSAGE, Visitor};
use crate::error::Result;

const TABLE_LEAF: u8 = 13;

pub struct Geometry {
    pub page_size: u64,
    pub declared_size: u64,
    /// A page less the bytes reserved at its end.
    usable: usize,
}

impl Geometry {
    /// From the file's first 100 bytes.
    pub fn of(header: &[u8]) -> Option<Self> {
        let page_size = match unsigned(header.get(16..18)?) {
            1 => 65536,
            size if size >= 512 && size.is_power_of_two() => size,
            _ => return None,
        };
        Some(Self {
            page_size,
            declared_size: page_size * unsigned(header.get(28..32)?),
            usable: page_size as usize - usize::from(header[20]),
        })
    }

    /// How much of a row's payload stands in its leaf. The rest is in a chain of overflow pages.
    fn local(&self, payload: usize) -> usize {
        let (most, least) = (self.usable - 35, (self.usable - 12) * 32 / 255 - 23);
        if payload <= most {
            return payload;
        }
        Some(least + (payload - least) % (self.usable - 4)).filter(|&k| k <= most).unwrap_or(least)
    }

    /// Pages count from 1. Gives `None` for one that is not whole.
    fn page(&self, mut file: &File, number: u64) -> Option<Vec<u8>> {
        let mut page = vec![0; self.page_size as usize];
        file.seek(SeekFrom::Start(number.checked_sub(1)? * self.page_size)).ok()?;
        file.read_exact(&mut page).ok()?;
        page.truncate(self.usable);
        Some(page)
    }
}

fn unsigned(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for _ in 0..8 {
        let byte = *bytes.split_off_first()?;
        value = value << 7 | u64::from(byte & 0x7f);
        if byte < 0x80 {
            return Some(value);
        }
    }
    Some(value << 8 | u64::from(*bytes.split_off_first()?))
}

fn integer(serial_type: u64, bytes: &mut &[u8]) -> Option<i64> {
    let length = match serial_type {
        1..=4 => serial_type as usize,
        5 => 6,
        6 => 8,
        8 | 9 => return Some(serial_type as i64 - 8),
        _ => return None,
    };
    let unused = 64 - 8 * length;
    Some((unsigned(bytes.split_off(..length)?) << unused).cast_signed() >> unused)
}

struct Row<'a> {
    id: i64,
    topic: i64,
    time: i64,
    length: u64,
    /// The start of the message, and the page on which it goes on.
    start: &'a [u8],
    overflow: u64,
}

/// Reads a cell, if it has the columns of the `messages` table, which no other table has.
fn row<'a>(geometry: &Geometry, mut cell: &'a [u8]) -> Option<Row<'a>> {
    let payload = usize::try_from(varint(&mut cell)?).ok()?;
    let id = varint(&mut cell)?.cast_signed();
    let mut local = cell.split_off(..geometry.local(payload))?;
    let overflowing = payload - local.len();
    let overflow = if overflowing > 0 { unsigned(cell.get(..4)?) } else { 0 };
    let header_length = usize::from(*local.split_off_first()?).checked_sub(1)?;
    let mut header = local.split_off(..header_length)?;
    let [Some(0), Some(topic), Some(time), Some(blob), None] =
        [(); 5].map(|()| varint(&mut header))
    else {
        return None;
    };
    let (topic, time) = (integer(topic, &mut local)?, integer(time, &mut local)?);
    let length = blob.checked_sub(12).filter(|twice| twice % 2 == 0)? / 2;
    (length == (local.len() + overflowing) as u64).then_some(Row {
        id,
        topic,
        time,
        length,
        start: local,
        overflow,
    })
}

fn whole_message(file: &File, geometry: &Geometry, row: &Row) -> Option<Vec<u8>> {
    let length = (row.length <= MAX_MESSAGE).then_some(row.length as usize)?;
    let (mut bytes, mut next) = (row.start.to_vec(), row.overflow);
    while bytes.len() < length {
        let page = geometry.page(file, next)?;
        next = unsigned(&page[..4]);
        bytes.extend(page[4..].iter().take(length - bytes.len()));
    }
    (next == 0).then_some(bytes)
}

/// Visits the messages whose row is later than `last_row`.
pub fn scan(
    file: &File,
    geometry: &Geometry,
    mut last_row: i64,
    topics: &HashMap<i64, usize>,
    visitor: &mut dyn Visitor,
) -> Result<()> {
    let pages = file.metadata().map_err(BagError::Io)?.len() / geometry.page_size;
    // Overflow chains that loop or overlap could make a small file take hours.
    let mut unclaimed = 2 * pages * geometry.page_size + MAX_MESSAGE;
    for number in 2..=pages {
        let Some(page) = geometry.page(file, number).filter(|page| page[0] == TABLE_LEAF) else {
            continue;
        };
        for pointer in page[8..].chunks_exact(2).take(unsigned(&page[3..5]) as usize) {
            let cell = page.get(unsigned(pointer) as usize..).unwrap_or_default();
            let Some(row) = row(geometry, cell).filter(|row| row.id > last_row) else { continue };
            let Some(&topic) = topics.get(&row.topic) else { continue };
            last_row = row.id;
            if !visitor.wants(topic) {
                visitor.message(topic, row.time, &[])?;
                continue;
            }
            let Some(left) = unclaimed.checked_sub(row.length.min(MAX_MESSAGE)) else {
                return Ok(());
            };
            unclaimed = left;
            if let Some(bytes) = whole_message(file, geometry, &row) {
                visitor.message(topic, row.time, &bytes)?;
            }
        }
    }
    Ok(())
}
