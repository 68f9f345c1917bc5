//! `gp-clf evaluate`, against a pendulum, labels and a GP that are written out here.

use std::fs;

use nalgebra::{DMatrix, DVector};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use rusqlite::{Connection, params};
use serde_json::Value;

use crate::support::{Scratch, example, number};

const DT: f64 = 0.01;
const NOISE: f64 = 0.5;

/// θ, ω and the torque that is sent at that state.
type Row = [f64; 3];

fn system(delay: f64) -> String {
    example("pendulum").replace("lqr: {q: [10, 1], r: [1]}", "matrix: [[67, 20], [20, 6.3]]")
        + &format!(
            "learning: {{kernel: squared_exponential, max_points: 100, input_delay: {delay}, label_window: 0,
               hyperparameters: {{lengthscales: [[1, 2], [1, 2]], variances: [25, 1], noise_std: {NOISE}}}}}\n"
        )
}

fn acceleration([theta, omega, torque]: Row, mass: f64) -> f64 {
    9.81 * theta.sin() + (torque - 0.1 * omega) / mass
}

/// The plant under noisy PD control.
fn run(steps: usize, seed: u64) -> Vec<Row> {
    let (mut rng, mut row) = (Pcg64::seed_from_u64(seed), [0.3, 0.0, 0.0]);
    let step = |_| {
        row[2] = -45.0 * row[0] - 9.0 * row[1] + rng.random_range(-9.0..9.0);
        let (now, rate) = (row, acceleration(row, 2.0));
        row = [row[0] + DT * (row[1] + DT * rate / 2.0), row[1] + DT * rate, 0.0];
        now
    };
    (0..steps).map(step).collect()
}

/// The paper's labels, for commands that act `delay` steps late.
fn labels(rows: &[Row], delay: usize) -> Vec<(Row, f64)> {
    let v = |[a, b, _]: Row| 67.0 * a * a + 40.0 * a * b + 6.3 * b * b;
    let label = |k: usize| {
        let [theta, omega] = [0, 1].map(|i| (rows[k][i] + rows[k + 1][i]) / 2.0);
        let middle = [theta, omega, rows[k - delay][2]];
        let nominal = (134.0 * theta + 40.0 * omega) * omega
            + (40.0 * theta + 12.6 * omega) * acceleration(middle, 1.0);
        (middle, (v(rows[k + 1]) - v(rows[k])) / DT - nominal)
    };
    (delay..rows.len() - 1).map(label).collect()
}

/// The mean and the standard deviation of a label, noise included.
fn posterior(data: &[(Row, f64)]) -> impl Fn(Row) -> (f64, f64) {
    let kernel = |a: Row, b: Row| {
        let squared = (2.0 * ((a[0] - b[0]) / 2.0).sin()).powi(2) + ((a[1] - b[1]) / 2.0).powi(2);
        (25.0 + a[2] * b[2]) * (-squared / 2.0).exp()
    };
    let n = data.len();
    let gram = DMatrix::from_fn(n, n, |i, j| kernel(data[i].0, data[j].0));
    let factor = (gram + DMatrix::identity(n, n) * NOISE * NOISE).cholesky().unwrap();
    move |row| {
        let cross = DVector::from_fn(n, |i, _| kernel(data[i].0, row));
        let weights = factor.solve(&cross);
        let mean = weights.iter().zip(data).map(|(weight, label)| weight * label.1).sum();
        (mean, (kernel(row, row) - weights.dot(&cross) + NOISE * NOISE).sqrt())
    }
}

/// A bare SQLite bag with `/joint_states` and `/command`. Each row comes with its step's number.
fn write_bag(scratch: &Scratch, name: &str, rows: impl Iterator<Item = (usize, Row)>) {
    let database = Connection::open(scratch.path(name)).unwrap();
    database
        .execute_batch(
            "BEGIN; CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format, offered_qos_profiles);
             CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB);
             INSERT INTO topics VALUES (1, '/joint_states', 'sensor_msgs/msg/JointState', 'cdr', ''),
                                       (2, '/command', 'std_msgs/msg/Float64MultiArray', 'cdr', '')",
        )
        .unwrap();
    let mut insert = database.prepare("INSERT INTO messages VALUES (NULL, ?, ?, ?)").unwrap();
    let words =
        |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let double = |value: f64| value.to_le_bytes().to_vec();
    for (step, [theta, omega, torque]) in rows {
        let (seconds, nanoseconds) = (100 + step as u32 / 100, step as u32 % 100 * 10_000_000);
        let time = i64::from(seconds) * 1_000_000_000 + i64::from(nanoseconds);
        // 0x100 is the header of little-endian CDR, and each lone zero is padding.
        let state = [
            words(&[0x100, seconds, nanoseconds, 1, 0, 1, 6]),
            b"pivot\0\0\0".to_vec(),
            words(&[1, 0]),
            double(theta),
            words(&[1, 0]),
            double(omega),
            words(&[0]),
        ];
        insert.execute(params![1, time, state.concat()]).unwrap();
        insert
            .execute(params![2, time, [words(&[0x100, 0, 0, 1, 0]), double(torque)].concat()])
            .unwrap();
    }
    database.execute_batch("COMMIT").unwrap();
}

/// A folder with the system, `raw.db3`, and the models `m0` and `m2` with that many steps of delay.
/// Returns the models' training labels and the bag's rows.
fn prepared() -> (Scratch, Vec<(Row, f64)>, Vec<Row>) {
    let (scratch, training, rows) = (Scratch::new(), labels(&run(16, 1), 0), run(400, 2));
    let lines: String =
        training.iter().map(|([a, b, u], z)| format!("{a},{b},{u},{z}\n")).collect();
    scratch.write("labels.csv", format!("theta,omega,torque,z\n{lines}"));
    for delay in [2, 0] {
        scratch.write("system.yaml", system(f64::from(delay) * DT));
        scratch.text(&format!("train system.yaml labels.csv --out m{delay}"));
    }
    write_bag(&scratch, "raw.db3", rows.iter().copied().enumerate());
    (scratch, training, rows)
}

fn rms(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(|value| value * value).sum::<f64>() / count).sqrt()
}

/// Alignment rounds a command's time to a nanosecond, which is 1e-7 of a step.
#[track_caller]
fn assert_close(found: &Value, expected: f64) {
    assert!((number(found) - expected).abs() <= 1e-6 * expected, "{found} against {expected}");
}

/// Returns the page, which must name no other file and hold no number that is not finite.
pub fn self_contained(scratch: &Scratch, path: &str) -> String {
    let page = fs::read_to_string(scratch.path(path)).unwrap();
    for word in ["://", "src=", "href=", "url(", "@import", "<link", "<img", "<iframe", "NaN"] {
        assert!(!page.contains(word), "{path} has `{word}`");
    }
    assert!(page.starts_with("<!DOCTYPE html>") && page.ends_with("</html>\n"));
    assert_eq!(page.matches("<svg").count(), page.matches("</svg>").count());
    page
}

#[test]
fn each_models_figures_follow_from_labels_with_its_own_delay() {
    let (scratch, training, rows) = prepared();
    let report = scratch.json("evaluate system.yaml raw.db3 --model m0 --model m2");
    let predict = posterior(&training);
    for (model, delay) in [(&report["models"][0], 0), (&report["models"][1], 2)] {
        let labels = labels(&rows, delay);
        let covered = labels.iter().filter(|(row, z)| {
            let (mean, deviation) = predict(*row);
            (z - mean).abs() <= 2.0 * deviation
        });
        let coverage = covered.count() as f64 / labels.len() as f64;
        assert!(delay == 0 || coverage < 0.9, "a coverage of {coverage} would test little");
        assert_eq!(model["samples"], labels.len());
        assert_close(&model["coverage"], coverage);
        assert_close(&model["rmse"], rms(labels.iter().map(|(row, z)| z - predict(*row).0)));
        assert_close(&model["nominal_rmse"], rms(labels.iter().map(|label| label.1)));
    }
    assert_eq!(report["nominal"]["rmse"], report["models"][0]["nominal_rmse"]);
    let labelled = scratch.json("evaluate system.yaml labels.csv --model m0");
    assert_close(
        &labelled["models"][0]["rmse"],
        rms(training.iter().map(|(row, z)| z - predict(*row).0)),
    );
}

#[test]
fn the_commands_are_those_of_step() {
    let (scratch, _, mut rows) = prepared();
    // The last state starts no interval.
    rows.pop();
    let states: String =
        rows.iter().map(|[theta, omega, _]| format!("{theta},{omega}\n")).collect();
    scratch.write("states.csv", format!("theta,omega\n{states}"));
    let report = scratch.json("evaluate system.yaml raw.db3 --model m0");
    let chatter = |sent: &[f64]| sent.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
    let recorded: Vec<_> = rows.iter().map(|row| row[2]).collect();
    assert_close(&report["recorded"]["chatter"], chatter(&recorded));
    for (entry, model) in [(&report["nominal"], ""), (&report["models"][0], "--model m0")] {
        let steps = scratch.json(&format!("step system.yaml {model} --states states.csv"));
        let steps = steps["steps"].as_array().unwrap();
        let sent: Vec<_> = steps.iter().map(|step| number(&step["input"][0])).collect();
        let differences = || sent.iter().zip(&recorded).map(|(a, b)| (a - b).abs());
        assert_close(&entry["commands"]["rms_difference"][0], rms(differences()));
        assert_close(&entry["commands"]["max_difference"][0], differences().fold(0.0, f64::max));
        assert_close(&entry["commands"]["chatter"], chatter(&sent));
    }
}

#[test]
fn a_controllers_own_bags_replay_exactly_with_rate_limits_and_all() {
    let (scratch, ..) = prepared();
    scratch.write("system.yaml", system(0.0).replace("max: 30}", "max: 30, max_rate: 5}"));
    scratch.text("simulate system.yaml --model m0 --duration 1 --record bags/a");
    scratch.text("simulate system.yaml --model m0 --duration 2 --from -0.2,0 --record bags/b");
    let report = scratch.json("evaluate system.yaml bags --model m0");
    assert_eq!([&report["steps"], &report["stretches"]], [300, 2]);
    assert!(number(&report["models"][0]["commands"]["max_difference"][0]) < 1e-9);
    assert!(number(&report["nominal"]["commands"]["max_difference"][0]) > 0.1);
}

#[test]
fn with_no_model_it_says_what_it_used_and_dropped_and_where_the_controller_would_stop() {
    let bounded = system(0.0).replace("angle: true", "angle: true, min: -0.2, max: 0.2");
    let scratch = Scratch::with_system(&bounded);
    let mut rows = run(400, 3);
    rows[300][1] = f64::NAN;
    write_bag(&scratch, "raw.db3", rows.into_iter().enumerate().filter(|row| row.0 / 100 != 1));
    let report = scratch.json("evaluate system.yaml raw.db3");
    assert_eq!([&report["steps"], &report["stretches"]], [99 + 99 + 98, 3]);
    assert_eq!(report["models"], Value::Array(Vec::new()));
    // The first stretch starts outside the envelope.
    assert_eq!(report["nominal"]["commands"]["faults"]["outside_envelope"], 99);
    let text = scratch.text("evaluate system.yaml raw.db3");
    let page = self_contained(&scratch, "gp-clf-evaluation/report.html");
    for words in ["296 steps", "1: a gap in the states", "2: a state is not finite"] {
        assert!(text.contains(words) && page.contains(words), "{words} is not in {text}");
    }
}

#[test]
fn the_page_of_a_long_bag_is_small_and_shows_a_lone_peak() {
    let (scratch, ..) = prepared();
    let mut rows = run(200_000, 4);
    rows[123_457][2] = 85.0;
    write_bag(&scratch, "long.db3", rows.into_iter().enumerate());
    assert_eq!(
        scratch.json("evaluate system.yaml long.db3 --model m0 --out long")["steps"],
        199_999
    );
    let page = self_contained(&scratch, "long/report.html");
    assert!(page.len() < 250_000, "{} bytes", page.len());
    let torque = page.split("<figure>").find(|figure| figure.contains("torque (N·m)")).unwrap();
    assert!(torque.contains(">\n80\n<"), "the axis does not reach the peak");
}

#[test]
fn names_stay_text() {
    let (scratch, ..) = prepared();
    let name = "<b>&'\"x";
    let text = system(0.0).replace("rad/s", r#""</text><b>\e[2J""#);
    scratch.write("system.yaml", text.replace("name: pendulum", "name: <b>robot"));
    fs::rename(scratch.path("m0"), scratch.path(&format!("{name}\x1b"))).unwrap();
    // A folder's bad bag is named in a warning.
    fs::create_dir(scratch.path(name)).unwrap();
    fs::rename(scratch.path("raw.db3"), scratch.path(name).join("raw.db3")).unwrap();
    write_bag(&scratch, &format!("{name}/<b>empty.db3"), [].into_iter());
    let text = scratch.text(&format!("evaluate system.yaml {name} --model {name}\x1b --out out"));
    assert!(text.contains(name) && !text.contains('\x1b'));
    let page = self_contained(&scratch, "out/report.html");
    assert!(!page.contains("<b>") && !page.contains("<script"));
    for escaped in
        ["&lt;b&gt;&amp;&#39;&quot;x", "&lt;/text&gt;", "&lt;b&gt;robot", "&lt;b&gt;empty"]
    {
        assert!(page.contains(escaped), "{escaped}");
    }
}

#[test]
fn bad_input_is_refused_and_nothing_is_overwritten() {
    let (scratch, ..) = prepared();
    scratch.write("other.yaml", example("pendulum"));
    scratch.write("late.yaml", system(9.0));
    scratch.write("shoulder.yaml", system(0.0).replace("pivot", "shoulder"));
    scratch.write("report.html", "mine");
    for (arguments, words) in [
        ("system.yaml missing", &["missing"][..]),
        ("system.yaml raw.db3 --model labels.csv", &["labels.csv", "model"]),
        ("other.yaml raw.db3 --model m0", &["m0", "CLF"]),
        ("shoulder.yaml raw.db3", &["raw.db3", "shoulder", "pivot"]),
        ("late.yaml raw.db3", &["raw.db3", "no usable sample", "is not known"]),
        ("system.yaml raw.db3 --out m0", &["m0", "not a folder"]),
        ("system.yaml raw.db3 --out .", &["report.html", "overwritten"]),
    ] {
        scratch.assert_refused(&format!("evaluate {arguments}"), words);
    }
    assert_eq!(fs::read(scratch.path("report.html")).unwrap(), b"mine");
    assert!(!scratch.path("gp-clf-evaluation").exists());
}

#[test]
fn only_a_model_of_another_plant_draws_a_warning() {
    let scratch = Scratch::with_system(&example("pendulum"));
    scratch.write("heavier.yaml", example("pendulum").replace("{m: 2}", "{m: 2.6}"));
    scratch.text("simulate system.yaml --dither 5 --record same");
    scratch.text("simulate heavier.yaml --dither 5 --duration 1 --record other");
    scratch.text("train system.yaml same --out model");
    let warnings = |bag| {
        scratch.json(&format!("evaluate system.yaml {bag} --model model"))["warnings"].to_string()
    };
    assert_eq!(warnings("same"), "[]");
    assert!(warnings("other").contains("model: its bounds miss most labels"));
}
