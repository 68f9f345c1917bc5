//! The features of a model of the dynamics, at one state.

use super::Component;
use crate::expr::{Graph, Registers, Tape};
use crate::gp::NystromEvaluator;
use crate::robot::{Entry, Expansion, MAX_STATES};

/// ẋ = (field + Σ weight·feature)·[1, u]. It evaluates without allocating.
#[derive(Debug)]
pub struct Regressors {
    /// The place of each of `values`: first the physics terms', and then the components'.
    pub entries: Vec<Entry>,
    pub values: Vec<f64>,
    /// [f, g₁, …, gₘ] with the weights at their centre, column by column.
    pub field: Vec<f64>,
    /// For each state, if they were asked for.
    pub stiction: Vec<f64>,
    kernels: Vec<Kernel>,
    tape: Tape,
    registers: Registers,
    variables: Vec<f64>,
}

#[derive(Debug)]
struct Kernel {
    component: Component,
    evaluator: NystromEvaluator,
    /// The variance that its basis leaves out.
    missed: f64,
}

impl Regressors {
    /// The components' weights follow those of the `terms`. Their priors have unit variance.
    ///
    /// # Panics
    /// Unless the parts are those of a valid [`Structure`](super::Structure).
    pub fn new(
        expansion: &Expansion,
        terms: usize,
        components: &[Component],
        with_stiction: bool,
    ) -> Self {
        let states = expansion.stiction.len();
        let mut graph = Graph::default();
        let variables: Vec<_> = (0..2 * states).map(|index| graph.variable(index)).collect();
        let ids = graph.restore(&expansion.operations, &variables).expect("the structure is valid");
        let stiction = if with_stiction { &expansion.stiction[..] } else { &[] };
        let features = expansion.features.iter().map(|feature| &feature.1);
        let roots: Vec<_> =
            expansion.field.iter().chain(stiction).chain(features).map(|&at| ids[at]).collect();
        let tape = Tape::compile(&graph, 2 * states, &roots);

        let mut entries: Vec<_> = expansion.features.iter().map(|feature| feature.0).collect();
        let places =
            components.iter().flat_map(|c| c.basis.points.iter().map(|_| (c.state, c.column)));
        entries.extend(places.zip(terms..).map(|((state, column), weight)| Entry {
            weight,
            state,
            column,
        }));
        let kernel = |component: &Component| Kernel {
            evaluator: component.basis.evaluator(),
            component: component.clone(),
            missed: 0.0,
        };
        Self {
            values: vec![0.0; entries.len()],
            entries,
            field: vec![0.0; expansion.field.len()],
            stiction: vec![0.0; stiction.len()],
            kernels: components.iter().map(kernel).collect(),
            registers: tape.registers(),
            tape,
            variables: vec![0.0; 2 * states],
        }
    }

    /// Dry friction takes its velocities from `sliding`.
    #[inline]
    pub fn evaluate(&mut self, state: &[f64], sliding: &[f64]) {
        for (variable, value) in self.variables.iter_mut().zip(state.iter().chain(sliding)) {
            *variable = *value;
        }
        let outputs = self.tape.run(&mut self.registers, &self.variables);
        let (field, rest) = outputs.split_at(self.field.len());
        let (stiction, physics) = rest.split_at(self.stiction.len());
        self.field.copy_from_slice(field);
        self.stiction.copy_from_slice(stiction);
        let (own, mut rest) = self.values.split_at_mut(physics.len());
        own.copy_from_slice(physics);
        for Kernel { component, evaluator, missed } in &mut self.kernels {
            let mut coordinates = [0.0; MAX_STATES];
            coordinates.iter_mut().zip(&component.features).for_each(|(x, &i)| *x = state[i]);
            let (own, later) = rest.split_at_mut(component.basis.points.len());
            let share = evaluator.at(&coordinates[..component.features.len()], own);
            own.iter_mut().for_each(|value| *value *= component.amplitude);
            *missed = share * component.amplitude.powi(2);
            rest = later;
        }
    }

    /// For each component: its state, its column, and the variance that its weights do not carry.
    #[inline]
    pub fn missed(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        self.kernels
            .iter()
            .map(|kernel| (kernel.component.state, kernel.component.column, kernel.missed))
    }
}
