//! The four controllers' runs, over time.

use super::Study;
use crate::control::Law;
use crate::report::plot::{
    Axis, BLUE, Colour, Figure, GREEN, INK, Line, Mark, ORANGE, SKY, VERMILION,
};
use crate::sim::Rollout;

pub fn title(law: Law) -> &'static str {
    match law {
        Law::Nominal => "CLF-QP, model",
        Law::Plant => "CLF-QP, plant",
        Law::GpQp => "GP-CLF-QP",
        Law::GpSocp => "GP-CLF-SOCP",
        Law::Pid => "PID",
    }
}

pub fn colour(law: Law) -> Colour {
    match law {
        Law::Nominal => VERMILION,
        Law::Pid => GREEN,
        Law::Plant => INK,
        Law::GpQp => ORANGE,
        Law::GpSocp => BLUE.towards(SKY, 0.5),
    }
}

/// Runs that tend to coincide are a broken line over a solid one.
pub fn mark(law: Law) -> Mark {
    match law {
        Law::Nominal => Mark::Dashed(colour(law), 2.2),
        Law::Plant => Mark::Dotted(colour(law), 1.8),
        Law::GpQp | Law::Pid => Mark::Solid(colour(law), 1.3),
        Law::GpSocp => Mark::Solid(colour(law), 3.6),
    }
}

fn compare(study: &Study, figure: Figure, line: impl Fn(&Rollout) -> Line) -> Figure {
    // The legend has the table's order, and the lines one in which none hides another.
    let figure =
        Law::PAPER.into_iter().fold(figure, |f, law| f.with(title(law), mark(law), vec![]));
    [Law::GpQp, Law::Nominal, Law::GpSocp, Law::Plant].into_iter().fold(figure, |figure, law| {
        figure.with("", mark(law), study.run(law).map(&line).into_iter().collect())
    })
}

fn time(study: &Study) -> Axis {
    Axis::time().within(0.0..study.system.simulation.duration)
}

fn timed(run: &Rollout, values: impl Iterator<Item = f64>) -> Line {
    values.enumerate().map(|(step, value)| [step as f64 * run.period, value]).collect()
}

pub fn state(study: &Study, index: usize) -> Figure {
    let (state, goal) = (&study.system.robot.states[index], study.system.task.goal_state[index]);
    let title = format!("The state {}, with the goal {goal}", state.name);
    let figure = Figure::new(title, time(study), Axis::new(&state.name, &state.unit));
    compare(study, figure, |run| timed(run, run.states.iter().map(|state| state[index])))
}

pub fn input(study: &Study, index: usize) -> Figure {
    let input = &study.system.robot.inputs[index];
    let title = format!("The input {}", input.name);
    let figure = Figure::new(title, time(study), Axis::new(&input.name, &input.unit));
    compare(study, figure, |run| timed(run, run.steps.iter().map(|step| step.command[index])))
}

fn clf(study: &Study) -> Figure {
    let figure = Figure::new("The Lyapunov function", time(study), Axis::new("V", "").log());
    compare(study, figure, |run| timed(run, run.steps.iter().map(|step| step.v)))
}

/// The bicycle's position is its first two states.
pub fn path(study: &Study) -> Figure {
    let [x, y] = [0, 1].map(|i| &study.system.robot.states[i]).map(|s| Axis::new(&s.name, &s.unit));
    let line = |run: &Rollout| run.states.iter().map(|state| [state[0], state[1]]).collect();
    compare(study, Figure::new("The path, seen from above", x, y), line)
}

pub fn figures(study: &Study) -> Vec<Figure> {
    let path = (!study.is_pendulum()).then(|| path(study));
    let states = study.system.task.linear.states.iter().map(|&index| state(study, index));
    let inputs = (0..study.system.robot.inputs.len()).map(|index| input(study, index));
    path.into_iter().chain(states).chain(inputs).chain([clf(study)]).collect()
}
