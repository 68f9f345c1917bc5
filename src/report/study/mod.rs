//! The report of one of the paper's studies.

mod animation;
mod arm;
mod plane;
mod runs;
mod search;
mod soft;

use super::evaluation::coverage;
use super::page::Page;
use super::plot::{BLUE, Mark, poster};
use super::{Table, number, percent};
use crate::certify::Certification;
use crate::control::Law;
use crate::error::Result;
use crate::eval::Accuracy;
use crate::model::Model;
use crate::sim::Rollout;
use crate::study::{Episode, HeldOut};
use crate::system::{Beta, System};
pub use arm::ArmStudy;
use plane::Plane;
pub use soft::SoftStudy;

/// The paper's δ.
const DELTA: f64 = 0.05;

/// What a demo of the pendulum or the bicycle found.
pub struct Study<'a> {
    pub system: &'a System,
    pub seed: u64,
    pub episodes: Vec<Episode>,
    /// Trained on the bag of the episodes' samples.
    pub model: Model,
    pub certification: Certification,
    /// The largest level that the true plant allows.
    pub plant_level: f64,
    pub runs: Vec<(Law, Rollout)>,
    pub held_out: HeldOut,
    /// Of the model, on the held-out bag.
    pub accuracy: Accuracy,
}

impl Study<'_> {
    fn is_pendulum(&self) -> bool {
        self.system.name == "pendulum"
    }

    fn run(&self, law: Law) -> Option<&Rollout> {
        self.runs.iter().find(|entry| entry.0 == law).map(|entry| &entry.1)
    }

    /// One sentence on what the model gets wrong.
    pub fn setting(&self) -> &'static str {
        if self.is_pendulum() {
            "An inverted pendulum that weighs twice what its model says must come upright."
        } else {
            "A bicycle with unmodelled friction and wrong input gains must follow a line at 5 m/s."
        }
    }

    /// The paper's β, for the least RKHS norm that there can be.
    pub fn beta_bound(&self) -> f64 {
        let bound = Beta::Bound { delta: DELTA, rkhs_norm: 0.0 };
        bound.value(self.model.provenance.samples, self.model.information_gain())
    }

    pub fn controllers(&self) -> Table {
        let mut table = Table::new(["controller", "cost (∫V dt)", "final V", "chatter"]);
        for (law, run) in &self.runs {
            table.row(runs::title(*law), [run.cost(), run.final_v, run.chatter()].map(number));
        }
        table
    }

    pub fn findings(&self) -> Table {
        let (model, score) = (&self.model, self.accuracy.score);
        let mut table = Table::default();
        let (samples, episodes) = (model.provenance.samples, self.episodes.len());
        let basis = model.basis_points();
        table.fact(
            "learned from",
            format!("{samples} samples in {episodes} episodes, with {basis} basis points"),
        );
        table.fact("certified", self.certified());
        let (rmse, nominal) = (number(score.rmse()), number(score.nominal_rmse()));
        table.fact("held-out error", format!("RMSE {rmse}, against the nominal model's {nominal}"));
        let (share, beta) = (percent(score.coverage()), self.accuracy.beta);
        let truth = percent(self.held_out.truth.coverage());
        table.fact(
            &format!("within μ ± {beta}σ"),
            format!("{share} of held-out labels, and {truth} of the true Δ"),
        );
        table
    }

    fn certified(&self) -> String {
        let band = self.model.certificate.as_ref().map_or("nothing".into(), |certificate| {
            let how = if certificate.proved { "proved" } else { "sampled" };
            format!(
                "{} ≤ V ≤ {}, {how}",
                number(certificate.inner_level),
                number(certificate.level)
            )
        });
        if self.plant_level.is_finite() {
            format!("{band}; the true plant allows {}", number(self.plant_level))
        } else {
            band
        }
    }

    /// The result in two plots, as an SVG file.
    pub fn summary_svg(&self) -> Result<String> {
        let motion = if self.is_pendulum() {
            let mut angle = runs::state(self, 0);
            angle.title = "The angle from upright".into();
            angle
        } else {
            runs::path(self)
        };
        poster(&[motion, runs::input(self, 0)])
    }

    /// The certified set and how it grew, as an SVG file.
    pub fn certificate_svg(&self) -> Result<String> {
        poster(&search::certificate(self, &Plane::of(self)?))
    }

    pub fn html(&self) -> Result<String> {
        let mut page = Page::new(&format!("gp-clf demo: the {}", self.system.name));
        let kernel = serde_json::json!(self.system.learning.kernel);
        page.text(&format!(
            "{} A Gaussian process learns Δ, the error in the model's rate of the control Lyapunov \
             function V. Each plot and number here comes from this run, with seed {} and the kernel {}.",
            self.setting(),
            self.seed,
            kernel.as_str().unwrap_or_default()
        ));
        page.table(&self.controllers());
        page.text(
            "The CLF-QP on the plant knows the true dynamics, so it is the one to match. GP-CLF-QP \
             learns the drift's error only, and GP-CLF-SOCP that of the input's gain too. Chatter is \
             the sum of the changes from one command to the next. It can buy a lower cost, so read \
             the two together.",
        );
        page.table(&self.findings());

        page.heading("Four controllers");
        animation::add(self, &mut page);
        page.figures(&runs::figures(self))?;
        let plane = Plane::of(self)?;
        search::add_episodes(self, &plane, &mut page)?;
        search::add_data(self, &plane, &mut page)?;
        self.add_certificate(&plane, &mut page)?;
        self.add_beta(&mut page)?;
        Ok(page.finish())
    }

    fn add_certificate(&self, plane: &Plane, page: &mut Page) -> Result<()> {
        page.heading("The certificate");
        page.text(
            "In the certified band of V, some allowed input lowers V even if Δ is at its upper bound, \
             μ + βσ. The controller also trades slack against effort, so its own band is given apart.",
        );
        let Certification { limit, unproved, controller, assumptions, .. } = &self.certification;
        let mut table = Table::default();
        table.fact("certified", self.certified());
        unproved.iter().for_each(|reason| table.fact("not proved", reason));
        let place =
            limit.state.as_ref().map(|x| format!(" (at {})", self.system.robot.describe(x, 3)));
        table.fact("limit", format!("{}{}", limit.cause, place.unwrap_or_default()));
        let band = controller.as_ref().map_or("nowhere".into(), |band| {
            format!("{} ≤ V ≤ {}, sampled", number(band.inner_level), number(band.level))
        });
        table.fact("the command lowers V", band);
        let first = self.run(Law::GpSocp).and_then(|run| run.steps.first());
        first
            .iter()
            .for_each(|step| table.fact("the runs start at", format!("V = {}", number(step.v))));
        assumptions.iter().for_each(|assumption| table.fact("assumed", assumption));
        page.table(&table);
        page.figures(&search::certificate(self, plane))
    }

    fn add_beta(&self, page: &mut Page) -> Result<()> {
        page.heading("β, and what it covers");
        page.text(
            "The held-out data are short dithered rollouts of GP-CLF-SOCP, from new random states in \
             the certified set. A label's σ includes the noise. The true Δ, which only a simulator \
             knows, is set against σ without the noise, as the certificate is. Labels are finite \
             differences, so a model that is sure of them can still be slightly off the true Δ.",
        );
        let (score, mut table) = (self.accuracy.score, Table::default());
        table.fact("β in use", self.accuracy.beta);
        table.fact("labels covered", format!("{} of {}", percent(score.coverage()), score.count));
        table.fact("true Δ covered", percent(self.held_out.truth.coverage()));
        let bound = number(self.beta_bound());
        table.fact(
            "the paper's β",
            format!("at least {bound} for δ = {DELTA}, whatever the RKHS norm of Δ"),
        );
        page.table(&table);
        let truth = vec![self.held_out.calibration.curve()];
        page.figures(&[coverage(&self.accuracy).with(
            "true Δ covered",
            Mark::Dotted(BLUE, 2.4),
            truth,
        )])
    }
}
