//! A robot from a URDF, on the command line.

use std::fs;

use crate::support::{Scratch, example, number};

const URDF: &str = include_str!("../../config/arm6.urdf");
const SHORT: &str = "version: 2\nname: arm\nrobot: {urdf: arm6.urdf}\nclf: {bandwidth: 20}\n";

fn scratch(system: &str, urdf: &str) -> Scratch {
    let scratch = Scratch::with_system(system);
    scratch.write("arm6.urdf", urdf);
    scratch
}

fn with_robot(keys: &str) -> String {
    SHORT.replace("arm6.urdf}", &format!("arm6.urdf, {keys}}}"))
}

fn adding(part: &str) -> String {
    URDF.replace("</robot>", &format!("{part}</robot>"))
}

fn finger(name: &str, kind: &str, inside: &str) -> String {
    format!(
        r#"<link name="{name}_tip"><inertial><mass value="0.1"/>
           <inertia ixx="1e-4" ixy="0" ixz="0" iyy="1e-4" iyz="0" izz="1e-4"/></inertial></link>
           <joint name="{name}" type="{kind}"><parent link="tool"/><child link="{name}_tip"/>
           <limit lower="0" upper="0.04" effort="20" velocity="0.2"/>{inside}</joint>"#
    )
}

fn gripper() -> String {
    adding(
        &(finger("left", "prismatic", "")
            + &finger("right", "prismatic", r#"<mimic joint="left"/>"#)),
    )
}

#[test]
fn the_states_the_goal_and_the_order_follow_the_file() {
    let urdf = adding(&finger("2nd-finger", "prismatic", ""));
    let robot = with_robot("joints: [2nd-finger, elbow], locked: {shoulder: pi/2}");
    let check = scratch(&robot, &urdf).json("check system.yaml");
    let names =
        ["_2nd_finger_position", "elbow_position", "_2nd_finger_velocity", "elbow_velocity"];
    assert_eq!(check["states"], serde_json::json!(names));
    assert_eq!(check["inputs"], serde_json::json!(["_2nd_finger_effort", "elbow_effort"]));
    assert_eq!(check["goal"], serde_json::json!([0.02, 0.0, 0.0, 0.0]));
    // The forearm lies level, and the finger slides straight down.
    let moment = 2.0 * 0.1 + 0.275 + 0.6 * 0.39 + 0.3 * 0.44 + 0.1 * 0.53;
    for (index, weight) in [0.1, moment].into_iter().enumerate() {
        assert!((number(&check["trim"][index]) + 9.81 * weight).abs() < 1e-9, "{check}");
    }
    let compensated = robot.replace("joints:", "gravity_compensated: true, joints:");
    let check = scratch(&compensated, &urdf).json("check system.yaml");
    assert!(number(&check["trim"][1]).abs() < 1e-12, "{check}");
}

#[test]
fn a_wrong_urdf_is_refused_with_the_place_and_the_cure() {
    let joint = |name: &str, parent: &str, child: &str| {
        format!(
            r#"<joint name="{name}" type="fixed"><parent link="{parent}"/><child link="{child}"/></joint>"#
        )
    };
    let many: String = (0..11).map(|k| finger(&format!("f{k}"), "prismatic", "")).collect();
    for (urdf, words) in [
        (adding(&joint("strut", "base", "forearm")), &["`strut`", "loop", "remove"][..]),
        (adding(&joint("ring", "tool", "world")), &["loop", "remove"]),
        (adding(&joint("lost", "tool", "nowhere")), &["`lost`", "`nowhere`"]),
        (
            URDF.replace(r#""mount" type="fixed""#, r#""mount" type="floating""#),
            &["`mount`", "robot.locked"],
        ),
        (gripper(), &["`right`", "mimics `left`", "robot.locked"]),
        (URDF.replace(r#"value="0.3""#, r#"value="0""#), &["`roll`", "`flange`", "<inertial>"]),
        (URDF.replace(r#"value="0.3""#, r#"value="-0.3""#), &["link `flange`", "negative"]),
        (URDF.replace(r#"value="0.3""#, r#"value="0,3""#), &["link `flange`", "`0,3`"]),
        (URDF.replace(r#"value="0.3""#, r#"value="nan""#), &["link `flange`", "finite"]),
        (URDF.replace(r#" effort="50""#, ""), &["`elbow`", "no effort limit", "max_effort"]),
        (URDF.replace(r#"effort="50""#, r#"effort="0""#), &["`elbow`", "no effort limit"]),
        (URDF.replace(r#"lower="-2.6""#, r#"lower="2.7""#), &["`elbow`", "no room"]),
        (URDF.replace(r#"axis xyz="0 1 0""#, r#"axis xyz="0 0 0""#), &["`shoulder`", "<axis>"]),
        (URDF.replace(r#"name="twist""#, r#"name="elbow""#), &["two joints", "`elbow`"]),
        (adding(&many), &["17 joints move", "robot.joints"]),
        (adding("<xacro:gripper/>"), &["`.xacro`"]),
        (adding(&("<a>".repeat(100) + &"</a>".repeat(100))), &["64 nested"]),
        (adding(&" ".repeat(9 << 20)), &["limit"]),
        (URDF.replace("<robot", "<!DOCTYPE robot [<!ENTITY m \"0.3\">]><robot"), &["entities"]),
        (URDF.replace("</robot>", ""), &["line", "never closed"]),
        ("<sdf/>".into(), &["is not a URDF"]),
    ] {
        let words = [&["system.yaml", "arm6.urdf"], words].concat();
        scratch(SHORT, &urdf).assert_refused("check system.yaml", &words);
    }
}

#[test]
fn an_impossible_inertia_or_a_loose_link_gets_a_warning() {
    let forearm = |tensor: &str| {
        URDF.replace(
            r#"ixx="0.007467" ixy="0" ixz="0" iyy="0.007467" iyz="0" izz="0.0016""#,
            tensor,
        )
    };
    let tensor = |[xx, xy, yy, zz]: [f64; 4]| {
        forearm(&format!(r#"ixx="{xx}" ixy="{xy}" ixz="0" iyy="{yy}" iyz="0" izz="{zz}""#))
    };
    let camera = r#"<link name="camera"><inertial><mass value="0.7"/>
        <inertia ixx="1e-3" ixy="0" ixz="0" iyy="1e-3" iyz="0" izz="1e-3"/></inertial></link>"#;
    let impossible = &["link `forearm`", "no body can have", "<inertia>"][..];
    for (urdf, words) in [
        (tensor([0.01, 0.0, 0.01, 0.03]), impossible),
        (tensor([0.01, 0.009, 0.01, 0.01]), impossible),
        (adding(camera), &["link `camera`", "0.7 kg", "fixed joint"]),
        // A thin plate is at the edge of what can be, and the base never moves.
        (tensor([0.01, 0.0, 0.02, 0.03]), &[]),
        (URDF.replace(r#"izz="0.0162""#, r#"izz="5""#), &[]),
    ] {
        assert_ne!(urdf, URDF);
        let check = scratch(SHORT, &urdf).json("check system.yaml");
        let warnings = &check["warnings"];
        assert_eq!(warnings.as_array().unwrap().len(), words.len().min(1), "{warnings}");
        assert!(words.iter().all(|word| warnings.to_string().contains(word)), "{warnings}");
    }
}

#[test]
fn a_wrong_system_file_is_refused() {
    for (system, words) in [
        (SHORT.replace("version: 2\n", ""), &["version: 2"][..]),
        (SHORT.replace("arm6.urdf", "package://nowhere/a.urdf"), &["`nowhere`", "source"]),
        (SHORT.replace("20", "[20, 30]"), &["clf.bandwidth", "6 joints"]),
        (SHORT.replace("20", "0"), &["clf.bandwidth", "positive"]),
        (with_robot("locked: {elbw: 0}"), &["robot.locked", "`elbw`", "elbow"]),
        (with_robot("locked: {elbow: 3}"), &["`elbow`", "2.6"]),
        (with_robot("joints: [elbow, elbow]"), &["`elbow`", "twice"]),
        (with_robot("rotor_inertia: -1"), &["robot.rotor_inertia"]),
        (format!("{SHORT}states: [q]"), &["unknown field `states`"]),
        (format!("{SHORT}goal: {{elbow_position: 3}}"), &["goal.elbow_position"]),
        (format!("{SHORT}goal: {{elbow_velocity: 1}}"), &["goal.elbow_velocity"]),
        (format!("{SHORT}learning: {{target: decay}}"), &["learning.target"]),
        (format!("{SHORT}controller: {{trim: none}}"), &["controller.trim"]),
        (
            format!("{SHORT}simulation: {{plant: {{payload: -1}}}}"),
            &["simulation.plant", "payload"],
        ),
    ] {
        scratch(&system, URDF).assert_refused("check system.yaml", words);
    }
    let pendulum = Scratch::with_system(&example("pendulum"));
    pendulum.assert_refused("excite system.yaml --out e.csv", &["`excite`", "URDF"]);
}

#[test]
fn new_locks_a_gripper_and_finds_the_urdf_from_another_folder() {
    let scratch = scratch("", &gripper());
    fs::create_dir(scratch.path("robots")).unwrap();
    for name in ["mine", "robots/mine"] {
        scratch.text(&format!("new {name} --urdf arm6.urdf"));
        let check = scratch.text(&format!("check {name}.yaml"));
        assert!(check.contains("locked   left at 0, right at 0"), "{check}");
    }
    scratch.assert_refused("new other --urdf missing.urdf", &["missing.urdf"]);
    assert!(!scratch.path("other.yaml").exists());
}

/// The steps that were solved. A joint starts soft, so under a load its velocity's barrier may act.
fn controlled(run: &serde_json::Value) -> f64 {
    ["solved", "barrier_unsure"].iter().filter_map(|it| run["outcomes"][it].as_f64()).sum()
}

#[test]
fn each_controller_brings_a_loaded_arm_to_a_new_goal() {
    let scratch = scratch(&example("arm6"), URDF);
    for law in ["nominal", "pid", "plant"] {
        let run = scratch
            .json(&format!("simulate system.yaml --controller {law} --goal elbow_position=0.5"));
        assert!((number(&run["final_state"][2]) - 0.5).abs() < 2e-3, "{law}: {run}");
        assert_eq!(controlled(&run), 2000.0, "{law}: {run}");
    }
    // The whole error at once would pass the velocity limits.
    let far = scratch.json("simulate system.yaml --from 2,-1,-1,0,0,0,0,0,0,0,0,0");
    assert!(number(&far["final_state"][0]).abs() < 2e-3 && controlled(&far) == 2000.0, "{far}");
}

#[test]
fn a_model_lowers_a_bandwidth_that_would_shake_the_arm_through_its_delay() {
    // The URDF's inertia is a fifth of the real one, and so is the nominal controller's gain.
    let system = with_robot("joints: [roll]")
        + "controller: {rate_hz: 500}\nsimulation: {input_delay: 0.045, \
           plant: {roll_rotor_inertia: 0.35, roll_viscous_friction: 1}, noise: {roll_velocity: 0.003}}";
    let scratch = scratch(&system, URDF);
    scratch.text("excite system.yaml --out e.csv");
    let run = scratch.json("simulate system.yaml --reference e.csv --dither 0.6 --record run");
    assert_eq!(controlled(&run), 10_000.0, "{run}");
    let stiff = scratch.json("train system.yaml run --out m");
    assert!(
        stiff["accepted"] == true && stiff["warnings"].to_string().contains("clf.bandwidth"),
        "{stiff}"
    );
    let learned = scratch.json("simulate system.yaml --model m --reference e.csv");
    let nominal = scratch.json("simulate system.yaml --reference e.csv");
    for state in 0..2 {
        let [learned, nominal] = [&learned, &nominal].map(|run| number(&run["rms_error"][state]));
        assert!(learned < 0.5 * nominal, "{learned} against {nominal}");
    }
}

#[test]
fn the_demo_learns_the_plant_and_beats_the_pid() {
    let scratch = Scratch::new();
    let demo = scratch.json("demo arm --out d");
    let error = |law: &str| number(&demo["controllers"][law]["rms_error"]);
    assert!(error("gp-socp") < error("pid").min(error("nominal")) / 5.0, "{demo}");
    assert_eq!(demo["accepted"], true, "{demo}");
    for (name, truth, tolerance) in [
        ("payload", 2.0, 0.3),
        ("dry friction of shoulder", 1.4, 0.2),
        ("dry friction of roll", 0.3, 0.05),
        ("delay and lag", 7.0, 0.5),
    ] {
        let found = demo["learned"].as_array().unwrap().iter().find(|entry| entry["name"] == name);
        assert!((number(&found.unwrap()["value"]) - truth).abs() < tolerance, "{name}: {found:?}");
    }
    assert!(fs::read_to_string(scratch.path("d/report.html")).unwrap().contains("<animate "));

    scratch.text("simulate d/system.yaml --model d/model --goal elbow_position=0.3 --dither 0.5 --duration 2 --record run");
    let replay = scratch.json("evaluate d/system.yaml run --model d/model");
    let elbow = &replay["models"][0]["states"]["elbow_velocity"];
    assert!(number(&elbow["rmse"]) < number(&elbow["nominal_rmse"]) / 10.0, "{elbow}");
    assert!(number(&elbow["coverage"]) > 0.8, "{elbow}");
    scratch.assert_refused("certify d/system.yaml --model d/model", &["`certify`", "URDF"]);
    scratch.assert_refused("explore d/system.yaml --out e", &["`explore`", "URDF"]);
    scratch.write("d/arm6.urdf", URDF.replace(r#"value="0.3""#, r#"value="0.4""#));
    scratch.assert_refused("simulate d/system.yaml --model d/model", &["nominal dynamics differ"]);
}
