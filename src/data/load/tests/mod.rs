mod columns;

use std::fs;

use tempfile::tempdir;

use super::names::resolve;
use super::*;
use crate::data::Event;
use crate::data::bag::{Topic, find_bags};
use crate::data::describe::describe_bag;
use crate::data::wire::{CommandCodec, StateReader};
use crate::data::{Sample, write_bag};
use crate::system::example_text;

fn events(recording: &Recording) -> Vec<String> {
    let mut events = Vec::new();
    recording.replay(|event| events.push(format!("{event:?}"))).unwrap();
    events.retain(|event| event != "Cut");
    events
}

fn load_text(text: &str) -> Result<Recording> {
    load_for(&System::example("pendulum").unwrap(), text)
}

fn load_for(system: &System, text: &str) -> Result<Recording> {
    let mut recording = Recording::new(system);
    load_table(system, text.as_bytes(), &mut Feed::new(Path::new("log"), &mut recording))?;
    Ok(recording)
}

#[test]
fn a_table_is_labelled_rows_or_a_raw_log() {
    let labelled = load_text("z,torque,omega,theta\n4,3,2,1\nnan,3,2,1\n4,3").unwrap();
    assert_eq!(events(&labelled), ["Labelled { x: [1.0, 2.0], u: [3.0], z: 4.0 }"]);
    assert_eq!(labelled.dropped.values().sum::<u64>(), 1);
    assert_eq!(labelled.warnings, ["log: the last row, on line 4, is cut short and was left out"]);
    let sparse =
        load_text("t,theta,omega,torque\n0,1,2,3\n0.004,,,5\n0.008,,,5\n0.01,3,4,\n").unwrap();
    assert_eq!(
        events(&sparse),
        [
            "Command(0, [3.0])",
            "State(0, [1.0, 2.0])",
            "Command(4000000, [5.0])",
            "State(10000000, [3.0, 4.0])"
        ]
    );
}

#[test]
fn an_extra_column_does_not_pass_for_the_time() {
    let expected = events(&load_text("T,theta,omega,torque\n0,1,2,3\n0.01,3,4,5\n").unwrap());
    for header in ["time,T", "Time,T", "t,time"] {
        let text = format!("{header},theta,omega,torque\n0,21.5,1,2,3\n0.01,21.515,3,4,5\n");
        assert_eq!(events(&load_text(&text).unwrap()), expected, "{header}");
    }
}

#[test]
fn a_raw_log_may_have_a_column_z() {
    let expected = events(&load_text("t,theta,omega,torque\n0,1,2,3\n0.01,3,4,5\n").unwrap());
    for (name, warnings) in [("pendulum", 1), ("pendulum_goals", 0)] {
        let system = System::load(format!("config/{name}.yaml")).unwrap();
        let log = load_for(&system, "z,t,theta,omega,torque\n7,0,1,2,3\nup,0.01,3,4,5\n").unwrap();
        assert_eq!((events(&log), log.warnings.len()), (expected.clone(), warnings));
    }
}

#[test]
fn an_arms_log_without_velocities_gets_one_warning_and_a_hint_at_its_unit_of_time() {
    let system = System::load("config/arm6.yaml").unwrap();
    let header = [&["t"], &system.state_names()[..6], &system.input_names()].concat().join(",");
    let log = |period: f64| {
        let row = |k: i32| {
            format!("\n{}{}", f64::from(k) * period, format!(",{}", 1e-3 * f64::from(k)).repeat(12))
        };
        load_for(&system, &(header.clone() + &(0..300).map(row).collect::<String>()))
    };
    let warnings = log(0.002).unwrap().warnings;
    assert!(warnings.len() == 1 && warnings[0].matches("_velocity").count() == 6, "{warnings:?}");
    for milliseconds in [0.25, 1.0, 2.0, 10.0] {
        let why = log(milliseconds).unwrap_err().to_string();
        assert!(why.contains("`t [ms]`"), "{why}");
    }
}

#[test]
fn a_table_that_gives_nothing_says_why() {
    for (text, expected) in [
        ("theta,omega,torque\n1,2,3\n", "no column `z`"),
        ("z,theta,omega,torque\n1,2,,3\n", "no row has a finite number for `omega`"),
        ("t,theta,omega,torque\n", "no row has a time and a value for `theta`"),
        ("t,theta,omega,torque\n0,1,2,3\n10,1,2,3\n", "give the time in seconds"),
        ("t,theta,omega,torque\n1.7e18,1,2,3\n", "line 2: the time 1.7e18 is not in seconds"),
        ("t [min],theta,omega,torque\n0,1,2,3\n", "must be in s, ms, us or ns"),
        ("t,theta,omega,torque\n0.2,1,2,3\n0.1,1,2,3\n", "(a reset or a clock jump: 1)"),
    ] {
        let why = load_text(text).unwrap_err().to_string();
        assert!(why.contains(expected), "{why}");
    }
}

#[test]
fn a_folder_gives_each_bag_once_and_survives_a_bad_one() {
    let folder = tempdir().unwrap();
    let write = |example: &str, name: &str| {
        let system = System::example(example).unwrap();
        let (state, input) =
            (vec![0.5; system.robot.states.len()], vec![1.0; system.robot.inputs.len()]);
        let (next_state, x) = (state.clone(), state.clone());
        let sample =
            Sample { time: 0, next_time: 9, state, next_state, input, x, z: 0.0, reference: None };
        write_bag(&system, folder.path().join(name), [&sample]).unwrap();
        folder.path().join(name)
    };
    let (good, other) = (write("pendulum", "day/good"), write("arm", "other"));
    fs::write(folder.path().join("junk.mcap"), "junk").unwrap();
    let system = System::example("pendulum").unwrap();
    let recording = load(&system, &[folder.path().into(), good]).unwrap();
    assert_eq!(
        events(&recording),
        ["State(0, [0.5, 0.5])", "Command(0, [1.0])", "State(9, [0.5, 0.5])"]
    );
    assert_eq!(recording.warnings.len(), 2);
    let why = load(&system, &[other]).unwrap_err();
    assert!(
        why.exit_status() == 2
            && why.to_string().contains("other: the samples are of another system")
    );
}

#[test]
fn a_folder_gives_each_table_once_and_nothing_of_a_bad_one_or_of_those_beside_bags() {
    let (folder, system) = (tempdir().unwrap(), System::example("pendulum").unwrap());
    let write = |name: &str, rows: &str| {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, format!("theta,omega,torque,z\n{rows}\n")).unwrap();
        path
    };
    let first = write("a.csv", "1,2,3,4");
    write("day/b.CSV", "5,6,7,8");
    write("bad.csv", "0,0,0,0\n0,0,x,0");
    write(".hidden.csv", "0,0,0,0");
    write("notes.txt", "0,0,0,0");
    let paths = [folder.path().into(), first];
    let recording = load(&system, &paths).unwrap();
    let rows = ["x: [1.0, 2.0], u: [3.0], z: 4.0", "x: [5.0, 6.0], u: [7.0], z: 8.0"];
    assert_eq!(events(&recording), rows.map(|row| format!("Labelled {{ {row} }}")));
    assert!(matches!(&recording.warnings[..], [only] if only.contains("bad.csv: line 3")));

    let (state, next_state, x) = (vec![0.5; 2], vec![0.5; 2], vec![0.5; 2]);
    let sample = Sample {
        time: 0,
        next_time: 9,
        state,
        next_state,
        input: vec![1.0],
        x,
        z: 0.0,
        reference: None,
    };
    write_bag(&system, folder.path().join("run"), [&sample]).unwrap();
    let recording = load(&system, &paths).unwrap();
    assert_eq!(events(&recording).len(), 3 + 1);
    assert!(matches!(&recording.warnings[..], [only] if only.contains("not read (2, such as")));
}

#[test]
fn relative_names_match_under_a_namespace_unless_that_is_ambiguous() {
    let find = |names: &[&str], state: &str| {
        let topic = |name: &&str| Topic { name: (*name).into(), type_name: "T".into(), count: 1 };
        let topics: Vec<_> = names.iter().map(topic).collect();
        resolve(&topics, &[(state.into(), "T"), ("u".into(), "T")])
            .map_err(|error| error.to_string())
    };
    assert_eq!(find(&["/a/b/u", "/a/xx", "/a/x"], "x"), Ok(vec![2, 0]));
    assert_eq!(find(&["/x", "/a/x", "/a/u"], "x"), Ok(vec![1, 2]));
    assert_eq!(find(&["/a/x", "/a/u", "/x", "u"], "x"), Ok(vec![2, 3]));
    assert_eq!(find(&["/a/x", "/u"], "/x").unwrap_err(), "no topic `/x` (it has: /a/x, /u)");
    let why = find(&["/a/x", "/a/u", "/b/x", "/b/u"], "x").unwrap_err();
    assert!(why.starts_with("`x` could be any of /a/x, /b/x"), "{why}");
}

/// Bags that other people recorded. They are not part of the repository.
fn public_bags() -> Option<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/bags");
    if !folder.is_dir() {
        eprintln!("skipped: {} is absent", folder.display());
    }
    folder.is_dir().then_some(folder)
}

fn system_on(theta: &str, omega: &str, command: &str) -> System {
    let (top, _) = example_text("pendulum").unwrap().split_once("\nros:").unwrap();
    let ros = format!("ros: {{state: {{theta: {theta}, omega: {omega}}}, command: {command}}}");
    System::parse(&format!("{top}\n{ros}"), "test").unwrap()
}

#[test]
fn public_bags_match_their_index() {
    let Some(folder) = public_bags() else { return };
    let index = fs::read_to_string(folder.join("INDEX.tsv")).unwrap();
    let mut facts_checked = 0;
    for row in index.lines().skip(1) {
        let cells: Vec<_> = row.split('\t').collect();
        let path = folder.join(cells[0]);
        let description = describe_bag(&path).unwrap();
        let topics =
            description.topics.iter().map(|t| format!("{}:{}:{}", t.name, t.type_name, t.count));
        assert_eq!(topics.collect::<Vec<_>>().join(","), cells[8], "{}", cells[0]);
        assert_eq!(description.warnings, [""; 0]);

        let bag = Bag::open(&find_bags(&path).unwrap()[0]).unwrap();
        let mut first = vec![None; bag.topics.len()];
        let mut count = 0;
        let each = |topic: usize, time, cdr: &[u8]| {
            assert_eq!(cdr[..2], [0, 1], "{}", cells[0]);
            first[topic].get_or_insert_with(|| (time, cdr.to_vec()));
            count += 1;
            Ok(())
        };
        bag.read(&Vec::from_iter(0..bag.topics.len()), each).unwrap();
        assert_eq!(count, description.messages);
        for (name, facts) in cells[9].split("; ").filter_map(|fact| fact.split_once(" first: ")) {
            let topic = bag.topics.iter().position(|topic| topic.name == name).unwrap();
            let (time, cdr) = first[topic].as_ref().unwrap();
            check_facts(&bag.topics[topic].type_name, facts, *time, cdr);
            facts_checked += 1;
        }
    }
    assert!(facts_checked >= 8);
}

/// `facts` is such as `log_time=1 stamp=2.000000000 name[0]=wheel position[0]=0.5`.
fn check_facts(type_name: &str, facts: &str, time: i64, cdr: &[u8]) {
    let facts: Vec<_> = facts.split(' ').filter_map(|fact| fact.split_once('=')).collect();
    let fact = |key| facts.iter().find(|fact| fact.0 == key).map(|fact| fact.1);
    assert_eq!(fact("log_time"), Some(&*time.to_string()));
    for (field, expected) in
        facts.iter().filter(|fact| fact.0.contains('.') || fact.0 == "position[0]")
    {
        let mut values = [f64::NAN; 2];
        if type_name.ends_with("Twist") {
            let command = format!("{{type: Twist, fields: [{field}]}}");
            let system = system_on("{topic: a, index: 0}", "{topic: a, index: 0}", &command);
            CommandCodec::new(system.topics().unwrap()).read(cdr, &mut values[..1]).unwrap();
        } else {
            let source = match fact("name[0]") {
                Some(joint) => format!("{{topic: a, joint: {joint}, field: position}}"),
                None => format!("{{topic: a, type: {type_name}, field: {field}}}"),
            };
            let mut reader = StateReader::new(system_on(&source, &source, "{}").topics().unwrap());
            let stamp = reader.read(0, cdr, &mut values).unwrap().stamp;
            assert_eq!(stamp, fact("stamp").map(|stamp| stamp.replace('.', "").parse().unwrap()));
        }
        assert_eq!(Ok(values[0]), expected.parse(), "{field}");
    }
}

#[test]
fn public_gazebo_bag_aligns_odometry_imu_and_twist_on_simulation_time() {
    let Some(folder) = public_bags() else { return };
    let (yaw, rate) = (
        "{topic: odom, type: Odometry, field: yaw}",
        "{topic: imu, type: Imu, field: angular_velocity.z}",
    );
    let twist = "{topic: cmd_vel, type: Twist, fields: [angular.z]}";
    let paths = [folder.join("turtlebot3_gazebo_db3")];
    let mut states = Vec::new();
    let keep = |event: Event| {
        if let Event::State(time, state) = event {
            states.push((crate::data::seconds(time), state[0], state[1]));
        }
    };
    load(&system_on(yaw, rate, twist), &paths).unwrap().replay(keep).unwrap();
    assert!(states.len() > 135 && (states[0].0 - 6785.205).abs() < 1e-9, "{}", states.len());
    // The two sensors agree on how far the robot turned.
    let total = |part: fn(&[(f64, f64, f64)]) -> f64| states.windows(2).map(part).sum::<f64>();
    let turned = total(|pair| crate::robot::wrap(pair[1].1 - pair[0].1));
    let integrated = total(|pair| (pair[1].0 - pair[0].0) * (pair[0].2 + pair[1].2) / 2.0);
    assert!(turned.abs() > 0.1 && (turned - integrated).abs() < 0.02, "{turned} {integrated}");

    let joint = "{topic: joint_states, joint: pivot, field: position}";
    let why = load(&system_on(joint, joint, twist), &paths).unwrap_err().to_string();
    assert!(
        why.ends_with(
            "no joint `pivot` on /joint_states (it has: wheel_left_joint, wheel_right_joint)"
        ),
        "{why}"
    );
}
