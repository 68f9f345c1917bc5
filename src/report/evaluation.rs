//! The report of a replay.

use super::page::Page;
use super::plot::{Axis, BLUE, Figure, GREEN, GREY, INK, Mark, SKY, VERMILION, WHITE};
use super::{Table, efforts, errors, findings, number, percent};
use crate::error::Result;
use crate::eval::{Accuracy, Calibration, Candidate, Evaluation, Replayed};
use crate::model::Model;
use crate::system::System;

pub struct EvaluationReport<'a> {
    pub system: &'a System,
    /// Where the data came from.
    pub source: &'a str,
    pub evaluation: &'a Evaluation,
    /// For each candidate.
    pub names: &'a [String],
    /// For each candidate but the first.
    pub models: &'a [Model],
    pub warnings: &'a [String],
}

impl EvaluationReport<'_> {
    fn candidates(&self) -> impl Iterator<Item = (&String, &Candidate)> {
        self.names.iter().zip(&self.evaluation.candidates)
    }

    /// What was used, and what was dropped.
    pub fn data(&self) -> Table {
        let Evaluation { steps, stretches, duration, candidates, .. } = self.evaluation;
        let mut table = Table::default();
        table.fact("data", self.source);
        let plural = if *stretches == 1 { "" } else { "es" };
        table
            .fact("used", format!("{steps} steps: {duration:.2} s in {stretches} stretch{plural}"));
        let common = &candidates[0].dropped;
        for (reason, count) in common {
            table.fact("dropped", format!("{count}: {reason}"));
        }
        for (name, candidate) in self.candidates() {
            for (reason, count) in &candidate.dropped {
                if common.get(reason) != Some(count) {
                    table.fact("dropped", format!("{count}, for {name}: {reason}"));
                }
            }
        }
        if candidates.iter().all(|candidate| candidate.dropped.is_empty()) {
            table.fact("dropped", "nothing");
        }
        for (name, candidate) in self.candidates() {
            if let Some(share) = candidate.supervisor.adaptation().map(|share| 100.0 * share) {
                table.fact(
                    "adapted",
                    format!("{name}, along these data: by {share:.0} % of what it may"),
                );
            }
        }
        self.evaluation.closest.describe().inspect(|words| table.fact("nearest barrier", words));
        table
    }

    /// For each model of the dynamics: how well it predicts each joint's effort, or each state's rate.
    pub fn rows(&self) -> impl Iterator<Item = Table> {
        self.candidates().filter_map(|(name, it)| Some(errors(self.system, &it.scores)?.by(name)))
    }

    pub fn predictions(&self) -> Table {
        let header = [
            "prediction",
            "RMSE",
            "nominal RMSE",
            "within μ ± βσ",
            "β",
            "labels",
            "delay",
            "window",
        ];
        let mut table = Table::new(header);
        for (index, (name, Candidate { accuracy, labelling, .. })) in self.candidates().enumerate()
        {
            let learned = |value: f64| if index == 0 { f64::NAN } else { value };
            let milliseconds = |seconds: f64| format!("{:.1} ms", 1e3 * seconds);
            let cells = [
                number(accuracy.score.rmse()),
                number(accuracy.score.nominal_rmse()),
                percent(learned(accuracy.score.coverage())),
                number(learned(accuracy.beta)),
                accuracy.score.count.to_string(),
                milliseconds(labelling.input_delay),
                if labelling.window > 0.0 {
                    milliseconds(labelling.window)
                } else {
                    "1 step".into()
                },
            ];
            table.row(name, cells);
        }
        table
    }

    /// A column for each controller, since an arm has many inputs.
    pub fn commands(&self) -> Table {
        let mut table = Table::new(
            ["commands", "recorded"].into_iter().chain(self.names.iter().map(|it| &it[..])),
        );
        let mut row = |name: &str, recorded: f64, cell: &dyn Fn(&Replayed) -> String| {
            let cells = self.candidates().map(|(_, candidate)| cell(&candidate.replayed));
            table.row(name, [number(recorded)].into_iter().chain(cells));
        };
        for (i, input) in self.system.robot.inputs.iter().enumerate() {
            let name = format!("{} − recorded, RMS", input.name);
            row(&name, f64::NAN, &|it| number(it.rms_difference()[i]));
        }
        row("chatter", self.evaluation.recorded.chatter, &|it| number(it.commands.chatter));
        row("safe commands", f64::NAN, &|it| it.faults.values().sum::<u64>().to_string());
        row("in certified set", f64::NAN, &|it| {
            percent(
                it.certified.map_or(f64::NAN, |count| count as f64) / self.evaluation.steps as f64,
            )
        });
        table
    }

    pub fn html(&self) -> Result<String> {
        let mut page = Page::new(&format!("{}: replay of {}", self.system.name, self.source));
        page.table(&self.data());
        self.warnings.iter().for_each(|warning| page.warning(warning));
        self.rows().for_each(|table| page.table(&table));
        page.text(
            "A label z is the measured rate of V less the nominal model's, so the nominal model \
             predicts zero. Each model is scored on labels with its own delay and window, and its \
             σ includes the noise. On data that it was trained on, a model looks better than it is.",
        );
        page.table(&self.predictions());
        page.text(
            "Each controller sees the recorded states, which its own commands would have changed. \
             It follows the recorded reference, or else the system file's goal, and adds no dither. \
             Chatter is the sum of the changes from one command to the next.",
        );
        page.table(&self.commands());

        page.heading("The recording");
        page.text(
            "Time counts from the first state, with long gaps and jumps back closed up. A long \
             signal is drawn through its lowest and highest value in each slice of time.",
        );
        page.figures(&self.recording())?;
        for (index, (name, candidate)) in self.candidates().enumerate() {
            let (heading, figures) = if index == 0 {
                let z = labels("The error of its rate of V", &candidate.accuracy);
                ("The nominal model".into(), vec![z])
            } else {
                (format!("The model {name}"), prediction(&candidate.accuracy))
            };
            page.heading(&heading);
            if let Some(model) =
                index.checked_sub(1).map(|it| &self.models[it]).filter(|it| it.dynamics().is_some())
            {
                page.text("What it has learned, each ± one standard deviation. Figures that act alike, such as a mass and a motor's gain, are less sure alone than together.");
                findings(model, Some(self.system)).iter().for_each(|table| page.table(table));
                page.figures(&efforts::figures(model, candidate))?;
            }
            page.figures(&[figures, self.inputs(candidate)].concat())?;
        }
        Ok(page.finish())
    }

    fn recording(&self) -> Vec<Figure> {
        let mark = Mark::Solid(INK, 1.2);
        let states =
            self.system.robot.states.iter().zip(&self.evaluation.states).map(|(state, trace)| {
                Figure::new(&state.name, Axis::time(), Axis::new(&state.name, &state.unit)).with(
                    "",
                    mark,
                    trace.lines(),
                )
            });
        let v = Figure::new("The Lyapunov function", Axis::time(), Axis::new("V", "").log());
        let margin = self.evaluation.closest.least().map(|_| {
            Figure::new("The nearest barrier", Axis::time(), Axis::new("margin", "its own units"))
                .with("", mark, self.evaluation.margin.lines())
        });
        states.chain([v.with("", mark, self.evaluation.v.lines())]).chain(margin).collect()
    }

    fn inputs(&self, candidate: &Candidate) -> Vec<Figure> {
        let traces =
            self.evaluation.recorded.traces.iter().zip(&candidate.replayed.commands.traces);
        let figures =
            self.system.robot.inputs.iter().zip(traces).map(|(input, (recorded, replayed))| {
                Figure::new(
                    format!("The input {}", input.name),
                    Axis::time(),
                    Axis::new(&input.name, &input.unit),
                )
                .with("recorded", Mark::Solid(GREY, 2.6), recorded.lines())
                .with(
                    "would have been sent",
                    Mark::Solid(BLUE, 1.2),
                    replayed.lines(),
                )
            });
        figures.collect()
    }
}

fn labels(title: &str, accuracy: &Accuracy) -> Figure {
    let figure = Figure::new(title, Axis::time(), Axis::new("z", "V per s"));
    figure.with("measured", Mark::Solid(GREY, 2.6), accuracy.z.lines())
}

fn prediction(accuracy: &Accuracy) -> Vec<Figure> {
    let below = accuracy.bound.crest().rev().map(|[time, top]| [time, -top]);
    let band = vec![accuracy.bound.crest().chain(below).collect()];
    vec![
        labels("The prediction of z", accuracy).with(
            "μ",
            Mark::Solid(BLUE, 1.2),
            accuracy.mean.lines(),
        ),
        Figure::new("Its error and its bound", Axis::time(), Axis::new("z − μ", "V per s"))
            .with("± βσ", Mark::Area(SKY.towards(WHITE, 0.55)), band)
            .with("z − μ", Mark::Solid(INK, 1.0), accuracy.error.lines())
            .with("outside the bound", Mark::Dots(VERMILION, 4.5), accuracy.misses.lines()),
        coverage(accuracy),
    ]
}

/// The coverage at each β, and at the one in use.
pub(super) fn coverage(accuracy: &Accuracy) -> Figure {
    let (beta, share) = (Axis::new("β", "").within(0.0..4.0), Axis::new("within μ ± βσ", "%"));
    let in_use = vec![[accuracy.beta, 100.0 * accuracy.score.coverage()]];
    Figure::new("Coverage", beta, share.within(0.0..104.0))
        .with("Gaussian errors", Mark::Dashed(GREY, 1.5), vec![Calibration::ideal()])
        .with("labels covered", Mark::Solid(GREEN, 2.0), vec![accuracy.calibration.curve()])
        .with("β in use", Mark::Diamonds(INK), vec![in_use])
}
