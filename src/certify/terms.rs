//! The bound on V̇, taken apart into terms whose smoothness is known.

use super::decay::Decay;
use crate::expr::{Binary, Graph, Id, Tape};
use crate::gp::Kernel;
use crate::model::dynamics::DynamicsModel;
use crate::model::{DecayModel, Residual};
use crate::system::System;

pub struct Terms {
    /// x ↦ [V, ∇V, V̇ in [1, u] as far as it is an expression, the features of `physics`].
    pub tape: Tape,
    /// The length of [1, u].
    pub columns: usize,
    /// For each feature of a physics term: its place in [1, u], and β times its weight's deviation.
    pub physics: Vec<(usize, f64)>,
    pub kernels: Vec<KernelTerm>,
}

/// One base kernel.
pub struct KernelTerm {
    pub column: usize,
    pub kernel: Kernel,
    /// Which of its base kernels.
    pub output: usize,
    /// The states of its distance, and the entries of ∇V that it is linear in.
    pub features: Vec<usize>,
    pub gradient: Vec<usize>,
    /// The Lipschitz constant of μ + βσ in its features.
    pub size: f64,
}

impl Terms {
    pub fn new(system: &System, decay: &Decay) -> Self {
        let columns = 1 + system.robot.inputs.len();
        let tape = system.task.clf.along(decay.dynamics);
        match decay.model.map(|(model, beta)| (&model.residual, beta)) {
            None => Self { tape, columns, physics: Vec::new(), kernels: Vec::new() },
            Some((Residual::Decay(model), beta)) => {
                Self { tape, columns, physics: Vec::new(), kernels: of_decay(model, beta) }
            }
            Some((Residual::Dynamics(model), beta)) => of_dynamics(system, model, beta),
        }
    }
}

fn of_decay(model: &DecayModel, beta: f64) -> Vec<KernelTerm> {
    let term = |(output, norm): (usize, f64)| KernelTerm {
        column: output,
        kernel: model.posterior.hyperparameters.kernel.clone(),
        output,
        features: model.encoding.features.clone(),
        gradient: model.encoding.gradient.clone(),
        size: norm + beta,
    };
    model.posterior.mean_norms().into_iter().enumerate().map(term).collect()
}

/// σ is a seminorm of the features, so it is at most the sum over the terms of each one's own σ.
fn of_dynamics(system: &System, model: &DynamicsModel, beta: f64) -> Terms {
    let DynamicsModel { structure, posterior } = model;
    let (n, mut graph) = (system.robot.states.len(), Graph::default());
    let ids = structure.symbolic(&mut graph);
    let mut outputs = system.task.clf.symbolic(&mut graph);
    let gradient = outputs[1..].to_vec();
    let mut field: Vec<Id> = structure.expansion.field.iter().map(|&at| ids[at]).collect();
    let (mut physics, mut features) = (Vec::new(), Vec::new());
    let variances = posterior.variances();
    for &(entry, at) in &structure.expansion.features {
        let (place, mean) =
            (entry.column * n + entry.state, graph.constant(posterior.mean[entry.weight]));
        let term = graph.binary(Binary::Mul, mean, ids[at]);
        field[place] = graph.binary(Binary::Add, field[place], term);
        features.push(graph.binary(Binary::Mul, gradient[entry.state], ids[at]));
        physics.push((entry.column, beta * variances[entry.weight].sqrt()));
    }
    outputs.extend(field.chunks_exact(n).map(|column| graph.dot(&gradient, column)));
    outputs.extend(features);

    // The features of a basis are orthonormal in the kernel's space, and no data raise a variance.
    let mut weights = posterior.mean[structure.terms.len()..].iter();
    let kernels = structure.components.iter().map(|component| {
        let own = weights.by_ref().take(component.basis.points.len());
        KernelTerm {
            column: component.column,
            kernel: component.basis.kernel(),
            output: 0,
            features: component.features.clone(),
            gradient: vec![component.state],
            size: component.amplitude * (own.map(|w| w * w).sum::<f64>().sqrt() + beta),
        }
    });
    Terms {
        tape: Tape::compile(&graph, n, &outputs),
        columns: field.len() / n,
        physics,
        kernels: kernels.collect(),
    }
}
