//! The controller and training estimate the same velocities from the same readings.

use std::fmt::Write;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::assembler::StateAssembler;
use crate::data::wire::{StateReader, StateWriter};
use crate::data::{Event, Recording, Sample, load, seconds, write_bag};
use crate::error::Result;
use crate::robot::wrap;
use crate::system::{System, example_text};

fn encoder_only() -> System {
    let lines =
        example_text("pendulum").unwrap().lines().filter(|line| !line.contains("field: velocity"));
    System::parse(&format!("version: 2\n{}", lines.collect::<Vec<_>>().join("\n")), "test").unwrap()
}

fn load_csv(system: &System, text: &str) -> Result<Recording> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("log.csv");
    std::fs::write(&path, text).unwrap();
    load(system, &[path])
}

/// Writes these stamps and angles on the topics of `recorded`, and reads the topics as `system`.
fn load_raw_bag(recorded: &System, system: &System, sent: &[(i64, f64)]) -> Result<Recording> {
    let folder = tempfile::tempdir().unwrap();
    let (path, nominal) = (folder.path().join("bag"), &mut recorded.nominal());
    let sample = |pair: &[(i64, f64)]| {
        let (state, next) = ([pair[0].1, 0.0], [pair[1].1, 0.0]);
        Sample::new(recorded, nominal, pair[0].0, &state, pair[1].0, &next, &[1.0])
    };
    let samples: Vec<_> = sent.windows(2).map(sample).collect();
    write_bag(recorded, &path, &samples).unwrap();
    let file = path.join("bag_0.db3");
    let sql =
        "DELETE FROM messages WHERE topic_id IN (SELECT id FROM topics WHERE name = '/samples')";
    rusqlite::Connection::open(&file).unwrap().execute(sql, []).unwrap();
    load(system, &[file])
}

fn states(recording: &Recording) -> Vec<(i64, Vec<f64>)> {
    let mut states = Vec::new();
    let keep = |event: Event| {
        if let Event::State(time, state) = event {
            states.push((time, state.to_vec()));
        }
    };
    recording.replay(keep).unwrap();
    states
}

#[test]
fn a_log_gives_the_states_that_the_controller_saw() {
    let system = encoder_only();
    let topics = system.topics().unwrap();
    let (writer, mut reader) = (StateWriter::new(topics), StateReader::new(topics));
    let mut assembler = StateAssembler::new(2, 100_000_000)
        .estimating(system.estimator(|state| topics.gives(state)));
    let (mut rng, mut text) = (Pcg64::seed_from_u64(0), "t,theta,torque\n".to_owned());
    let (mut seen, mut message, mut values, mut stamp) = (Vec::new(), Vec::new(), [0.0; 2], 0);
    let mut sent = Vec::new();
    for row in 0..2000 {
        stamp += if row == 1000 { 300_000_000 } else { rng.random_range(1_000_000..4_000_000) };
        let theta =
            wrap((3e3 * seconds(stamp) + 500.0 * (5.0 * seconds(stamp)).sin()).round() / 1e3);
        sent.push((stamp, theta));
        writeln!(text, "{},{theta},1", seconds(stamp)).unwrap();
        writer.write(0, stamp, &[theta, f64::NAN], &mut message);
        let reading = reader.read(0, &message, &mut values).unwrap();
        assembler.take(stamp + 123, reading.stamp, reading.updated, &values);
        seen.extend(assembler.snapshot.measurement.map(|m| (m.time, m.state[..2].to_vec())));
    }
    seen.dedup();
    assert!(seen.len() > 1980);
    assert_eq!(states(&load_csv(&system, &text).unwrap()), seen);
    assert_eq!(states(&load_raw_bag(&system, &system, &sent).unwrap()), seen);
}

#[test]
fn a_raw_bag_with_another_constant_speed_is_refused() {
    let with_speed = |speed: &str| {
        let command =
            format!("{{type: Twist, fields: [angular.z], constants: {{linear.x: {speed}}}}}");
        System::parse(
            &example_text("pendulum").unwrap().replace("{topic: command}", &command),
            "test",
        )
    };
    let recorded = with_speed("l/2").unwrap();
    let sent: Vec<_> = (1..20).map(|step| (step * 10_000_000, 0.1)).collect();
    let loaded = |speed| load_raw_bag(&recorded, &with_speed(speed)?, &sent);
    assert_eq!(states(&loaded("0.501").unwrap()).len(), sent.len());
    for (speed, expected) in [
        ("0.6", "the command's linear.x is 0.5, and the system file's constant is 0.6"),
        ("theta", "constants.linear.x: `theta` must be finite, and made of numbers"),
        ("1, angular.z: 1", "constants.angular.z: is in `fields` too"),
        ("1, speed: 1", "constants.speed: is not one of linear.x"),
    ] {
        let error = loaded(speed).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_table_from_which_no_velocity_follows_is_refused() {
    for (text, expected) in [
        ("t,omega,torque\n0,0,0\n", "no column `theta`"),
        ("z,theta,torque\n0,0,0\n", "no column `omega`"),
        ("t,theta,torque\n0,,0\n", "no row has a time and a value for `theta`"),
        ("t,theta,torque\n0,0,0\n0.5,0,0\n1,0,0\n", "`omega` can't be estimated"),
    ] {
        let error = load_csv(&encoder_only(), text).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}
