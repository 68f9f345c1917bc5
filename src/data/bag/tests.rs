use std::fs;
use std::io::Cursor;
use std::path::{Path, PathBuf};

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use tempfile::{TempDir, tempdir};

use super::*;
use crate::data::write_bag;
use crate::data::{Sample, wire};
use crate::error::Result;
use crate::system::System;

type Messages = Vec<(i64, Vec<u8>)>;

/// The losses, and the messages on every topic.
fn read(path: &Path) -> Result<(Vec<String>, Messages)> {
    let bag = Bag::open(&find_bags(path)?[0])?;
    let mut messages = Vec::new();
    bag.read(&Vec::from_iter(0..bag.topics.len()), |_, time, bytes| {
        messages.push((time, bytes.to_vec()));
        Ok(())
    })?;
    Ok((bag.losses, messages))
}

/// Some are longer than a database page.
fn messages(count: i64) -> Messages {
    let mut random = Pcg64::seed_from_u64(7);
    let mut bytes =
        |n| (0..if n % 50 == 7 { 9000 } else { 90 }).map(|_| random.random_range(1..9)).collect();
    (0..count).map(|n| (1_700_000_000_000_000_000 + n, bytes(n))).collect()
}

fn mcap_bytes(messages: &Messages, compression: Option<::mcap::Compression>) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    let options = ::mcap::WriteOptions::new().compression(compression).chunk_size(Some(20_000));
    let mut writer = options.create(&mut file).unwrap();
    let schema = writer.add_schema("a/msg/B", "ros2msg", b"").unwrap();
    let channel_id = writer.add_channel(schema, "/a", "cdr", &Default::default()).unwrap();
    for (time, bytes) in messages {
        let log_time = time.cast_unsigned();
        let header =
            ::mcap::records::MessageHeader { channel_id, sequence: 0, log_time, publish_time: 0 };
        writer.write_to_known_channel(&header, bytes).unwrap();
    }
    writer.finish().unwrap();
    drop(writer);
    file.into_inner()
}

fn database(folder: &Path, messages: &Messages, pragmas: &str) -> (rosbag2_rs::Writer, PathBuf) {
    let mut writer = rosbag2_rs::Writer::new(folder.join("a"));
    writer.open().unwrap();
    let sql = |writer: &rosbag2_rs::Writer, sql: &str| {
        writer.conn.as_ref().unwrap().execute_batch(sql).unwrap()
    };
    sql(&writer, &format!("PRAGMA synchronous=OFF; {pragmas}; BEGIN"));
    let topic = writer.add_connection("/a", "a/msg/B", "cdr", "").unwrap();
    messages.iter().for_each(|(time, bytes)| writer.write(&topic, *time, bytes).unwrap());
    sql(&writer, "COMMIT");
    let path = writer.dbpath.clone();
    (writer, path)
}

fn sqlite_bytes(messages: &Messages) -> Vec<u8> {
    fs::read(database(tempdir().unwrap().path(), messages, "").1).unwrap()
}

/// Every storage format, plain and compressed.
fn formats(messages: &Messages) -> Vec<Vec<u8>> {
    let chunks = [None, Some(::mcap::Compression::Zstd), Some(::mcap::Compression::Lz4)];
    let mut files = chunks.map(|compression| mcap_bytes(messages, compression)).to_vec();
    files.push(sqlite_bytes(messages));
    files.extend([0, 3].map(|plain| zstd::encode_all(&files[plain][..], 1).unwrap()));
    files
}

fn read_bytes(bytes: &[u8]) -> Result<(Vec<String>, Messages)> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    read(file.path())
}

#[test]
fn a_file_cut_anywhere_gives_its_whole_messages_and_says_so() {
    let all = messages(4000);
    let mut random = Pcg64::seed_from_u64(5);
    for (format, file) in formats(&all).iter().enumerate() {
        assert!(read_bytes(file) == Ok((Vec::new(), all.clone())), "format {format}");
        for _ in 0..8 {
            let part = random.random_range(0.4..0.8);
            let (losses, read) = read_bytes(&file[..(file.len() as f64 * part) as usize]).unwrap();
            assert!(losses[0].contains("cut short"), "{losses:?}");
            assert!(
                read.iter().all(|message| all.binary_search(message).is_ok()),
                "format {format}"
            );
            assert!(read.is_sorted());
            // A whole file is compressed in blocks of 128 KiB, and a cut block is lost.
            let least = part - if format < 4 { 0.05 } else { 0.15 };
            assert!(
                read.len() as f64 > least * 4000.0,
                "format {format}: {} at {part}",
                read.len()
            );
        }
    }
}

#[test]
fn damage_in_the_middle_costs_only_its_chunk_or_pages() {
    let all = messages(4000);
    for mut file in [mcap_bytes(&all, None), sqlite_bytes(&all)] {
        let is_mcap = file.starts_with(::mcap::MAGIC);
        let mut holding = file.windows(90).enumerate().filter(|(_, bytes)| **bytes == all[2001].1);
        let at = holding.next().unwrap().0;
        if is_mcap {
            file[at] ^= 2;
        } else {
            file[at / 4096 * 4096..][..4096].fill(0);
        }
        let (losses, read) = read_bytes(&file).unwrap();
        assert!(losses[0].contains("damaged"), "{losses:?}");
        assert!((3850..4000).contains(&read.len()), "{}", read.len());
        assert!(read.iter().all(|message| all.binary_search(message).is_ok()));
    }
}

#[test]
fn a_bad_byte_in_the_first_chunk_costs_only_that_chunk_though_it_defines_the_channel() {
    let all = messages(600);
    for compression in [Some(::mcap::Compression::Zstd), Some(::mcap::Compression::Lz4), None] {
        let whole = mcap_bytes(&all, compression);
        let chunk = ::mcap::Summary::read(&whole).unwrap().unwrap().chunk_indexes.remove(0);
        let (start, length) = (chunk.chunk_start_offset as usize, chunk.chunk_length as usize);
        // From the chunk's size on, densely over its header and the definitions.
        let places = (25..140).chain((140..length).step_by(length / 10));
        for at in [0].into_iter().chain(places) {
            let mut file = whole.clone();
            file[start + at] ^= 0x40;
            let (losses, read) = read_bytes(&file).unwrap_or_else(|why| panic!("{at}: {why}"));
            assert!(read.len() > 450 && all.ends_with(&read), "{at}: {}", read.len());
            // A chunk whose opcode is changed looks like a record of a later version.
            assert!(read.len() == all.len() || !losses.is_empty() || at == 0, "{at}");
        }
    }
}

#[test]
fn random_damage_gives_messages_or_an_input_error() {
    let mut random = Pcg64::seed_from_u64(6);
    let mut partly_read = 0;
    for file in formats(&messages(150)) {
        for _ in 0..150 {
            let mut file = file.clone();
            for _ in 0..random.random_range(1..6) {
                let reach = if random.random() { file.len() } else { 200 };
                file[random.random_range(0..reach)] =
                    [0, 0xff, random.random()][random.random_range(0..3)];
            }
            match read_bytes(&file) {
                Ok((losses, _)) => partly_read += usize::from(!losses.is_empty()),
                Err(error) => assert_eq!(error.exit_status(), 2, "{error}"),
            }
        }
    }
    assert!(partly_read > 100, "{partly_read}");
}

#[test]
fn a_killed_recorders_write_ahead_log_is_read_and_left_alone() {
    let (live, copy, all) = (tempdir().unwrap(), tempdir().unwrap(), messages(100));
    let (_still_open, path) = database(live.path(), &all, "PRAGMA journal_mode=WAL");
    let folder = copy.path().join("what? 100%");
    fs::create_dir(&folder).unwrap();
    for name in ["a.db3", "a.db3-wal"] {
        fs::copy(path.with_file_name(name), folder.join(name)).unwrap();
    }
    let contents = || {
        let mut paths: Vec<_> =
            fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path()).collect();
        paths.sort();
        paths.iter().map(|path| fs::read(path).unwrap()).collect::<Vec<_>>()
    };
    let before = contents();
    assert!(read(&folder) == Ok((Vec::new(), all)));
    assert!(contents() == before);
}

#[test]
fn split_files_are_read_once_in_the_order_of_their_messages_whatever_the_metadata_says() {
    let (folder, all) = (tempdir().unwrap(), messages(30));
    let put = |name: &str, bytes: &[u8]| fs::write(folder.path().join(name), bytes).unwrap();
    let part = |index: usize| all[index * 10..][..10].to_vec();
    put("a_0.mcap", &mcap_bytes(&part(2), None));
    put("a_0.mcap.zstd", &zstd::encode_all(&mcap_bytes(&part(2), None)[..], 1).unwrap());
    put("a_1.mcap", &sqlite_bytes(&part(0)));
    put("a_2.db3", &sqlite_bytes(&part(1)));
    put("a_3.db3", b"");
    put(
        "metadata.yaml",
        b"rosbag2_bagfile_information:\n  storage_identifier: ''\n  message_count: 50\n  \
          relative_file_paths:\n    - old/a_2.db3\n    - a_4.db3\n  starting_time: {{{",
    );
    let (losses, read) = read(folder.path()).unwrap();
    assert!(read == all);
    assert_eq!(
        losses,
        [
            "a_4.db3 is missing",
            "a_3.db3 was left out: it is empty",
            "20 of the 50 messages in the metadata are lost"
        ]
    );
}

#[test]
fn what_is_over_a_limit_is_refused() {
    let huge = vec![1; (16 << 20) + 1];
    let packed = vec![(1, zstd::encode_all(&huge[..], 1).unwrap())];
    let huge = vec![(1, huge)];
    let mut endless = sqlite_bytes(&messages(1));
    endless[28..32].fill(0x7f);
    for (file, expected) in [
        (mcap_bytes(&huge, Some(::mcap::Compression::Zstd)), "limit of 16 MiB"),
        (sqlite_bytes(&huge), "limit of 16 MiB"),
        (sqlite_bytes(&packed), "limit of 16 MiB"),
        (zstd::encode_all(&endless[..], 1).unwrap(), "unpacks to more than the limit"),
        (zstd::encode_all(&[0; 1000][..], 1).unwrap(), "neither an SQLite nor an MCAP file"),
    ] {
        let why = read_bytes(&file).map(drop).unwrap_err().to_string();
        assert!(why.contains(expected), "{why}");
    }
}

fn samples(system: &System, times: impl Iterator<Item = i64>) -> Vec<Sample> {
    let sample = |step: i64| {
        let [state, next_state] =
            [step, step + 1].map(|at| vec![at as f64 * 1e-3; system.robot.states.len()]);
        let (time, next_time) = (step * 10_000_000, (step + 1) * 10_000_000);
        let (input, x) = (vec![step as f64; system.robot.inputs.len()], state.clone());
        Sample { time, next_time, state, next_state, input, x, z: 0.5, reference: None }
    };
    times.map(sample).collect()
}

fn entries(folder: &TempDir) -> usize {
    fs::read_dir(folder).unwrap().count()
}

#[test]
fn a_written_bag_holds_its_samples_in_bag_time_that_never_goes_back() {
    let (folder, system) = (tempdir().unwrap(), System::example("bicycle").unwrap());
    let samples = samples(&system, (-5..20).chain(0..10));
    write_bag(&system, folder.path().join("run"), &samples).unwrap();
    fs::rename(folder.path().join("run"), folder.path().join("moved")).unwrap();
    let (losses, messages) = read(folder.path()).unwrap();
    assert!(losses.is_empty() && messages[0].0 == 0 && messages.is_sorted_by_key(|m| m.0));
    let stored =
        messages.iter().filter_map(|(_, cdr)| wire::read_sample(&system.robot.layout(), cdr).ok());
    assert_eq!(stored.collect::<Vec<_>>(), samples);
    assert_eq!((messages.len(), entries(&folder)), (35 * 2 + 37 * 2, 1));
}

#[test]
fn a_bag_is_never_overwritten_or_seen_half_written() {
    let (folder, system) = (tempdir().unwrap(), System::example("pendulum").unwrap());
    let (path, samples) = (folder.path().join("run"), samples(&system, 0..10));
    assert!(write_bag(&system, &path, []).is_err() && entries(&folder) == 0);
    let unseen = samples.iter().inspect(|_| assert!(find_bags(folder.path()).is_err()));
    write_bag(&system, &path, unseen).unwrap();
    let before = read(&path);
    assert!(
        write_bag(&system, &path, &samples[..1])
            .unwrap_err()
            .to_string()
            .contains("exists already")
    );
    assert!(read(&path) == before && entries(&folder) == 1);
}
