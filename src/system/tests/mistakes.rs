use super::{System, assert_refused, example_text, pendulum_with};

/// On each line, what replaces the pendulum's keys, and the error that it must give.
const MISTAKES: &str = "
version: 3 => file: version: this release reads versions 1 to 2, not 3
name: a/b => name: must have 1 to 64 characters
name: [a] => name: invalid type: sequence, expected a single value
controler: {} => unknown field `controler`
states: [] => states: needs 1 to 64 entries
states: [theta, {name: omega, angel: true}] => states[1].angel: unknown field `angel`
states: [theta, omega, 2x] => states: `2x` is not a name
states: [theta, omega, sin] => states: `sin` is a built-in name
states: [theta, omega, torque] => inputs: the name `torque` is used twice
states: [{name: theta, min: 0.1, max: 1}, omega] => goal.theta: lies outside
inputs: [{name: torque, min: 1, max: 1}] => inputs: `torque`: min (1) must be less than max (1)
inputs: [{name: torque, max_rate: 0}] => max_rate must be positive
constraints: [torque < 1] => constraints[0]: `torque < 1` needs `<=` or `>=`
constraints: [torque <= theta] => may not depend on the state
constraints: [torque^2 <= 1] => is not affine in the input `torque`
constraints: [1 <= 2] => does not limit any input
constraints: [torque >= 31] => they leave no room for any input
parameters: {m: 1 kg} => parameters.m: `1 kg` is not a finite number
parameters: {m: .nan} => parameters.m: `.nan` is not a finite number
parameters: {m: 0, l: 1, g: 1, b: 1} => dynamics.omega: `g/l*sin(theta) + (torque - b*omega)/(m*l^2)` divides by zero
definitions: {x: y, y: 1} => definitions.x: unknown name `y`
dynamics: {theta: omega} => dynamics.omega: is missing
dynamics: {phi: 0} => dynamics: `phi` is not a state (the states are: theta, omega)
dynamics: {theta: omega, omega: torque^2} => dynamics.omega: `torque^2` is not affine in the input `torque`
dynamics: {theta: omega, omega: torque/theta} => dynamics.omega: is not finite at the goal
dynamics: {theta: omega, omega: torque + sqrt(theta)} => no finite derivative at the goal
goal: {} => goal: needs a value for at least one state
goal: {phi: 0} => goal: `phi` is not a state
clf: {} => clf: give exactly one of
clf: {lqr: {q: [1], r: [1]}} => clf.lqr: q needs 2 weights
clf: {lqr: {q: [1, 1], r: []}} => clf.lqr: r needs 1 weights
clf: {lqr: {q: [1, -1], r: [1]}} => no weight in q may be negative
clf: {lqr: {q: [1, 1], r: [0]}} => each weight in r must be positive
clf: {lqr: {q: [1e300, 1], r: [1e-300]}} => these weights give no positive definite V
clf: {matrix: [[1, 0], [0]]} => clf.matrix: must be 2 by 2
clf: {matrix: [[2, 1], [0, 2]]} => clf.matrix: must be symmetric
clf: {matrix: [[1, 2], [2, 1]]} => clf.matrix: must be positive definite
clf: {expression: torque^2} => clf.expression: may not depend on the input `torque`
clf: {expression: 1 + theta^2} => must be 0 at the goal, and is 1
clf: {expression: theta^2 - omega^2} => must have its minimum at the goal
clf: {expression: theta^2} => must grow as `omega` leaves its goal
clf: {expression: sqrt(theta^2 + omega^2)} => has no second derivative at the goal
controller: {rate_hz: 0} => controller.rate_hz: must be from
controller: {decay_rate: -1} => controller.decay_rate: must be zero or a positive number
controller: {slack_weight: 0} => controller.slack_weight: must be a positive number
controller: {state_timeout: 0} => controller.state_timeout: must be a positive number
controller: {beta: -1} => controller.beta: must be zero or a positive number
controller: {beta: {delta: 1, rkhs_norm: 1}} => controller.beta.delta: must lie between 0 and 1
controller: {solver: osqp} => controller.solver: unknown variant `osqp`
controller: {safe_command: [0, 0]} => controller.safe_command: needs `trim` or 1 values
controller: {safe_command: [31]} => which is outside the input limits
learning: {features: [theta, theta]} => learning.features: needs at least one state, and each only once
learning: {max_points: 4097} => learning.max_points: must be a whole number from 1 to 4096
learning: {input_delay: 20} => learning.input_delay: must be from 0 to 10 seconds
learning: {hyperparameters: {lengthscales: [[1, 1]], variances: [1, 1], noise_std: 1}} => hyperparameters.lengthscales: needs 2 rows
learning: {hyperparameters: {lengthscales: [[1, 1], [1, 1]], variances: [1], noise_std: 1}} => hyperparameters.variances: needs 2 values
simulation: {duration: 0} => simulation.duration: must be positive
simulation: {plant: {mass: 2}} => simulation.plant: `mass` is not in `parameters`
simulation: {input_delay: -0.01} => simulation.input_delay: must be 0 to 10 seconds, not -0.01
simulation: {input_lag: 20} => simulation.input_lag: must be 0 to 10 seconds, not 20
simulation: {max_step: 0} => simulation.max_step: must be 0.000001 to 10 seconds
simulation: {noise: {theta: -1}} => simulation.noise.theta: must be zero or a positive number
simulation: {resolution: {phi: 1}} => simulation.resolution: `phi` is not a state
simulation: {states: {play: 0}} => simulation.dynamics.play: is missing
simulation: {states: {omega: 0}} => simulation: states: the name `omega` is used twice
simulation: {states: {a: torque}, dynamics: {a: 0}} => simulation.states.a: may not depend on the input
simulation: {states: {a: a}, dynamics: {a: 0}} => simulation.states.a: its first value may not depend on a hidden
simulation: {states: {a: 0}, dynamics: {a: 0}, noise: {a: 1}} => simulation.noise: `a` is not a state
simulation: {definitions: {a: nothing}} => simulation: definitions.a:
simulation: {initial_state: {phi: 0}} => simulation.initial_state: `phi` is not a state
csv: {columns: {phi: a}} => csv.columns: `phi` is not a state or an input
csv: {columns: {theta: {scale: 0}}} => csv.columns.theta: `scale` may not be 0
csv: {columns: {theta: {colum: a}}} => csv.columns.theta.colum: unknown field
csv: {time: {unit: min}} => csv.time: the unit `min` is not s, ms, us or ns
ros: {state: {theta: {topic: a, index: 0}}} => ros.state.omega: is missing
";

#[test]
fn each_mistake_is_named_with_its_field_and_cause() {
    for line in MISTAKES.trim().lines() {
        let (change, expected) = line.split_once(" => ").unwrap();
        assert_refused(pendulum_with(change), expected);
    }
}

#[test]
fn mistakes_of_the_yaml_itself_are_named() {
    let edited = |from, to| example_text("pendulum").unwrap().replace(from, to);
    for (text, expected) in [
        (String::new(), "missing field `name`"),
        ("t,theta\n0,1\n".into(), "expected a system file"),
        (edited("  theta: omega", "\ttheta: omega"), "indented with spaces, not tabs"),
        (edited("m: 1,", "m: 1, m: 2,"), "`m` is given twice"),
        (edited("goal:", "goal: {omega: 0}\ngoal:"), "duplicate field `goal`"),
        (edited("m: 1,", "<<: {}, m: 1, m: 2,"), "`m` is given twice"),
        (edited("name: pendulum", "<<: {}\nname:"), "name: must have 1 to 64"),
        (edited("m: 1,", "<<: 1,"), "parameters: `<<` needs a mapping"),
        (edited("[10, 1]", "[10, 1"), "line 14"),
        (edited("g: 9.81", "g: 9,81"), "parameters.81"),
        (edited("ros:", "---\nros:"), "more than one document"),
    ] {
        assert_refused(System::parse(&text, "file"), expected);
    }
}

/// `count` items, each with its number in place of `#`.
fn numbered(count: usize, item: &str, separator: &str) -> String {
    (0..count).map(|i| item.replace('#', &i.to_string())).collect::<Vec<_>>().join(separator)
}

#[test]
fn what_is_over_a_limit_is_refused() {
    let list = |count, item| numbered(count, item, ", ");
    let long = |i| format!("d{i}: {}", numbered(900, &format!("sin(theta+{i}.#)"), "+"));
    for (change, expected) in [
        (format!("states: [{}]", list(65, "x#")), "states: needs 1 to 64 entries, and has 65"),
        (format!("inputs: [{}]", list(17, "u#")), "inputs: needs 1 to 16 entries, and has 17"),
        (format!("constraints: [{}]", list(65, "torque <= 1#")), "limit of 64 entries"),
        (format!("parameters: {{{}}}", list(513, "p#: 1")), "limit of 512 entries"),
        (format!("parameters: {{m: {}1}}", "1+".repeat(100)), "limit of 200 characters"),
        (format!("definitions: {{a: {}1}}", "1+".repeat(8192)), "limit of 16384 characters"),
        (format!("definitions: {{a: {}1}}", "-".repeat(101)), "deeper than the limit of 100"),
        (
            format!("definitions: {{{}}}", (0..9).map(long).collect::<Vec<_>>().join(", ")),
            "limit of 20000 operations",
        ),
    ] {
        assert_refused(pendulum_with(&change), expected);
    }
    for (text, expected) in [
        ("#".repeat((1 << 20) + 1), "limit of 1048576 bytes"),
        (format!("states: {}", "[".repeat(500_000)), "brackets"),
        (format!("states: {}", "[']',".repeat(200_000)), "brackets"),
        (format!("states:\n{}", "- ".repeat(20_000)), "states[0]"),
    ] {
        assert_refused(System::parse(&text, "file"), expected);
    }
    assert_refused(System::load("/dev/zero"), "/dev/zero: is over the limit");
}

#[test]
fn aliases_expand_no_further_than_the_files_own_shape() {
    let mut bomb = String::from("&a0 [1, 1]");
    for level in 1..60 {
        bomb = format!("&a{level} [{bomb}, *a{}]", level - 1);
    }
    for key in ["states: @", "clf: {matrix: @}", "controller: {safe_command: @}", "other: @"] {
        assert_refused(System::parse(&key.replace('@', &bomb), "file"), "file: ");
    }
    let merged = System::parse(&format!("<<: {{states: {bomb}}}"), "file");
    assert_refused(merged, "repetition limit exceeded");
    let wide = format!("<<: {{a: &n {}, b: [{}]}}", "x".repeat(8000), numbered(500, "*n", ", "));
    assert_refused(System::parse(&wide, "file"), "aliases expand to over the limit");
    let (number, aliases) = ("1+".repeat(8000), numbered(500, "*row", ", "));
    let row = format!("&row [&n {number}1, {}]", numbered(500, "*n", ", "));
    let outcome = System::parse(&format!("clf: {{matrix: [{row}, {aliases}]}}"), "file");
    assert_refused(outcome, "limit of 200 characters");
}

#[test]
fn a_clf_whose_second_derivatives_would_fill_the_memory_is_refused() {
    let list = |item| numbered(64, item, ", ");
    let file = |terms| {
        let v = numbered(terms, "sin(#.5*s)^2", "+");
        let (states, zeros, s) = (list("x#"), list("x#: 0"), numbered(64, "#.5*x#", "+"));
        System::parse(
            &format!(
                "{{name: a, states: [{states}], inputs: [u], definitions: {{s: {s}}}, \
                 dynamics: {{{zeros}}}, goal: {{{zeros}}}, clf: {{expression: {v}}}}}"
            ),
            "file",
        )
    };
    assert!(file(2).is_ok());
    assert_refused(file(1000), "clf.expression: has 5");
}

#[test]
fn mistakes_in_the_keys_of_format_2_are_named() {
    for (changes, expected) in [
        ("goal: {theta: auto, omega: auto}", "goal: needs a value for at least one state"),
        ("controller: {trim: [1, 2]}", "controller.trim: needs 1 values"),
        ("controller: {trim: [31]}", "controller.trim: [31.0] is outside the input limits"),
        ("controller: {input_weights: [0]}", "controller.input_weights: must be a positive"),
        ("controller: {reference_timeout: 0}", "controller.reference_timeout: must be a positive"),
        ("learning: {terms: {phi: [omega]}}", "learning.terms: `phi` is not a state"),
        (
            "learning: {terms: {omega: [torque^2]}}",
            "learning.terms.omega: `torque^2` is not affine",
        ),
        ("learning: {target: decay, terms: {omega: omega}}", "need `target: dynamics`"),
    ] {
        assert_refused(pendulum_with(&format!("version: 2\n{changes}")), expected);
    }
}
