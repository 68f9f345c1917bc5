//! The report of the arm study.

use super::animation::player;
use super::runs::{colour, mark};
use crate::control::Law;
use crate::error::Result;
use crate::model::Model;
use crate::report::page::Page;
use crate::report::plot::{Axis, Figure, GREY, INK, Mark};
use crate::report::{Table, findings, number};
use crate::robot::arm::{Arm, Kinematics};
use crate::study::ArmRun;
use crate::system::System;

/// An error of some milliradians can't be seen, so the animation multiplies it by this.
const MAGNIFIED: f64 = 30.0;
/// Seconds between its frames, and between a plot's points.
const FRAME: f64 = 0.02;
/// Pixels for each metre.
const METRE: f64 = 190.0;

pub struct ArmStudy<'a> {
    pub system: &'a System,
    pub model: Model,
    pub runs: Vec<ArmRun>,
}

fn title(law: Law) -> &'static str {
    match law {
        Law::Pid => "PID with gravity",
        Law::Nominal => "computed torque, integrator",
        Law::Plant => "computed torque, true plant",
        Law::GpQp | Law::GpSocp => "learned",
    }
}

impl ArmStudy<'_> {
    pub const SETTING: &'static str = "A six-joint arm holds a payload, and has friction, rotors, wrong \
        gains and a delay, none of which its URDF knows. It learns from 20 s of `excite`, and then follows a \
        faster motion around another pose. Each controller has the same bandwidth.";

    pub fn controllers(&self) -> Table {
        let mut table = Table::new(["controller", "RMS error, mrad", "chatter, % of the limit"]);
        for run in &self.runs {
            table.row(title(run.law), [1e3 * run.error, 100.0 * run.chatter].map(number));
        }
        table
    }

    pub fn html(&self) -> Result<String> {
        let (arm, _) = self.system.require_arm("the arm study")?;
        let mut page = Page::new("An arm from its URDF");
        page.text(Self::SETTING);
        page.table(&self.controllers());
        page.text("The figures leave out the first second. Chatter is the mean change of a command in one step.");
        page.heading("The motion");
        page.text(&format!(
            "The reference is grey. Each joint's error is drawn {MAGNIFIED} times its size."
        ));
        let panels: Vec<_> =
            self.runs.iter().map(|run| (title(run.law).into(), scene(arm, run))).collect();
        player(&mut page, "tall", seconds(&self.runs[0]), &panels);
        page.heading("Over time");
        let input = &self.system.robot.inputs[1];
        page.figures(&[
            self.figure(
                "The error, RMS over the joints",
                Axis::new("error", "mrad").log(),
                |run, step| 1e3 * run.errors[step],
            ),
            self.figure(
                &format!("The input {}", input.name),
                Axis::new("effort", &input.unit),
                |run, step| run.rollout.steps[step].command[1],
            ),
        ])?;
        page.heading("What was learned, ± one standard deviation");
        findings(&self.model, Some(self.system)).iter().for_each(|table| page.table(table));
        Ok(page.finish())
    }

    fn figure(&self, name: &str, axis: Axis, value: impl Fn(&ArmRun, usize) -> f64) -> Figure {
        let figure = Figure::new(name, Axis::time().within(0.0..seconds(&self.runs[0])), axis);
        self.runs.iter().fold(figure, |figure, run| {
            let line = frames(run)
                .skip(1)
                .map(|step| [step as f64 * run.rollout.period, value(run, step)]);
            figure.with(title(run.law), mark(run.law), vec![line.collect()])
        })
    }
}

fn seconds(run: &ArmRun) -> f64 {
    run.errors.len() as f64 * run.rollout.period
}

/// The steps that are drawn.
fn frames(run: &ArmRun) -> impl Iterator<Item = usize> {
    (0..run.errors.len()).step_by((FRAME / run.rollout.period).ceil() as usize)
}

/// The arm as a line through its links, seen from the side and a little from above.
fn scene(arm: &Arm, run: &ArmRun) -> String {
    let mut kinematics = Kinematics::new(arm);
    let mut line = |factor: f64, paint: String, width: f64| {
        let mut points = |step: usize| {
            let pairs = run.rollout.states[step].iter().zip(&run.rollout.references[step]);
            kinematics.place(
                &pairs.map(|(x, target)| target + factor * (x - target)).collect::<Vec<_>>(),
            );
            let point = |[x, y, z]: [f64; 3]| {
                format!("{:.1},{:.1} ", METRE * (x - 0.3 * y), -METRE * (z + 0.2 * y))
            };
            arm.links
                .iter()
                .map(|link| point(kinematics.locate(link.joint, link.origin)))
                .collect::<String>()
        };
        let values: Vec<_> = frames(run).map(&mut points).collect();
        format!(
            r#"<polyline points="{}" fill="none" stroke="{paint}" stroke-width="{width}" stroke-linecap="round" stroke-linejoin="round"><animate attributeName="points" dur="{}s" repeatCount="indefinite" values="{}"/></polyline>"#,
            values[values.len() / 2],
            seconds(run),
            values.join(";")
        )
    };
    let parts = [
        Mark::Solid(INK, 3.0).draw(&[vec![[-22.0, 4.0], [22.0, 4.0]]]),
        line(0.0, GREY.to_string(), 9.0),
        line(MAGNIFIED, colour(run.law).to_string(), 3.5),
    ];
    format!(r#"<svg viewBox="-30 -170 208 208" role="img">{}</svg>"#, parts.concat())
}
