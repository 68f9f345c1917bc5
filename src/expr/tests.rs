use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::*;

fn in_x_and_y(text: &str) -> (Graph, Id) {
    let mut graph = Graph::default();
    let scope = Scope::from([("x".into(), graph.variable(0)), ("y".into(), graph.variable(1))]);
    let id = parse(&mut graph, &scope, text).unwrap();
    (graph, id)
}

#[test]
fn precedence_is_that_of_mathematics() {
    let cases = [
        ("-3^2", -9.0),
        ("2^3^2", 512.0),
        ("2^-1", 0.5),
        ("2**3*2", 16.0),
        ("8/4/2", 1.0),
        ("8-4-2", 2.0),
        ("1+2*3", 7.0),
        ("-(1+2)*-2", 6.0),
        ("(-2)^3", -8.0),
        ("1e2+.5+1.E-1", 100.6),
        ("sign(0)", 0.0),
        ("max(1, min(2, 3))", 2.0),
        ("cos(pi)^2", 1.0),
        ("atan2(1, -1)/pi", 0.75),
        ("atan2(-2, 0)/pi", -0.5),
    ];
    for (text, value) in cases {
        assert_eq!(constant(text), Ok(value), "{text}");
    }
    let (graph, id) = in_x_and_y("-x^2 - y/x*2");
    assert_eq!(Tape::compile(&graph, 2, &[id]).evaluate(&[3.0, 6.0]), [-13.0]);
}

#[test]
fn derivatives_match_central_differences() {
    let mut rng = Pcg64::seed_from_u64(1);
    for text in [
        "sin(x*y)+cos(x)^3",
        "tan(x)/y",
        "asin(x)*acos(y)",
        "atan(x/y)-tanh(x*y)",
        "atan2(x - 0.5, y) + atan2(-x*y, x - 0.6)",
        "exp(-x)*ln(y)",
        "sqrt(x+y)*abs(x-2)*sign(y)",
        "x^y+2^x+y^1.5+x^-2",
        "max(x, y)*min(x*x, y)",
    ] {
        let (mut graph, id) = in_x_and_y(text);
        let roots = [id, graph.derivatives(&[id], 0)[0], graph.derivatives(&[id], 1)[0]];
        let tape = Tape::compile(&graph, 2, &roots);
        for variable in [0, 1].repeat(20) {
            let point = [rng.random_range(0.2..0.9), rng.random_range(0.2..0.9)];
            let at = |step| {
                let mut point = point;
                point[variable] += step;
                tape.evaluate(&point)
            };
            // The central difference is off by about step², and by rounding over the step.
            let expected = (at(1e-6)[0] - at(-1e-6)[0]) / 2e-6;
            assert!((at(0.0)[1 + variable] - expected).abs() < 1e-6, "{text} at {point:?}");
        }
    }
}

#[test]
fn affinity_is_decided_by_structure() {
    for (text, affine) in [
        ("sin(x)*y + x", true),
        ("-(y - x)/x^2", true),
        ("y^1", true),
        ("y*y", false),
        ("x/y", false),
        ("abs(y)", false),
        ("2^y", false),
        ("atan2(y, x)", false),
        ("max(y, 0)", false),
    ] {
        let (graph, id) = in_x_and_y(text);
        assert_eq!(graph.nonaffine_variable(id, 1).is_none(), affine, "{text}");
    }
}

#[test]
fn mistakes_are_explained() {
    let deep = "(".repeat(200) + "1";
    for (text, cause) in [
        ("2 3", "expected an operator at `3`"),
        ("(1", "expected `)` at its end"),
        ("", "expected a number"),
        ("q", "unknown name `q`"),
        ("log(2)", "unknown function `log`"),
        ("1/0", "divides by zero"),
        ("1.2.3", "not a number"),
        (&deep, "limit of 100"),
    ] {
        let error = constant(text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
