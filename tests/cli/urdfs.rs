//! URDFs as their makers and exporters write them.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::{Value, json};

use crate::support::{Scratch, number};

const SYSTEM: &str = "version: 2\nname: toy\nrobot: {urdf: toy.urdf}\nclf: {bandwidth: 20}\n";
const LIMIT: &str = r#"<limit lower="-2" upper="2" effort="30" velocity="3"/>"#;

/// A joint with its link, on the link of the joint `parent`.
fn part(name: &str, parent: &str, kind: &str, inside: &str) -> String {
    format!(
        r#"<link name="{name}_link"><inertial><origin xyz="0.02 0 0.1"/><mass value="0.5"/>
           <inertia ixx="0.004" iyy="0.004" izz="0.002" ixy="0" ixz="0" iyz="0"/></inertial></link>
           <joint name="{name}" type="{kind}"><parent link="{parent}_link"/><child link="{name}_link"/>
           <origin xyz="0 0 0.2"/><axis xyz="0 1 0"/>{inside}</joint>"#
    )
}

fn hinge(name: &str, parent: &str) -> String {
    part(name, parent, "revolute", LIMIT)
}

fn mimic(name: &str, parent: &str, leader: &str) -> String {
    let mimic = format!(r#"{LIMIT}<mimic joint="{leader}" multiplier="-1"/>"#);
    part(name, parent, "revolute", &mimic)
}

/// The joints `a`, `b` and `c` in a row, of which the last holds `inside`.
fn toy(inside: &str, rest: &str) -> String {
    let arm = [hinge("a", "base"), hinge("b", "a"), part("c", "b", "revolute", inside)].concat();
    format!(r#"<robot name="toy"><link name="base_link"/>{arm}{rest}</robot>"#)
}

fn scratch(urdf: &str) -> Scratch {
    let scratch = Scratch::with_system(SYSTEM);
    scratch.write("toy.urdf", urdf);
    scratch
}

fn check(urdf: &str) -> Value {
    scratch(urdf).json("check system.yaml")
}

fn interface(kind: &str, [min, max]: [impl std::fmt::Display; 2], more: &str) -> String {
    format!(
        r#"<ros2_control name="{kind}" type="system"><joint name="c">
           <command_interface name="{kind}"><param name="min">{min}</param>
           <param name="max"> {max} </param>{more}</command_interface>
           <state_interface name="{kind}"><param name="max">0.01</param></state_interface>
           </joint></ros2_control>"#
    )
}

#[track_caller]
fn assert_warns(check: &Value, words: &[&str]) {
    let warnings = &check["warnings"];
    assert_eq!(warnings.as_array().unwrap().len(), words.len().min(1), "{warnings}");
    assert!(words.iter().all(|word| warnings.to_string().contains(word)), "{warnings}");
}

#[test]
fn the_narrowest_of_a_joints_limits_holds() {
    let mut rng = Pcg64::seed_from_u64(0);
    for _ in 0..10 {
        let mut draw = |size: f64| [-size, size].map(|it| it * rng.random_range(0.6..1.3));
        let [soft, position, velocity, effort] = [2.0, 2.0, 3.0, 30.0].map(&mut draw);
        let safety = format!(
            r#"{LIMIT}<safety_controller soft_lower_limit="{}" soft_upper_limit="{}" k_velocity="9"/>"#,
            soft[0], soft[1]
        );
        let bounds = [("position", position), ("velocity", velocity), ("effort", effort)];
        let control = bounds.map(|(kind, bounds)| interface(kind, bounds, "")).concat();
        let scratch = scratch(&toy(&safety, &control));
        let check = scratch.json("check system.yaml");
        let [lower, upper] =
            [soft[0].max(position[0]).max(-2.0), soft[1].min(position[1]).min(2.0)];
        let speed = velocity[1].min(-velocity[0]).min(3.0);
        let effort = effort[1].min(-effort[0]).min(30.0);
        assert_eq!(check["limits"]["c_position"], json!([lower, upper]));
        assert_eq!(check["limits"]["c_velocity"], json!([-speed, speed]));
        assert_eq!(check["limits"]["c_effort"], json!([-effort, effort]));
        assert_eq!(check["limits"]["b_position"], json!([-2.0, 2.0]));
        assert_warns(&check, &[]);
        let row = [lower, upper, 0.0, speed, effort].map(|it| format!(" {it:9.3}")).concat();
        assert!(scratch.text("check system.yaml").contains(&row), "{row}");
        // A joint may still be locked anywhere between its stops.
        scratch.write("system.yaml", SYSTEM.replace("urdf}", "urdf, locked: {c: 2}}"));
        scratch.text("check system.yaml");
    }
}

#[test]
fn bounds_that_cannot_hold_are_named_and_leave_the_limit() {
    let safety = |bounds: &str| format!(r#"{LIMIT}<safety_controller {bounds} k_velocity="9"/>"#);
    let control = |bounds, more| toy(LIMIT, &interface("position", bounds, more));
    for (urdf, words) in [
        (toy(&safety(""), ""), &[][..]),
        (control(["-1", "1"], r#"<limits enable="false"/>"#), &[]),
        (
            toy(&safety(r#"soft_lower_limit="0" soft_upper_limit="0""#), ""),
            &["`c`", "<safety_controller>"],
        ),
        (control(["0", "0"], ""), &["`c`", "<ros2_control>"]),
        (control(["3", "4"], ""), &["`c`", "<ros2_control>"]),
        (control(["${-pi}", "1"], ""), &["`c`", "<ros2_control>"]),
        (toy(LIMIT, &interface("effort", [0, 1], "")), &["`c`", "<ros2_control>"]),
    ] {
        let check = check(&urdf);
        assert_eq!(check["limits"]["c_position"], json!([-2.0, 2.0]), "{urdf}");
        assert_eq!(check["limits"]["c_effort"], json!([-30.0, 30.0]), "{urdf}");
        assert_warns(&check, words);
    }
    for (bound, words) in [(std::f64::consts::TAU, &[][..]), (1.0, &["`c`", "continuous"])] {
        let urdf = toy(LIMIT, &interface("position", [-bound, bound], ""));
        let check = check(&urdf.replace(r#""c" type="revolute""#, r#""c" type="continuous""#));
        assert_eq!(check["limits"]["c_position"], json!([null, null]));
        assert_warns(&check, words);
    }
}

#[test]
fn no_limit_is_lost_in_silence() {
    let limit = |lower: &str, upper: &str, effort: &str, velocity: &str| {
        let keys =
            format!(r#"lower="{lower}" upper="{upper}" effort="{effort}" velocity="{velocity}""#);
        toy(&format!("<limit {keys}/>"), "")
    };
    for none in ["0", "1e16", "3.40282e+38", "1.7976931348623157e308", "1.79769e+309", "inf"] {
        let free = scratch(&limit(&format!("-{none}"), none, "30", "3"));
        let found = free.json("check system.yaml");
        assert_eq!(found["limits"]["c_position"], json!([null, null]), "{none}");
        assert_warns(&found, &["position limit of `c`"]);
        let run = free.json("simulate system.yaml --goal c_position=4");
        assert!((number(&run["final_state"][2]) - 4.0).abs() < 1e-3, "{run}");
        let found = check(&limit("-2", "2", "30", none));
        assert_eq!(found["limits"]["c_velocity"], json!([null, null]), "{none}");
        assert_warns(&found, &["velocity limit of `c`"]);
    }
    let half = scratch(&limit("-1", "1.79769e+308", "30", "3"));
    assert_eq!(half.json("check system.yaml")["limits"]["c_position"], json!([-1.0, null]));
    let run = half.json("simulate system.yaml --goal c_position=4");
    assert!((number(&run["final_state"][2]) - 4.0).abs() < 1e-3, "{run}");
    assert_warns(&check(&limit("-1000", "1000", "30", "3")), &["position limit of `c`"]);
    assert_warns(&check(&limit("-2", "2", "30", "1000")), &["velocity limit of `c`"]);
    for effort in ["1000", "3.40282e+38"] {
        assert_warns(
            &check(&limit("-2", "2", effort, "3")),
            &["effort limit of `c`", "max_effort"],
        );
    }
    for none in ["0", "-1", "1.79769e+308"] {
        scratch(&toy(LIMIT, "").replace(r#"effort="30""#, &format!(r#"effort="{none}""#)))
            .assert_refused("check system.yaml", &["no effort limit on `a`, `b`, `c`"]);
    }
}

#[test]
fn a_misspelt_name_that_would_drop_a_value_is_named() {
    for (right, wrong, place) in [
        ("inertial", "intertial", "link `d_link`"),
        ("inertial", "Inertial", "link `d_link`"),
        ("origin", "orgin", "joint `d`"),
        ("axis", "axes", "joint `d`"),
        ("xyz", "xzy", "link `d_link`"),
        ("upper", "uper", "joint `d`"),
    ] {
        let urdf = toy(LIMIT, &(hinge("d", "c").replace(right, wrong) + &hinge("e", "d")));
        let warnings = check(&urdf)["warnings"].to_string();
        assert!(warnings.contains(&format!("{place} has `{wrong}`")), "{warnings}");
        assert!(warnings.contains(&format!("means `{right}`")), "{warnings}");
    }
    let foreign = format!(r#"{LIMIT}<calibration rising="0"/><dynamics D="1" K="7000"/>"#);
    assert_warns(&check(&toy(&foreign, "")), &[]);
}

#[test]
fn new_drives_the_arm_and_locks_the_rest() {
    let slide = |name| part(name, "c", "prismatic", LIMIT);
    let row = |names: &[&str], parent: &str| -> String {
        let parents = [parent].into_iter().chain(names.iter().copied());
        names.iter().zip(parents).map(|(name, parent)| hinge(name, parent)).collect()
    };
    let stuck = |at: f64| format!(r#"<limit lower="{at}" upper="{at}" effort="9" velocity="1"/>"#);
    for (rest, further, locked) in [
        (slide("p") + &slide("q"), &[][..], &["p", "q"][..]),
        (row(&["p", "p2"], "c") + &row(&["q", "q2"], "c"), &[], &["p", "p2", "q", "q2"]),
        (hinge("p", "c") + &mimic("q", "c", "p") + &mimic("r", "q", "q"), &[], &["p"]),
        (hinge("gripper", "c"), &[], &["gripper"]),
        (hinge("GripperYaw", "c"), &["GripperYaw"], &[]),
        (row(&["gripper_roll", "jaw"], "c"), &["gripper_roll"], &["jaw"]),
        (part("p", "c", "revolute", &stuck(0.0)), &[], &["p"]),
        (part("p", "c", "revolute", &stuck(0.3)), &[], &["p"]),
        (mimic("p", "c", "nothing"), &[], &["p"]),
        // A palletiser's leveller with a wrist on it, and its rod.
        (mimic("p", "c", "c") + &hinge("w", "p") + &mimic("q", "c", "b"), &["w"], &[]),
        // A second arm from the waist.
        (row(&["p", "q"], "a"), &["p", "q"], &[]),
    ] {
        let scratch = scratch(&toy(LIMIT, &rest));
        let said = String::from_utf8(scratch.run("new made --urdf toy.urdf").stderr).unwrap();
        let named: Vec<_> = said.lines().filter_map(|line| line.split('`').nth(1)).collect();
        assert_eq!(named, locked, "{said}");
        let check = scratch.json("check made.yaml");
        let driven = ["a", "b", "c"].iter().chain(further).map(|name| format!("{name}_effort"));
        assert_eq!(check["inputs"], json!(driven.collect::<Vec<_>>()), "{rest}");
        assert_warns(&check, &[]);
    }
    // A file that has no `locked` keeps its states, and so its models.
    let free = check(&toy(LIMIT, &(slide("p") + &slide("q"))));
    assert_eq!(free["inputs"].as_array().unwrap().len(), 5);
    assert_warns(&free, &["gripper", "`p`, `q`"]);
    // An exporter that was given no limits has not meant to hold every joint.
    let exported = scratch(&toy(LIMIT, "").replace(LIMIT, &stuck(0.0)));
    exported.text("new made --urdf toy.urdf");
    assert_warns(&exported.json("check made.yaml"), &["position limit of `a`, `b`, `c`"]);
}

#[test]
fn an_arm_with_a_linkage_learns_its_payload() {
    let scratch = scratch(&toy(LIMIT, &(mimic("p", "c", "c") + &hinge("w", "p"))));
    let plant = "simulation: {plant: {payload: 0.4, payload_z: 0.1}, input_delay: 0.004}";
    scratch.write("system.yaml", format!("{SYSTEM}controller: {{rate_hz: 500}}\n{plant}"));
    assert!(scratch.text("check system.yaml").contains("p moves -1 times as far as c"));
    scratch.text("excite system.yaml --out e.csv");
    scratch.text("simulate system.yaml --reference e.csv --dither 0.5 --duration 8 --record run");
    assert_eq!(scratch.json("train system.yaml run --out m")["accepted"], true);
    let report = scratch.json("evaluate system.yaml run --model m");
    for (joint, errors) in report["models"][0]["efforts"].as_object().unwrap() {
        assert!(
            number(&errors["rmse"]) < 0.05 * number(&errors["nominal_rmse"]),
            "{joint}: {errors}"
        );
    }
    // The simulated delay, which the nominal model's labels find from two of the four joints.
    assert!((number(&report["nominal"]["input_delay"]) - 0.004).abs() < 5e-4, "{report}");
    let tables = scratch.text("evaluate system.yaml run --model m");
    assert!(tables.lines().all(|line| line.chars().count() <= 100), "{tables}");
}

#[test]
fn a_name_cannot_steer_the_terminal() {
    let name = "e\u{1b}[2J\u{9b}31m\u{7}";
    let scratch = scratch(&toy(LIMIT, &(hinge(name, "c") + &hinge(&format!("jaw{name}"), name))));
    scratch.write("wrong.yaml", SYSTEM.replace("urdf}", "urdf, locked: {f: 0}}"));
    for command in [
        "new made --urdf toy.urdf",
        "check system.yaml",
        "check wrong.yaml",
        "check system.yaml --json",
    ] {
        let output = scratch.run(command);
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(text.contains("e\\u001b[2J\\u009b31m"), "{command}: {text}");
        assert!(!text.contains(|c: char| c.is_control() && c != '\n'), "{command}: {text:?}");
    }
    assert_eq!(scratch.json("check made.yaml")["inputs"].as_array().unwrap().len(), 4);
}

#[test]
fn each_commented_key_of_a_new_file_may_be_uncommented() {
    let scratch = scratch(&toy(LIMIT, ""));
    for (name, options) in [("equations", ""), ("arm", "--urdf toy.urdf")] {
        scratch.text(&format!("new {name} {options}"));
        let text = std::fs::read_to_string(scratch.path(&format!("{name}.yaml"))).unwrap();
        let is_key = |line: &&str| {
            let key = line.trim_start().strip_prefix('#').and_then(|it| it.split_once(':'));
            key.is_some_and(|(key, _)| !key.trim_start().contains([' ', '`']))
        };
        let keys: Vec<_> = text.lines().filter(is_key).collect();
        assert!(keys.len() >= 5, "{text}");
        let uncommented =
            |text: String, line: &&str| text.replace(line, &line.replacen('#', "", 1));
        for lines in keys.chunks(1).chain([&keys[..]]) {
            scratch.write("edited.yaml", lines.iter().fold(text.clone(), uncommented));
            assert_warns(&scratch.json("check edited.yaml"), &[]);
        }
    }
}

#[test]
fn a_syntax_error_in_an_arms_file_names_its_line_and_cure() {
    let lines = ["version: 2", "name: toy", "robot:", "  urdf: toy.urdf", "  locked: {}"];
    let scratch = scratch(&toy(LIMIT, ""));
    for (line, cause) in [
        ("   excitation: 0.2", "indent"),
        (" excitation: 0.2", "indent"),
        ("\texcitation: 0.2", "tabs"),
        ("  excitation: 0.2: 3", "one `: `"),
        ("  excitation 0.2", "one `: `"),
        ("  excitation: [0.2", "close each bracket"),
        ("  excitation: \"0.2", "quotation mark"),
        ("  excitation: *far", "unknown anchor"),
        ("  excitation: 0.2\u{1b}", "control character"),
        ("---", "more than one document"),
        ("  excitaton: 0.2", "unknown field `excitaton`"),
    ] {
        let text = [&lines[..], &[line, "clf: {bandwidth: 20}"]].concat().join("\n");
        scratch.write("system.yaml", text);
        scratch.assert_refused("check system.yaml", &["system.yaml", "line 6", cause]);
    }
    scratch.write("system.yaml", format!("```yaml\n{SYSTEM}```"));
    scratch.assert_refused("check system.yaml", &["line 1", "cannot start"]);
    scratch.write("system.yaml", SYSTEM.replace("{urdf: toy.urdf}", "\nurdf: toy.urdf"));
    scratch.assert_refused("check system.yaml", &["unknown field `urdf`", "line 4"]);
}
