use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::system::{EXAMPLES, System};

/// The same file, as another editor or another person would have saved it.
fn respelled(text: &str, random: &mut Pcg64) -> Vec<u8> {
    let mut text = text.to_owned();
    for (from, to) in [
        ("rate_hz: 100", "rate_hz: 1e2"),
        ("rate_hz: 50", "rate_hz: '50.0'"),
        ("9.81", "+981E-2"),
        ("*", "×"),
        ("^", "**"),
        (" - b", " – b"),
        ("topic: command", "topic: “command”"),
        ("min: -", "min: \u{2212}"),
        (", ", ",\u{a0}"),
        ("\n  ", "\n     "),
        ("\ngoal", "\n\n# A remark: [θ, ω)\ngoal"),
        ("\nversion", "\n---\nversion"),
        ("\nname: pendulum", "\n---\nname: pendulum"),
        ("\n", "  \n"),
        ("\n", "\r\n"),
    ] {
        if random.random() {
            text = text.replace(from, to);
        }
    }
    let marked = format!("\u{feff}{text}");
    match random.random_range(0..4) {
        0 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        1 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        2 => marked.into(),
        _ => text.into(),
    }
}

#[test]
fn the_spelling_of_a_file_changes_nothing() {
    let mut random = Pcg64::seed_from_u64(1);
    let meaning = |system: System| {
        let System { robot, task, controller, simulation, ros, .. } = system;
        let (states, inputs) = (robot.states, robot.inputs);
        let [nominal, plant] =
            [robot.dynamics, simulation.plant.as_affine().unwrap().dynamics.clone()]
                .map(|dynamics| (dynamics.evaluator(), task.clf.along(&dynamics)));
        format!("{states:?}{inputs:?}{nominal:?}{controller:?}{plant:?}{ros:?}")
    };
    for (name, text) in EXAMPLES {
        let expected = meaning(System::example(name).unwrap());
        for _ in 0..40 {
            let found = System::from_bytes(&respelled(text, &mut random), name).unwrap();
            assert_eq!(meaning(found), expected);
        }
    }
}

#[test]
fn a_damaged_file_is_refused_as_input_or_gives_a_sound_system() {
    let mut random = Pcg64::seed_from_u64(2);
    let pieces: Vec<_> =
        "0 -1 1e308 1e-320 1/0 .inf ~ '' [] {} [ } , : # * &a *a ! | \t \n \0 é ( ^ sqrt(-1)"
            .split(' ')
            .collect();
    let mut accepted = 0;
    for (name, text) in EXAMPLES.repeat(600) {
        let mut words: Vec<_> = text.split_inclusive([' ', ',', '}', ']', '\n']).collect();
        for _ in 0..random.random_range(1..3) {
            let at = random.random_range(0..words.len());
            let source = if random.random() { &pieces } else { &words };
            let new = *source.choose(&mut random).unwrap();
            let end = words[at].trim_start_matches(|c| !" ,}]\n".contains(c));
            words.splice(at..=at, [new, end]);
        }
        let text = words.concat();
        match System::parse(&text, name) {
            Ok(system) => {
                accepted += 1;
                let matrix = &system.task.clf.matrix;
                assert!(matrix.iter().all(|value| value.is_finite()), "{text}");
                assert!(system.robot.limits.contains(&system.task.linear.trim), "{text}");
                assert_eq!(system.nominal().lie(&system.task.goal_state).v, 0.0, "{text}");
                assert!(system.task.best_decay_rate().is_none_or(|rate| !rate.is_nan()), "{text}");
            }
            Err(error) => assert!(error.exit_status() == 2 && error.to_string().starts_with(name)),
        }
    }
    assert!((200..2800).contains(&accepted), "{accepted}");
}

#[test]
fn merge_keys_give_the_file_that_is_written_out() {
    let text = crate::system::example_text("pendulum").unwrap();
    let (top, _) = text.split_once("\nros:").unwrap();
    let meaning = |text: &str| {
        let System { robot, ros, .. } = System::parse(text, "file").unwrap();
        format!("{:?}{ros:?}", robot.dynamics.evaluator())
    };
    let theta = "&a {<<: {<<: {topic: joint_states}, joint: pivot}, field: position}";
    for omega in
        ["{<<: *a, field: velocity}", "{field: velocity, <<: *a}", "{<<: [{field: velocity}, *a]}"]
    {
        let merged = format!("{top}\nros: {{state: {{theta: {theta}, omega: {omega}}}}}");
        assert_eq!(meaning(&merged), meaning(text), "{omega}");
    }
    assert_eq!(meaning(&format!("# m << 1\n{text}")), meaning(text));
    let line = 1 + text.lines().position(|line| line.contains("m: 1,")).unwrap();
    let why = System::parse(&text.replace("m: 1,", "<<: {m: x},"), "file").unwrap_err();
    assert_eq!(
        why.to_string(),
        format!("file: parameters.m: `x` is not a finite number at line {line}")
    );
}
