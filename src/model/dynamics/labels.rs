//! The mean rates over some steps, as linear equations in the weights.

use super::{Component, DynamicsModel, Regressors};
use crate::robot::Expansion;

/// One state's mean rate is `predicted` + features·weights, plus noise.
#[derive(Debug, Clone)]
pub struct Equation {
    pub state: usize,
    /// The weights that enter, and their features.
    pub weights: Vec<usize>,
    pub features: Vec<f64>,
    /// With the weights at their centre.
    pub predicted: f64,
    /// The variance from stiction, and from what the components' bases leave out.
    pub stiction: f64,
    pub missed: f64,
}

impl Equation {
    fn new(state: usize, weights: Vec<usize>) -> Self {
        let features = vec![0.0; weights.len()];
        Self { state, weights, features, predicted: 0.0, stiction: 0.0, missed: 0.0 }
    }

    pub fn is_finite(&self) -> bool {
        (self.features.iter().sum::<f64>() + self.predicted + self.stiction + self.missed)
            .is_finite()
    }
}

#[derive(Debug)]
pub struct RateLabeller {
    regressors: Regressors,
    /// The place of each of their entries among the features of its state's equation.
    slots: Vec<usize>,
    /// For each state.
    pub equations: Vec<Equation>,
}

impl RateLabeller {
    /// The components' weights follow those of the `terms`.
    pub fn new(expansion: &Expansion, terms: usize, components: &[Component]) -> Self {
        let regressors = Regressors::new(expansion, terms, components, true);
        let equation = |state: usize| {
            let own = regressors.entries.iter().filter(|entry| entry.state == state);
            let mut weights: Vec<_> = own.map(|entry| entry.weight).collect();
            weights.sort_unstable();
            weights.dedup();
            Equation::new(state, weights)
        };
        let equations: Vec<_> = (0..expansion.stiction.len()).map(equation).collect();
        let slots = regressors.entries.iter().map(|entry| {
            equations[entry.state].weights.partition_point(|&weight| weight < entry.weight)
        });
        let slots = slots.collect();
        Self { regressors, slots, equations }
    }

    pub fn of(DynamicsModel { structure, .. }: &DynamicsModel) -> Self {
        Self::new(&structure.expansion, structure.terms.len(), &structure.components)
    }

    /// Each step is its share of the time, its state, and [1, u].
    pub fn average<'a>(
        &mut self,
        steps: impl Iterator<Item = (f64, &'a [f64], &'a [f64])>,
    ) -> &[Equation] {
        let Self { regressors, slots, equations } = self;
        for equation in equations.iter_mut() {
            equation.features.fill(0.0);
            (equation.predicted, equation.stiction, equation.missed) = (0.0, 0.0, 0.0);
        }
        for (share, state, y) in steps {
            regressors.evaluate(state, state);
            for ((entry, value), &slot) in
                regressors.entries.iter().zip(&regressors.values).zip(&*slots)
            {
                equations[entry.state].features[slot] += share * value * y[entry.column];
            }
            for equation in equations.iter_mut() {
                let field = regressors.field[equation.state..].iter().step_by(state.len());
                equation.predicted += share * field.zip(y).map(|(a, y)| a * y).sum::<f64>();
                equation.stiction += share * regressors.stiction[equation.state];
            }
            for (state, column, variance) in regressors.missed() {
                equations[state].missed += share * variance * y[column].powi(2);
            }
        }
        equations
    }
}
