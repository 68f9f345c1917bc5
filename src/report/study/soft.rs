//! The report of the soft arm's study.

use nalgebra::Vector3;

use super::animation::player;
use crate::error::Result;
use crate::report::page::Page;
use crate::report::plot::{Axis, BLUE, Colour, Figure, GREY, INK, Mark, ORANGE, SKY};
use crate::report::{Table, number};
use crate::robot::arm::{Arm, Kinematics};
use crate::study::soft::{Moment, SoftRun, Task};

/// Seconds between the frames, and between a plot's points.
const FRAME: f64 = 0.02;
/// Pixels for each metre. The view is of the tool's surroundings.
const METRE: f64 = 620.0;

pub struct SoftStudy {
    /// For each task, the textbook's run and ours.
    pub runs: Vec<[SoftRun; 2]>,
}

fn look(run: &SoftRun) -> (&'static str, Colour) {
    if run.is_learned { ("learned", BLUE) } else { ("textbook impedance", ORANGE) }
}

fn name(task: Task) -> &'static str {
    match task {
        Task::Loop => "A loop",
        Task::Wipe => "A wipe",
        Task::Ball => "A ball in the way",
    }
}

impl SoftStudy {
    pub const SETTING: &'static str = "A six-joint arm with friction, a payload, wrong gains and a delay \
        learns from 20 s of `excite`. Its tool is then a spring of 500 N/m, and gets targets at 15 Hz: round \
        a loop of 8 cm, along a line 8 cm below the top of a table, and round the loop with a ball in the \
        hand's way. Textbook impedance is told the payload and 80 % of the dry friction, but not of the ball.";

    pub fn controllers(&self) -> Table {
        let mut table = Table::new([
            "controller",
            "off the loop, mm",
            "lag, ms",
            "peak on the table, N",
            "mean, N",
            "from the ball, mm",
        ]);
        for ((round, wipe), ball) in self.runs[0].iter().zip(&self.runs[1]).zip(&self.runs[2]) {
            let figures = round.off_path().map(|it| 1e3 * it).into_iter().chain(wipe.forces());
            table.row(look(round).0, figures.chain([1e3 * ball.clearance()]).map(number));
        }
        table
    }

    pub fn html(&self, arm: &Arm) -> Result<String> {
        let mut page = Page::new("A soft arm");
        page.text(Self::SETTING);
        page.table(&self.controllers());
        page.text("The distance is the RMS at the best constant lag. The means leave out the first 1.5 s.");
        page.heading("The motion");
        page.text("The targets' path is dashed, and the tool's is solid. Nothing is magnified.");
        let panel =
            |run: &SoftRun| (format!("{}: {}", name(run.task), look(run).0), scene(arm, run));
        let panels: Vec<_> = self.runs.iter().flatten().map(panel).collect();
        player(&mut page, "tall", seconds(&self.runs[0][0]), &panels);
        page.heading("Force without a sensor");
        let [textbook, learned] = &self.runs[1];
        let line = |run: &SoftRun, value: &dyn Fn(&Moment) -> f64| {
            frames(run).map(|(time, moment)| [time, value(moment)]).collect::<Vec<_>>()
        };
        let figure = |title| {
            Figure::new(title, Axis::time().within(0.0..seconds(learned)), Axis::new("force", "N"))
        };
        let with = |figure: Figure, run: &SoftRun| {
            figure.with(look(run).0, Mark::Solid(look(run).1, 2.0), vec![line(run, &|it| it.force)])
        };
        let band = [-2.0, 2.0].map(|k| line(learned, &|it| it.estimate[0] + k * it.estimate[1]));
        let estimate = vec![line(learned, &|it| it.estimate[0])];
        page.figures(&[
            with(with(figure("The table's force"), textbook), learned),
            with(figure("Its estimate"), learned)
                .with("estimated", Mark::Dashed(INK, 1.5), estimate)
                .with("± 2σ", Mark::Solid(SKY, 1.0), band.into()),
        ])?;
        Ok(page.finish())
    }
}

fn seconds(run: &SoftRun) -> f64 {
    run.moments.len() as f64 * run.period
}

fn frames(run: &SoftRun) -> impl Iterator<Item = (f64, &Moment)> {
    let all = run.moments.iter().enumerate().step_by((FRAME / run.period).ceil() as usize);
    all.map(|(step, moment)| (step as f64 * run.period, moment))
}

/// The arm's last links, seen from the side and a little from above.
fn scene(arm: &Arm, run: &SoftRun) -> String {
    let (home, colour, mut kinematics) = (run.moments[0].tool, look(run).1, Kinematics::new(arm));
    let see = |point: Vector3<f64>| {
        let way = METRE * (point - home);
        [way.x - 0.3 * way.y, -way.z - 0.5 * way.y]
    };
    let track = |of: fn(&Moment) -> Vector3<f64>| frames(run).map(|it| see(of(it.1))).collect();
    let mut links = |(_, moment): (f64, &Moment)| {
        kinematics.place(&moment.state);
        let points = arm.links.iter().map(|it| see(kinematics.locate(it.joint, it.origin).into()));
        points.map(|[x, y]| format!("{x:.1},{y:.1} ")).collect::<String>()
    };
    let values: Vec<_> = frames(run).map(&mut links).collect();
    let table = run.task.table().map(|height| {
        let top = -METRE * height;
        Mark::Area(GREY).draw(&[vec![[-160.0, top], [48.0, top], [48.0, 98.0], [-160.0, 98.0]]])
    });
    let ball = run
        .task
        .ball()
        .map(|(way, radius)| Mark::Dots(GREY, 2.0 * METRE * radius).draw(&[vec![see(home + way)]]));
    format!(
        r#"<svg viewBox="-160 -110 208 208" role="img">{}{}{}<polyline points="{}" fill="none" stroke="{INK}" stroke-width="5" stroke-linecap="round" stroke-linejoin="round"><animate attributeName="points" dur="{}s" repeatCount="indefinite" values="{}"/></polyline></svg>"#,
        table.or(ball).unwrap_or_default(),
        Mark::Dashed(INK, 1.0).draw(&[track(|it| it.target)]),
        Mark::Solid(colour, 1.8).draw(&[track(|it| it.tool)]),
        values[values.len() / 2],
        seconds(run),
        values.join(";")
    )
}
