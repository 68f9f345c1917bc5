//! However a log names and scales its columns, it gives the same readings.

use super::*;

fn system(changes: &str) -> System {
    let mut file: serde_yaml::Mapping =
        serde_yaml::from_str(example_text("pendulum").unwrap()).unwrap();
    file.extend(serde_yaml::from_str::<serde_yaml::Mapping>(changes).unwrap());
    System::parse(&serde_yaml::to_string(&file).unwrap(), "test").unwrap()
}

/// Two rows, 10 ms apart, with the columns of time, theta, omega and torque times `factors`.
fn log(header: &str, factors: [f64; 4]) -> String {
    let row = |values: [f64; 4]| {
        let cells: Vec<_> =
            values.iter().zip(factors).map(|(v, by)| (v * by).to_string()).collect();
        cells.join(",")
    };
    format!("{header}\n{}\n{}\n", row([2.0, 0.5, 2.0, 3.0]), row([2.01, 0.25, 4.0, 5.0]))
}

#[track_caller]
fn assert_reads(changes: &str, text: &str) {
    let mut numbers = Vec::new();
    let keep = |event: Event| {
        if let Event::State(time, values) | Event::Command(time, values) = event {
            numbers.extend([crate::data::seconds(time)].iter().chain(values));
        }
    };
    let recording = load_for(&system(changes), text).unwrap_or_else(|why| panic!("{text}: {why}"));
    recording.replay(keep).unwrap();
    let expected = [2.0, 3.0, 2.0, 0.5, 2.0, 2.01, 0.25, 4.0];
    let is_close = |(a, b): (&f64, f64)| (a - b).abs() < 1e-12;
    assert!(
        numbers.len() == 8 && numbers.iter().zip(expected).all(is_close),
        "{text}: {numbers:?}"
    );
}

#[test]
fn the_time_may_be_in_any_unit_that_is_stated() {
    for (changes, time, factor) in [
        ("{}", "t [ms]", 1e3),
        ("{}", "Time (milliseconds)", 1e3),
        ("{}", "time [µs]", 1e6),
        ("{}", "timestamp_ns", 1e9),
        ("{}", "time_ms [ms]", 1e3),
        ("{}", "timestamp", 1.0),
        ("csv: {time: {unit: ns}}", "%time", 1e9),
        ("csv: {time: {column: tick, unit: us}}", "tick", 1e6),
        ("csv: {time: tick}", "Tick [ms]", 1e3),
    ] {
        assert_reads(changes, &log(&format!("{time},theta,omega,torque"), [factor, 1.0, 1.0, 1.0]));
    }
    assert_reads("{}", &log("t,theta,omega,torque\nms,rad,rad/s,Nm", [1e3, 1.0, 1.0, 1.0]));
}

#[test]
fn a_column_is_mapped_with_its_scale_and_offset() {
    let degrees = 1f64.to_degrees();
    let mapped = "csv: {columns: {theta: {column: Angle, scale: pi/180}, omega: 'q[1]', \
                  torque: {column: 'I (mA)', scale: -0.002}}}";
    assert_reads(mapped, &log("t,angle [deg],q[1],I (mA)", [1.0, degrees, 1.0, -500.0]));
    // A log under the file's own names is still in the file's units.
    assert_reads(mapped, &log("t,theta,omega,torque", [1.0; 4]));
    assert_reads(
        "csv: {columns: {theta: omega, omega: theta}}",
        &log("t,omega,theta,torque", [1.0; 4]),
    );
    assert_reads("csv: {columns: {theta: z, torque: t}}", &log("time,z,omega,t", [1.0; 4]));
    assert_reads(
        "csv: {time: t, columns: {theta: {scale: 2, offset: -1}}}",
        "theta,t,omega,torque,z\n0.75,2,2,3,7\n0.625,2.01,4,5,7\n",
    );
}

#[test]
fn plotjugglers_names_follow_from_the_ros_section() {
    for entry in ["data[0]", "data.0", "data/0"] {
        for space in ["", "/left/arm"] {
            let state = format!("{space}/joint_states/pivot");
            let header =
                format!("__time,{state}/position,{state}/velocity,{space}/command/{entry}");
            assert_reads("{}", &log(&header, [1.0; 4]));
        }
    }
    let ros = |theta: &str, omega: &str, command: &str| {
        format!(
            "ros: {{state: {{theta: {{{theta}}}, omega: {{{omega}}}}}, command: {{{command}}}}}"
        )
    };
    let arrays =
        ros("topic: x, index: 10, scale: -2", "topic: x, index: 1", "type: Float64, scale: 4");
    assert_reads(
        &arrays,
        &log("__time,/x/data[10],/x/data[1],/command/data", [1.0, -0.5, 1.0, 0.25]),
    );
    let moving = ros(
        "topic: imu, type: Imu, field: pitch",
        "topic: odom, type: Odometry, field: twist.twist.angular.y",
        "type: TwistStamped, fields: [angular.z], constants: {linear.x: 0.5}",
    );
    let header =
        "__time,/imu/orientation/pitch,/odom/twist/twist/angular/y,/command/twist/angular/z";
    assert_reads(&moving, &log(header, [1.0; 4]));
    let older = "__time,/imu/orientation/pitch_deg,/odom/twist/angular/y,/command/angular/z";
    assert_reads(&moving, &log(older, [1.0, 1f64.to_degrees(), 1.0, 1.0]));
    let at_speed =
        |v| format!("{header},/command/twist/linear/x\n2,0.5,2,3,{v}\n2.01,0.25,4,5,{v}\n");
    assert_reads(&moving, &at_speed(0.5));
    let why = load_for(&system(&moving), &at_speed(0.3)).unwrap_err().to_string();
    assert!(why.contains("no command is known"), "{why}");
}

#[test]
fn a_bad_cell_is_named_by_the_files_own_heading() {
    let mapped = system("csv: {columns: {theta: Angle}}");
    let why = load_for(&mapped, "t,Angle [rad],omega,torque\n0,1o,2,3\n").unwrap_err();
    assert_eq!(why.to_string(), "line 2: column `Angle [rad]`: `1o` is not a number");
}

#[test]
fn a_header_in_doubt_is_refused() {
    for (changes, header, expected) in [
        ("{}", "t_ms [ns],theta,omega,torque", "gives another unit"),
        ("csv: {time: {unit: ms}}", "t [s],theta,omega,torque", "gives another unit"),
        ("csv: {columns: {theta: a}}", "t,a [deg],omega,torque", "give it a `scale`"),
        ("csv: {columns: {theta: a}}", "t,b,omega,torque", "no column `a` (the header has: t, b,"),
        ("csv: {columns: {theta: omega}}", "t,a,omega,torque", "both `theta` and `omega`"),
        ("{}", "t,theta,omega,/my_command/data[0]", "nor `/command/data/0`"),
        (
            "{}",
            "t,theta,omega,/a/command/data[0],/b/command/data[0]",
            "`torque` could be `/a/command/data[0]` or `/b/command/data[0]`",
        ),
    ] {
        let why = load_for(&system(changes), &log(header, [1.0; 4])).unwrap_err().to_string();
        assert!(why.contains(expected), "{why}");
    }
}
