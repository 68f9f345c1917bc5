//! The messages here are made by the `cdr-encoding` crate, which shares nothing with our code.

use byteorder::{BigEndian, LittleEndian};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use serde::Serialize;

use super::*;
use crate::data::Sample;
use crate::system::{EXAMPLES, System, example_text};

const STAMP: i64 = 12_000_000_345;
const HEADER: (i32, u32, &str) = (12, 345, "base");

/// A message in both byte orders.
fn encodings<T: Serialize>(message: &T) -> [Vec<u8>; 2] {
    [
        [vec![0, 1, 0, 0], cdr_encoding::to_vec::<_, LittleEndian>(message).unwrap()].concat(),
        [vec![0, 0, 0, 0], cdr_encoding::to_vec::<_, BigEndian>(message).unwrap()].concat(),
    ]
}

fn joint_state(names: &[&str], position: &[f64], velocity: &[f64], effort: &[f64]) -> [Vec<u8>; 2] {
    encodings(&(HEADER, names, position, velocity, effort))
}

fn pendulum_with(theta: &str, omega: &str, command: &str) -> crate::Result<System> {
    let (top, _) = example_text("pendulum").unwrap().split_once("\nros:").unwrap();
    let ros = format!("ros: {{state: {{theta: {theta}, omega: {omega}}}, command: {command}}}");
    System::parse(&format!("{top}\n{ros}"), "test")
}

fn reader(example: &str) -> StateReader {
    StateReader::new(System::example(example).unwrap().topics().unwrap())
}

fn read(theta: &str, omega: &str, cdr: &[u8]) -> Result<[f64; 2], WireError> {
    let system = pendulum_with(theta, omega, "{}").unwrap();
    let mut state = [0.0; 2];
    StateReader::new(system.topics().unwrap()).read(0, cdr, &mut state)?;
    Ok(state)
}

#[test]
fn joints_are_matched_by_name_in_every_message() {
    let mut reader = reader("pendulum");
    let nan = f64::NAN;
    let first = joint_state(&["pivot", "x"], &[1.0, nan], &[2.0, nan], &[]);
    let second = joint_state(&["wheel", "pivot"], &[9.0, 1.0], &[9.0, 2.0], &[nan, nan]);
    for mut cdr in first.into_iter().chain(second) {
        cdr.extend([0; 3]);
        let mut state = [0.0; 2];
        let reading = reader.read(0, &cdr, &mut state).unwrap();
        assert_eq!((reading.stamp, reading.updated, state), (Some(STAMP), &[0, 1][..], [1.0, 2.0]));
    }
}

#[test]
fn a_message_with_some_of_the_joints_updates_those() {
    let (mut reader, mut state) = (reader("arm"), [7.0; 4]);
    let [cdr, _] = joint_state(&["elbow"], &[1.0], &[2.0], &[]);
    assert_eq!(reader.read(0, &cdr, &mut state).unwrap().updated, [1, 3]);
    assert_eq!(state, [7.0, 1.0, 7.0, 2.0]);
    let why = reader.why_absent(0, &cdr, 0).unwrap().to_string();
    assert_eq!(why, "no joint `shoulder` on joint_states (it has: elbow)");
}

#[test]
fn errors_say_what_the_message_has_and_change_no_state() {
    let (mut reader, mut state) = (reader("pendulum"), [7.0; 2]);
    let mut why =
        |[cdr, _]: [Vec<u8>; 2]| reader.read(0, &cdr, &mut state).unwrap_err().to_string();
    assert_eq!(
        why(joint_state(&["shoulder", "elbow"], &[0.0; 2], &[], &[])),
        "no joint `pivot` on joint_states (it has: shoulder, elbow)"
    );
    assert_eq!(
        why(joint_state(&["pivot"], &[1.0], &[], &[])),
        "joint `pivot` on joint_states has no velocity"
    );
    assert_eq!(state, [7.0; 2]);
}

#[test]
fn an_array_is_read_past_its_layout_with_scale_and_offset() {
    let (theta, omega) = ("{topic: a, index: 2, scale: -2, offset: 1}", "{topic: a, index: 0}");
    let layout = (vec![("rows", 3_u32, 3_u32), ("c", 1, 1)], 1_u32);
    for cdr in encodings(&(layout, vec![99.0, 5.0, 6.0, 7.0])) {
        assert_eq!(read(theta, omega, &cdr), Ok([-13.0, 5.0]));
        let why = read("{topic: a, index: 3}", omega, &cdr).unwrap_err();
        assert_eq!(why.to_string(), "no index 3 on a (its length is 3)");
    }
}

#[test]
fn odometry_and_imu_give_their_fields_and_angles() {
    // Yaw 2.5, then pitch −0.4, then roll 0.3, and not of unit length.
    let [(sr, cr), (sp, cp), (sy, cy)] = [0.3, -0.4, 2.5].map(|angle: f64| (angle / 2.0).sin_cos());
    let quaternion = [
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    ]
    .map(|part| 1.5 * part);
    let (six, nine) = ([[0.5; 6]; 6], [0.5; 9]);
    let odometry =
        (HEADER, "link", [1.0, 2.0, 3.0], quaternion, six, [4.0, 5.0, 6.0, 7.0, 8.0, 9.0], six);
    let imu = (HEADER, quaternion, nine, [1.0, 2.0, 3.0], nine, [4.0, 5.0, 6.0], nine);
    let (odometry, imu) = (encodings(&odometry), encodings(&imu));
    for (kind, messages, field, expected) in [
        ("Odometry", &odometry, "pose.pose.position.y", 2.0),
        ("Odometry", &odometry, "pose.pose.orientation.w", quaternion[3]),
        ("Odometry", &odometry, "twist.twist.linear.x", 4.0),
        ("Odometry", &odometry, "twist.twist.angular.z", 9.0),
        ("Odometry", &odometry, "yaw", 2.5),
        ("Imu", &imu, "angular_velocity.y", 2.0),
        ("Imu", &imu, "linear_acceleration.z", 6.0),
        ("Imu", &imu, "roll", 0.3),
        ("Imu", &imu, "pitch", -0.4),
        ("Imu", &imu, "yaw", 2.5),
    ] {
        let source = format!("{{topic: a, type: {kind}, field: {field}}}");
        for cdr in messages {
            assert!((read(&source, &source, cdr).unwrap()[0] - expected).abs() < 1e-12, "{field}");
        }
    }
}

#[test]
fn an_imu_without_orientation_gives_no_angle() {
    let (pitch, rate) =
        ("{topic: a, type: Imu, field: pitch}", "{topic: a, type: Imu, field: angular_velocity.y}");
    for (quaternion, flag) in [([0.0; 4], 0.0), ([0.0, 0.0, 0.0, 1.0], -1.0), ([f64::NAN; 4], 0.0)]
    {
        let [cdr, _] = encodings(&(HEADER, quaternion, [flag; 9], [2.0; 3], [0.0; 21]));
        let [angle, rate] = read(pitch, rate, &cdr).unwrap();
        assert!(angle.is_nan() && rate == 2.0);
    }
}

#[test]
fn each_vector_that_an_imu_flags_as_absent_is_not_a_number_and_the_others_stay() {
    let fields = ["orientation.w", "angular_velocity.x", "linear_acceleration.z"];
    for absent in 0..3 {
        let [a, b, c] = [0, 1, 2].map(|i| (if i == absent { -1.0 } else { 0.0 }, [0.0; 8]));
        let [cdr, _] = encodings(&(HEADER, [2.0; 4], a, [2.0; 3], b, [2.0; 3], c));
        for (vector, field) in fields.iter().enumerate() {
            let source = format!("{{topic: a, type: Imu, field: {field}}}");
            let value = read(&source, &source, &cdr).unwrap()[0];
            assert!(if vector == absent { value.is_nan() } else { value == 2.0 }, "{field}");
        }
    }
}

#[test]
fn xcdr2_is_read_with_and_without_the_size_before_a_sequence() {
    // Made of words, since XCDR2 aligns a double to four bytes.
    let xcdr2 = |parts: &[&[u32]]| -> Vec<u8> {
        [0, 7, 0, 0]
            .into_iter()
            .chain(parts.concat().into_iter().flat_map(u32::to_le_bytes))
            .collect()
    };
    let word = |text: &[u8; 4]| u32::from_le_bytes(*text);
    let (one, two) = ([0, 0x3ff0_0000], [0, 0x4000_0000]);
    let joint = |field| format!("{{topic: a, joint: pivot, field: {field}}}");
    for is_sized in [true, false] {
        let size = |bytes: u32| Vec::from_iter(is_sized.then_some(bytes));
        let names = [2, 2, word(b"x\0\0\0"), 6, word(b"pivo"), word(b"t\0\0\0")];
        let (header, count) = ([12, 345, 1, 0], [2]);
        let cdr =
            xcdr2(&[&header, &size(22), &names, &count, &two, &one, &count, &one, &two, &[0]]);
        assert_eq!(read(&joint("position"), &joint("velocity"), &cdr), Ok([1.0, 2.0]));

        let (first, second) = ("{topic: a, index: 0}", "{topic: a, index: 1}");
        for (bytes, layout) in [(4, &[0][..]), (20, &[1, 2, word(b"n\0\0\0"), 2, 2])] {
            let cdr = xcdr2(&[&size(bytes), layout, &[0, 2], &one, &two]);
            assert_eq!(read(first, second, &cdr), Ok([1.0, 2.0]));
        }
    }
}

#[test]
fn commands_are_the_standard_messages() {
    let twist = [0.0, 0.0, 0.0, 0.0, 0.0, 1.5];
    for (command, expected) in [
        ("{}", encodings(&(0_u32, 0_u32, vec![1.5]))),
        ("{type: Float64}", encodings(&1.5)),
        ("{scale: -1/8}", encodings(&(0_u32, 0_u32, vec![-12.0]))),
        ("{type: Twist, fields: [linear.x], scale: [0.5]}", encodings(&(3.0, [0.0; 5]))),
        (
            "{type: JointState, joints: [j]}",
            encodings(&((12, 345, ""), vec!["j"], [0_u32; 2], vec![1.5])),
        ),
        ("{type: Twist, fields: [angular.z]}", encodings(&twist)),
        ("{type: TwistStamped, fields: [angular.z]}", encodings(&((12, 345, ""), twist))),
    ] {
        let system =
            pendulum_with("{topic: a, index: 0}", "{topic: a, index: 1}", command).unwrap();
        let codec = CommandCodec::new(system.topics().unwrap());
        let mut written = vec![0xff; 100];
        codec.write(STAMP, &[1.5], &mut written);
        assert_eq!(written, expected[0], "{command}");
        for cdr in expected {
            let mut input = [0.0];
            assert_eq!((codec.read(&cdr, &mut input), input), (Ok(()), [1.5]));
        }
    }
}

#[test]
fn efforts_are_matched_by_name_and_each_has_its_scale() {
    let (top, _) = example_text("arm").unwrap().split_once("\n  command:").unwrap();
    let text = format!("{top}\n  command: {{type: JointState, scale: [2, -1]}}");
    let codec = CommandCodec::new(System::parse(&text, "test").unwrap().topics().unwrap());
    let mut input = [0.0; 2];
    let [both, _] = joint_state(&["elbow", "x", "shoulder"], &[], &[], &[1.0, 9.0, 3.0]);
    assert_eq!((codec.read(&both, &mut input), input), (Ok(()), [6.0, -1.0]));
    let [one, _] = joint_state(&["elbow"], &[], &[], &[5.0]);
    assert_eq!(codec.read_some(&one).unwrap()[..2], [None, Some(-5.0)]);
    let absent = Err(WireError::NoCommand("shoulder".into()));
    assert_eq!((codec.read(&one, &mut input), input), (absent, [6.0, -1.0]));
}

#[test]
fn the_ros_section_refuses_what_no_message_could_give() {
    let array = "{topic: a, index: 0}";
    for (theta, command, expected) in [
        ("{topic: b, type: Imu, field: angular_velocity.w}", "{}", "must be roll, pitch, yaw"),
        ("{topic: a, type: Imu, field: roll}", "{}", "a different message type"),
        ("{topic: 'b c', index: 0}", "{}", "not a topic name"),
        (array, "{type: JointState}", "needs `joints`"),
        (array, "{joints: [a, b]}", "a different joint for each"),
        (array, "{scale: 0}", "`scale` must be"),
        (array, "{scale: [1, 2]}", "`scale` needs one value"),
        (array, "{topic: a}", "the command's topic"),
        (array, "{fields: [linear.x]}", "needs `type: Twist`"),
    ] {
        let why = pendulum_with(theta, array, command).unwrap_err().to_string();
        assert!(why.contains(expected), "{why}");
    }
}

#[test]
fn a_sample_is_its_message_and_names_its_version_and_system() {
    let (state, next_state, input, x) = (vec![1.0, 2.0], vec![3.0, 4.0], vec![5.0], vec![2.0, 3.0]);
    let message = |version: u8, x: &[f64]| {
        encodings(&(version, "a,b;u", -7_i64, 8_i64, &state, &next_state, &input, x, 6.0))
    };
    let (good, newer, short) = (message(1, &x), message(2, &x), message(1, &x[1..]));
    let sample =
        Sample { time: -7, next_time: 8, state, next_state, input, x, z: 6.0, reference: None };
    let mut written = Vec::new();
    write_sample("a,b;u", &sample, &mut written);
    assert_eq!(written, good[0]);
    assert_eq!(read_sample("a,b;u", &good[1]).as_ref(), Ok(&sample));
    write_sample("a,b;u", &Sample { time: 8, ..sample }, &mut written);
    let why = |layout, cdr| read_sample(layout, cdr).unwrap_err().to_string();
    assert!(why("b,a;u", &good[0]).contains("`a,b;u`, not `b,a;u`"));
    assert!(why("a,b;u", &written).contains("from 8 to 8"));
    assert!(why("a,b;u", &newer[0]).contains("format version 2"));
    assert!(why("a,b;u", &short[0]).contains("`x` has 1 values, not 2"));
}

#[test]
fn the_fault_flag_is_read_where_the_status_message_has_it() {
    let lines = include_str!("../../../msg/Status.msg").lines();
    let fields = lines.filter(|line| !line.is_empty() && !line.contains(['#', '=']));
    assert!(fields.take(3).eq(["builtin_interfaces/Time stamp", "string outcome", "bool fault"]));
    for fault in [false, true] {
        assert_eq!(read_fault(&encodings(&((1, 2), "stale_state", fault, "why"))[0]), Ok(fault));
    }
}

#[test]
fn states_come_back_and_damaged_messages_are_refused_or_harmless() {
    let mut random = Pcg64::seed_from_u64(1);
    for (name, _) in EXAMPLES {
        let system = System::example(name).unwrap();
        let topics = system.topics().unwrap();
        let (writer, mut reader) = (StateWriter::new(topics), StateReader::new(topics));
        for _ in 0..100 {
            let state: Vec<f64> =
                system.robot.states.iter().map(|_| random.random_range(-3.0..3.0)).collect();
            let (mut back, mut scratch, mut cdr) =
                (vec![f64::NAN; state.len()], state.clone(), Vec::new());
            for topic in 0..writer.topics().len() {
                writer.write(topic, STAMP, &state, &mut cdr);
                reader.read(topic, &cdr, &mut back).unwrap();
                let cut = &cdr[..random.random_range(0..cdr.len())];
                assert_eq!(reader.read(topic, cut, &mut scratch).unwrap_err(), WireError::CutShort);
                for _ in 0..10 {
                    let at = random.random_range(0..cdr.len());
                    cdr[at] = if random.random() { 0xff } else { random.random() };
                    let before: Vec<u64> = scratch.iter().map(|value| value.to_bits()).collect();
                    if reader.read(topic, &cdr, &mut scratch).is_err() {
                        assert!(scratch.iter().map(|value| value.to_bits()).eq(before));
                    }
                }
            }
            assert!(state.iter().zip(&back).all(|(a, b)| (a - b).abs() < 1e-12), "{name}");
        }
    }
}
