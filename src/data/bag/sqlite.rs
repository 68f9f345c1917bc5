//! Reads rosbag2's SQLite files, without writing to them or beside them.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use super::error::{BagError, BagFailure};
use super::salvage::{self, Geometry};
use super::storage::{Allowance, MAX_MESSAGE, MAX_NAME, Visitor, check_message_size, head};
use crate::error::Result;

/// Unpacks a compressed database to a temporary file, since SQLite needs to seek.
pub fn scan_packed(
    mut stream: impl Read,
    allowance: &mut Allowance,
    visitor: &mut dyn Visitor,
) -> Result<Option<String>> {
    let header = head(&mut stream, 100);
    let mut declared = Geometry::of(&header).map_or(0, |geometry| geometry.declared_size);
    allowance.spend(declared)?;
    let mut file = tempfile::NamedTempFile::new().map_err(BagFailure::Unpack)?;
    file.write_all(&header).map_err(BagFailure::Unpack)?;
    let mut block = vec![0; 1 << 17];
    // An error ends the stream early, and the scan then finds the database cut short.
    while let Ok(length @ 1..) = stream.read(&mut block) {
        allowance.spend((length as u64).saturating_sub(declared))?;
        declared = declared.saturating_sub(length as u64);
        file.write_all(&block[..length]).map_err(BagFailure::Unpack)?;
    }
    scan(file.path(), visitor)
}

pub fn scan(path: &Path, visitor: &mut dyn Visitor) -> Result<Option<String>> {
    let path = &path.canonicalize().map_err(BagError::Io)?;
    let file = File::open(path).map_err(BagError::Io)?;
    let size = file.metadata().map_err(BagError::Io)?.len();
    let geometry = Geometry::of(&head(&file, 100)).ok_or(BagError::DamagedHeader)?;
    let mut log = path.clone().into_os_string();
    log.push("-wal");
    let has_log = Path::new(&log).metadata().is_ok_and(|log| log.is_file() && log.len() > 0);

    let database = open(path, has_log).map_err(BagError::DamagedDatabase)?;
    let mut topics = HashMap::new();
    let mut damage = read_topics(&database, visitor, &mut topics)?.err();
    if let Some(why) = damage.take_if(|_| topics.is_empty()) {
        return Err(BagError::DamagedDatabase(why).into());
    }

    // SQLite would fill the missing part of a page with zeros, and pass them off as data.
    let cut_short = !has_log && (size < geometry.declared_size || size % geometry.page_size != 0);
    let mut last_row = i64::MIN;
    if !cut_short {
        match read_messages(&database, &topics, visitor, &mut last_row)? {
            Ok(()) => return Ok(damage.map(|why| format!("its list of topics is damaged ({why})"))),
            Err(why) => damage = Some(why),
        }
    }
    salvage::scan(&file, &geometry, last_row, &topics, visitor)?;
    Ok(Some(match damage {
        Some(why) if !cut_short => format!("it is damaged ({why})"),
        _ => format!("it is cut short, at {size} of {} bytes", geometry.declared_size),
    }))
}

fn open(path: &Path, has_log: bool) -> rusqlite::Result<Connection> {
    let mut uri = String::from("file:");
    for &byte in path.as_os_str().as_encoded_bytes() {
        match byte {
            b'/' | b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' => uri.push(byte.into()),
            _ => uri += &format!("%{byte:02X}"),
        }
    }
    // An immutable database gets no lock and no side file, but its write-ahead log is ignored. A
    // killed recorder leaves messages there; without locks, SQLite indexes that log in memory.
    uri += if has_log { "?vfs=unix-none" } else { "?immutable=1" };
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let database = Connection::open_with_flags(uri, flags)?;
    database.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    // This makes SQLite open a file that is shorter than its header says.
    database.set_db_config(DbConfig::SQLITE_DBCONFIG_WRITABLE_SCHEMA, true)?;
    // A view in place of a table could compute for ever.
    database.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, false)?;
    database.execute_batch("PRAGMA locking_mode=EXCLUSIVE; PRAGMA cell_size_check=ON")?;
    Ok(database)
}

/// Calls `each` on the rows of a query. The inner error is SQLite's, and the outer is `each`'s.
fn rows(
    database: &Connection,
    query: &str,
    mut each: impl FnMut(&rusqlite::Row) -> rusqlite::Result<Result<()>>,
) -> Result<rusqlite::Result<()>> {
    let mut run = || {
        let mut statement = database.prepare(query)?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            if let Err(error) = each(row)? {
                return Ok(Err(error));
            }
        }
        Ok(Ok(()))
    };
    match run() {
        Ok(outcome) => outcome.map(Ok),
        Err(damage) => Ok(Err(damage)),
    }
}

fn read_topics(
    database: &Connection,
    visitor: &mut dyn Visitor,
    topics: &mut HashMap<i64, usize>,
) -> Result<rusqlite::Result<()>> {
    let text = |column| format!("CASE WHEN octet_length({column}) <= {MAX_NAME} THEN {column} END");
    let query = format!("SELECT id, {}, {} FROM topics ORDER BY id", text("name"), text("type"));
    rows(database, &query, |row| {
        let (id, Some::<String>(name), Some::<String>(type_name)) =
            (row.get(0)?, row.get(1)?, row.get(2)?)
        else {
            return Ok(Err(BagError::NameTooLong(MAX_NAME).into()));
        };
        Ok(visitor.topic(&name, &type_name).map(|topic| _ = topics.insert(id, topic)))
    })
}

fn read_messages(
    database: &Connection,
    topics: &HashMap<i64, usize>,
    visitor: &mut dyn Visitor,
    last_row: &mut i64,
) -> Result<rusqlite::Result<()>> {
    let wanted: Vec<String> =
        topics.iter().filter(|&(_, &t)| visitor.wants(t)).map(|(id, _)| id.to_string()).collect();
    // SQLite loads a blob only if it is selected; its length alone costs nothing.
    let query = format!(
        "SELECT rowid, topic_id, timestamp, octet_length(data),
           CASE WHEN topic_id IN ({}) AND octet_length(data) <= {MAX_MESSAGE} THEN data END
         FROM messages ORDER BY rowid",
        wanted.join(",")
    );
    rows(database, &query, |row| {
        let (id, time, length) = (row.get(0)?, row.get(2)?, row.get(3)?);
        let topic = topics.get(&row.get(1)?);
        let bytes = row.get_ref(4)?.as_bytes_or_null()?.unwrap_or_default();
        if id <= *last_row {
            return Err(rusqlite::Error::IntegralValueOutOfRange(0, id));
        }
        *last_row = id;
        Ok(match topic {
            Some(&topic) if visitor.wants(topic) => {
                check_message_size(length).and_then(|()| visitor.message(topic, time, bytes))
            }
            Some(&topic) => visitor.message(topic, time, &[]),
            None => Ok(()),
        })
    })
}
