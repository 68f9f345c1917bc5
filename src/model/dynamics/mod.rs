//! A learned model of the dynamics: ẋ = f̃(x) + g̃(x)u + e(x, u), with e a GP that is affine in u.
//!
//! Its kernel has two parts, both in the space of their weights: physics terms, and a stationary
//! ADP kernel. It knows of no goal and no CLF.

mod arm;
mod drives;
mod field;
mod friction;
mod labels;
mod predict;
mod regressors;

pub use arm::ArmPredictor;
pub use drives::{Drives, Margin};
pub use field::FieldPredictor;
pub use friction::FrictionCurves;
pub use labels::{Equation, RateLabeller};
pub use predict::RatePredictor;
pub use regressors::Regressors;

use serde::{Deserialize, Serialize};

use crate::expr::{Graph, Id};
use crate::gp::{Nystrom, WeightPosterior};
use crate::robot::arm::Arm;
use crate::robot::{Expansion, Term};

/// The most weights.
pub const MAX_WEIGHTS: usize = 2048;
/// The name of the finding that is the latency, in ms.
pub const LATENCY: &str = "delay and lag";

#[derive(Debug, Clone)]
pub struct DynamicsModel {
    pub structure: Structure,
    /// Of the terms' weights less their `centre`, and then of each component's weights.
    pub posterior: WeightPosterior,
}

/// All of a model but its posterior.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Structure {
    /// The nominal arm, for a robot from a URDF. The weights are then the arm's own, and everything
    /// from `terms` to `components` is empty.
    #[serde(skip)]
    pub arm: Option<Arm>,
    #[serde(skip)]
    pub drives: Drives,
    pub terms: Vec<Term>,
    /// The terms' weights that `expansion` is around.
    pub centre: Vec<f64>,
    /// The standard deviation of each term's prior, whose mean is zero.
    pub priors: Vec<f64>,
    /// For each state, the w of its dry friction tanh(v/w), which `expansion` has built in.
    pub widths: Vec<f64>,
    pub expansion: Expansion,
    pub components: Vec<Component>,
    /// For each state.
    pub noise: Vec<RateNoise>,
    /// Seconds. The delay before it is part of the labelling.
    pub input_lag: f64,
    /// What was learned, in the user's words.
    pub findings: Vec<Finding>,
    /// States that are spread over the data.
    pub support: Vec<Vec<f64>>,
}

/// One base kernel of the stationary part. It adds to the rate of `state`, as a factor of 1
/// (column 0) or of an input.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Component {
    pub state: usize,
    pub column: usize,
    /// The states that its distance is measured over.
    pub features: Vec<usize>,
    /// The standard deviation of its prior.
    pub amplitude: f64,
    pub basis: Nystrom,
}

/// A label over T seconds has the variance `process` + 2·`sensor`/T².
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct RateNoise {
    pub process: f64,
    pub sensor: f64,
}

impl RateNoise {
    pub fn variance(self, duration: f64) -> f64 {
        self.process + 2.0 * self.sensor / (duration * duration)
    }

    fn is_valid(&self) -> bool {
        positive(self.process) && (0.0..f64::MAX).contains(&self.sensor)
    }
}

/// One thing that was learned, in the words of the system file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Finding {
    /// Such as `m` or `gain of torque`.
    pub name: String,
    /// The posterior mean.
    pub value: f64,
    /// One standard deviation.
    pub deviation: f64,
    /// What the system file says.
    pub nominal: f64,
    /// Empty if it has none, or the file gives none.
    pub unit: String,
}

impl Structure {
    pub fn weights(&self) -> usize {
        self.arm.as_ref().map_or(self.terms.len(), Arm::weights) + self.basis_points()
    }

    /// The standard deviation of the delay and the lag together, in seconds. Zero if they were not sought.
    pub fn latency_deviation(&self) -> f64 {
        let found = self.findings.iter().find(|finding| finding.name == LATENCY);
        found.map_or(0.0, |finding| 1e-3 * finding.deviation)
    }

    /// The velocity within which the dry friction of `state` turns.
    pub fn width(&self, state: usize) -> f64 {
        match &self.arm {
            Some(arm) => arm.drives[state % arm.joints.len()].width,
            None => self.widths[state],
        }
    }

    pub fn basis_points(&self) -> usize {
        self.components.iter().map(|component| component.basis.points.len()).sum()
    }

    /// Adds the expansion to a graph whose first variables are the states, with dry friction at the
    /// state itself. Returns the node of each operation.
    pub fn symbolic(&self, graph: &mut Graph) -> Vec<Id> {
        let n = self.noise.len();
        let variables: Vec<_> = (0..2 * n).map(|index| graph.variable(index % n)).collect();
        graph.restore(&self.expansion.operations, &variables).expect("the structure is valid")
    }

    /// The states on which the rates of `rows` depend.
    pub fn features(&self, rows: &[usize]) -> Vec<usize> {
        if self.arm.is_some() {
            return (0..self.noise.len()).collect();
        }
        let mut graph = Graph::default();
        let ids = self.symbolic(&mut graph);
        let Expansion { field, features, .. } = &self.expansion;
        let field = field.iter().enumerate().map(|(place, at)| (place % self.noise.len(), at));
        let all = field.chain(features.iter().map(|(entry, at)| (entry.state, at)));
        let roots: Vec<_> =
            all.filter(|(state, _)| rows.contains(state)).map(|(_, &at)| ids[at]).collect();
        let components = self.components.iter().filter(|component| rows.contains(&component.state));
        components
            .flat_map(|component| component.features.clone())
            .chain(graph.variables(&roots))
            .collect()
    }

    /// Whether its parts fit one another and a robot of this size, and each value is in range.
    pub fn is_valid(&self, states: usize, inputs: usize) -> bool {
        let figures = self.findings.iter().flat_map(|f| [&f.value, &f.deviation, &f.nominal]);
        let terms_fit = match &self.arm {
            Some(arm) => {
                states == 2 * inputs && arm.is_valid(inputs) && arm.weights() <= MAX_WEIGHTS
            }
            None => self.terms_fit(states, inputs),
        };
        terms_fit
            && self.noise.len() == states
            && self.noise.iter().all(RateNoise::is_valid)
            && (0.0..=10.0).contains(&self.input_lag)
            && self.support.iter().all(|state| state.len() == states)
            && self.support.iter().flatten().chain(figures).all(|x| x.is_finite())
    }

    fn terms_fit(&self, states: usize, inputs: usize) -> bool {
        let Expansion { operations, field, stiction, features } = &self.expansion;
        let component_fits = |component: &Component| {
            component.state < states
                && component.column <= inputs
                && component.features.len() == component.basis.periodic.len()
                && component.features.len() <= states
                && component.features.iter().all(|&state| state < states)
                && positive(component.amplitude)
                && component.basis.is_valid()
        };
        let mut graph = Graph::default();
        let variables: Vec<_> = (0..2 * states).map(|index| graph.variable(index)).collect();
        let mut positions = field.iter().chain(stiction).chain(features.iter().map(|f| &f.1));
        self.weights() <= MAX_WEIGHTS
            && [self.centre.len(), self.priors.len()] == [self.terms.len(); 2]
            && [field.len(), stiction.len()] == [states * (1 + inputs), states]
            && positions.all(|&position| position < operations.len())
            && features.iter().all(|(entry, _)| {
                entry.weight < self.terms.len() && entry.state < states && entry.column <= inputs
            })
            && graph.restore(operations, &variables).is_some()
            && self.components.iter().all(component_fits)
            && self.widths.len() == states
            && self.priors.iter().chain(&self.widths).all(|&size| positive(size))
            && self.centre.iter().all(|x| x.is_finite())
    }
}

fn positive(value: f64) -> bool {
    value.is_finite() && value > 0.0
}

impl std::fmt::Display for Finding {
    /// The value and its deviation, to the digits that the deviation leaves.
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { value, deviation, nominal, unit, .. } = self;
        let digits =
            (1.0 - deviation.max(1e-4 * value.abs()).log10().floor()).clamp(0.0, 12.0) as usize;
        write!(f, "{value:.digits$} ± {deviation:.digits$}")?;
        if !unit.is_empty() {
            write!(f, " {unit}")?;
        }
        if *nominal != 0.0 { write!(f, " (the file has {nominal})") } else { Ok(()) }
    }
}
