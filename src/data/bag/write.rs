//! Writes samples as a rosbag2 bag.

use std::fs::{self, File};
use std::path::Path;

use rosbag2_rs::Writer;
use rusqlite::Connection;

use super::definitions::{definition, hash};
use super::error::{BagError, BagFailure};
use crate::data::Sample;
use crate::data::wire::{self, CommandCodec, StateWriter};
use crate::error::{Result, Within};
use crate::robot::Robot;
use crate::system::Topics;

type Outcome<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Writes `/samples` with their `/references`, and the state and command `topics` if there are any.
///
/// The bag appears whole or not at all: it is built in a hidden folder beside `path`, whose name
/// ends in `.partial`, and renamed once it is on the disk. An existing `path` is refused.
pub fn write<'a>(
    robot: &Robot,
    topics: Option<&Topics>,
    path: &Path,
    samples: impl IntoIterator<Item = &'a Sample>,
) -> Result<()> {
    if path.symlink_metadata().is_ok() {
        return Err(BagError::Exists).within(path.display());
    }
    let name = path.file_name().ok_or(BagError::BadName).within(path.display())?;
    let mut samples = samples.into_iter().peekable();
    if samples.peek().is_none() {
        return Err(BagFailure::NoSamples).within(path.display());
    }
    let parent = path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
    let write = || -> Outcome<()> {
        fs::create_dir_all(parent)?;
        let mut folder =
            tempfile::Builder::new().prefix(".").suffix(".partial").tempdir_in(parent)?;
        fill(robot, topics, folder.path(), &format!("{}_0.db3", name.to_string_lossy()), samples)?;
        for entry in fs::read_dir(folder.path())? {
            File::open(entry?.path())?.sync_all()?;
        }
        File::open(folder.path())?.sync_all()?;
        // If another bag took the name meanwhile, this fails: its folder is not empty.
        fs::rename(folder.path(), path)?;
        folder.disable_cleanup(true);
        Ok(File::open(parent)?.sync_all()?)
    };
    write().map_err(BagFailure::Write).within(path.display())
}

fn fill<'a>(
    robot: &Robot,
    topics: Option<&Topics>,
    folder: &Path,
    file: &str,
    samples: impl Iterator<Item = &'a Sample>,
) -> Outcome<()> {
    // `Writer::new` panics on a name that is not UTF-8, so the paths are set afterwards.
    let mut writer = Writer::new("bag");
    writer.path = folder.into();
    writer.metapath = folder.join("metadata.yaml");
    writer.dbpath = folder.join(file);
    writer.open()?;
    // Nobody sees the file before it is complete and synced, so it needs no journal.
    database(&writer)?.execute_batch("PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF; BEGIN")?;
    write_messages(robot, topics, &mut writer, samples)?;
    describe_types(&writer)?;
    database(&writer)?.execute_batch("COMMIT")?;
    // This goes into the metadata, where it must be relative.
    writer.dbpath = file.into();
    Ok(writer.close()?)
}

fn database(writer: &Writer) -> Outcome<&Connection> {
    Ok(writer.conn.as_ref().ok_or("the database is closed")?)
}

fn write_messages<'a>(
    robot: &Robot,
    topics: Option<&Topics>,
    writer: &mut Writer,
    samples: impl Iterator<Item = &'a Sample>,
) -> Outcome<()> {
    let add = |writer: &mut Writer, topic: &str, type_name: &str| {
        writer.add_connection(&format!("/{}", topic.trim_start_matches('/')), type_name, "cdr", "")
    };
    let sample_topic = add(writer, "samples", wire::SAMPLE)?;
    let mut raw = None;
    if let Some(topics) = topics {
        let (states, commands) = (StateWriter::new(topics), CommandCodec::new(topics));
        let state_topics: std::result::Result<Vec<_>, _> = states
            .topics()
            .iter()
            .map(|(topic, type_name)| add(writer, topic, type_name))
            .collect();
        // Efforts without the rest of the state would be bad messages on the state's topic.
        let command_topic = (!topics.has_measured_inputs())
            .then(|| add(writer, &topics.command.topic, commands.type_name()))
            .transpose()?;
        raw = Some((states, state_topics?, commands, command_topic));
    }

    let layout = robot.layout();
    let (mut cdr, mut reference_topic) = (Vec::new(), None);
    let mut previous: Option<&Sample> = None;
    // Bag time must not be negative or go back, though the samples' clock may.
    let (mut shift, mut earliest) = (0_i64, 0_i64);
    for sample in samples {
        let continues =
            previous.is_some_and(|p| p.next_time == sample.time && p.next_state == sample.state);
        if !continues {
            shift = shift.max(earliest.saturating_sub(sample.time));
        }
        let (start, end) =
            (sample.time.saturating_add(shift), sample.next_time.saturating_add(shift));
        if let Some(reference) = &sample.reference {
            let topic = match &mut reference_topic {
                Some(topic) => topic,
                none => none.insert(add(writer, "references", wire::REFERENCE)?),
            };
            wire::write_reference(reference, &mut cdr);
            writer.write(topic, start, &cdr)?;
        }
        if let Some((states, state_topics, commands, command_topic)) = &raw {
            for (index, topic) in state_topics.iter().enumerate().filter(|_| !continues) {
                states.write(index, sample.time, &sample.state, &mut cdr);
                writer.write(topic, start, &cdr)?;
            }
            if let Some(topic) = command_topic {
                commands.write(sample.time, &sample.input, &mut cdr);
                writer.write(topic, start, &cdr)?;
            }
            for (index, topic) in state_topics.iter().enumerate() {
                states.write(index, sample.next_time, &sample.next_state, &mut cdr);
                writer.write(topic, end, &cdr)?;
            }
        }
        wire::write_sample(&layout, sample, &mut cdr);
        writer.write(&sample_topic, end, &cdr)?;
        earliest = end.saturating_add(end.saturating_sub(start));
        previous = Some(sample);
    }
    Ok(())
}

/// Adds what schema version 4, which rosbag2-rs declares, requires and rosbag2-rs leaves out.
fn describe_types(writer: &Writer) -> Outcome<()> {
    let database = database(writer)?;
    database.execute_batch(
        "ALTER TABLE topics ADD COLUMN type_description_hash TEXT NOT NULL DEFAULT '';
         CREATE TABLE message_definitions(
           id INTEGER PRIMARY KEY, topic_type TEXT NOT NULL, encoding TEXT NOT NULL,
           encoded_message_definition TEXT NOT NULL, type_description_hash TEXT NOT NULL)",
    )?;
    let mut types: Vec<&str> = writer.connections.iter().map(|c| c.msgtype.as_str()).collect();
    types.sort_unstable();
    types.dedup();
    for name in types {
        let hash = hash(name);
        database
            .execute("UPDATE topics SET type_description_hash = ? WHERE type = ?", [&hash, name])?;
        database.execute(
            "INSERT INTO message_definitions VALUES (NULL, ?, 'ros2msg', ?, ?)",
            [name, &definition(name), &hash],
        )?;
    }
    Ok(())
}
