//! The episodes of exploration, the data that they left, and the set that it certifies.

use super::{Plane, Study};
use crate::control::Law;
use crate::data::Sample;
use crate::error::Result;
use crate::model::Model;
use crate::report::number;
use crate::report::page::Page;
use crate::report::plot::{
    Axis, BLUE, ColourScale, Figure, GREEN, Grid, INK, Line, Mark, VERMILION, WHITE,
};

fn points(plane: &Plane, samples: &[Sample]) -> Vec<Line> {
    vec![samples.iter().map(|sample| plane.point(&sample.x)).collect()]
}

pub fn add_episodes(study: &Study, plane: &Plane, page: &mut Page) -> Result<()> {
    page.heading("Exploration");
    page.text(
        "The first episode runs the nominal controller near the goal. Each later one starts short \
         rollouts where the model is least sure, mostly outside the last level set. It keeps the data \
         within the new level, and retrains. The maps show the model's uncertainty before and after, \
         on axes that widen with the level. Thin curves are the earlier levels.",
    );
    if plane.is_shadow() {
        page.text(
            "The plots show two of the states. Data and level sets are projected on them, and the \
             map is taken where the other states make V least.",
        );
    }
    let mut maps = Vec::new();
    let mut last = None;
    for episode in &study.episodes {
        let map = |model: &Model| plane.uncertainty(model, &plane.frame(episode.target));
        maps.push([last.replace(&episode.model).map(map).transpose()?, Some(map(&episode.model)?)]);
    }
    let highest = maps.iter().flatten().flatten().map(Grid::highest).fold(f64::MIN, f64::max);
    let scale =
        ColourScale::logarithmic("largest σ over the inputs (V per s)", 10f64.powf(highest));
    let (mut figures, mut earlier) = (Vec::new(), Vec::new());
    for (index, (episode, [before, after])) in study.episodes.iter().zip(&maps).enumerate() {
        let mapped = |title: String, map: &Option<Grid>| {
            let mut figure = plane.figure(title, Some(plane.frame(episode.target)));
            let edges = [f64::MIN].into_iter().chain(scale.edges.iter().map(|edge| edge.log10()));
            for (edge, &colour) in edges.zip(&scale.colours) {
                figure = figure.with(
                    "",
                    Mark::Area(colour),
                    map.iter().flat_map(|map| map.around(edge)).collect(),
                );
            }
            figure.with("", Mark::Solid(INK.towards(WHITE, 0.3), 0.7), earlier.clone())
        };
        let starts = episode.starts.iter().map(|start| plane.point(&start.state)).collect();
        let curve = plane.level_curve(episode.level);
        figures.extend([
            mapped(format!("Episode {index}: before"), before)
                .with("level to try", Mark::Dashed(INK, 1.3), plane.level_curve(episode.target))
                .with("starts", Mark::Diamonds(INK), vec![starts]),
            mapped(format!("After, with {} samples", episode.samples), after)
                .with(
                    &format!("level {}", number(episode.level)),
                    Mark::Solid(INK, 1.5),
                    curve.clone(),
                )
                .with("kept", Mark::Dots(BLUE, 4.2), points(plane, &episode.kept))
                .with("discarded", Mark::Crosses(INK), points(plane, &episode.discarded)),
        ]);
        earlier.extend(curve);
    }
    page.markup(&scale.bar());
    page.figures(&figures)
}

pub fn add_data(study: &Study, plane: &Plane, page: &mut Page) -> Result<()> {
    page.heading("The final data");
    page.text(
        "Each sample is a state, an input, and a label z that measures Δ there. Nearby states get \
         different inputs, which is what tells the drift's error from the gain's.",
    );
    let samples = || study.episodes.iter().flat_map(|episode| &episode.kept);
    let mean_square =
        samples().map(|sample| sample.z.powi(2)).sum::<f64>() / samples().count() as f64;
    let scale = ColourScale::diverging("z (V per s)", mean_square.sqrt());
    let coloured = |figure: Figure, point: &dyn Fn(&Sample) -> [f64; 2]| {
        scale.colours.iter().enumerate().fold(figure, |figure, (band, &colour)| {
            let within = samples().filter(|sample| scale.band(sample.z) == band);
            figure.with("", Mark::Dots(colour, 5.0), vec![within.map(point).collect()])
        })
    };
    let mut figures =
        vec![coloured(plane.figure("The states".into(), None), &|s| plane.point(&s.x))];
    let system = study.system;
    for (column, input) in system.robot.inputs.iter().enumerate() {
        // An input is shown against the state that it drives, or against each of only two.
        let mut nominal = system.nominal();
        let gains = &nominal.dynamics.field(&system.task.goal_state)
            [(1 + column) * system.robot.states.len()..];
        for &row in
            system.task.linear.states.iter().filter(|&&i| !plane.is_shadow() || gains[i] != 0.0)
        {
            let state = &system.robot.states[row];
            let title = format!("{} against {}", input.name, state.name);
            let (x, y) = (Axis::new(&state.name, &state.unit), Axis::new(&input.name, &input.unit));
            figures.push(coloured(Figure::new(title, x, y), &|s| [s.x[row], s.input[column]]));
        }
    }
    page.markup(&scale.bar());
    page.figures(&figures)
}

pub fn certificate(study: &Study, plane: &Plane) -> Vec<Figure> {
    let level = study.model.certificate.as_ref().map_or(0.0, |certificate| certificate.level);
    let run = study.run(Law::GpSocp).into_iter().flat_map(|run| &run.states);
    let mut set = plane
        .figure("The certified set".into(), None)
        .with("certified", Mark::Area(GREEN.towards(WHITE, 0.7)), plane.level_curve(level))
        .with(
            "GP-CLF-SOCP's run",
            Mark::Solid(BLUE, 2.0),
            vec![run.map(|x| plane.point(x)).collect()],
        );
    let steps: Line = study.episodes.iter().map(|e| [e.samples as f64, e.level]).collect();
    let across =
        |level: f64| vec![vec![[0.0, level], [study.model.provenance.samples as f64, level]]];
    let (x, y) = (Axis::new("samples", ""), Axis::new("level of V", ""));
    let mut growth = Figure::new("The level, as the data grow", x, y)
        .with("certified at the end", Mark::Solid(GREEN.towards(WHITE, 0.5), 6.0), across(level))
        .with("", Mark::Solid(BLUE, 1.2), vec![steps.clone()])
        .with("sampled after each episode", Mark::Dots(BLUE, 7.0), vec![steps]);
    if study.plant_level.is_finite() {
        let (label, mark) = ("the most that the plant allows", Mark::Dashed(INK, 1.3));
        set = set.with(label, mark, plane.level_curve(study.plant_level));
        growth = growth.with(label, mark, across(study.plant_level));
    }
    if let Some(state) = &study.certification.limit.state {
        let label =
            if plane.is_shadow() { "the limiting state, projected" } else { "the limiting state" };
        set = set.with(label, Mark::Dots(VERMILION, 8.0), vec![vec![plane.point(state)]]);
    }
    vec![set, growth]
}
