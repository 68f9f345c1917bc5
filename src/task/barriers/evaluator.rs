//! The barriers at one state. Nothing here allocates after `new`.

use super::{Barriers, PER_LINK};
use crate::expr::Registers;
use crate::robot::arm::{Kinematics, MAX_JOINTS, PerJoint, Placed};

/// A vector over the states, as those that can be other than zero and their values.
type Sparse = Vec<(usize, f64)>;

/// One barrier at a state. Its *level* is h at relative degree one, and ḣ at two.
#[derive(Debug, Clone, Default)]
pub struct Reading {
    /// h
    pub margin: f64,
    /// ∇h, and the part of ḣ that needs no model.
    pub gradient: Sparse,
    pub rate: f64,
    /// The level's rate is `drift` + `direction`·ẋ.
    pub direction: Sparse,
    pub drift: f64,
}

/// sparse·vector
#[inline]
pub fn along(sparse: &[(usize, f64)], vector: &[f64]) -> f64 {
    sparse.iter().map(|&(state, value)| value * vector[state]).sum()
}

#[derive(Debug, Clone)]
pub struct BarrierEvaluator {
    pub barriers: Barriers,
    pub readings: Vec<Reading>,
    variables: Vec<f64>,
    registers: Registers,
    /// If a barrier names a link. The bodies are followed by the base.
    kinematics: Option<(Kinematics, Vec<Placed>)>,
    /// For each coordinate of each such link.
    jacobians: Vec<PerJoint>,
}

impl BarrierEvaluator {
    pub fn new(barriers: &Barriers) -> Self {
        let (states, inputs) = (barriers.is_exact.len(), barriers.dynamics.inputs());
        let zeros = |states: &[usize]| states.iter().map(|&state| (state, 0.0)).collect();
        let velocities: Vec<_> = (inputs..states).collect();
        let readings = barriers.list.iter().map(|barrier| Reading {
            gradient: zeros(&barrier.gradient),
            direction: zeros(match barrier.coordinates.is_empty() {
                true => &barrier.direction,
                false => &velocities,
            }),
            ..Reading::default()
        });
        let arm = barriers.dynamics.arm().filter(|_| !barriers.links.is_empty());
        Self {
            readings: readings.collect(),
            variables: vec![0.0; states + inputs + PER_LINK * barriers.links.len()],
            registers: barriers.tape.registers(),
            kinematics: arm.map(|it| (Kinematics::new(it), vec![Placed::base(); it.bodies() + 1])),
            jacobians: vec![[0.0; MAX_JOINTS]; 3 * barriers.links.len()],
            barriers: barriers.clone(),
        }
    }

    pub fn read(&mut self, state: &[f64]) -> &[Reading] {
        let Self { barriers, variables, jacobians, .. } = self;
        variables[..state.len()].copy_from_slice(state);
        let joints = barriers.dynamics.inputs();
        if let Some((kinematics, placed)) = &mut self.kinematics {
            let (positions, velocities) = state.split_at(joints);
            kinematics.place(positions);
            kinematics.unfold(velocities, placed);
            let places = variables[state.len() + joints..].chunks_exact_mut(PER_LINK);
            let each = barriers.links.iter().zip(places).zip(jacobians.as_chunks_mut::<3>().0);
            for ((link, place), jacobian) in each {
                let body = &placed[link.joint.unwrap_or(placed.len() - 1)];
                let point = body.locate(&link.origin.into());
                let motion = [point, body.twist.at(&point), body.acceleration(&point)];
                place.copy_from_slice(motion.map(<[f64; 3]>::from).as_flattened());
                *jacobian = [[0.0; MAX_JOINTS]; 3];
                for (joint, axis) in kinematics.axes(link.joint, placed) {
                    let column = axis.at(&point);
                    jacobian.iter_mut().zip(&column).for_each(|(row, entry)| row[joint] += entry);
                }
            }
        }
        let mut outputs = barriers.tape.run(&mut self.registers, variables).iter();
        let mut next = || outputs.next().copied().unwrap_or(f64::NAN);
        for (reading, barrier) in self.readings.iter_mut().zip(&barriers.list) {
            (reading.margin, reading.rate, reading.drift) = (next(), next(), next());
            reading.gradient.iter_mut().for_each(|entry| entry.1 = next());
            if barrier.coordinates.is_empty() {
                reading.direction.iter_mut().for_each(|entry| entry.1 = next());
                continue;
            }
            reading.direction.iter_mut().for_each(|entry| entry.1 = 0.0);
            barrier.direction.iter().for_each(|state| reading.direction[state - joints].1 = next());
            for &coordinate in &barrier.coordinates {
                let slope = next();
                let entries = reading.direction.iter_mut().zip(&jacobians[coordinate]);
                entries.for_each(|(entry, column)| entry.1 += slope * column);
            }
        }
        &self.readings
    }

    /// Of the last state and the barriers in `among`, the one with the least margin. One that is
    /// not finite there counts as passed.
    pub fn nearest(&self, among: impl Iterator<Item = usize>) -> Option<(usize, f64)> {
        let rank = |margin: f64| if margin.is_nan() { f64::NEG_INFINITY } else { margin };
        let margins = among.map(|index| (index, self.readings[index].margin));
        margins.min_by(|a, b| rank(a.1).total_cmp(&rank(b.1)))
    }
}
